"""A simulation from start to end, with its audit: the one run of which every experiment and study is made."""

from collections.abc import Callable
from pathlib import Path

from abm.analysis.audit import Audit
from abm.core.errors import AbmError
from abm.scenario.inputs import Inputs
from abm.simulation.folder import run_folder
from abm.simulation.model import Neighbourhood
from abm.simulation.results import Results
from abm.simulation.summary import describe_equipment, describe_homes, describe_rules, summarise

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
) -> Results:
    """Without `tables`, only the summary and the row for each home are kept, so memory does not grow."""
    model = _start(inputs, notify, threads)
    audit, kept = _audit(model), []
    for part in model.parts(progress):
        audit.add(part)
        kept += [part] * tables
    summary, homes = summarise(model), describe_homes(model)
    summary["audit"] = audit.finish(summary["totals"], homes)
    results = Results(summary, scenario=inputs.scenario, homes=homes, parts=kept if tables else None)
    return _passed(results)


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
    model = _start(inputs, notify, None)
    with run_folder(out, inputs, overwrite) as folder:
        if folder.state:
            model.restore(folder.state)
            notify(f"Carrying on from the checkpoint at {inputs.grid.time(model.slot):%Y-%m-%d %H:%M} UTC.")
        for part in model.parts(progress):
            folder.add(part, model.state())
        summary, homes = summarise(model), describe_homes(model)
        folder.stage(homes)
        staged, audit = Results(summary, folder.staged, scenario=inputs.scenario, homes=homes), _audit(model)
        for part in staged._in_parts():
            audit.add(part)
        summary["audit"] = audit.finish(summary["totals"], homes)
        folder.publish(summary, render(staged))
    return _passed(Results(summary, out.absolute(), scenario=inputs.scenario, homes=homes))


def _start(inputs: Inputs, notify: Notify, threads: int | None) -> Neighbourhood:
    model = Neighbourhood(inputs, notify, threads)
    for warning in inputs.provenance.warnings:
        model.say(warning)
    return model


def _audit(model: Neighbourhood) -> Audit:
    return Audit(describe_rules(model), describe_equipment(model))


def _passed(results: Results) -> Results:
    audit = results.summary["audit"]
    if not audit["passed"]:
        failed = "; ".join(f"{c['check']} (off by {c['error']:.3g})" for c in audit["checks"] if not c["holds"])
        kept = f" The tables are in {results.folder}, but do not use them." if results.folder else ""
        raise AuditError(
            f"The audit found that these do not hold: {failed}.{kept} Check any plugin, or report it as a bug."
        )
    return results
