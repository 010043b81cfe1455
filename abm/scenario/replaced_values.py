"""Notes on the values of a group that the cells of its table replace, so that none is undone without a word."""

from collections import defaultdict
from collections.abc import Iterator
from typing import Any

from abm.scenario.home_table import HomeRow, home_settings
from abm.scenario.households import Group
from abm.scenario.origins import OVERRIDE, Key, Origins, dotted

_ABSENT = object()


def replaced_values(at: Key, group: Group, written: dict[str, Any], rows: list[HomeRow], origins: Origins) -> list[str]:
    """A value from a file is the default for empty cells, so it gets a note only if no home has it.

    One from an override is meant to change the homes, so it gets a note as soon as one of them keeps its own.
    """
    touched = {cell.path[0] for row in rows for cell in row.cells}
    if not (values := dict(_leaves({key: value for key, value in written.items() if key in touched}))):
        return []
    homes = [(dict(_leaves(home_settings(group, written, row)[0])), {cell.path for cell in row.cells}) for row in rows]
    chosen = dict(_leaves(group.model_dump(exclude_defaults=True)))
    keys: dict[int, list[str]] = defaultdict(list)
    for key, value in values.items():
        overridden = _overridden_part(at, key, origins)
        # A home without the device is no exception to one of its keys, unless the override was to give it the device.
        is_whole = overridden == key[:1] and key[0] not in group.unfinished
        gives_device = is_whole or key[1:] in ((), ("ownership",))
        asked = [home for home, stated in homes if gives_device or key in stated or key[:1] not in home]
        own = sum(not _is_same(home.get(key, _ABSENT), value) for home in asked)
        if own == len(asked) and value is not None and (overridden or key in chosen):
            keys[len(rows)].append(f"`{dotted(key)}`")
        elif own and overridden:
            keys[own].append(f"`{dotted(key)}`")
    return [
        f"{dotted(at)}: the group's {', '.join(names)} {'has' if len(names) == 1 else 'have'} no effect on "
        f"{'any' if count == len(rows) else f'{count:,}'} of its {len(rows):,} homes, since the cells of a table come "
        "first. To pass over a column, add it to `table.ignore`."
        for count, names in keys.items()
    ]


def _leaves(value: Any, key: Key = ()) -> Iterator[tuple[Key, Any]]:
    if isinstance(value, dict) and not (key and "distribution" in value):
        for name, item in value.items():
            yield from _leaves(item, (*key, name))
    elif isinstance(value, list) and key in [(name,) for name in Group.LISTS]:
        for index, item in enumerate(value):
            yield from _leaves(item, (*key, index))
    else:
        yield key, value


def _overridden_part(at: Key, key: Key, origins: Origins) -> Key | None:
    """The key or the section around it that an override has set, within the group."""
    parts = (key[:depth] for depth in range(len(key), 0, -1))
    nearest = next((part for part in parts if (*at, *part) in origins), None)
    return nearest if nearest and origins[(*at, *nearest)].startswith(OVERRIDE) else None


def _is_same(one: Any, other: Any) -> bool:
    """A pandas object equals only itself."""
    if isinstance(one, list | tuple) and isinstance(other, list | tuple):
        return list(one) == list(other)
    return one is other or (not hasattr(one, "shape") and not hasattr(other, "shape") and bool(one == other))
