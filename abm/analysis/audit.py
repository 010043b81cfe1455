"""The audit: every kWh and euro, worked out again from the result tables.

It shares no code with the devices or the settlement, so that a slip there shows here.
"""

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from abm.analysis.audit_checks import AuditedDays, Checks
from abm.analysis.audit_energy import EnergyAudit
from abm.analysis.audit_money import MoneyAudit
from abm.analysis.audit_rules import check_bids, check_mechanism
from abm.analysis.audit_sharing import SharingAudit
from abm.analysis.audit_trade import check_aggregators, check_storage_fees, check_trades, named_traders, positions
from abm.simulation.tables import Tables


class Audit:
    """Takes the tables a few whole days at a time. It reads the rules in `summary`, and the equipment in `homes`."""

    def __init__(self, summary: Mapping[str, Any], homes: pd.DataFrame) -> None:
        self.summary, self.homes, self.checks = summary, homes, Checks()
        self.step_h = summary["period"]["step_s"] / 3600
        self._energy = EnergyAudit(self.checks, self.step_h, homes, summary["ces"])
        self._money = MoneyAudit(self.checks, summary, list(homes["household"]), list(homes["group"]))
        self._sharing = SharingAudit(self.checks, summary, homes) if summary.get("sharing") else None
        self._sums: dict[str, float] = defaultdict(float)
        self._by_home: dict[str, Any] = defaultdict(float)

    def add(self, tables: Tables) -> None:
        part = AuditedDays.of(tables, len(self.homes), self.summary["period"]["timezone"], self._money.metered)
        self._energy.add(part)
        self._money.add(part, tables.ledger)
        if self._sharing:
            self._money.add_sharing(part, tables.offers, self._sharing)
        if "aggregators" in self.summary:
            check_aggregators(self.checks, part, self.summary, self.homes)
        if self.summary["market"]:
            check_trades(self.checks, part, self.summary, tables.trades)
        if "storage_fees" in self.summary:
            check_storage_fees(self.checks, part, self.summary, self.homes)
        for street in positions(part, self.summary).values():
            check_bids(
                self.checks, replace(part, street=street), self.summary["market"], self.summary["period"]["step_s"]
            )
        if self.summary["dso"]:
            check_mechanism(self.checks, part, self.summary["dso"], self.homes, self.step_h)
        self._add_up(part)
        self._add_unbilled(part)

    def _add_up(self, part: AuditedDays) -> None:
        homes, street, dso, step_h = part.homes, part.street, self.summary["dso"], self.step_h
        net = street["net_kw"]
        power = {"import_kwh": net.clip(min=0), "export_kwh": (-net).clip(min=0)}
        for name, kw in (("peak_import_kw", net), ("peak_export_kw", -net)):
            self._sums[name] = max(self._sums[name], kw.max())
        if self.summary["market"]:
            gaps = {name: abs(own["net_kw"] - own["bid_kw"]) for name, own in positions(part, self.summary).items()}
            power["imbalance_kwh"] = np.array(list(gaps.values()))
            power |= {f"{name}_imbalance_kwh": gaps[name] for name in named_traders(self.summary)}
        for name in part.others:
            own_kw = street[f"{name}_net_kw"]
            power |= {f"{name}_import_kwh": own_kw.clip(min=0), f"{name}_export_kwh": (-own_kw).clip(min=0)}
        if "co2_kg_kwh" in street:
            power["co2_kg"] = net.clip(min=0) * street["co2_kg_kwh"]
        if dso:
            power["over_limit_kwh"] = np.where(
                (over := abs(net) - dso["limit_kw"]) > 1e-6, over, 0.0
            )  # Less is rounding.
            power["held_back_kwh"] = part.meters("held_back_kw")
            power["flexibility_kwh"] = part.meters("flexibility_kw")
            self._sums["flexibility_cost_eur"] += part.meters("flexibility_cost_eur").sum()
            self._sums["incident_slots"] += np.count_nonzero(abs(net).round(7) >= dso["transformer_kw"])
        if "losses_kw" in street:
            power["losses_kwh"] = np.nan_to_num(street["losses_kw"])
            self.checks.at_most("the network makes no energy", -power["losses_kwh"], 0.0)
        power["curtailed_kwh"] = homes["curtailed_kw"]
        for name, kw in power.items():
            self._sums[name] += kw.sum() * step_h
        for name in homes.keys() & {"unserved_kwh", "discomfort_kh"}:
            self._sums[name] += homes[name].sum()
        for name in homes.keys() & {"unserved_kwh", "discomfort_kh", "dso_payment_eur", "flexibility_cost_eur"}:
            self._by_home[name] += homes[name].sum(axis=0)
        for name in homes.keys() & {"curtailed_kw", "held_back_kw", "flexibility_kw"}:
            self._by_home[f"{name}h"] += homes[name].sum(axis=0) * step_h

    def _add_unbilled(self, part: AuditedDays) -> None:
        rule, price = self.summary["unserved"], part.homes.get("buy_eur_kwh", part.street["buy_eur_kwh"][:, None])
        price = np.where(rule["at_least_tariff"] & (price > rule["eur_kwh"]), price, rule["eur_kwh"])
        self._sums["unserved_cost_eur"] += (price * part.homes["unserved_kwh"]).sum()
        if (kwh_k := np.asarray(self.homes.get("heat_capacity_kwh_k", 0.0))).any():
            in_mass = part.homes["heat_stored_kwh"] - part.homes.get("buffer_stored_kwh", 0.0)
            kelvin = in_mass[:, kwh_k > 0] / kwh_k[kwh_k > 0]
            self._sums["mean_indoor_offset_k"] += kelvin.mean(axis=1).sum() / self.summary["period"]["slots"]

    def finish(self, totals: Mapping[str, float], homes: pd.DataFrame) -> dict[str, Any]:
        """Hold the sums against `totals`, the homes' totals and the ledger.

        Gives whether all `passed`, and each check's largest error.
        """
        sums, bills = self._money.finish(totals)
        if self._sharing:
            sums |= self._sharing.finish()
            self._by_home |= self._sharing.by_home
        for name, value in sorted((self._sums | sums | self._energy.stock_changes()).items()):
            self.checks.expect(f"{name} follows from the tables", totals[name], value)
        for name, values in (self._by_home | {"bill_eur": bills}).items():
            self.checks.expect("each home's totals follow from the tables", homes[name], values)
        return self.checks.verdict()
