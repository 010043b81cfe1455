"""A scenario as a Mesa model that can be stepped and looked into."""

from collections.abc import Callable

import pandas as pd

from abm.analysis.audited_run import AuditedRun
from abm.api.defaults import quiet, warn
from abm.core.errors import InputError
from abm.scenario.inputs import Inputs, read_inputs
from abm.scenario.loading import Source, load_scenario
from abm.simulation.model import Neighbourhood
from abm.simulation.results import Results


class Simulation(Neighbourhood):
    """A scenario as a Mesa model, which you can step through slot by slot and look into.

    Its `agents` are the actors. `slot` is the number of slots delivered so far, and `running` is true while there are
    more.

    Args:
        scenario: Anything that `load_scenario` takes.
        notify: Called with the text of each note about the run. By default, notes become Python warnings.
    """

    def __init__(self, scenario: Source, *, notify: Callable[[str], None] = warn) -> None:
        inputs = scenario if isinstance(scenario, Inputs) else read_inputs(load_scenario(scenario))
        super().__init__(inputs, notify)
        self._audited = AuditedRun(self)
        self._results: Results | None = None

    def step(self) -> None:
        """Simulate one slot."""
        if not self.running:
            raise InputError(
                "The period is over. Step only while `running` is true, and call finish() for the results."
            )
        self._run_until(self.slot + 1)

    @property
    def now(self) -> pd.Timestamp:
        """The start of the next slot, on the local clock."""
        return self.inputs.grid.time(self.slot).tz_convert(self.inputs.grid.timezone)

    @property
    def net_kw(self) -> float:
        """The flow at the transformer in the last slot, in kW and positive for import. NaN before the first slot."""
        return self._last.net_kw if self._last else float("nan")

    def finish(self, progress: Callable[[int, int], None] = quiet) -> Results:
        """Simulate the remaining slots, audit the whole run, and return the same results as `run` would."""
        if self._results is None:
            self._results = self._audited.in_memory(progress)
        return self._results
