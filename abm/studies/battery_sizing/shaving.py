"""The neighbourhood's flow with its batteries under each strategy."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np

from abm.agents.household.peak_shaving import lowest_limit, reserve_kwh, slots_until
from abm.agents.household.timetable import Timetable
from abm.analysis.ageing import turning_points
from abm.core.arrays import Floats
from abm.core.streams import derive_seed
from abm.forecast import Forecast
from abm.scenario.households import Control
from abm.studies.battery_sizing import compiled
from abm.studies.battery_sizing.meters import Meters
from abm.studies.battery_sizing.parameters import Parameters

RULES = {"REF": compiled.REF, "HEU": compiled.HEU, "PER": compiled.PER, "hybrid": compiled.HYBRID}
_CELLS_AT_ONCE = 2_000_000


@dataclass
class CaseOutcome:
    """A strategy's run. Series have a value for each slot of the days that are kept."""

    flow_kw: Floats
    stored_kwh: Floats
    """In all batteries."""
    avoided_kwh: float
    """By how much the homes' own imports fell in all."""
    limit_kw: float
    soc: dict[int, Floats]
    """The turning points of the state of charge, for each home that has a battery."""


class Fleet:
    """Batteries of `capacity_kwh`, one for each home, which start empty."""

    def __init__(self, meters: Meters, capacity_kwh: Floats, parameters: Parameters, seed: int = 0) -> None:
        self.meters, self.capacity_kwh, self.parameters, self.seed = meters, capacity_kwh, parameters, seed
        self._physics = parameters.c_rate, parameters.efficiency, meters.grid.step_h
        self.forecast_counts: dict[str, int] = {}

    def lowest_possible_kw(self) -> float:
        """The optimum of the LP that knows the future and lets any battery serve any home.

        Batteries of one C-rate and efficiency can do together just what one battery of their total size can.
        """
        joint_kw, capacity_kwh = self.meters.joint_kw, float(self.capacity_kwh.sum())
        low, high = min(joint_kw.min(), 0.0), joint_kw.max()
        while high - low > 1e-7 * max(abs(high), 1.0):
            middle = (low + high) / 2
            holds = compiled.pool_holds(joint_kw, middle, capacity_kwh, *self._physics)
            low, high = (low, middle) if holds else (middle, high)
        return float(high)

    def lowest_limit_kw(self, strategy: str) -> float:
        """The lowest limit that PER or the hybrid holds throughout."""
        meters, nothing = self.meters, np.empty(0)

        def holds(limit_kw: float) -> bool:
            # Where not even one battery for all can hold it, there is no need to try.
            if not compiled.pool_holds(meters.joint_kw, limit_kw, float(self.capacity_kwh.sum()), *self._physics):
                return False
            data = self._guide(strategy, limit_kw), limit_kw, meters.net_kw, meters.joint_kw, self.capacity_kwh
            energy_kwh, no_record = np.zeros(len(meters.names)), np.empty((0, 0))
            return bool(compiled.run(RULES[strategy], *data, *self._physics, energy_kwh, no_record, nothing, nothing))

        return lowest_limit(holds, float(meters.joint_kw.max()))

    def limit_kw(self, strategy: str) -> float:
        options = {"PER": self.parameters.per, "hybrid": self.parameters.hybrid}.get(strategy)
        if options is None:
            return np.inf
        return self.lowest_limit_kw(strategy) if options.limit_kw is None else options.limit_kw

    def play(self, strategy: str, limit_kw: float) -> Iterator[tuple[Floats, Floats, Floats]]:
        """A few days at a time: the (slots, homes) of energy, the joint flow, and the change in the homes' imports."""
        meters, guide = self.meters, self._guide(strategy, limit_kw)
        energy_kwh, edges = np.zeros(len(meters.names)), meters.day_edges
        days = max(_CELLS_AT_ONCE * len(edges) // meters.net_kw.size, 1)
        for first, stop in pairwise([*edges[:-1:days], edges[-1]]):
            net_kw = meters.net_kw[first:stop]
            results = np.empty(net_kw.shape), np.empty(stop - first), np.empty(stop - first)
            data = guide[first:stop], limit_kw, net_kw, meters.joint_kw[first:stop], self.capacity_kwh
            compiled.run(RULES[strategy], *data, *self._physics, energy_kwh, *results)
            yield results

    def outcome(self, strategy: str) -> CaseOutcome:
        limit_kw = self.limit_kw(strategy)
        points: dict[int, list[Floats]] = {home: [np.zeros(1)] for home in np.flatnonzero(self.capacity_kwh).tolist()}
        flows, stored, avoided_kwh = [], [], 0.0
        for energy_kwh, flow_kw, imports_kw in self.play(strategy, limit_kw):
            flows.append(flow_kw)
            stored.append(energy_kwh.sum(axis=1))
            avoided_kwh -= imports_kw.sum() * self.meters.grid.step_h
            for home, soc in points.items():
                soc.append(turning_points(energy_kwh[:, home] / self.capacity_kwh[home]))
        turns = {home: np.concatenate(soc) for home, soc in points.items()}
        return CaseOutcome(np.concatenate(flows), np.concatenate(stored), avoided_kwh, limit_kw, turns)

    def _guide(self, strategy: str, limit_kw: float) -> Floats:
        """As `compiled.run` takes it."""
        meters, parameters = self.meters, self.parameters
        if strategy == "HEU":
            share, waits = parameters.heu.timetable(meters.grid)
            return np.where(waits, share, -1.0)[meters.on_kept_day]
        if strategy == "PER":
            return self._slots_left
        if strategy == "REF" or not self.capacity_kwh.any():
            return np.zeros(len(meters.net_kw))
        cautious_kw, efficiency = limit_kw * (1 - parameters.hybrid.margin), parameters.efficiency
        reserves = [
            reserve_kwh(expected_kw, cautious_kw, efficiency, efficiency, meters.grid.step_h)[:slots]
            for slots, expected_kw in self._forecasts
        ]
        if parameters.forecast.method != "perfect":
            reserves[0][:] = np.inf
        return np.minimum(np.concatenate(reserves) / self.capacity_kwh.sum(), 1.0)[meters.on_kept_day]

    @cached_property
    def _slots_left(self) -> Floats:
        return slots_until(self.meters.grid, self.parameters.per.full_at)[self.meters.on_kept_day].astype(np.float64)

    @cached_property
    def _forecasts(self) -> list[tuple[int, Floats]]:
        """For each plan of a default timetable, the slots that it lasts and the flow expected over its horizon."""
        meters, grid = self.meters, self.meters.grid
        joint_kw = np.zeros(grid.size)
        joint_kw[meters.on_kept_day] = meters.joint_kw
        # To the forecaster, a day without data repeats the one before.
        for first, stop in np.column_stack([grid.day_edges[:-1], grid.day_edges[1:]])[~meters.kept]:
            if first:
                joint_kw[first:stop] = np.resize(joint_kw[max(first - grid.slots_in(86_400), 0) : first], stop - first)
        seed = derive_seed(self.seed, "forecast", "net")
        forecast = Forecast(self.parameters.forecast, joint_kw[:, None], grid, history=0, seed=seed, names=["all"])
        timetable = Timetable(grid, Control(), [])
        plans = [
            (timetable.next_start(first) - first, forecast.predict(first, timetable.stop(first))[:, 0])
            for first in timetable.starts.tolist()
        ]
        self.forecast_counts = forecast.counts()
        return plans
