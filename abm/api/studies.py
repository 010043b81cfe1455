"""Conducting a study from Python, with its report."""

import os
from collections.abc import Callable, Mapping
from typing import Any

from abm.api.defaults import quiet, warn
from abm.scenario.loading import Source
from abm.studies.conducting import conduct_study
from abm.studies.folder import StudyResults
from abm.studies.page import render_study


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
    progress: Callable[[int, int], None] = quiet,
    notify: Callable[[str], None] = warn,
) -> StudyResults:
    """Carry out a ready-made study, and write its tables and its report.

    Args:
        name: The study, such as "battery-sizing". `abm study` lists them.
        scenario: Anything that `load_scenario` takes. By default, the study's own synthetic scenario.
        out: The folder to write.
        overrides: New values for the scenario, by dotted key.
        parameters: New values for the study's own parameters, by dotted key. Its page in the manual lists them.
        quick: Whether to run a reduced version, which shows the method but gives no figures to quote.
        force: Whether to start anew, and replace a finished study in `out`.
        workers: The number of local processes, by default one for each core.
        scheduler: The address of a Dask scheduler, to run on a cluster instead.
        progress: Called with the number of steps done and the number of all steps.
        notify: Called with the text of each note. By default, notes become Python warnings.

    Returns:
        The study's tables.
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
