"""A role is what a learner controls: some homes, or an aggregator. This is what the two have in common."""

import inspect
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import Any, ClassVar, NamedTuple

import numpy as np

from abm.agents.neighbourhood import Neighbourhood
from abm.core.arrays import Floats
from abm.core.errors import InputError
from abm.core.mind import Outcome
from abm.core.registry import Registry
from abm.scenario.schema import Scenario


class Learner(NamedTuple):
    """The link between a simulation and an environment or a trained policy. Both use it, so their results agree."""

    role: Any
    decide: Callable[[Floats], Floats]
    """From (agents, observations) to (agents, actions)."""
    tell: Callable[[Any, Outcome], None] | None = None
    """Gets each outcome, after the strategy or trader whose outcome it is."""


class Role(ABC):
    """The agents, actions and observations of a learner. It is plain data, since it goes to workers with a policy."""

    registry: ClassVar[Registry[Any]]
    agents: list[str]
    actions: list[str]
    observations: list[str]
    """As they were chosen."""
    observation_names: list[str]
    """With a name for each number."""

    @abstractmethod
    def cast(self, scenario: Scenario, name: str, learner: Learner) -> tuple[Scenario, dict[str, type]]:
        """The scenario in which `learner` plays the role as `name`, and the classes that it needs in `registry`."""

    @abstractmethod
    def rewards(self, player: Any, outcome: Outcome, reward: Callable[[Outcome], float] | None) -> tuple[slice, Any]:
        """The agents whom an outcome concerns, and what it is worth to each."""

    @abstractmethod
    def last_observation(self, model: Neighbourhood, previous: Floats) -> Floats:
        """The `previous` observation, with the states that the episode's last slot has left."""

    @abstractmethod
    def is_carried(self, observation: str) -> bool:
        """Whether it tells of what happened before, so that an episode which begins afresh would not show it."""


def layered(mixin: type, base: type, like: type, learner: Learner, **attributes: Any) -> type:
    """A subclass of `base`, so that all else takes it for one, which has the options of `like`."""
    attributes |= {"_learner": learner, "__signature__": inspect.signature(like)}
    return type(f"Learning{like.__name__}", (mixin, base), attributes)


def checked_action(action: Any, names: Sequence[str], whose: str = "The action") -> Floats:
    """A number from -1 to 1 for each of `names`. What lies beyond is clipped."""
    try:
        values = np.asarray(action, dtype=np.float64)
    except (TypeError, ValueError):
        raise InputError(f"{whose} is not an array of numbers. {_cure(names)}") from None
    if values.shape != (len(names),):
        raise InputError(f"{whose} has the shape {values.shape}, and should have {(len(names),)}. {_cure(names)}")
    if not (finite := np.isfinite(values)).all():
        place = int(finite.argmin())
        found = "NaN" if np.isnan(values[place]) else "infinite"
        raise InputError(f"{whose} is {found} for '{names[place]}'. Give numbers from -1 to 1.")
    return np.minimum(np.maximum(values, -1.0), 1.0)


def _cure(names: Sequence[str]) -> str:
    return f"Give a number from -1 to 1 for each of: {', '.join([*names[:4], *['...'] * (len(names) > 4)])}."


def checked_reward(reward: Callable[[Outcome], float], outcome: Outcome) -> float:
    value = reward(outcome)
    if not isinstance(value, int | float | np.number) or not np.isfinite(value):
        raise InputError(f"The function `reward` gave {value!r} in slot {outcome.slot}. Return one finite number.")
    return float(value)
