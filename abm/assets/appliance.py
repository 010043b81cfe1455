"""Appliances that run once a day, uninterrupted, inside a window."""

from collections.abc import Sequence
from typing import Self

import numpy as np
from pydantic import Field, model_validator

from abm.assets.device import TOLERANCE, Device, Now, Outlook, Owned, Site, State
from abm.assets.windows import WHOLE_DAY, Window, lay_windows, window_minutes
from abm.core.arrays import Floats
from abm.core.spec import Positive, fault
from abm.optimize.problem import Job, Part
from abm.timeseries.clock import Duration, parse_duration

NEVER = np.iinfo(np.int32).max


class Appliance(Owned):
    """An appliance that runs once a day, uninterrupted, inside its window."""

    name: str = Field(min_length=1)
    """What it is, such as `dishwasher`."""
    power_kw: Positive
    """Its power while it runs."""
    duration: Duration
    """How long it runs."""
    window: Window = WHOLE_DAY
    """The local times between which the whole run must lie."""

    @model_validator(mode="after")
    def _fits_its_window(self) -> Self:
        opens, closes = window_minutes(self.window)
        if self.seconds > 60 * (closes - opens):
            window = " to ".join(self.window)
            raise fault("duration", f"{self.duration} does not fit in {window}. Shorten it, or widen the window.")
        return self

    @property
    def seconds(self) -> int:
        return parse_duration(self.duration).seconds

    def profile_kw(self, step_s: int) -> Floats:
        """Its mean power in each slot of a run. The last slot may be partly used, so the energy fits any step."""
        return self.power_kw * np.minimum(self.seconds - np.arange(0, self.seconds, step_s), step_s) / step_s


class Appliances(Device):
    """One appliance in each home. Its state is the number of its next or current run, and that run's slots done."""

    rank = 40
    all_or_nothing = True

    def __init__(self, site: Site, specs: Sequence[Appliance | None]) -> None:
        super().__init__(site)
        self.name = "appliance:" + next(spec.name for spec in specs if spec)
        self._homes = np.arange(len(specs))
        profiles = [spec.profile_kw(site.grid.step_s) if spec else np.zeros(1) for spec in specs]
        self.length = np.array([len(profile) for profile in profiles])
        self.profile_kw = np.column_stack([np.pad(p, (0, self.length.max() + 1 - len(p))) for p in profiles])
        self.first, self.last = self._starts(specs)

    def _starts(self, specs: Sequence[Appliance | None]) -> tuple[np.ndarray, np.ndarray]:
        """The first and last slot in which each run may start: (runs, homes), closed by a run that never comes."""
        grid = self.site.grid
        opens, closes = lay_windows(grid, [spec.window if spec else WHOLE_DAY for spec in specs], grid.dates)
        duration = np.array([spec.seconds / grid.step_s if spec else 0.0 for spec in specs])
        first = np.ceil(np.maximum(opens, 0) - TOLERANCE)
        last = np.floor(np.minimum(closes, grid.size) - duration + TOLERANCE)
        # A whole window may hold no slot from which the run fits, if steps are coarse or a clock change shortens it.
        squeezed = (first > last) & (opens >= 0) & (closes <= grid.size)
        first[squeezed] = last[squeezed] = np.floor(opens[squeezed])
        runs = (first <= last) & (duration > 0)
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
        run, done = state["run"], state["done"]
        starts = self.first[run, self._homes] <= now.slot
        if setpoint is not None:
            starts &= (setpoint >= run) | (self.last[run, self._homes] <= now.slot)
        return self.profile_kw[done, self._homes] * (starts | (done > 0))

    def follow(self, now: Now, state: State, kw: Floats) -> Floats:
        return self.wish(now, state, state["run"] - (kw <= 0))

    def spare(self, now: Now, state: State, kw: Floats, side: int, urgent: bool) -> Floats:
        can_wait = (state["done"] == 0) & (self.last[state["run"], self._homes] > now.slot)
        return kw * can_wait if side > 0 else self.zeros

    def advance(self, now: Now, state: State, kw: Floats) -> State:
        done = state["done"] + ((kw > 0) | (state["done"] > 0))
        finished = done == self.length
        return {"run": state["run"] + finished, "done": done * ~finished}

    def columns(self, kw: Floats, states: State) -> dict[str, Floats]:
        return {"flexible_kw": kw, "appliance_kw": kw}
