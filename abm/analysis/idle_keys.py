"""The keys that a scenario sets and that have no effect on its run. `scopes` says what each key needs."""

import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any

from abm.analysis.scopes import Scope, scopes
from abm.scenario.inputs import Inputs

_HELD_FOR_A_STUDY = {
    "sharing-rules": ("sharing.price_eur_kwh",),
    "pv-battery-sizing": ("households.ev.discharge", "households.ev.discharge_efficiency"),
}
"""What these bundled scenarios set for their study, which tries other rules and strategies."""


def idle_keys(inputs: Inputs, totals: Mapping[str, float] | None = None) -> dict[str, str]:
    """The reason for each idle key. Some show only in the `totals` of the finished run."""
    scenario, found = inputs.scenario, dict[str, str]()
    for key, needs in scenario._edition[scopes]().items():
        if key in _HELD_FOR_A_STUDY.get(scenario.name, ()):
            continue
        for name, scope in _where_set(key, Scope(inputs, inputs.groups, totals)):
            if any(name.startswith(f"{section}.") for section in found):
                continue
            if unmet := next((need for need in needs if not need.is_met(scope)), None):
                found[name] = unmet.reason
    return found


def idle_notes(inputs: Inputs, totals: Mapping[str, float] | None = None) -> list[str]:
    """A note for each reason."""
    by_reason: dict[str, list[str]] = {}
    for key, reason in idle_keys(inputs, totals).items():
        by_reason.setdefault(reason, []).append(key)
    return [
        f"{', '.join(others)} and {last} have no effect, since {reason}."
        if others
        else f"{last} has no effect, since {reason}."
        for reason, (*others, last) in by_reason.items()
    ]


def is_idle_note(note: str) -> bool:
    return re.search(r" ha(s|ve) no effect, since ", note) is not None


def notes_of_all(runs: Iterable[Sequence[str]]) -> list[str]:
    """The notes of a study's runs, each once. A study varies keys itself, so they count as idle only if always so."""
    runs = list(runs)
    notes = dict.fromkeys(note for own in runs for note in own)
    return [note for note in notes if not is_idle_note(note) or all(note in own for own in runs)]


def _where_set(key: str, street: Scope) -> Iterator[tuple[str, Scope]]:
    """The name and the scope of each place in the scenario at which `key` differs from its default."""
    scenario, (section, _, rest) = street.scenario, key.partition(".")
    if section == "households":
        for group in street.groups:
            specs = [group.spec, *group.homes] if group.spec.table else [group.spec]
            if any(_is_set(spec, rest) for spec in specs):
                yield f"households.{group.spec.name}.{rest}", street.among(lambda spec: spec is group.spec)  # noqa: B023
    elif section == "aggregator":
        for name, spec in scenario._aggregators.items():
            if _is_set(spec, rest):
                customers = [group for group in street.groups if scenario._supplier(group.spec.name) == name]
                scope = Scope(street.inputs, customers, street.totals, name)
                yield f"aggregators.{name}.{rest}" if scenario.aggregators else key, scope
    elif _is_set(scenario, key) and (section != "forecast" or _is_singled_out(scenario.forecast, rest)):
        yield key, street


def _is_set(spec: Any, key: str) -> bool:
    first, _, rest = key.partition(".")
    value, field = getattr(spec, first), type(spec).model_fields[first]
    if rest:
        return value is not None and _is_set(value, rest)
    return bool(value != field.get_default(call_default_factory=True))


def _is_singled_out(forecasts: Any, series: str) -> bool:
    """One method for all series is judged by that of the load. `perfect` asks for no forecast, and so misleads nobody.

    A series of the user's own that goes unused has its note from where it is read.
    """
    own = getattr(forecasts, series)
    is_given = own.series is not None or own.regressor is not None or own.groups
    return own.method != "perfect" and not is_given and (series == "load" or own != forecasts.load)
