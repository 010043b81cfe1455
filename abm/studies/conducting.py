"""From a study's name to its folder."""

import os
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from abm import __version__
from abm.core.spec import Spec
from abm.core.storage import exclusively
from abm.scenario.draft import Draft
from abm.scenario.fingerprint import fingerprint
from abm.scenario.formats import as_begun, begun_note, format_notes
from abm.scenario.loading import Source, bundled, load_scenario
from abm.scenario.validation import build
from abm.studies.catalogue import find_study
from abm.studies.folder import CASES, FORMAT, StudyResults, check_free, open_cases, save_study
from abm.studies.study import Brief, Study


def conduct_study(
    name: str,
    source: Source | None,
    out: str | os.PathLike[str],
    render: Callable[[StudyResults], str],
    *,
    overrides: Mapping[str, Any] | None,
    parameters: Mapping[str, Any] | None,
    quick: bool,
    force: bool,
    workers: int | None,
    scheduler: str | None,
    notify: Callable[[str], None],
    progress: Callable[[int, int], None],
) -> StudyResults:
    study, folder = find_study(name), Path(out).absolute()
    scenario = load_scenario(bundled()[name] if source is None else source, overrides)
    if quick:
        scenario = load_scenario(scenario, study.quick(scenario))
    chosen = _parameters(study, {**(study.quick_parameters if quick else {}), **(parameters or {})})
    check_free(folder, force)
    folder.mkdir(parents=True, exist_ok=True)
    with exclusively(folder):
        if (begun := as_begun(scenario, open_cases(folder, force))) is not scenario:
            scenario = begun
            notify(begun_note(out, scenario.format))
        brief = Brief(scenario, chosen, quick, folder / CASES, workers, scheduler, notify, progress)
        findings = scenario._edition[study.conduct](brief)
        if source is None and not findings.synthetic and not findings.input_hashes:
            findings.cautions.append("The bundled street is synthetic: its numbers are made up, and not measured.")
        summary = {
            "format": FORMAT,
            "study": name,
            "quick": quick,
            "synthetic": findings.synthetic,
            "cautions": list(dict.fromkeys([*format_notes(scenario), *findings.cautions])),
            "facts": findings.facts,
            "tables": list(findings.tables),
            "parameters": chosen.model_dump(mode="json"),
            "scenario": fingerprint(scenario, {})["scenario"],
            "input_hashes": findings.input_hashes,
            "versions": {"prosumer-abm": __version__},
        }
        if findings.synthetic:
            findings.tables = {key: table.assign(data="synthetic") for key, table in findings.tables.items()}
        results = StudyResults(summary, findings.tables, folder)
        save_study(results, render(results))
    return results


def _parameters(study: Study[Any], given: Mapping[str, Any]) -> Spec:
    draft = Draft(study.parameters().model_dump(mode="json"))
    for key, value in given.items():
        draft.set(key, value, f"--param {key}")
    chosen: Spec = build(study.parameters, draft.data, draft.origins, lambda key, written: written)[0]
    return chosen
