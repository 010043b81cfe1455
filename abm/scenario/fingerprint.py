"""What a result depends on, so that stored work is continued only with the same scenario and data."""

import json
from collections.abc import Iterator
from typing import Any

from abm import __version__
from abm.scenario.schema import Scenario


def fingerprint(scenario: Scenario, hashes: dict[str, str]) -> dict[str, Any]:
    """The scenario's values and the hashes of its input files, as JSON data."""
    data = scenario.stated(exclude_none=True, exclude={"description"})
    text = json.dumps({"scenario": data, "inputs": hashes, "release": __version__}, default=lambda _: "<pandas>")
    return dict(json.loads(text))


def changes(old: dict[str, Any], new: dict[str, Any]) -> list[str]:
    """What differs between two fingerprints, in words. A key that only a later release knows is no change."""
    before, after = (dict(_leaves(prints["scenario"], "")) for prints in (old, new))
    keys = dict.fromkeys([*before, *after])
    found = [
        f"{key} was {before.get(key, 'not set')} and is now {after.get(key, 'not set')}"
        for key in keys
        if before.get(key) != after.get(key) and (old["release"] == new["release"] or not _is_new(key, before))
    ]
    found += [
        f"the contents of {name} have changed"
        for name, sha in old["inputs"].items()
        if new["inputs"].get(name, sha) != sha
    ]
    if not found:
        found += [f"{name} has been added or removed" for name in sorted(old["inputs"].keys() ^ new["inputs"].keys())]
    return found


def _is_new(key: str, before: dict[str, Any]) -> bool:
    """Whether `key` is a further setting of a section that was there. Such a setting has its default."""
    section = key.rpartition(".")[0]
    return key not in before and any(known.rpartition(".")[0] == section for known in before)


def _leaves(value: Any, path: str) -> Iterator[tuple[str, Any]]:
    if isinstance(value, dict | list):
        for name, item in value.items() if isinstance(value, dict) else enumerate(value):
            yield from _leaves(item, f"{path}.{name}".lstrip("."))
    else:
        yield path, value
