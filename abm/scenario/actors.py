"""The `actors` section of a scenario."""

import re
from typing import Any, Self

from pydantic import Field, model_validator

from abm.core.spec import Spec, fault
from abm.market.ledger import ACTORS, OUTSIDE


def check_account(key: str, name: str) -> None:
    """An actor's name must be free, and fit to begin the names of columns."""
    if not re.fullmatch(r"[a-z][a-z0-9_]*", name):
        raise fault(key, f"'{name}' cannot name columns. Give a `name` of small letters, digits and _.")
    if name in (*ACTORS, OUTSIDE, "ces", "households", "community"):
        raise fault(key, f"'{name}' is taken by a built-in actor. Give it another `name`.")


class OwnActor(Spec):
    """An actor that your own module registers."""

    kind: str
    """The name under which it is registered."""
    name: str | None = None
    """The name of its account and the prefix of its results. Use lower-case letters, digits and `_`. By default, its
    `kind`."""
    options: dict[str, Any] = Field(default_factory=dict)
    """Its keyword arguments."""

    @model_validator(mode="after")
    def _can_name_columns(self) -> Self:
        check_account("kind" if self.name is None else "name", self.account)
        return self

    @property
    def account(self) -> str:
        return self.kind if self.name is None else self.name
