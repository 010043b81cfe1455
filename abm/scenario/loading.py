"""From a file, a bundled name or a mapping to a validated scenario."""

import os
import re
from collections.abc import Mapping
from importlib import resources
from pathlib import Path
from typing import Any

from abm.core.errors import InputError, suggest
from abm.scenario.draft import Draft, plain
from abm.scenario.origins import OVERRIDE, Origins, dotted
from abm.scenario.schema import Scenario
from abm.scenario.validation import validate
from abm.scenario.yaml_text import parse_yaml
from abm.timeseries.files import decode_text

MAX_BYTES = 2_000_000
MAX_EXTENDS = 20

Source = str | os.PathLike[str] | Mapping[str, Any] | Scenario


def bundled() -> dict[str, Path]:
    """The scenarios that come with the package, by name."""
    folder = Path(str(resources.files("abm.bundled")))
    return {path.stem: path for path in sorted(folder.glob("*.yaml"))}


def load_scenario(source: Source, overrides: Mapping[str, Any] | None = None) -> Scenario:
    """Read a scenario, apply any changes, and check every key.

    Args:
        source: A YAML file, the name of a bundled scenario, a mapping with the same keys, or a `Scenario`, which is
            itself left as it is.
        overrides: New values by their dotted key, as in ``{"households.0.count": 10}``. None removes a section.

    Returns:
        The scenario, ready for `run`.

    Raises:
        InputError: If a key is unknown or a value is not allowed. The message says where.
    """
    if isinstance(source, Scenario) and not overrides:
        return source
    draft = _draft(source)
    for key, value in (overrides or {}).items():
        draft.set(key, value, OVERRIDE + key)
    return validate(draft.data, draft.origins)


def impose(scenario: Scenario, overrides: Mapping[str, Any]) -> Scenario:
    """`scenario` with overrides that hold for every home: a table's columns that would replace them are ignored."""
    draft = _draft(scenario)
    for key, value in overrides.items():
        for changed in draft.set(key, value, OVERRIDE + key):
            if changed[0] == "households" and len(changed) > 2 and changed[2] not in ("count", "control"):
                ignore_columns(draft.data["households"][changed[1]], dotted(changed[2:]))
    return validate(draft.data, draft.origins)


def ignore_columns(group: dict[str, Any], key: str) -> None:
    """Let the table of a group, if it has one, pass over its columns for that key or section."""
    if (table := group.get("table")) and key not in (ignored := table.get("ignore", [])):
        table["ignore"] = [*ignored, key]


def parse_overrides(settings: list[str]) -> dict[str, Any]:
    """Read ``a.b=VALUE`` arguments, whose values are YAML."""
    overrides: dict[str, Any] = {}
    for setting in settings:
        key, equals, text = setting.partition("=")
        if not equals:
            raise InputError(f"--set {setting}: there is no value. Write KEY=VALUE, such as period.step=15min.")
        overrides.pop(key, None)
        overrides[key] = parse_yaml(text, f"--set {key}")[0]
    return overrides


def _draft(source: Source) -> Draft:
    if isinstance(source, Scenario):
        return Draft(plain(source.stated(exclude_unset=True), Path.cwd()), Origins(source._origins))
    if isinstance(source, Mapping):
        return _extended(Draft(plain(source, Path.cwd())), Path.cwd(), [])
    return _read(find_scenario(os.fspath(source), Path()), [])


def find_scenario(name: str, folder: Path, place: str = "") -> Path:
    """The file that `name` means: a path from `folder`, a run folder, or a bundled scenario."""
    path = folder / name
    for candidate in (path, folder / name.replace("\\", "/"), path / "scenario.yaml", bundled().get(name)):
        if candidate and os.path.isfile(candidate):  # noqa: PTH113 - pathlib raises on a name that is too long.
            return candidate
    raise InputError(
        f"{place}There is no scenario file {path}. Check the path, or name a bundled scenario. "
        + suggest(name, bundled())
    )


def _read(path: Path, chain: list[Path]) -> Draft:
    with path.open("rb") as file:
        raw = file.read(MAX_BYTES + 1)
    if len(raw) > MAX_BYTES:
        raise InputError(f"{path}: larger than {MAX_BYTES // 10**6} MB, so not a scenario. Put data in a data file.")
    # Text copied from a web page has no-break spaces, which YAML does not take for indents or separators.
    text = re.sub(
        r"(^|[:,-])[ \xa0]+", lambda gap: gap[0].replace("\xa0", " "), decode_text(raw, str(path)), flags=re.M
    )
    data, origins = parse_yaml(text, str(path))
    if not isinstance(data, dict):
        raise InputError(f"{path}: holds no scenario keys, such as `name:`. Run `abm init` for a file to start from.")
    folder = path.absolute().parent.resolve()
    return _extended(Draft(plain(data, folder), origins), path.parent, [*chain, path.resolve()])


def _extended(draft: Draft, folder: Path, chain: list[Path]) -> Draft:
    if (parent := draft.data.pop("extends", None)) is None:
        return draft
    place = draft.origins.describe(("extends",))
    if not isinstance(parent, str | os.PathLike):
        raise InputError(f"{place}: should be one file, or the name of a bundled scenario.")
    path = find_scenario(os.fspath(parent), folder, f"{place}: ")
    if path.resolve() in chain:
        cycle = " -> ".join(link.name for link in (*chain, path))
        raise InputError(f"{place}: the files extend each other in a cycle ({cycle}). Remove one `extends`.")
    if len(chain) > MAX_EXTENDS:
        raise InputError(f"{place}: more than {MAX_EXTENDS} files extend each other. Merge some of them.")
    base = _read(path, chain)
    base.lay_over(draft)
    return base
