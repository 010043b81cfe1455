"""A scenario as plain data, before validation: merged from its files and changed by overrides."""

import glob
import os
import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import pandas as pd

from abm.core.errors import InputError, suggest
from abm.core.spec import Spec
from abm.scenario.distributions import Distribution
from abm.scenario.origins import Key, Origins, dotted
from abm.scenario.plugin_inputs import located
from abm.scenario.schema import Forecasts
from abm.scenario.series import KINDS


@dataclass
class Draft:
    data: dict[str, Any] = field(default_factory=dict)
    origins: Origins = field(default_factory=Origins)

    def lay_over(self, other: "Draft") -> None:
        """Apply `other` on top: mappings merge, and everything else is replaced."""
        if _names_series(other.data.get("forecast")):
            self._spell_out_forecast()
        self._merge(self.data, other.data, ())
        self.origins.update(other.origins)

    def _merge(self, base: dict[str, Any], over: dict[str, Any], key: Key) -> None:
        for name, value in over.items():
            old = base.get(name)
            if isinstance(value, dict) and isinstance(old, dict) and _same_kind(old, value):
                self._merge(old, value, (*key, name))
            else:
                if old is not None:
                    self.origins.drop((*key, name))
                base[name] = value

    def _spell_out_forecast(self) -> None:
        """Turn one forecast for all series into one each, so that a single series can be changed."""
        if Forecasts.is_single(single := self.data.get("forecast")):
            self.data["forecast"] = {series: plain(single, Path.cwd()) for series in Forecasts.model_fields}

    def set(self, path: str, value: Any, place: str) -> list[Key]:
        """Replace the value at a dotted `path`, and give the keys that were set.

        A list entry is chosen by its number, its name, or ``*`` for all.
        """
        steps = re.sub(r"\[([^\]]*)\]", r".\1", path.strip()).split(".")
        if not all(steps):
            raise InputError(f"{place}: '{path}' is not a key. Write it like households.0.count.")
        if steps[0] == "forecast" and len(steps) > 1 and steps[1] in Forecasts.model_fields:
            self._spell_out_forecast()
        return list(self._set(self.data, (), steps, value, place))

    def _set(self, parent: Any, key: Key, steps: list[str], value: Any, place: str) -> Iterator[Key]:
        if key == ("forecast",) and _names_series(parent) and steps[0] not in Forecasts.model_fields:
            steps = ["*", *steps]
        for name in _entries(parent, key, steps[0], place):
            inner = (*key, name)
            if len(steps) == 1:
                parent[name] = plain({steps[0]: value}, Path.cwd())[steps[0]]
                self.origins.drop(inner)
                self.origins[inner] = place
                yield inner
                continue
            child = parent.get(name) if isinstance(parent, dict) else parent[name]
            if child is None or (inner[0] == "forecast" and isinstance(child, str)):
                child = parent[name] = {} if child is None else {"method": child}
                self.origins[inner] = place
            yield from self._set(child, inner, steps[1:], value, place)


def _entries(parent: Any, key: Key, step: str, place: str) -> list[Any]:
    if isinstance(parent, dict):
        return list(parent) if step == "*" else [step]
    if not isinstance(parent, list):
        raise InputError(f"{place}: {dotted(key)} is a single value, so it has no '{step}'. Set {dotted(key)} whole.")
    names = [str(item.get("name")) if isinstance(item, dict) and "name" in item else None for item in parent]
    numbers = [str(index) for index in range(len(parent))]
    if step == "*":
        return list(range(len(parent)))
    for choices in (numbers, names):
        if step in choices:
            return [choices.index(step)]
    choices = [*numbers, *filter(None, names), "*"]
    raise InputError(f"{place}: the list {dotted(key)} has no entry '{step}'. {suggest(step, choices)}")


def _names_series(forecast: Any) -> bool:
    return isinstance(forecast, dict) and bool(forecast.keys() & Forecasts.model_fields.keys())


def _same_kind(old: dict[str, Any], new: dict[str, Any]) -> bool:
    """False if `new` turns a series, a forecast or a distribution into another kind: their keys do not mix."""
    for selector in ("distribution", "method"):
        if selector in new:
            return new[selector] == old.get(selector)
    if "distribution" in old:
        return new.keys() <= Distribution.model_fields.keys()
    return all(kind in old for kind in KINDS if kind in new)


def plain(value: Any, folder: Path) -> Any:
    """A copy of `value` made of dicts and lists, with every `file` made absolute against `folder`."""
    if isinstance(value, Spec):
        value = value.model_dump(exclude_unset=True)
    if isinstance(value, Mapping):
        short = [key for key in ("table", "sessions") if isinstance(value.get(key), str | os.PathLike | pd.DataFrame)]
        value = {**value, **{key: {"file": value[key]} for key in short}}
        special: dict[str, Any] = {"options": located, "file": _absolute}
        return {name: special.get(name, plain)(item, folder) for name, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item, folder) for item in value]
    return value.item() if getattr(value, "shape", None) == () else value


def _absolute(file: Any, folder: Path) -> Any:
    if isinstance(file, list | tuple):
        return [_absolute(item, folder) for item in file]
    if isinstance(file, dict) and "values" in file:  # A choice among files.
        return file | {"values": _absolute(file["values"], folder)}
    if not isinstance(file, str | os.PathLike):
        return file
    text = os.path.expanduser(file)  # noqa: PTH111 - pathlib raises on an unknown user, where this leaves the text.
    if not os.path.lexists(folder / text):
        text = text.replace("\\", "/")  # Written on Windows.
        if re.search(r"[*?\[]", text):
            folder = Path(glob.escape(str(folder)))
    return os.path.normpath(folder / text)
