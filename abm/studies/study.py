"""What a study is given, and what it gives back."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Generic, TypeVar

import pandas as pd

from abm.core.spec import Spec
from abm.scenario.schema import Scenario

P = TypeVar("P", bound=Spec)


@dataclass(frozen=True)
class Brief(Generic[P]):
    """What a study is asked to do, and where to run it."""

    scenario: Scenario
    parameters: P
    quick: bool
    cases: Path
    """A folder for the experiment runner, so that an interrupted study finishes only the rest."""
    workers: int | None
    scheduler: str | None
    notify: Callable[[str], None]
    progress: Callable[[int, int], None]


@dataclass
class Findings:
    """What a study has found, before it is written to its folder."""

    tables: dict[str, pd.DataFrame]
    """Each is written as NAME.csv. The main one is called `table`."""
    synthetic: list[str]
    """The inputs that are synthetic or illustrative."""
    input_hashes: dict[str, str]
    facts: dict[str, Any] = field(default_factory=dict)
    """JSON data that the report needs beside the tables."""
    cautions: list[str] = field(default_factory=list)


@dataclass(frozen=True)
class Study(Generic[P]):
    """A study's package defines one as `STUDY`. Its report comes from the `page.py` of that package."""

    parameters: type[P]
    """What the user can change with `--param`. The defaults are the paper's."""
    conduct: Callable[[Brief[P]], Findings]
    quick: Callable[[Scenario], Mapping[str, Any]] = lambda scenario: {}
    """The overrides that reduce a scenario for `--quick`."""
    quick_parameters: Mapping[str, Any] = field(default_factory=dict)
    """Defaults for `--quick`, which the user's own parameters override."""
