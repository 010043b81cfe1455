"""The Mesa model, and the run behind it: a SimPy clock, and a loop over all who take part."""

from collections import Counter
from collections.abc import Callable, Iterator
from typing import Any

import mesa
import numpy as np
import pandas as pd

from abm.core.arrays import Ints
from abm.core.mind import Minds
from abm.forecast import Forecast
from abm.market.ledger import Ledger
from abm.market.offers import OfferBook
from abm.optimize.problem import Hinge
from abm.optimize.solver import Solver
from abm.scenario.inputs import Inputs
from abm.simulation.books import Books
from abm.simulation.clock import Clock, Phase, Process
from abm.simulation.participant import Participant
from abm.simulation.records import Delivery
from abm.simulation.street import SlotPlayer
from abm.simulation.tables import SettledDay, Tables, tabulate

_PART_DAYS = 28
_PART_ROWS = 250_000


class Model(mesa.Model):
    """What agents and users see of a run. The data, which holds the future, is not offered here."""

    _run: "Run"

    @property
    def slot(self) -> int:
        """The number of slots that have been delivered."""
        last = self._run.books.last
        return last.feeder.slot + 1 if last else self._run.slot

    @property
    def now(self) -> pd.Timestamp:
        """The start of the next slot, on the local clock."""
        grid = self._run.inputs.grid
        return grid.time(self.slot).tz_convert(grid.timezone)

    @property
    def net_kw(self) -> float:
        """The flow at the transformer in the last slot, in kW and positive for import. NaN before the first slot."""
        last = self._run.books.last
        return last.feeder.net_kw if last else float("nan")


