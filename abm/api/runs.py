"""Running a scenario from Python, with its report."""

import os
from collections.abc import Callable
from pathlib import Path

from abm.analysis.audited_run import run_in_memory, run_to_folder
from abm.api.defaults import quiet, warn
from abm.report.run import render_run
from abm.scenario.formats import as_begun, begun_note
from abm.scenario.inputs import read_inputs
from abm.scenario.loading import Source, load_scenario
from abm.simulation.folder import check_free, format_begun_in
from abm.simulation.results import Results


def run(
    scenario: Source,
    out: str | os.PathLike[str] | None = None,
    *,
    force: bool = False,
    progress: Callable[[int, int], None] = quiet,
    notify: Callable[[str], None] = warn,
) -> Results:
    """Simulate a scenario once, and audit the result.

    Args:
        scenario: A YAML file, the name of a bundled scenario, or anything else that `load_scenario` takes.
        out: The folder for the tables and the report. If an interrupted run lies there, it carries on from its
            checkpoint. Without a folder, everything stays in memory.
        force: Whether to replace results that are already in `out`.
        progress: Called after each simulated day, with the number of slots done and the number of all slots.
        notify: Called with the text of each note about the run. By default, notes become Python warnings.

    Returns:
        The run's totals and tables.

    Raises:
        InputError: If the scenario or its data is wrong.
    """
    scenario = load_scenario(scenario)
    if out is None:
        return run_in_memory(read_inputs(scenario), notify=notify, progress=progress)
    check_free(Path(out), force)
    if not force and (begun := as_begun(scenario, format_begun_in(Path(out)))) is not scenario:
        scenario = begun
        notify(begun_note(out, scenario.format))
    return run_to_folder(
        read_inputs(scenario), Path(out), render_run, overwrite=force, notify=notify, progress=progress
    )
