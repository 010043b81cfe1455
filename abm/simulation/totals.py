"""The run's totals, added up day by day so that no table has to be kept."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from abm.agents.household.group import HouseholdGroup
from abm.core.arrays import Floats
from abm.market.ledger import (
    AGGREGATOR,
    CES_OPERATOR,
    DSO,
    GOVERNMENT,
    IMBALANCE_ITEMS,
    MECHANISM_ITEMS,
    RETAILER,
    TRADE_ITEMS,
    Ledger,
)
from abm.scenario.inputs import Inputs
from abm.simulation.recorder import Day


class Totals:
    def __init__(self, inputs: Inputs, groups: Sequence[HouseholdGroup]) -> None:
        self.inputs = inputs
        self.connection_kw = np.concatenate([group.connection_kw for group in groups])
        self.export_kw = np.concatenate([group.export_kw for group in groups])
        self.community: dict[str, float] = {}
        self.homes: dict[str, Floats] = {}

    def add(self, day: Day) -> None:
        for totals, parts in ((self.community, self._community(day)), (self.homes, self._homes(day))):
            for name, part in parts.items():
                combine: Any = np.maximum if name.startswith("peak_") else np.add
                totals[name] = combine(totals.get(name, 0), part)

    def _homes(self, day: Day) -> dict[str, Any]:
        step_h, homes = self.inputs.grid.step_h, day.homes
        net = homes["net_kw"]
        over = np.maximum(net - np.minimum(self.connection_kw, self._peak_limits(day)), -net - self.export_kw)
        power = {
            "import": np.maximum(net, 0),
            "export": np.maximum(-net, 0),
            **{name: homes[f"{name}_kw"] for name in ("load", "flexible", "pv", "curtailed", "charge", "discharge")},
            "over_connection": np.where(over > 1e-6, over, 0.0),
        }
        sums: dict[str, Any] = {
            **{f"{name}_kwh": kw.sum(axis=0) * step_h for name, kw in power.items()},
            **{name: homes[name].sum(axis=0) for name in ("unserved_kwh", "discomfort_kh") if name in homes},
            "peak_import_kw": power["import"].max(axis=0),
        }
        if self.inputs.scenario.dso:  # The same under every mechanism, so that runs can be laid side by side.
            for name in ("held_back_kw", "flexibility_kw", "flexibility_cost_eur", "dso_payment_eur"):
                total = homes[name].sum(axis=0) if name in homes else np.zeros(net.shape[1])
                key, factor = (f"{name}h", step_h) if name.endswith("_kw") else (name, 1.0)
                sums[key] = total * factor
        return sums

    def _peak_limits(self, day: Day) -> Floats:
        limits = [np.inf if g.peak_limit_kw is None else g.peak_limit_kw[day.slots, None] for g in self.inputs.groups]
        shapes = [(len(day.community["net_kw"]), len(group.names)) for group in self.inputs.groups]
        return np.hstack([np.broadcast_to(limit, shape) for limit, shape in zip(limits, shapes, strict=True)])

    def _community(self, day: Day) -> dict[str, Any]:
        scenario, step_h, columns = self.inputs.scenario, self.inputs.grid.step_h, day.community
        net = columns["net_kw"]
        power = {"import": np.maximum(net, 0), "export": np.maximum(-net, 0)}
        totals = {f"peak_{name}_kw": kw.max() for name, kw in power.items()}
        if scenario.ces:
            power |= {name: columns[f"{name}_kw"] for name in ("ces_charge", "ces_discharge")}
        if scenario.market:
            power["imbalance"] = abs(net - columns["bid_kw"])
        if scenario.aggregators:  # One's shortage and another's surplus are both settled.
            gaps = {
                f"{a.name}_imbalance": abs(columns[f"{a.name}_net_kw"] - columns[f"{a.name}_bid_kw"])
                for a in scenario.aggregators
            }
            power |= gaps | {"imbalance": np.sum(list(gaps.values()), axis=0)}
        for name in (own.account for own in scenario.actors if f"{own.account}_net_kw" in columns):
            own_kw = columns[f"{name}_net_kw"]
            power |= {f"{name}_import": np.maximum(own_kw, 0), f"{name}_export": np.maximum(-own_kw, 0)}
        if "co2_kg_kwh" in columns:
            totals["co2_kg"] = (power["import"] * columns["co2_kg_kwh"]).sum() * step_h
        if scenario.dso:
            totals["incident_slots"] = np.count_nonzero(abs(net).round(7) >= scenario.dso.transformer_kw)
            over = abs(net) - scenario.dso.limit_kw
            power |= {"over_limit": np.where(over > 1e-6, over, 0.0), "held_back": columns["held_back_kw"]}
            sold_kw, cost_eur = (
                np.sum(day.homes.get(name, 0.0)) + np.sum(columns.get(f"ces_{name}", 0.0))
                for name in ("flexibility_kw", "flexibility_cost_eur")
            )
            totals |= {"flexibility_kwh": sold_kw * step_h, "flexibility_cost_eur": cost_eur}
            if "coordination_gap_eur" in columns:
                totals["coordination_gap_eur"] = columns["coordination_gap_eur"].sum()
            if "flexibility_short_kw" in day.homes:
                short_kw = day.homes["flexibility_short_kw"].sum() + np.sum(columns.get("ces_flexibility_short_kw", 0))
                totals["flexibility_short_kwh"] = short_kw * step_h
        return {f"{name}_kwh": kw.sum() * step_h for name, kw in power.items()} | totals

    def summary(self, ledger: Ledger) -> dict[str, float]:
        """The totals of summary.json. All money comes from the ledger."""
        scenario = self.inputs.scenario
        totals: dict[str, Any] = {"household_bills_eur": ledger.bills.sum(), **self.community}
        for name in ("load", "flexible", "pv", "curtailed", "unserved", "over_connection"):
            totals[f"{name}_kwh"] = self.homes[f"{name}_kwh"].sum()
        if "discomfort_kh" in self.homes:
            totals["discomfort_kh"] = self.homes["discomfort_kh"].sum()
        supplier = AGGREGATOR if scenario.market else RETAILER
        tariffs = [scenario.tariff, *(g.tariff.over(scenario.tariff) for g in scenario.households if g.tariff)]
        has_fees = any(t.network_fee is not None or t.network_fixed_eur_year or t.capacity for t in tariffs)
        for actor in (supplier, *[CES_OPERATOR] * bool(scenario.ces), *[DSO] * bool(scenario.dso or has_fees)):
            totals[f"{actor}_profit_eur"] = ledger.balance(actor)
        for own in scenario.actors:
            totals[f"{own.account}_profit_eur"] = ledger.balance(own.account)
        if any(tariff.vat or tariff.energy_tax is not None for tariff in tariffs):
            totals["taxes_eur"] = ledger.balance(GOVERNMENT)
        if scenario.dso:
            paid = dict(zip(ledger.items, -ledger.by_item[ledger.account(DSO)], strict=True))
            totals["dso_payments_eur"] = sum(paid[item] for item in MECHANISM_ITEMS)
        for name in scenario._aggregators:
            paid = dict(zip(ledger.items, -ledger.by_item[ledger.account(name)], strict=True))
            for total, items in (("market", (*TRADE_ITEMS, *IMBALANCE_ITEMS)), ("imbalance", IMBALANCE_ITEMS)):
                eur = sum(paid[item] for item in items)
                totals[f"{total}_cost_eur"] = totals.get(f"{total}_cost_eur", 0.0) + eur
                totals |= {f"{name}_{total}_cost_eur": eur} if scenario.aggregators else {}
            if scenario.aggregators:
                totals[f"{name}_profit_eur"] = ledger.balance(name)
                totals["aggregator_profit_eur"] += ledger.balance(name)
        return {name: int(value) if name.endswith("_slots") else float(value) + 0.0 for name, value in totals.items()}

    def state(self) -> dict[str, Any]:
        return {"community": self.community, "homes": self.homes}

    def restore(self, state: dict[str, Any]) -> None:
        self.community, self.homes = state["community"], state["homes"]
