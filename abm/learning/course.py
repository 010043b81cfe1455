"""What the two environments share: the inputs, the episodes over them, and a scenario that a policy plays."""

import hashlib
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

import numpy as np
from gymnasium.spaces import Box

from abm.core.arrays import Floats
from abm.core.errors import InputError
from abm.core.mind import Outcome
from abm.experiments.own_code import function_behind
from abm.learning.episode import Episode
from abm.learning.observing import BOUND, parsed
from abm.learning.role import Learner, Role
from abm.learning.windows import Windows, cut
from abm.scenario.inputs import Inputs
from abm.scenario.loading import load_scenario
from abm.scenario.schema import Scenario
from abm.simulation.results import Results
from abm.timeseries.clock import DAY_S

_TRIAL_STEPS = 48


class Course:
    """The base of both environments."""

    def __init__(
        self,
        scenario: Scenario,
        inputs: Inputs,
        role: Role,
        windows: Windows,
        reward: Callable[[Outcome], float] | None,
    ) -> None:
        self._scenario, self._inputs, self._role, self._windows, self._reward = scenario, inputs, role, windows, reward
        self._episode: Episode | None = None
        self._period = inputs.scenario.period

    @property
    def scenario(self) -> Scenario:
        """The scenario without the learner, over the period of the latest episode."""
        return load_scenario(self._scenario, {"period.start": self._period.start, "period.end": self._period.end})

    def results(self) -> Results:
        """The audited results of the episode that has just ended, as `abm.run` gives them."""
        return self._current.results()

    def close(self) -> None:
        self._episode = None

    def __getstate__(self) -> dict[str, Any]:
        """A copy, or one in another process, begins without an episode."""
        return vars(self) | {"_episode": None}

    @property
    def _current(self) -> Episode:
        if self._episode is None:
            raise InputError("No episode has begun. Call reset() first.")
        return self._episode

    def _begin(self, rng: np.random.Generator, options: Mapping[str, Any] | None) -> tuple[Floats, dict[str, Any]]:
        first, stop = self._windows.choose(rng, options or {})
        grid, leads = self._inputs.grid, [parsed(name)[1] or [0] for name in self._role.observations]
        # The last observation looks as far as its forecasts do, and to the end of a car's stay.
        seen_until = min(stop + max(map(max, leads)) + grid.slots_in(2 * DAY_S), grid.size)
        inputs = cut(self._inputs, first, stop)
        later = partial(cut, self._inputs, stop, seen_until) if stop < grid.size else None
        self._episode, self._period = Episode(inputs, self._role, self._reward, later), inputs.scenario.period
        return self._episode.observation, {"start": self._period.start, "end": self._period.end}

    def _spaces(self, agents: int) -> tuple[Box, Box]:
        role = self._role
        return (
            Box(-BOUND, BOUND, (agents * len(role.observation_names),), np.float32),
            Box(-1.0, 1.0, (agents * len(role.actions),), np.float32),
        )

    def _with(self, decide: Callable[[Floats], Floats], policy: Any, name: str) -> Scenario:
        """Register `decide`, which asks the user's `policy`, as `name`."""
        if not isinstance(name, str) or not name:
            raise InputError('Give the policy a name, as in with_policy(policy, "trained").')
        if not callable(policy):
            raise InputError("A policy is a function from an observation to an action. Give one.")
        registry, code = self._role.registry, function_behind(policy)
        scenario, classes = self._role.cast(self._scenario, name, Learner(self._role, decide))
        answers = self._answers(decide)
        for own, cls in classes.items():
            # As the user's own code, it goes to workers whole, and experiments keep its hash.
            cls.__module__ = getattr(code, "__module__", None) or "__main__"
            cls._identity = code, answers  # type: ignore[attr-defined]
            if own in registry and "_identity" not in vars(registry[own]):
                raise InputError(f"The {registry.kind} '{own}' already exists. Choose another name.")
            registry._classes.pop(own, None)
            registry.register(own)(cls)
        return scenario

    def _answers(self, decide: Callable[[Floats], Floats]) -> str:
        """The hash of a policy's first actions. It stands for its weights, which may be of any kind."""
        trial, digest = Episode(self._inputs, self._role, None), hashlib.sha256()
        for _ in range(_TRIAL_STEPS):
            if not trial.is_over:
                trial.step(actions := decide(trial.observation))
                digest.update(actions.astype(np.float32).tobytes())
        return digest.hexdigest()
