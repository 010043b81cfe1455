"""From plain data to validated settings, with a message that names the place of each fault."""

from collections.abc import Callable
from typing import Any, TypeVar

from pydantic import ValidationError
from pydantic_core import ErrorDetails

from abm.core.errors import InputError
from abm.core.spec import Spec
from abm.scenario.distributions import Distribution
from abm.scenario.origins import Key, Origins
from abm.scenario.schema import Scenario
from abm.scenario.series import is_pandas
from abm.scenario.varying import copied, distributions_in, settled

S = TypeVar("S", bound=Spec)
Pick = Callable[[Key, Distribution], Any]

_MOST_FAULTS_SHOWN = 10
_PLAINER = {
    "missing": "is required. Add it.",
    "model_type": "should be a section of keys and values.",
    "dict_type": "should be a section of keys and values.",
    "list_type": "should be a list. Begin each entry with '- ', or write [a, b].",
    "tuple_type": "should be a list, such as [a, b].",
}


def validate(data: dict[str, Any], origins: Origins) -> Scenario:
    """The scenario with each distribution at its median. Stated bounds and every choice must be valid too."""
    found = list(distributions_in(data))
    if any(key == ("seed",) for key, _ in found):
        raise InputError(f"{origins.describe(('seed',))}: every draw follows from it, so give a whole number.")
    scenario, _ = build(Scenario, data, origins, lambda _, spec: spec.quantile(0.5))
    for key, written in found:
        for extreme in _extremes(build_distribution(written, origins, key), origins, key):
            try:
                build(Scenario, data, origins, _median_but(key, written, extreme))
            except InputError as error:
                raise InputError(f"{error} The distribution at {origins.describe(key)} can give {extreme}.") from None
    scenario._origins = origins
    scenario._varying = {key[0]: copied(data[key[0]]) for key, _ in found if isinstance(key[0], str)}
    return scenario


def _extremes(spec: Distribution, origins: Origins, key: Key) -> list[Any]:
    """The values to try. An end itself is never drawn, so a range may begin at a value that is not allowed."""
    if _holds_pandas(spec.values):
        raise InputError(f"{origins.describe(key)}: cannot choose among pandas objects. Save them as files.")
    ends = ((spec.min, 1e-9), (spec.max, 1 - 1e-9))
    return spec.values or [spec.quantile(share) for end, share in ends if end is not None]


def _holds_pandas(value: Any) -> bool:
    if isinstance(value, dict | list):
        return any(map(_holds_pandas, value.values() if isinstance(value, dict) else value))
    return is_pandas(value)


def _median_but(key: Key, written: dict[str, Any], value: Any) -> Pick:
    chosen = Distribution.model_validate(written)
    return lambda at, spec: value if at == key and spec == chosen else spec.quantile(0.5)


def build_distribution(written: dict[str, Any], origins: Origins, key: Key) -> Distribution:
    try:
        return Distribution.model_validate(written)
    except ValidationError as error:
        raise _explained(error, origins, key) from None


def build(kind: type[S], data: Any, origins: Origins, pick: Pick, at: Key = ()) -> tuple[S, dict[Key, Any]]:
    """Validate the section `at` with what `pick` gives for each distribution, and also return those values."""
    values: dict[Key, Any] = {}
    whole: set[Key] = set()

    def value_at(key: Key, written: dict[str, Any]) -> Any:
        value = pick(key, build_distribution(written, origins, key))
        values[key] = value = round(value) if key in whole and isinstance(value, float) else value
        return value

    while True:
        try:
            return kind.model_validate(settled(data, value_at, at)), values
        except ValidationError as error:
            # Only validation tells which keys take whole numbers.
            fractions = [e["input"] for e in error.errors() if e["type"] in ("int_from_float", "int_type")]
            more = {key for key, v in values.items() if isinstance(v, float) and any(v is f for f in fractions)}
            if not more:
                raise _explained(error, origins, at) from None
            whole |= more


def _explained(error: ValidationError, origins: Origins, at: Key) -> InputError:
    faults = list(dict.fromkeys(_explain(details, origins, at) for details in error.errors()))
    more = [f"... and {len(faults) - _MOST_FAULTS_SHOWN} more."] if len(faults) > _MOST_FAULTS_SHOWN else []
    return InputError("\n".join(faults[:_MOST_FAULTS_SHOWN] + more))


def _explain(details: ErrorDetails, origins: Origins, at: Key) -> str:
    key = (*at, *(part for part in details["loc"] if not str(part).startswith(("<", "["))))
    message = details["msg"].removeprefix("Value error, ").removeprefix("Input ")
    if details["type"] == "fault":
        inner = details["ctx"]["key"]
        key += inner if isinstance(inner, tuple) else (inner,)
    elif details["type"] in _PLAINER:
        message = _PLAINER[details["type"]]
    elif details["type"] != "value_error" and isinstance(details["input"], str | int | float | None):
        given = "nothing" if details["input"] is None else repr(details["input"])[:80]
        message = f"{message.removesuffix(', unable to parse string as a number')}, but got {given}."
    if key[:1] == ("forecast",) and key[:2] not in origins:
        key = key[:1] + key[2:]  # One forecast was given for all series.
    return f"{origins.describe(key)}: {message}"