class Run:
    """What all participants share. They `join` it, and `parts` then runs to the end and hands over the tables."""

    def __init__(self, inputs: Inputs, notify: Callable[[str], None], threads: int | None, model: Model | None) -> None:
        scenario = inputs.scenario
        self.inputs, self._notify = inputs, notify
        self.model = model or Model(rng=scenario.seed)
        self.model._run = self
        self.participants: list[Participant] = []
        self.alarms: list[tuple[Ints, Callable[[int], object]]] = []
        """Further events, each with the slots at whose start it is due."""
        self.first_instant = 0
        """When the clock starts. A gate before the period makes it negative."""
        self.slot = self.now = 0
        """Where the run last paused, and the slot that is about to begin."""
        self.street = SlotPlayer(inputs.grid.step_h, self.begin, scenario.forecast.load.method == "perfect")
        self.solver = Solver(scenario.solver, scenario.time_limit_s, self.say, threads)
        self.minds = Minds(scenario.seed)
        self.ledger = Ledger(inputs.names, scenario._further_accounts)
        self.books = Books(self.ledger, self.participants)
        self.counts: Counter[str] = Counter()
        """How often a wish gave way, a fallback was used or an auction was held."""
        self.offers = OfferBook(self.counts)
        self.forecasts: dict[str, Forecast] = {}
        self.units: dict[str, str] = {}
        """The unit of each of `forecasts`."""
        self.sums: dict[str, dict[str, Any]] = {"community": {}, "homes": {}}
        """The participants' sums over the days so far."""
        self.notes: list[str] = []
        self.earlier_versions: dict[str, str] = {}
        self.has_started = False
        self.clock: Clock
        self.delivery: Delivery
        """The slot whose meters are being read."""
        self._days: list[SettledDay] = []
        self._whole_parts: list[Tables] = []

    def join(self, *participants: Participant | None) -> None:
        for participant in filter(None, participants):
            participant.turn = len(self.participants)
            self.participants.append(participant)

    def say(self, note: str) -> None:
        """Tell the user once, and keep it for the summary."""
        if note not in self.notes:
            self.notes.append(note)
            self._notify(note)

    def begin(self, now: int, *decision: str | int) -> None:
        """Note which decision comes next, since random streams depend on that."""
        self.now, self.minds.moment = now, decision

    def terms(self, planner: object, now: int, first: int, stop: int, jointly: bool = False) -> list[Hinge]:
        """The costs that anyone adds to a plan."""
        return [hinge for each in self.participants for hinge in each.terms(planner, now, first, stop, jointly)]

    # The clock

    def _start(self) -> None:
        self.has_started = True
        self.clock = Clock(self.slot or self.first_instant, self.inputs.grid.size)
        self.street.open(self.participants)
        processes = [self._deliver_and_settle(), *(participant.live() for participant in self.participants)]
        for process in [*processes, *map(self._ring, range(len(self.alarms)))]:
            self.clock.env.process(process)

    def _deliver_and_settle(self) -> Process:
        clock, day_stops = self.clock, set(self.inputs.grid.day_edges.tolist())
        for slot in range(self.slot, clock.slots.stop):
            yield clock.until(slot, Phase.DELIVER)
            self.delivery = self.street.deliver(slot)
            self.begin(slot, "settle", slot)
            yield clock.until(slot + 1, Phase.SETTLE)
            self.books.note(self.delivery)
            if slot + 1 in day_stops:
                self._close_day(slot + 1)
            self.begin(slot + 1, "learn", slot)

    def _ring(self, number: int) -> Process:
        slots, event = self.alarms[number]
        for now in slots[slots >= self.clock.slots.start].tolist():
            yield self.clock.until(now, Phase.ALARM, number)
            self.begin(now, "event", number, now)
            event(now)
            self.street.forget()

    def _close_day(self, now: int) -> None:
        day, grid = self.books.settle(), self.inputs.grid
        for participant in self.participants:
            participant.columns(day)
        day.add_entries()
        for participant in self.participants:
            _add(self.sums["community"], participant.sums(day))
            _add(self.sums["homes"], participant.home_sums(day))
        trades = [trades for participant in self.participants for trades in participant.trades(day)]
        self._days.append(SettledDay(day.slots, day.homes, day.community, self.ledger.close_day(), trades))
        rows_a_day = len(self.ledger.households) * 24 / grid.step_h
        days_a_part = int(np.clip(_PART_ROWS // rows_a_day, 1, _PART_DAYS))
        if grid.day_edges.searchsorted(now) % days_a_part == 0 or now == grid.size:
            # Among equally good plans, a warm solver's choice depends on its past, which no checkpoint holds.
            self.solver.forget()
            self._whole_parts.append(tabulate(grid, self.ledger, self._days, self.offers.take()))
            self._days = []

    def run_until(self, slot: int) -> None:
        if not self.has_started:
            self._start()
        with self.inputs.provenance.plugin_files.watching():
            self.clock.run_until(slot)
        self.slot = self.now = slot
        self.model.running = slot < self.inputs.grid.size

    def parts(self, progress: Callable[[int, int], None] = lambda done, total: None) -> Iterator[Tables]:
        """Run to the end in parts of whole days. After each part, `state` is all that a later start needs."""
        grid = self.inputs.grid
        for edge in grid.day_edges[1:].tolist():
            if edge > self.slot:
                self.run_until(edge)
                progress(edge, grid.size)
            while self._whole_parts:
                yield self._whole_parts.pop(0)

    # Checkpoints

    def _keepers(self) -> dict[str, Any]:
        forecasts = {f"forecast {name}": forecast for name, forecast in self.forecasts.items()}
        return {"ledger": self.ledger, **{each.key: each for each in self.participants}, **forecasts}

    def state(self) -> dict[str, Any]:
        return {
            "slot": self.slot,
            "notes": self.notes,
            "memories": self.minds.state(),
            "counts": dict(self.counts),
            "solves": dict(self.solver.counts),
            "versions": self.earlier_versions | self.solver.versions(),
            "totals": self.sums,
            **{name: state for name, keeper in self._keepers().items() if (state := keeper.state())},
        }

    def restore(self, state: dict[str, Any]) -> None:
        """Carry on from `state`. The model must be new."""
        self.slot = self.now = state["slot"]
        self.sums, self.earlier_versions = state["totals"], state["versions"]
        self.notes = list(dict.fromkeys([*self.notes, *state["notes"]]))
        self.counts.update(state["counts"])
        self.solver.counts.update(state["solves"])
        for name, keeper in self._keepers().items():
            if state.get(name):
                keeper.restore(state[name])
        self.minds.restore(state.get("memories", {}))
        self.has_started, self.books.last = False, None


def _add(sums: dict[str, Any], more: dict[str, Any]) -> None:
    for name, value in more.items():
        combine: Any = np.maximum if name.startswith("peak_") else np.add
        sums[name] = combine(sums.get(name, 0), value)
