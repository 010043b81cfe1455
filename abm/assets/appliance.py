"""Appliances that run once on each day of use, inside a window (van der Stelt et al. 2018, Eq. 14-20)."""

from collections.abc import Sequence
from typing import Annotated, Self

import numpy as np
import pandas as pd
from pydantic import Field, model_validator

from abm.assets.charging import Charger, Charging, Stays
from abm.assets.compiled import appliance_after, appliance_kw
from abm.assets.device import TOLERANCE, Device, Now, Outlook, Owned, Site, State, per_home
from abm.assets.windows import WHOLE_DAY, Days, Months, Window, dates_around, falls_on, lay_windows, window_minutes
from abm.core.arrays import Bools, Floats
from abm.core.spec import NonNegative, Positive, Spec, fault
from abm.optimize.problem import Job, Part
from abm.timeseries.clock import Duration, parse_duration
from abm.timeseries.grid import TimeGrid

NEVER = np.iinfo(np.int32).max


class Phase(Spec):
    """A part of an appliance's programme."""

    power_kw: NonNegative
    """Its power. A pause has 0."""
    duration: Duration
    """How long it lasts."""


class Appliance(Owned):
    """An appliance that runs once on each day of use, at any time within a daily window."""

    name: str = Field(min_length=1)
    """What it is, such as `dishwasher`."""
    power_kw: Positive | None = None
    """Its power while it runs."""
    duration: Duration | None = None
    """How long it runs."""
    phases: Annotated[list[Phase], Field(min_length=1)] | None = None
    """Its programme, in place of `power_kw` and `duration`."""
    window: Window = WHOLE_DAY
    """The local times between which the whole run must lie."""
    days: Days | None = None
    """The days on which its window opens, such as `[mon, thu]`, `weekdays` or `weekend`. By default, all."""
    months: Months | None = None
    """The months in which it is used, from 1 to 12. By default, all."""
    interruptible: bool = False
    """Whether it may pause and run at part power, as long as it gets `power_kw` times `duration` in its window."""
    min_power_kw: NonNegative = 0.0
    """An interruptible appliance is either off or draws at least this."""

    @model_validator(mode="after")
    def _one_form(self) -> Self:
        for key in ("power_kw", "duration"):
            if self.phases is None and getattr(self, key) is None:
                raise fault(key, "is required. Add it, or give `phases`.")
            if self.phases is not None and getattr(self, key) is not None:
                raise fault(key, "is part of each of the `phases`. Remove it, or remove `phases`.")
        if self.phases and self.interruptible:
            raise fault("interruptible", "needs one `power_kw` and `duration`. Give those in place of `phases`.")
        if self.phases and not (self.phases[0].power_kw and self.phases[-1].power_kw):
            raise fault("phases", "begin or end with a pause. Remove it, and narrow the window instead.")
        if self.min_power_kw and not self.interruptible:
            raise fault("min_power_kw", "is for an appliance that is `interruptible`. Set that, or remove this key.")
        if self.min_power_kw > (self.power_kw or 0.0):
            raise fault("min_power_kw", f"{self.min_power_kw} is above power_kw, {self.power_kw}. Lower it.")
        return self

    @model_validator(mode="after")
    def _fits_its_window(self) -> Self:
        opens, closes = window_minutes(self.window)
        if self.seconds > 60 * (closes - opens):
            key, length = (
                ("phases", f"a run of {self.seconds / 60:g}min") if self.phases else ("duration", self.duration)
            )
            raise fault(key, f"{length} does not fit in {' to '.join(self.window)}. Shorten it, or widen the window.")
        return self

    @property
    def _programme(self) -> list[tuple[float, int]]:
        phases: Sequence[Phase | Appliance] = self.phases or (self,)
        return [(phase.power_kw or 0.0, parse_duration(phase.duration or "0s").seconds) for phase in phases]

    @property
    def seconds(self) -> int:
        return sum(seconds for _, seconds in self._programme)

    @property
    def run_kwh(self) -> float:
        return sum(kw * seconds for kw, seconds in self._programme) / 3600

    def profile_kw(self, step_s: int) -> Floats:
        """Its mean power in each slot of a run. The last slot may be partly used, so the energy fits any step."""
        kw, seconds = np.array(self._programme).T
        ends, starts = seconds.cumsum(), np.arange(0, seconds.sum(), step_s)[:, None]
        overlap_s = (np.minimum(ends, starts + step_s) - np.maximum(ends - seconds, starts)).clip(min=0)
        return np.asarray((overlap_s / step_s * kw).sum(axis=1))


def _windows(
    grid: TimeGrid, specs: Sequence[Appliance | None], dates: pd.DatetimeIndex
) -> tuple[Floats, Floats, Bools]:
    """(dates, homes): where each window opens and closes, in slots, and whether that is a day of use."""
    opens, closes = lay_windows(grid, [spec.window if spec else WHOLE_DAY for spec in specs], dates)
    used = [falls_on(dates, spec.days, spec.months) if spec else np.zeros(len(dates), bool) for spec in specs]
    return opens, closes, np.column_stack(used)


def _name(specs: Sequence[Appliance | None]) -> str:
    return "appliance:" + next(spec.name for spec in specs if spec)


class Interruptibles(Charging):
    """One interruptible appliance in each home: a store that each window must fill."""

    rank = 38
    recorded = ("unserved_kwh",)

    def __init__(self, site: Site, specs: Sequence[Appliance | None]) -> None:
        run_kwh = per_home(specs, "run_kwh")
        opens, closes, used = _windows(site.grid, specs, dates_around(site.grid, 1))
        charger = Charger(per_home(specs, "power_kw"), per_home(specs, "min_power_kw"), run_kwh, run_kwh)
        super().__init__(site, charger, Stays(opens, closes, run_kwh * used, used))
        self.name = _name(specs)

    def columns(self, kw: Floats, states: State) -> dict[str, Floats]:
        return {"flexible_kw": kw, "appliance_kw": kw, "unserved_kwh": self.unserved_kwh(states)}


