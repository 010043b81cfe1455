"""What you need to add a strategy, a forecaster, an asset, a DSO mechanism, a trader or an actor of your own."""

from collections.abc import Callable
from typing import Any, TypeVar

from abm.agents.actor import OWN_ACTORS, Actor
from abm.agents.aggregator.desk import Desk
from abm.agents.aggregator.trader import TRADERS, Balancing, Gate, Trader
from abm.agents.ces.operator import OPERATORS, Claims, Operator, Request, Use
from abm.agents.household.single import HomeStrategy
from abm.agents.household.strategies import STRATEGIES, Homes, Optimal, Strategy
from abm.assets.device import ASSETS, Device, Now, Outlook, Priority, Site
from abm.core import files_read as _files_read
from abm.core.errors import InputError
from abm.core.mind import Outcome
from abm.core.registry import Registry
from abm.forecast import FORECASTERS, Forecaster
from abm.grid.feeder import Feeder
from abm.market.ledger import Payment
from abm.market.offers import Offers
from abm.mechanisms.base import MECHANISMS, Mechanism
from abm.mechanisms.bidders import BIDDERS, Bidder
from abm.mechanisms.limits import Bounds
from abm.mechanisms.questions import Negotiation
from abm.optimize.problem import Hinge, Job, Store
from abm.sharing.pool import Pool
from abm.sharing.rule import RULES, SharingRule

__all__ = [
    "Actor",
    "Balancing",
    "Bidder",
    "Bounds",
    "Claims",
    "Desk",
    "Device",
    "Feeder",
    "Forecaster",
    "Gate",
    "Hinge",
    "HomeStrategy",
    "Homes",
    "Job",
    "Mechanism",
    "Negotiation",
    "Now",
    "Offers",
    "Operator",
    "Optimal",
    "Outcome",
    "Outlook",
    "Payment",
    "Pool",
    "Priority",
    "Request",
    "SharingRule",
    "Site",
    "Store",
    "Strategy",
    "Trader",
    "Use",
    "actor",
    "asset",
    "bidder",
    "forecaster",
    "mechanism",
    "operator",
    "sharing_rule",
    "strategy",
    "trader",
]

_files_read.watch()  # A plugin may read its data before it defines its first class.

_T = TypeVar("_T")
_Decorator = Callable[[type[_T]], type[_T]]


def strategy(name: str) -> _Decorator[Any]:
    """Register a `Strategy` or `HomeStrategy`, so that a group can choose it with ``control: {strategy: NAME}``."""
    return _registering(STRATEGIES, name, Strategy, or_base=HomeStrategy)


def actor(name: str) -> _Decorator[Actor]:
    """Register a subclass of `Actor`, so that a scenario can add it with ``actors: [{kind: NAME}]``."""
    return _registering(OWN_ACTORS, name, Actor)


def trader(name: str) -> _Decorator[Trader]:
    """Register a subclass of `Trader`, so that a scenario can choose it with ``aggregator: {trader: NAME}``."""
    return _registering(TRADERS, name, Trader)


def operator(name: str) -> _Decorator[Operator]:
    """Register a subclass of `Operator`, so that a scenario can choose it with ``ces: {operator: NAME}``."""
    return _registering(OPERATORS, name, Operator)


def forecaster(name: str) -> _Decorator[Forecaster]:
    """Register a subclass of `Forecaster`, so that a scenario can choose it with ``forecast: NAME``."""
    return _registering(FORECASTERS, name, Forecaster, needs="predict")


def asset(name: str) -> _Decorator[Device]:
    """Register a subclass of `Device`, so that a group of homes can have it with ``assets: [{kind: NAME}]``."""
    return _registering(ASSETS, name, Device, needs="wish")


def mechanism(name: str) -> _Decorator[Mechanism]:
    """Register a subclass of `Mechanism`, so that a scenario can choose it with ``dso: {mechanism: NAME}``."""
    return _registering(MECHANISMS, name, Mechanism)


def bidder(name: str) -> _Decorator[Bidder]:
    """Register a subclass of `Bidder`, so that a group of homes can choose it with ``bidder: NAME``."""
    return _registering(BIDDERS, name, Bidder)


def sharing_rule(name: str) -> _Decorator[SharingRule]:
    """Register a subclass of `SharingRule`, so that a scenario can choose it with ``sharing: {rule: NAME}``."""
    return _registering(RULES, name, SharingRule)


def _registering(
    registry: Registry[_T], name: str, base: type, needs: str | None = None, or_base: type | None = None
) -> _Decorator[_T]:
    """Catches a slip where the class is defined, and not in the middle of a run."""
    if not isinstance(name, str):
        raise InputError(f'The {registry.kind} needs a name. Add one to its decorator, as in ("my_name").')
    add = registry.register(name)

    def checked(cls: type[_T]) -> type[_T]:
        if not {base, or_base} & {*getattr(cls, "__mro__", ())}:
            raise InputError(f"The {registry.kind} '{name}' must be a subclass of abm.extend.{base.__name__}.")
        if needs and getattr(cls, needs) is getattr(base, needs):
            raise InputError(f"The {registry.kind} '{name}' has no method `{needs}`. Add it.")
        return add(cls)

    return checked
