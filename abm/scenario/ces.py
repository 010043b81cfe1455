"""The `ces` section of a scenario."""

from typing import Any, Literal, Self

from pydantic import Field, model_validator

from abm.assets.battery import Battery
from abm.core.spec import Fraction, NonNegative, Spec, fault
from abm.timeseries.clock import DAY_S, Duration, parse_duration


class ShareRule(Spec):
    """How the community battery is divided among the homes, in energy and in power."""

    rule: Literal["export_quantile", "equal"] = "export_quantile"
    """With `export_quantile`, shares are in proportion to a quantile of each home's daily export without a battery.
    With `equal`, all homes get the same."""
    quantile: Fraction = 0.9
    """The quantile for `export_quantile`."""
    demand_weight: Fraction = 0.0
    """The part of the battery that is divided by the same quantile of each home's daily import instead."""
    redivide: Duration | None = None
    """The time between new divisions, such as `30d`. Each uses only days that have ended, and shares are equal until
    the first. Without this key, shares are fixed and are sized on the whole period's data."""
    lookback: Duration | None = None
    """How many past days each new division uses. By default, as many as `redivide`."""

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        for key in ("redivide", "lookback"):
            if (span := getattr(self, key)) and parse_duration(span).seconds % DAY_S:
                raise fault(key, f"{span} is not a whole number of days. Write it like 7d.")
        if self.lookback and not self.redivide:
            raise fault("lookback", "applies to shares that are divided anew. Add `redivide`, or remove this key.")
        if self.redivide and self.rule == "equal" and not self.demand_weight:
            raise fault("redivide", "changes nothing in equal shares. Remove it, or choose another `rule`.")
        return self


class Ces(Spec):
    """The community energy storage (CES): one battery for the whole neighbourhood."""

    battery: Battery
    """The whole battery."""
    shares: ShareRule | None = None
    """Divides the battery into a share for each home. Without this, its operator runs it for the aggregator. If there
    is no `market` either, it serves the street at the scenario's tariff."""
    rent_eur_kwh_year: NonNegative = 0.0
    """The operator's rent for each kWh of capacity, per 365 days. Homes pay it for their shares. Without shares, the
    aggregator pays it for the whole battery."""
    fee_eur_kwh: NonNegative = 0.0
    """The operator's fee for each kWh discharged. Those who pay it allow for it in their plans."""
    operator: str = "standard"
    """The name of an operator that your own module registers, to divide it, run it or charge for it otherwise."""
    options: dict[str, Any] = Field(default_factory=dict)
    """The keyword arguments of that operator."""
