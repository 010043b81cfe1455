"""The audit: every kWh and euro, worked out again from the result tables.

It shares no code with the devices or the settlement, so that a slip there shows here.
"""

from collections import defaultdict
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from abm.core.arrays import Floats
from abm.simulation.tables import Tables

TOLERANCE = 1e-5
"""In kW, kWh or EUR. Sums get a millionth of their size on top."""


class Audit:
    """Takes the tables a few days at a time. `homes` and `ces` state the equipment, as in the run folder."""

    def __init__(self, step_h: float, homes: pd.DataFrame, ces: Mapping[str, float] | None) -> None:
        self.step_h, self.homes, self.ces = step_h, homes, ces
        self._errors: dict[str, float] = {}
        self._energy: dict[str, Any] = {}
        self._sums: dict[str, Any] = defaultdict(float)
        self._balances: dict[str, float] = defaultdict(float)
        self._peak_kw = 0.0

    def _expect(self, claim: str, found: Any, expected: Any = 0.0) -> None:
        error = np.abs(np.asarray(found) - expected) - 1e-6 * np.abs(expected)
        self._errors[claim] = max(self._errors.get(claim, 0.0), float(np.nan_to_num(error.max(initial=0.0), nan=1e300)))

    def add(self, tables: Tables) -> None:
        street = _numbers(tables.community)
        homes = {name: column.reshape(-1, len(self.homes)) for name, column in _numbers(tables.households).items()}
        self._check_homes(homes)
        self._check_transformer(homes, street)
        self._add_up(homes, street)
        for side, sign in (("payee", 1), ("payer", -1)):
            sums = tables.ledger.group_by(side, use_threads=False).aggregate([("amount", "sum")]).to_pydict()
            for account, amount in zip(sums[side], sums["amount_sum"], strict=True):
                self._balances[account] += sign * amount

    def _check_homes(self, homes: dict[str, Floats]) -> None:
        drawn = homes["load_kw"] + homes["flexible_kw"] + homes["charge_kw"]
        self._expect("each home's power balances", homes["net_kw"], drawn - homes["pv_kw"] - homes["discharge_kw"])
        flows = ("charge_kw", "discharge_kw", "energy_kwh")
        shares = [homes.get(f"share_{name}", 0.0) for name in flows]
        own = [homes[name] - share for name, share in zip(flows, shares, strict=True)]
        for kind, who, columns in (("battery", "home batteries", own), ("share", "shares", shares)):
            prefix = f"{kind}_"
            facts = {
                name.removeprefix(prefix): self.homes[name].to_numpy() for name in self.homes if name.startswith(prefix)
            }
            moved = homes.get(f"{kind}_transfer_kwh", 0.0)
            if kind == "share" and self.ces and "share_part" in homes:
                facts |= {name: homes["share_part"] * self.ces[name] for name in ("min_kwh", "max_kwh", "power_kw")}
                self._expect("the shares' parts add up to one", homes["share_part"].sum(axis=1), 1.0)
            if facts:
                self._check_battery(who, facts, columns[0], columns[1], columns[2], moved=moved)
        if "share_transfer_kwh" in homes:
            self._expect("transfers between shares add up to zero", homes["share_transfer_kwh"].sum(axis=1))

    def _check_transformer(self, homes: dict[str, Floats], street: dict[str, Floats]) -> None:
        charge, discharge, energy = (street[f"ces_{name}"] for name in ("charge_kw", "discharge_kw", "energy_kwh"))
        behind = homes["net_kw"].sum(axis=1) + charge - discharge
        if "share_energy_kwh" in homes:
            behind -= (homes["share_charge_kw"] - homes["share_discharge_kw"]).sum(axis=1)
            self._expect("the shares add up to the community battery", homes["share_energy_kwh"].sum(axis=1), energy)
        self._expect("the transformer's power balances", street["net_kw"], behind)
        if self.ces:
            self._check_battery(
                "community battery", self.ces, charge, discharge, energy, street.get("ces_exchange_kw", 0.0)
            )

    def _check_battery(
        self,
        who: str,
        facts: Mapping[str, Any],
        charge: Any,
        discharge: Any,
        energy: Any,
        exchanged: Any = 0.0,
        moved: Any = 0.0,
    ) -> None:
        before = np.concatenate([[self._energy.get(who, facts["initial_kwh"])], energy[:-1]])
        self._energy[who] = energy[-1]
        gain = (charge + exchanged) * facts["charge_efficiency"] - (discharge + exchanged) / facts[
            "discharge_efficiency"
        ]
        self._expect(f"{who}: stored energy follows the flows", energy - before - moved, gain * self.step_h)
        self._expect(f"{who}: stored energy within limits", energy, energy.clip(facts["min_kwh"], facts["max_kwh"]))
        for kw in (charge, discharge):
            self._expect(f"{who}: power within limits", kw, kw.clip(0, facts["power_kw"]))
        self._expect(f"{who}: never charging and discharging at once", np.minimum(charge, discharge))

    def _add_up(self, homes: dict[str, Floats], street: dict[str, Floats]) -> None:
        meters, net = homes["net_kw"], street["net_kw"]
        rates = np.where(meters > 0, street["buy_eur_kwh"][:, None], street["sell_eur_kwh"][:, None])
        per_hour = {"bills": meters * rates, "import_kwh": net.clip(min=0), "export_kwh": (-net).clip(min=0)}
        per_hour["unserved_kwh"] = homes["unserved_kwh"].sum(axis=1) / self.step_h
        if "price_eur_kwh" in street:
            gap = net - street["bid_kw"]
            settled = gap * np.where(gap > 0, street["short_eur_kwh"], street["long_eur_kwh"])
            per_hour |= {
                "market_cost_eur": street["bid_kw"] * street["price_eur_kwh"] + settled,
                "imbalance_kwh": abs(gap),
            }
        if "co2_kg_kwh" in street:
            per_hour["co2_kg"] = net.clip(min=0) * street["co2_kg_kwh"]
        for name, values in per_hour.items():
            self._sums[name] += values.sum(axis=0) * self.step_h
        self._peak_kw = max(self._peak_kw, net.max())

    def finish(self, totals: Mapping[str, float]) -> dict[str, Any]:
        """Hold the sums against `totals` and the ledger. Gives whether all `passed`, and each check's largest error."""
        sums, balances = dict(self._sums), self._balances
        bills = sums.pop("bills")
        paid = np.array([-balances[name] for name in self.homes["household"]])
        self._expect("each home's payments follow its meter", paid, bills)
        for name, value in (sums | {"household_bills_eur": bills.sum(), "peak_import_kw": self._peak_kw}).items():
            self._expect(f"{name} follows from the tables", totals[name], value)
        supplier = "aggregator" if "market_cost_eur" in sums else "retailer"
        margin = bills.sum() - sums.get("market_cost_eur", 0.0)
        self._expect(f"the {supplier}'s payments follow bills and trades", balances[supplier], margin)
        for name, profit in totals.items():
            if name.endswith("_profit_eur"):
                self._expect("profits follow from the ledger", profit, balances[name.removesuffix("_profit_eur")])
        checks = [
            {"check": claim, "holds": error <= TOLERANCE, "error": error} for claim, error in self._errors.items()
        ]
        return {"passed": all(check["holds"] for check in checks), "checks": checks}


def _numbers(table: pa.Table) -> dict[str, Floats]:
    return {field.name: table[field.name].to_numpy() for field in table.schema if pa.types.is_floating(field.type)}