class Appliances(Device):
    """One uninterruptible appliance in each home. Its state is its next or current run, and that run's slots done."""

    rank = 40
    all_or_nothing = True

    def __init__(self, site: Site, specs: Sequence[Appliance | None]) -> None:
        super().__init__(site)
        self.name = _name(specs)
        self._homes = np.arange(len(specs))
        profiles = [spec.profile_kw(site.grid.step_s) if spec else np.zeros(1) for spec in specs]
        self.length = np.array([len(profile) for profile in profiles])
        self.profile_kw = np.column_stack([np.pad(p, (0, self.length.max() + 1 - len(p))) for p in profiles])
        self.first, self.last = self._starts(specs)

    def _starts(self, specs: Sequence[Appliance | None]) -> tuple[np.ndarray, np.ndarray]:
        """The first and last slot in which each run may start: (runs, homes), closed by a run that never comes."""
        grid = self.site.grid
        opens, closes, used = _windows(grid, specs, grid.dates)
        duration = np.array([spec.seconds / grid.step_s if spec else 0.0 for spec in specs])
        first = np.ceil(np.maximum(opens, 0) - TOLERANCE)
        last = np.floor(np.minimum(closes, grid.size) - duration + TOLERANCE)
        # A whole window may hold no slot from which the run fits, if steps are coarse or a clock change shortens it.
        squeezed = (first > last) & (opens >= 0) & (closes <= grid.size)
        first[squeezed] = last[squeezed] = np.floor(opens[squeezed])
        runs = (first <= last) & used
        first, last = (np.sort(np.where(runs, slots, NEVER), axis=0) for slots in (first, last))
        never = np.full(len(specs), NEVER)
        return np.vstack([first, never]).astype(np.int32), np.vstack([last, never]).astype(np.int32)

    def initial_state(self) -> State:
        return {"run": np.zeros_like(self._homes), "done": np.zeros_like(self._homes)}

    def horizon_for(self, slot: int) -> int:
        run = (self.first < slot).sum(axis=0) - 1
        ends = self.last[run, self._homes] + self.length
        return int(ends[run >= 0].max(initial=slot))

    def reach_kw(self, outlook: Outlook, side: int) -> Floats:
        if side < 0:
            return self.zeros
        slots = np.arange(outlook.first, outlook.stop)[:, None, None]
        near = ((self.first < outlook.stop) & (self.last + self.length > outlook.first)).any(axis=1)
        inside = (self.first[near] <= slots) & (slots < self.last[near] + self.length)
        return inside.any(axis=1) * self.profile_kw.max(axis=0)

    def parts(self, outlook: Outlook, state: State) -> list[Part]:
        jobs: list[Part] = []
        running = state["done"] > 0
        if running.any():
            phases = np.minimum(state["done"] + np.arange(len(self.profile_kw) - 1)[:, None], self.length)
            rest_kw = self.profile_kw[phases, self._homes]
            jobs.append(Job(rest_kw, np.zeros_like(self._homes), np.where(running, 0, -1)))
        free_from = np.where(running, self.length - state["done"], 0)
        run = state["run"] + running
        while True:
            run = np.minimum(run, len(self.first) - 1)
            first = np.maximum(self.first[run, self._homes] - outlook.first, free_from)
            last = np.maximum(self.last[run, self._homes] - outlook.first, first)
            due = last < outlook.slots  # A run that can still start after the horizon waits for a later plan.
            if not due.any():
                return jobs
            last = np.maximum(np.minimum(last, outlook.slots - self.length), first)
            jobs.append(Job(self.profile_kw[:-1], np.where(due, first, 0), np.where(due, last, -1)))
            run = run + 1

    def setpoints(self, outlook: Outlook, state: State, kw: Floats) -> Floats:
        """The number of the last run that may start. So a start that was held back follows as soon as it can."""
        begun_kw = np.cumsum(self.profile_kw, axis=0)[state["done"] - 1, self._homes] * (state["done"] > 0)
        runs = (begun_kw + np.cumsum(kw, axis=0)) / np.maximum(self.profile_kw.sum(axis=0), TOLERANCE)
        return state["run"] + np.ceil(runs - 1e-5) - 1

    def wish(self, now: Now, state: State, setpoint: Floats | None) -> Floats:
        allowed = self.zeros + NEVER if setpoint is None else self._each(setpoint)
        kw = np.empty(len(allowed))
        appliance_kw(now.slot, state["run"], state["done"], allowed, self.first, self.last, self.profile_kw, kw)
        return kw

    def follow(self, now: Now, state: State, kw: Floats) -> Floats:
        return self.wish(now, state, state["run"] - (kw <= 0))

    def spare(self, now: Now, state: State, kw: Floats, side: int, urgent: bool) -> Floats:
        can_wait = (state["done"] == 0) & (self.last[state["run"], self._homes] > now.slot)
        return kw * can_wait if side > 0 else self.zeros

    def advance(self, now: Now, state: State, kw: Floats) -> State:
        run, done = state["run"].copy(), state["done"].copy()
        appliance_after(self._each(kw), self.length, run, done)
        return {"run": run, "done": done}

    def columns(self, kw: Floats, states: State) -> dict[str, Floats]:
        return {"flexible_kw": kw, "appliance_kw": kw}
