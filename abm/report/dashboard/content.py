"""What the page shows, as the plain data that the templates in assets/ lay out."""

import json
import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from abm.report import wording
from abm.report.dashboard import choices, comparing, link, markets, stages, winners
from abm.report.dashboard.choices import Asked
from abm.report.dashboard.controls import controls, sections
from abm.report.dashboard.lessons import LESSONS, lesson_of
from abm.report.dashboard.week import Week
from abm.report.names import Names
from abm.report.terms import Glossary
from abm.scenario.schema import Scenario


@dataclass(eq=False)
class Shown:
    request: Asked
    weeks: dict[str, Week] = field(default_factory=dict)
    errors: dict[str, str] = field(default_factory=dict)


def form(request: Asked, scenarios: Mapping[str, Scenario]) -> dict[str, Any]:
    """The lists, without those that would have no effect under either letter."""
    scenario = scenarios[request.scenario]
    streets = {letter: choices.street(scenario, setting) for letter, setting in request.settings.items()}
    shown = []
    for title, section in sections().items():
        lists = [
            {
                "key": key,
                "label": control.label,
                "hint": control.hint,
                "needs": control.needs,
                "letters": letters,
                "options": [(name, *option) for name, option in control.options.items()],  # A browser sorts mappings.
            }
            for key, control in section.items()
            if (letters := [letter for letter, street in streets.items() if control.applies(street)])
        ]
        shown += [(title, lists)] if lists else []
    return {
        "lessons": [(key, each.question) for key, each in LESSONS.items()],
        "lesson": lesson_of(request) or "",
        "scenarios": list(scenarios),
        "weeks": list(choices.weeks(scenario)),
        "description": scenario.description,
        "sections": shown,
        "query": link.query_of(request, scenarios),
        **vars(request),
    }


def lesson(request: Asked) -> dict[str, str] | None:
    found = LESSONS.get(lesson_of(request) or "")
    return {"question": found.question, "story": found.story, "task": found.task} if found else None


def overview(outcome: Shown) -> dict[str, Any]:
    request, weeks = outcome.request, outcome.weeks
    stem = re.sub(r"[^\w-]+", "-", request.scenario).strip("-")[:60] or "scenario"
    sides = []
    for letter, setting in request.settings.items():
        side: dict[str, Any] = {"letter": letter, "error": outcome.errors.get(letter)}
        if week := weeks.get(letter):
            side |= {
                "changes": "; ".join(choices.changes(setting)) or "As in the scenario",
                "facts": comparing.facts(week),
                "meanings": _meanings(setting),
                "file": f"{stem}-{letter.lower()}.yaml",
                "yaml": week.text,
            }
        sides.append(side)
    synthetic = [key for week in weeks.values() for key in week.results.summary["synthetic"]]
    names = Names([group.spec.name for week in list(weeks.values())[:1] for group in week.inputs.groups])
    shown: dict[str, Any] = {
        "title": f"{request.scenario}, from {request.week}",
        "synthetic": "".join(wording.synthetic_note(list(dict.fromkeys(synthetic)), names)),
        "lesson": lesson(request),
        "sides": sides,
        "findings": comparing.findings(weeks),
        "cautions": comparing.cautions(weeks),
        "rows": comparing.headline_rows(weeks),
        "flow": comparing.flow_chart(weeks, 320) if weeks else None,
        "charts": list(comparing.further_charts(weeks, 200).items()),
        "winners": _winners(weeks["A"], weeks["B"]) if len(weeks) > 1 else None,
        "markets": markets.rows(weeks),
    }
    # Each view explains the terms in its own tables, and in the words that all views share.
    common = [shown["lesson"], shown["cautions"], [side.get("changes") for side in sides]]
    views = {
        "Compare": [shown["rows"], [side.get("facts") for side in sides], [title for title, _ in shown["charts"]]],
        "Winners and losers": shown["winners"] and shown["winners"]["actors"],
        "Local markets": shown["markets"],
    }
    return shown | {"terms": {view: _terms([common, words]) for view, words in views.items()}}


def _terms(shown: Any) -> list[tuple[str, str]]:
    """The name and meaning of each term of the field that occurs in the plain data `shown`."""
    text = json.dumps(shown, ensure_ascii=False)
    return sorted(((term.name, term.meaning) for term in Glossary().needed(text)), key=lambda term: term[0].lower())


def _meanings(setting: choices.Setting) -> str:
    chosen = [(control, control.options[setting[key]]) for key, control in controls().items() if key in setting]
    return " ".join(option.meaning or f"{control.label}: {control.hint}" for control, option in chosen)


def _winners(a: Week, b: Week) -> dict[str, Any]:
    homes = winners.bills(a, b)
    return {
        "findings": winners.findings(homes),
        "chart": winners.savings_chart(homes, a.is_synthetic or b.is_synthetic),
        "groups": winners.by_group(homes),
        "homes": winners.by_home(homes),
        "actors": winners.by_actor(a, b),
    }


def step(outcome: Shown, letter: str, slot: int | None) -> dict[str, Any]:
    """The stages of a slot, which is the busiest one unless another is asked for."""
    letter = letter if letter in outcome.weeks else next(iter(outcome.weeks))
    week = outcome.weeks[letter]
    last, busiest = week.inputs.grid.size - 1, stages.busiest_slot(week)
    slot = busiest if slot is None else min(max(slot, 0), last)
    cards = [
        vars(stage)
        | {
            "rows": [
                [name.split("\n", 1)]
                + [
                    stages.figure(value, f"{name} {column}")
                    for column, value in zip(stage.columns, values, strict=True)
                ]
                for name, values in stage.rows
            ]
        }
        for stage in stages.stages(week, slot)
    ]
    return {
        "letter": letter,
        "letters": list(outcome.weeks),
        "slot": slot,
        "last": last,
        "busiest": busiest,
        "label": stages.slot_label(week, slot),
        "flow": comparing.flow_chart({letter: week}, 135, slot),
        "stages": cards,
        "terms": _terms(cards),
        "auctions": markets.cards(week, slot),
    }
