"""The DSO's rules: what it tells households ahead of time, and what it does in real time."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, Self

import numpy as np
from pydantic import Field, model_validator

from abm.assets.device import Device, Outlook, Priority
from abm.core.arrays import Floats
from abm.core.registry import Registry
from abm.core.spec import NonNegative, Positive, Spec, fault
from abm.grid.envelopes import fair_envelopes
from abm.grid.feeder import Feeder
from abm.grid.settings import DimmingSpec, DynamicPriceSpec, FlexMarketSpec
from abm.optimize.problem import Hinge


class DsoSpec(Spec):
    """The grid operator and its transformer."""

    transformer_kw: Positive
    """The transformer's rating. A slot at or above it, either way, is an incident."""
    safety_kw: NonNegative = 0.0
    """How far below the rating the DSO aims to stay."""
    mechanism: str = "none"
    """How it guards the transformer: `none`, `limit`, `dynamic_price`, `dimming`, `flex_market`, or your own."""
    backstop: bool = False
    """Whether any overload that the mechanism leaves is held back in real time, without pay, as under `limit`."""
    dynamic_price: DynamicPriceSpec = DynamicPriceSpec()
    """The settings of the mechanism `dynamic_price`."""
    dimming: DimmingSpec = DimmingSpec()
    """The settings of the mechanism `dimming`."""
    flex_market: FlexMarketSpec = FlexMarketSpec()
    """The settings of the mechanism `flex_market`."""
    options: dict[str, Any] = Field(default_factory=dict)
    """Keyword arguments for a mechanism of your own."""

    @model_validator(mode="after")
    def _leaves_room(self) -> Self:
        if self.safety_kw >= self.transformer_kw:
            raise fault("safety_kw", f"leaves nothing of the {self.transformer_kw} kW transformer. Lower it.")
        return self

    @property
    def acts(self) -> bool:
        return self.mechanism != "none" or self.backstop

    @property
    def limit_kw(self) -> float:
        """The flow to stay within. Without a margin it is just under the rating, as reaching that is an incident."""
        return self.transformer_kw - max(self.safety_kw, 1e-6)


@dataclass(frozen=True)
class Planner:
    """A group of homes that plan against the DSO's terms, as the DSO sees it."""

    outlook: Outlook
    devices: Sequence[Device]


@dataclass(frozen=True)
class Announcement:
    """The slots for which terms are wanted, with forecasts for all homes."""

    planners: Sequence[Planner]
    others_kw: Floats
    """The expected flow of the homes that take no notice of terms."""


class Mechanism:
    """A way to guard the transformer. This base class does nothing, and is the mechanism `none`."""

    item: ClassVar[str] = "congestion_payment"
    """The ledger's item for its payments: one of `MECHANISM_ITEMS`."""

    def __init__(self, dso: DsoSpec) -> None:
        self.dso = dso

    @property
    def planning_limit_kw(self) -> float:
        """The flow at the transformer within which the aggregator must plan."""
        return np.inf

    def terms(self, announce: Callable[[], Announcement]) -> list[list[Hinge]] | None:
        """For each planner, the costs to add to its homes' problems. `announce` makes the forecasts, if needed."""
        return None

    def enforce(self, feeder: Feeder) -> None:
        """Change the slot's dispatch. It is called in rehearsals too, so it must keep no memory."""

    def pay(self, feeder: Feeder) -> Floats | float:
        """After a slot's delivery: the euros that the DSO pays for each of `feeder.meters_kw`. A charge is negative."""
        return 0.0


MECHANISMS: Registry[Mechanism] = Registry("DSO mechanism")
MECHANISMS.register("none")(Mechanism)


@MECHANISMS.register("limit")
class Limit(Mechanism):
    """Fair envelopes ahead of time, and holding back in real time."""

    @property
    def planning_limit_kw(self) -> float:
        return self.dso.limit_kw

    def terms(self, announce: Callable[[], Announcement]) -> list[list[Hinge]]:
        expected = announce()
        planners = expected.planners
        base_kw = np.hstack([planner.outlook.base_kw for planner in planners])
        edges = np.cumsum([planner.outlook.load_kw.shape[1] for planner in planners[:-1]], dtype=int)
        terms: list[list[Hinge]] = [[] for _ in planners]
        for side in (1, -1):
            reach_kw = np.hstack([_reach_kw(planner, side) for planner in planners])
            fixed_kw = np.hstack([_fixed_kw(planner) for planner in planners]) if side > 0 else 0.0
            envelopes = fair_envelopes(
                side * base_kw + fixed_kw, reach_kw - fixed_kw, self.dso.limit_kw - side * expected.others_kw
            )
            for hinges, planner, kw in zip(terms, planners, np.hsplit(envelopes, edges), strict=True):
                if np.isfinite(kw).any():
                    hinges.append(Hinge(side * kw, planner.outlook.penalty * Priority.ENVELOPE, side))
        return terms

    def enforce(self, feeder: Feeder) -> None:
        feeder.keep_within(self.dso.limit_kw)


def _reach_kw(planner: Planner, side: int) -> Floats:
    outlook = planner.outlook
    return sum((device.reach_kw(outlook, side) for device in planner.devices), np.zeros_like(outlook.load_kw))


def _fixed_kw(planner: Planner) -> Floats:
    outlook = planner.outlook
    return sum((device.fixed_kw(outlook) for device in planner.devices), np.zeros_like(outlook.load_kw))
