"""What the reports of all studies share. A study's own `page.fill(page, results)` adds its findings and sections."""

from importlib import import_module

import pandas as pd

from abm.report.names import Names
from abm.report.page import Page, Section
from abm.studies.catalogue import STUDIES, module_name
from abm.studies.folder import StudyResults


def study_page(results: StudyResults) -> Page:
    summary = results.summary
    name = summary["study"]
    module = import_module(f"abm.studies.{module_name(name)}.page")
    names = Names([group["name"] for group in summary["scenario"]["households"]])
    subtitle = f"{STUDIES[name]} Scenario: {summary['scenario']['name']}{', in a reduced version' * summary['quick']}."
    page = Page(f"Study: {name}", subtitle, summary["synthetic"], names=names)
    if summary["quick"]:
        page.cautions.append("This is the reduced version (--quick). It shows the method: do not quote its figures.")
    page.cautions += [names.within(caution, summary["synthetic"]) for caution in summary["cautions"]]
    module.fill(page, results)
    facts = {
        "seed": summary["scenario"]["seed"],
        **summary["parameters"],
        **summary["versions"],
        **summary["input_hashes"],
    }
    table = pd.DataFrame({"what": list(facts), "value": map(str, facts.values())})
    text = "What it takes to repeat this study: its parameters, the versions, and a checksum (SHA-256) of each file."
    page.sections.append(Section("Provenance", text, table=table, folded=True))
    return page


def render_study(results: StudyResults) -> str:
    return study_page(results).html()
