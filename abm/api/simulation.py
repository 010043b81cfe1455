"""A scenario as a Mesa model that can be stepped and looked into."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager

import mesa

from abm.agents.neighbourhood import Neighbourhood
from abm.analysis.audited_run import AuditedRun
from abm.api.defaults import quiet, warn
from abm.core.errors import InputError
from abm.scenario.inputs import Inputs, read_inputs
from abm.scenario.loading import Source, load_scenario
from abm.simulation.model import Model
from abm.simulation.results import Results


class Simulation(Model):
    """A scenario as a Mesa model, which you can step through slot by slot and look into.

    Its `agents` are the actors. `slot` is the number of slots delivered so far, and `running` is true while there are
    more. After each slot, its `datacollector` notes `net_kw`, and `settled_bills_eur` for the days that have ended.

    Args:
        scenario: Anything that `load_scenario` takes.
        notify: Called with the text of each note about the run. By default, notes become Python warnings.
        seed: Takes the place of the scenario's seed.
    """

    def __init__(self, scenario: Source, *, notify: Callable[[str], None] = warn, seed: int | None = None) -> None:
        changes = {} if seed is None else {"seed": int(seed)}
        inputs = scenario if isinstance(scenario, Inputs) else read_inputs(load_scenario(scenario, changes))
        super().__init__(rng=inputs.scenario.seed)
        self._audited = AuditedRun(Neighbourhood(inputs, notify, model=self))
        self._results: Results | None = None
        self._is_sound = True
        reporters = {"net_kw": "net_kw", "settled_bills_eur": _settled_bills_eur}
        self.datacollector = self._collector = mesa.DataCollector(reporters)

    def step(self) -> None:
        """Simulate one slot."""
        self.steps = self._run.slot  # Mesa has counted this step already, but it may yet be refused.
        if self._is_sound and self._run.slot == self._run.inputs.grid.size:
            raise InputError(
                "The period is over. Step only while `running` is true, and call finish() for the results."
            )
        self._next_slot()

    def finish(self, progress: Callable[[int, int], None] = quiet) -> Results:
        """Simulate the remaining slots, audit the whole run, and return the same results as `run` would."""
        run, grid = self._run, self._run.inputs.grid
        for day_stop in grid.day_edges[grid.day_edges > run.slot].tolist():
            while run.slot < day_stop:
                self._next_slot()
            progress(day_stop, grid.size)
        if self._results is None:
            with self._all_or_nothing():
                self._results = self._audited.in_memory(quiet)
        return self._results

    def _next_slot(self) -> None:
        with self._all_or_nothing():
            self._run.run_until(self._run.slot + 1)
            self.steps = self._run.slot
            self._collector.collect(self)

    @contextmanager
    def _all_or_nothing(self) -> Iterator[None]:
        """A slot that is broken off has changed some agents and not others, so the model cannot carry on from it."""
        if not self._is_sound:
            raise InputError(
                f"The model is in the middle of slot {self._run.slot}, or was interrupted there, and cannot go on. "
                "Make a new Simulation. To be able to resume a run, use abm.run with a folder."
            )
        self._is_sound = False
        try:
            yield
        except BaseException:
            self.running = False
            raise
        self._is_sound = True


def _settled_bills_eur(model: Model) -> float:
    return float(model._run.ledger.bills.sum())
