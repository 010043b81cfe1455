"""Where a scenario's data holds distributions, and putting values in their place."""

from collections.abc import Callable, Iterator
from typing import Any

from abm.scenario.origins import Key


def is_distribution(value: Any, key: Key = ()) -> bool:
    """A plugin may have an option called `distribution`, so `options` itself is never one."""
    return isinstance(value, dict) and "distribution" in value and key[-1:] != ("options",)


def distributions_in(value: Any, key: Key = ()) -> Iterator[tuple[Key, dict[str, Any]]]:
    """The outermost distributions in plain data, with their keys."""
    if key and is_distribution(value, key):
        yield key, value
    elif isinstance(value, dict | list):
        for name, item in value.items() if isinstance(value, dict) else enumerate(value):
            yield from distributions_in(item, (*key, name))


def settled(value: Any, pick: Callable[[Key, dict[str, Any]], Any], key: Key = ()) -> Any:
    """A copy of `value` with what `pick` gives for each distribution, also for one inside a chosen section."""
    if key and is_distribution(value, key):
        picked = pick(key, value)
        return value if picked is value else settled(picked, pick, key)
    if isinstance(value, dict):
        return {name: settled(item, pick, (*key, name)) for name, item in value.items()}
    if isinstance(value, list | tuple):
        return [settled(item, pick, (*key, index)) for index, item in enumerate(value)]
    return value


def with_distributions(dump: dict[str, Any], written: dict[str, Any]) -> dict[str, Any]:
    """A scenario's `dump`, with the distributions of the sections that were `written` back in their place."""
    data = copied(dump)
    for key, _ in distributions_in(written):
        section: Any = data
        source: Any = written
        for step, inner in zip(key, (*key[1:], None), strict=True):
            # Where validation spelled a section another way, the whole of it goes back as it was written.
            if inner is None or not _has(section, step) or not _has(section[step], inner):
                section[step] = copied(source[step])
                break
            section, source = section[step], source[step]
    return data


def copied(value: Any) -> Any:
    """A copy made of dicts and lists, which shares any pandas object."""
    if isinstance(value, dict):
        return {name: copied(item) for name, item in value.items()}
    return [copied(item) for item in value] if isinstance(value, list | tuple) else value


def _has(section: Any, step: str | int) -> bool:
    if isinstance(section, list):
        return isinstance(step, int) and step < len(section)
    return isinstance(section, dict) and step in section
