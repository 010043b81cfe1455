"""The `ces` section of a scenario."""

from typing import Literal

from abm.assets.battery import Battery
from abm.core.spec import Fraction, Spec


class ShareRule(Spec):
    """How the community battery is divided among the homes, in energy and in power."""

    rule: Literal["export_quantile", "equal"] = "export_quantile"
    """In proportion to a quantile of each home's daily export without a battery, or equally."""
    quantile: Fraction = 0.9
    """The quantile for `export_quantile`."""


class Ces(Spec):
    """The community energy storage."""

    battery: Battery
    """The whole battery."""
    shares: ShareRule | None = None
    """Divides it among the homes. Without this, its operator runs it for the aggregator."""
