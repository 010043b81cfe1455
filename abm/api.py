"""Running a scenario or a study from Python, with its report."""

import os
import warnings
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from abm.analysis.audited_run import run_in_memory, run_to_folder
from abm.report.run import render_run
from abm.report.studies import render_study
from abm.scenario.inputs import read_inputs
from abm.scenario.loading import Source, load_scenario
from abm.simulation.folder import check_free
from abm.simulation.results import Results
from abm.studies.conducting import conduct_study
from abm.studies.folder import StudyResults


def _warn(note: str) -> None:
    warnings.warn(note, stacklevel=2)


def run(
    scenario: Source,
    out: str | os.PathLike[str] | None = None,
    *,
    force: bool = False,
    progress: Callable[[int, int], None] = lambda done, total: None,
    notify: Callable[[str], None] = _warn,
) -> Results:
    """Simulate and audit a scenario, which is anything that `load_scenario` takes.

    With `out`, the tables stream to that run folder, and an interrupted run carries on from its checkpoint. Results
    that are already there are replaced only with `force`. Without `out`, all stays in memory.

    `progress` gets the slots done and their total after each day. `notify` gets notes, which are warnings by default.
    """
    scenario = load_scenario(scenario)
    if out is None:
        return run_in_memory(read_inputs(scenario), notify=notify, progress=progress)
    check_free(Path(out), force)
    return run_to_folder(
        read_inputs(scenario), Path(out), render_run, overwrite=force, notify=notify, progress=progress
    )


def study(
    name: str,
    scenario: Source | None = None,
    *,
    out: str | os.PathLike[str],
    overrides: Mapping[str, Any] | None = None,
    parameters: Mapping[str, Any] | None = None,
    quick: bool = False,
    force: bool = False,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: Callable[[int, int], None] = lambda done, total: None,
    notify: Callable[[str], None] = _warn,
) -> StudyResults:
    """Conduct a study on `scenario`, or on its bundled synthetic one, and write its tables and report to `out`.

    `overrides` changes the scenario and `parameters` the study, both by dotted key. `quick` reduces both.
    """
    return conduct_study(
        name,
        scenario,
        out,
        render_study,
        overrides=overrides,
        parameters=parameters,
        quick=quick,
        force=force,
        workers=workers,
        scheduler=scheduler,
        notify=notify,
        progress=progress,
    )
