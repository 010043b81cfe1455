"""The audit of every kWh: balances of power, and the physics of each battery, car and store of heat."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from abm.analysis.audit_checks import AuditedDays, Checks
from abm.core.arrays import Floats

_FLOWS = ("charge_kw", "discharge_kw", "energy_kwh")


class EnergyAudit:
    def __init__(self, checks: Checks, step_h: float, homes: pd.DataFrame, ces: Mapping[str, float] | None) -> None:
        self.expect, self.step_h, self.homes, self.ces = checks.expect, step_h, homes, ces
        self._opening: dict[str, Any] = {}
        self._energy: dict[str, Any] = {}

    def add(self, part: AuditedDays) -> None:
        self._check_homes(part.homes)
        self._check_transformer(part)

    def stock_changes(self) -> dict[str, float]:
        """What the stores hold in the last slot seen, less what they began with."""
        changes = {who: float(np.sum(self._energy[who] - opening)) for who, opening in self._opening.items()}
        if "shares" in changes:
            del changes["community battery"]  # It is their sum.
        heat = [changes.pop(who) for who in ("heat pumps", "buffers") if who in changes]
        return {"stock_change_kwh": sum(changes.values()), **({"heat_stock_change_kwh": sum(heat)} if heat else {})}

    def _check_homes(self, homes: dict[str, Floats]) -> None:
        drawn = homes["load_kw"] + homes["flexible_kw"] + homes["charge_kw"]
        self.expect("each home's power balances", homes["net_kw"], drawn - homes["pv_kw"] - homes["discharge_kw"])
        shares = [homes.get(f"share_{name}", 0.0) for name in _FLOWS]
        own = [homes[name] - share for name, share in zip(_FLOWS, shares, strict=True)]
        if facts := self._facts("battery_"):
            self._check_battery("home batteries", facts, own)
        if facts := self._facts("share_"):
            if self.ces and "share_part" in homes:
                facts |= {name: homes["share_part"] * self.ces[name] for name in ("min_kwh", "max_kwh", "power_kw")}
                self.expect("the shares' parts add up to one", homes["share_part"].sum(axis=1), 1.0)
            self._check_battery("shares", facts, shares, moved=homes.get("share_transfer_kwh", 0.0))
        if "share_transfer_kwh" in homes:
            self.expect("transfers between shares add up to zero", homes["share_transfer_kwh"].sum(axis=1))
        if "ev_energy_kwh" in homes:
            self._check_cars(homes, self._facts("ev_"))
        if "heat_stored_kwh" in homes:
            self._check_heat(homes)

    def _before(self, who: str, initial: Any, energy: Floats) -> Floats:
        """The energy at each slot's start."""
        self._opening.setdefault(who, initial)
        before = np.concatenate([[self._energy.get(who, initial)], energy[:-1]])
        self._energy[who] = energy[-1]
        return before

    def _check_cars(self, homes: dict[str, Floats], facts: Mapping[str, Any]) -> None:
        kw, energy = homes["ev_kw"], homes["ev_energy_kwh"]
        gain = np.where(kw > 0, kw * facts["charge_efficiency"], kw / facts["discharge_efficiency"]) * self.step_h
        change = gain + homes["ev_unserved_kwh"] - homes["ev_trip_kwh"]
        before = self._before("cars", facts["initial_kwh"], energy)
        self.expect("cars: stored energy follows the flows and trips", energy - before, change)
        self.expect("cars: stored energy within limits", energy, energy.clip(facts["min_kwh"], facts["max_kwh"]))
        self.expect("cars: power within limits", kw, kw.clip(-facts["discharge_kw"], facts["power_kw"]))

    def _check_heat(self, homes: dict[str, Floats]) -> None:
        stored, facts = homes["heat_stored_kwh"], self._facts("heat_")
        surplus_kw = homes["heat_kw"] + homes["heat_unmet_kw"] - homes["heat_demand_kw"]
        if tank := self._facts("buffer_"):  # Beside a building, which then has the rest of the heat.
            in_tank = homes["buffer_stored_kwh"]
            self._check_heat_store("buffers", tank, in_tank, homes["buffer_kw"])
            self.expect("buffers: stored heat within limits", in_tank, in_tank.clip(0, 2 * tank["initial_kwh"]))
            stored, surplus_kw = stored - in_tank, surplus_kw - homes["buffer_kw"]
            facts["initial_kwh"] = facts["initial_kwh"] - tank["initial_kwh"]
        self._check_heat_store("heat pumps", facts, stored, surplus_kw)

    def _check_heat_store(self, who: str, facts: Mapping[str, Any], stored: Floats, surplus_kw: Floats) -> None:
        tau, before = facts["time_constant_h"], self._before(who, facts["initial_kwh"], stored)
        expected = tau * surplus_kw + (before - tau * surplus_kw) * np.exp(-self.step_h / tau)
        self.expect(f"{who}: stored heat follows supply and demand", stored, expected)

    def _facts(self, prefix: str) -> dict[str, Any]:
        return {
            name.removeprefix(prefix): self.homes[name].to_numpy() for name in self.homes if name.startswith(prefix)
        }

    def _check_transformer(self, part: AuditedDays) -> None:
        homes, street = part.homes, part.street
        flows = charge, discharge, energy = [street[f"ces_{name}"] for name in _FLOWS]
        behind = part.billed("net_kw").sum(axis=1) + charge - discharge
        if "share_energy_kwh" in homes:
            behind -= (homes["share_charge_kw"] - homes["share_discharge_kw"]).sum(axis=1)
            self.expect("the shares add up to the community battery", homes["share_energy_kwh"].sum(axis=1), energy)
        self.expect("the transformer's power balances", street["net_kw"], behind)
        if self.ces:
            self._check_battery("community battery", self.ces, flows, exchanged=street.get("ces_exchange_kw", 0.0))

    def _check_battery(
        self, who: str, facts: Mapping[str, Any], flows: Sequence[Any], exchanged: Any = 0.0, moved: Any = 0.0
    ) -> None:
        """`exchanged` is the power that shares pass to each other, and `moved` the energy given at a slot's start."""
        charge, discharge, energy = flows
        before = self._before(who, facts["initial_kwh"], energy) + moved
        gain = (charge + exchanged) * facts["charge_efficiency"]
        loss = (discharge + exchanged) / facts["discharge_efficiency"]
        self.expect(f"{who}: stored energy follows the flows", energy - before, (gain - loss) * self.step_h)
        self.expect(f"{who}: stored energy within limits", energy, energy.clip(facts["min_kwh"], facts["max_kwh"]))
        for kw in (charge, discharge):
            self.expect(f"{who}: power within limits", kw, kw.clip(0, facts["power_kw"]))
        self.expect(f"{who}: never charging and discharging at once", np.minimum(charge, discharge))
