"""The `bidder` key of a group of homes."""

from typing import Any

from pydantic import Field, model_validator

from abm.core.spec import Spec


class BidderSpec(Spec):
    """How a home prices its offers. Without options, the name is enough, as in `bidder: markup`."""

    kind: str = "truthful"
    """`truthful`, `markup`, `zero_intelligence`, `roth_erev`, `bandit`, `inflating`, or the name of your own."""
    options: dict[str, Any] = Field(default_factory=dict)
    """Its keyword arguments."""

    @model_validator(mode="before")
    @classmethod
    def _name_alone(cls, value: Any) -> Any:
        return {"kind": value} if isinstance(value, str) else value
