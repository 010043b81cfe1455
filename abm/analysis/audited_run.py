"""A simulation from start to end, with its audit: the one run of which every experiment and study is made."""

from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import pandas as pd

from abm.agents.neighbourhood import Neighbourhood
from abm.analysis.audit import Audit
from abm.analysis.network import NetworkAnalysis
from abm.analysis.notes import closing_notes, opening_notes
from abm.analysis.unbilled import Unbilled
from abm.core.errors import AbmError
from abm.scenario.inputs import Inputs
from abm.simulation.folder import run_folder
from abm.simulation.results import Results
from abm.simulation.summary import describe_equipment, describe_homes, describe_rules, summarise
from abm.simulation.tables import Tables

Notify = Callable[[str], None]
Progress = Callable[[int, int], None]
"""Told how much is done, and of how much."""


class AuditError(AbmError):
    """The result tables do not add up."""


def _quiet(*_: object) -> None:
    pass


def run_in_memory(
    inputs: Inputs,
    *,
    tables: bool = True,
    notify: Notify = _quiet,
    progress: Progress = _quiet,
    threads: int | None = None,
    watch: Callable[[Neighbourhood], object] = _quiet,
) -> Results:
    """Without `tables`, only the summary and the row for each home are kept, so memory does not grow.

    `watch` is shown the model before its first slot.
    """
    run = AuditedRun(Neighbourhood(inputs, notify, threads))
    watch(run.model)
    return run.in_memory(progress, tables)


def run_to_folder(
    inputs: Inputs,
    out: Path,
    render: Callable[[Results], str],
    *,
    overwrite: bool = False,
    notify: Notify = _quiet,
    progress: Progress = _quiet,
) -> Results:
    """Stream the tables to `out`, carrying on from its checkpoint if it has one. `render` makes the report."""
    run = AuditedRun(Neighbourhood(inputs, notify))
    with run_folder(out, inputs, overwrite) as folder:
        if folder.state:
            run.model.restore(folder.state)
            notify(f"Carrying on from the checkpoint at {inputs.grid.time(run.model.slot):%Y-%m-%d %H:%M} UTC.")
        for part in run.parts(progress):
            folder.add(part, run.model.state())
        homes = describe_homes(run.model)
        folder.stage(homes)
        for part in Results({}, folder.staged)._in_parts():
            run.inspect(part)
        summary = run.summary(homes)
        folder.publish(summary, render(Results(summary, folder.staged, scenario=inputs.scenario, homes=homes)))
    return _passed(Results(summary, out.absolute(), scenario=inputs.scenario, homes=homes))


class AuditedRun:
    """The model, with what is worked out from its tables. Making one checks all that can be checked beforehand."""

    def __init__(self, model: Neighbourhood) -> None:
        self.model, inputs, self._kept = model, model.inputs, list[Tables]()
        for note in opening_notes(inputs):
            model.say(note)
        self._unbilled = Unbilled(model)
        rules, self._network = describe_rules(model), None
        if inputs.scenario.power_flow:
            self._network = inputs.scenario._edition[NetworkAnalysis](inputs, inputs.power_flow(), model.ledger)
            rules["power_flow"] = self._network.rules()
        self._audit = Audit(rules, describe_equipment(model))

    def in_memory(self, progress: Progress, tables: bool = True) -> Results:
        for part in self.parts(progress):
            self.inspect(part)
            self._kept += [part] * tables
        homes, scenario = describe_homes(self.model), self.model.inputs.scenario
        return _passed(
            Results(self.summary(homes), scenario=scenario, homes=homes, parts=self._kept if tables else None)
        )

    def parts(self, progress: Progress) -> Iterator[Tables]:
        parts = self.model.parts(progress)
        return map(self._network.extend, parts) if self._network else parts

    def inspect(self, part: Tables) -> None:
        self._audit.add(part)
        self._unbilled.add(part)
        if self._network:
            self._network.add(part)

    def summary(self, homes: pd.DataFrame) -> dict[str, Any]:
        summary = summarise(self.model)
        summary["totals"] |= self._unbilled.totals()
        if self._network:
            summary["totals"] |= self._network.totals()
            summary["power_flow"] = self._network.describe()
        for note in closing_notes(self.model.inputs, summary["totals"]):
            self.model.say(note)  # The summary holds the model's own list.
        return summary | {"audit": self._audit.finish(summary["totals"], homes)}


def check_runnable(inputs: Inputs) -> None:
    """Raise what a run would raise before its first slot."""
    AuditedRun(Neighbourhood(inputs))


def _passed(results: Results) -> Results:
    audit = results.summary["audit"]
    if not audit["passed"]:
        failed = "; ".join(f"{c['check']} (off by {c['error']:.3g})" for c in audit["checks"] if not c["holds"])
        kept = f" The tables are in {results.folder}, but do not use them." if results.folder else ""
        raise AuditError(
            f"The audit found that these do not hold: {failed}.{kept} Check any plugin, or report it as a bug."
        )
    return results
