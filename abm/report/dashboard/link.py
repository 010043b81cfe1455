"""A visitor's choices as the query of a URL, such as `scenario=demo&week=2025-04-07&b.mechanism=none`.

Anyone can write a link. So its text is only ever looked up in the lists, and no message repeats it.
"""

from collections.abc import Mapping
from dataclasses import replace
from urllib.parse import parse_qsl, urlencode

from abm.report.dashboard.choices import LETTERS, Asked, Setting, effective, weeks
from abm.report.dashboard.controls import controls
from abm.report.dashboard.lessons import LESSONS
from abm.scenario.schema import Scenario

LONGEST = 4000
"""The most characters of a query. One that sets every list takes about 1,100."""


def query_of(request: Asked, scenarios: Mapping[str, Scenario]) -> str:
    pairs = {"scenario": request.scenario, "week": _days(scenarios[request.scenario])[request.week]}
    for letter, setting in request.settings.items():
        pairs |= {f"{letter.lower()}.{key}": setting[key] for key in controls() if key in setting}
    return urlencode(pairs)


def request_of(query: str, scenarios: Mapping[str, Scenario]) -> tuple[Asked, list[str]]:
    """What a link asks for, as far as that is on offer, and a sentence on each part that is not."""
    request = Asked.first(*next(iter(scenarios.items())))
    if len(query) > LONGEST:
        return request, ["The link is too long to be one of this dashboard's, so its settings were not used."]
    asked, problems = dict(parse_qsl(query)), []
    if (lesson := asked.pop("lesson", None)) in LESSONS:
        request = LESSONS[lesson].request(scenarios)
    elif lesson:
        problems.append("The link names a lesson that is not on the list.")
    if (name := asked.pop("scenario", "")) in scenarios:
        request = replace(Asked.first(name, scenarios[name]), settings={letter: {} for letter in LETTERS})
    elif name:
        problems.append(f"The link names a scenario that is not on the list, so {request.scenario} is shown.")
    scenario = scenarios[request.scenario]
    if start := asked.pop("week", None):
        labels = {day: label for label, day in _days(scenario).items()}
        request = replace(request, week=labels.get(start, request.week))
        if start not in labels:
            problems.append("The link names a week that is not on the list, so the first is shown.")
    settings = {
        letter: _setting(scenario, letter, given, asked, problems) for letter, given in request.settings.items()
    }
    if asked:
        parts = f"{len(asked)} parts" if len(asked) > 1 else "a part"
        problems.append(f"The link has {parts} that this dashboard does not know, and ignores.")
    return replace(request, settings=settings), problems


def _days(scenario: Scenario) -> dict[str, str]:
    """The date on which each week begins, by the week's label."""
    return {label: period["start"].partition("T")[0] for label, period in weeks(scenario).items()}


def _setting(scenario: Scenario, letter: str, given: Setting, asked: dict[str, str], problems: list[str]) -> Setting:
    """`given` with the link's choices for one letter. It takes those out of `asked`, and adds to `problems`."""
    setting, offered = dict(given), controls()
    for key, control in offered.items():
        if (option := asked.pop(f"{letter.lower()}.{key}", None)) in control.options:
            setting[key] = option
        elif option:
            problems.append(f"The link's choice of {control.label} under {letter} is not on the list, and is ignored.")
    kept = effective(scenario, setting)
    for control in (offered[key] for key in setting if key not in kept):
        problems.append(f"The link's choice of {control.label} under {letter} is ignored. It needs {control.needs}.")
    return kept
