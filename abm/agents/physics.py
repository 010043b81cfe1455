"""The street itself: the flows that every run records, and inverters that answer their voltage."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from abm.agents.context import RunContext
from abm.agents.household import records
from abm.agents.household.group import HouseholdGroup
from abm.grid.feeder import Feeder
from abm.grid.inverter_curves import InverterCurves
from abm.scenario.schema import Scenario
from abm.simulation.participant import Participant
from abm.simulation.records import Day

_UNSERVED_EUR_KWH = 0.5
_IN_EVERY_RUN = ("ces_charge_kw", "ces_discharge_kw", "ces_energy_kwh", "held_back_kw", "bid_kw")
"""Columns that are zero unless a later participant fills them."""
_SUMMED = ("load", "flexible", "pv", "curtailed", "charge", "discharge")


class Metering(Participant):
    key = "metering"

    def __init__(self, context: RunContext, groups: Sequence[HouseholdGroup]) -> None:
        self._context, self._groups, self._step_h = context, groups, context.inputs.grid.step_h
        self._connection_kw = np.concatenate([group.connection_kw for group in groups])
        self._export_kw = np.concatenate([group.export_kw for group in groups])

    def columns(self, day: Day) -> None:
        for group in self._groups:
            records.add_columns(group, day)
        day.community |= {"net_kw": day.meters_kw.sum(axis=1), "households_kw": day.homes["net_kw"].sum(axis=1)}
        day.community |= {f"{name}_kw": day.homes[f"{name}_kw"].sum(axis=1) for name in _SUMMED[:4]}
        day.community |= {name: np.zeros(len(day)) for name in _IN_EVERY_RUN}

    def sums(self, day: Day) -> dict[str, Any]:
        net_kw = day.community["net_kw"]
        power = {"import": net_kw.clip(min=0), "export": (-net_kw).clip(min=0)}
        energy = {f"{name}_kwh": kw.sum() * self._step_h for name, kw in power.items()}
        return energy | {f"peak_{name}_kw": kw.max() for name, kw in power.items()}

    def home_sums(self, day: Day) -> dict[str, Any]:
        homes, net_kw = day.homes, day.homes["net_kw"]
        limit_kw = np.tile(self._connection_kw, (len(day), 1))
        for group in self._groups:
            if group.data.peak_limit_kw is not None:
                limit_kw[:, group.places] = np.minimum(group.connection_kw, group.data.peak_limit_kw[day.slots, None])
        over_kw = np.maximum(net_kw - limit_kw, -net_kw - self._export_kw)
        power = {"import": net_kw.clip(min=0), "export": (-net_kw).clip(min=0)}
        power |= {name: homes[f"{name}_kw"] for name in _SUMMED}
        power["over_connection"] = np.where(over_kw > 1e-6, over_kw, 0.0)
        return {
            **{f"{name}_kwh": kw.sum(axis=0) * self._step_h for name, kw in power.items()},
            **{name: homes[name].sum(axis=0) for name in ("unserved_kwh", "discomfort_kh") if name in homes},
            "peak_import_kw": power["import"].max(axis=0),
        }

    def totals(self) -> dict[str, float]:
        homes = self._context.sums["homes"]
        names = [f"{name}_kwh" for name in (*_SUMMED[:4], "unserved", "over_connection")] + ["discomfort_kh"]
        return {name: homes[name].sum() for name in names if name in homes}

    def home_facts(self) -> dict[str, Any]:
        return records.equipment(self._groups)

    def describe(self) -> dict[str, Any]:
        """The sections of those who may be missing are there in every run."""
        unserved = describe_unserved(self._context.inputs.scenario)
        return {"unserved": unserved, "market": None, "ces": None, "dso": None, "actors": {}}


def describe_unserved(scenario: Scenario) -> dict[str, Any]:
    """The price of unserved energy, and whether a slot's price of import takes its place where that is higher."""
    stated = scenario.unserved_eur_kwh
    return {"eur_kwh": _UNSERVED_EUR_KWH if stated is None else stated, "at_least_tariff": stated is None}


class VoltWattResponse(Participant):
    """It joins last, since physics has the last word."""

    key = "volt-watt"

    def __init__(self, context: RunContext) -> None:
        self._inverters = InverterCurves(context.inputs.power_flow())

    def enforce(self, feeder: Feeder) -> None:
        self._inverters.curtail(feeder)
