"""The report of one run."""

from abm.analysis import shortfalls
from abm.report import run_money, run_network, run_offers, run_patterns, run_record, run_sharing, run_timelines, wording
from abm.report.page import Page
from abm.report.run_data import RunData
from abm.report.run_findings import further, opening
from abm.simulation.results import Results


def run_page(results: Results) -> Page:
    run, summary = RunData(results), results.summary
    sections = [
        run_timelines.transformer(run),
        run_timelines.power(run),
        run_timelines.charge(run),
        run_timelines.prices(run),
        run_timelines.bids(run),
        run_patterns.duration(run),
        run_patterns.heat_map(run),
        *run_network.network(run),
        *run_timelines.network(run),
        *run_sharing.sections(run),
        *run_offers.curves(results),
        *run_money.money(run),
        run_money.households(run),
        run_record.forecasts(summary),
        run_record.audit(summary),
        run_record.inputs(summary, run.names),
        run_record.provenance(summary),
    ]
    distrust = [] if summary["audit"]["passed"] else ["The audit failed. Do not use these results."]
    return Page(
        summary["name"],
        wording.setting(summary),
        summary["synthetic"],
        findings=[*opening(run), *further(run), *run_sharing.findings(run)],
        cautions=[
            *shortfalls.cautions(summary),
            *(run.names.within(note, summary["inputs"]) for note in summary["notes"]),
        ],
        alarms=distrust,
        names=run.names,
        headlines=wording.headlines(summary),
        sections=[section for section in sections if section],
        description=summary["description"],
    )


def render_run(results: Results) -> str:
    return run_page(results).html()
