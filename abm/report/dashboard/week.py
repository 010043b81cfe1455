"""Running a week. All visitors share one process, so runs take turns and are remembered."""

import logging
import threading
from collections.abc import Callable
from dataclasses import dataclass

import pandas as pd

from abm.agents.neighbourhood import Neighbourhood
from abm.analysis.audited_run import run_in_memory
from abm.core.errors import AbmError
from abm.report.dashboard.watching import Notes, Watcher
from abm.scenario.inputs import Inputs, read_inputs
from abm.scenario.loading import load_scenario
from abm.scenario.yaml_text import parse_yaml
from abm.simulation.results import Results

Progress = Callable[[str, float], None]
"""Told what is going on, and the part that is done. It may raise, to stop the run."""

_REMEMBERED = 24
_turn = threading.Lock()
_remembered: dict[str, "Week"] = {}


@dataclass(frozen=True, eq=False)
class Week:
    text: str
    """The scenario file that was run."""
    inputs: Inputs
    results: Results
    notes: Notes
    payments: pd.DataFrame

    @property
    def is_synthetic(self) -> bool:
        return bool(self.results.summary["synthetic"])


def run_week(text: str, progress: Progress = lambda doing, part: None) -> Week:
    if known := _remembered.get(text):
        return known
    while not _turn.acquire(timeout=0.25):
        progress("Waiting for another run", 0.0)
    try:
        week = _remembered.get(text) or _simulate(text, progress)
        if not week.results.summary["input_hashes"]:  # A data file may change between two runs.
            _remembered[text] = week
        if len(_remembered) > _REMEMBERED:
            del _remembered[next(iter(_remembered))]
        return week
    finally:
        _turn.release()


def _simulate(text: str, progress: Progress) -> Week:
    progress("Preparing data and forecasts", 0.0)
    inputs = read_inputs(load_scenario(parse_yaml(text, "the scenario")[0]))
    slots, watched = inputs.grid.size, []

    def begin(model: Neighbourhood) -> None:
        watched.append(Watcher(model, lambda done: progress(f"Slot {done:,} of {slots:,}", done / slots)))

    results = run_in_memory(inputs, watch=begin)
    return Week(text, inputs, results, watched[0].notes, watched[0].slot_payments(results.ledger))


def explain(error: BaseException) -> str:
    """A message for the visitor. What nobody foresaw, such as a slip in a plugin, is also logged for the host."""
    if isinstance(error, AbmError):
        return str(error)
    if isinstance(error, MemoryError):
        return "The machine ran out of memory. Use fewer households or a longer step."
    reason = f"{type(error).__name__}: {error}"
    logging.getLogger(__name__).error("A run failed with %s", reason)
    return f"The run failed ({reason}). Check any plugin, or report it as a bug."
