"""What a visitor may choose. A visitor only ever picks from lists, and so names no file and no key."""

from collections.abc import Mapping
from dataclasses import dataclass

from abm.core.errors import InputError
from abm.report.dashboard.controls import NONE, Street, controls
from abm.scenario.loading import bundled, load_scenario
from abm.scenario.schema import Scenario
from abm.timeseries.clock import parse_duration

LETTERS = ("A", "B")
Setting = Mapping[str, str]
"""An option for some of the controls, by their keys. The others are as the scenario has them."""


@dataclass(frozen=True)
class Asked:
    """All that a visitor has chosen: the name of a scenario, the label of a week, and a setting for each letter."""

    scenario: str
    week: str
    settings: dict[str, Setting]

    @classmethod
    def first(cls, name: str, scenario: Scenario) -> "Asked":
        """The scenario as it is, against one change that is likely to show."""
        contrast = {"ev": "50"}
        if scenario.dso:
            contrast = {"mechanism": "limit" if scenario.dso.mechanism == NONE else NONE}
        return cls(name, next(iter(weeks(scenario))), {"A": {}, "B": contrast})


def changes(setting: Setting) -> list[str]:
    """A setting in words. It is refused unless all of it is on offer."""
    offered = controls()
    for key, option in setting.items():
        if key not in offered or option not in offered[key].options:
            raise InputError(f"'{option}' is not on offer for '{key}'. Choose from the lists.")
    return [f"{c.label}: {c.options[setting[key]].words}" for key, c in offered.items() if key in setting]


def street(scenario: Scenario, setting: Setting) -> Street:
    mechanism = scenario.dso.mechanism if scenario.dso else NONE if "transformer" in setting else None
    mechanism = setting.get("mechanism", mechanism)
    sharing = setting.get("sharing", scenario.sharing.rule if scenario.sharing else NONE)
    has_cables = setting["cables"] != "0" if "cables" in setting else scenario.power_flow is not None
    has_ces = setting["ces"] != "0" if "ces" in setting else scenario.ces is not None
    policies = (setting.get("policy", each.trader or each.balancing) for each in scenario._aggregators.values())
    return scenario._edition[Street](
        mechanism,
        None if sharing == NONE else sharing,
        has_market=scenario.market is not None,
        has_cables=has_cables,
        has_trading_battery=has_ces and not (scenario.ces and scenario.ces.shares),
        policies=frozenset(policies),
    )


def effective(scenario: Scenario, setting: Setting) -> Setting:
    """`setting` without the choices that could have no effect, such as a dimming floor where nothing is dimmed."""
    kept = dict(setting)
    for key, control in controls().items():
        if not control.applies(street(scenario, kept)):
            kept.pop(key, None)
    return kept


def scenarios(first: Scenario) -> dict[str, Scenario]:
    """`first`, then the bundled scenarios, by the name that the visitor sees."""
    others = {name: load_scenario(path) for name, path in bundled().items()}
    is_another = first.name in others and others[first.name] != first
    name = f"{first.name} (yours)" if is_another else first.name
    return {name: first} | {other: scenario for other, scenario in others.items() if other != name}


def weeks(scenario: Scenario) -> dict[str, dict[str, str]]:
    """The start and end of each whole week of the period, by its label. A shorter period stands as it is."""
    grid, span = scenario.period.grid, parse_duration("7d")
    firsts = grid.every(span)
    whole = [(first, stop) for first, stop in zip(firsts, grid.after(firsts, span), strict=True) if stop <= grid.size]
    found = {}
    for slots in whole or [(0, grid.size)]:
        start, end = (grid.time(int(slot)).tz_convert(grid.timezone) for slot in slots)
        moments = (f"{m:%Y-%m-%d}" if f"{m:%H%M%S}" == "000000" else m.isoformat() for m in (start, end))
        found[f"{start:%a} {start.day} {start:%b %Y}"] = dict(zip(("start", "end"), moments, strict=True))
    return found
