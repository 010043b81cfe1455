"""One run that stops at each of the learner's decisions."""

import threading
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from types import SimpleNamespace
from typing import Any

import numpy as np
from greenlet import getcurrent, greenlet

from abm.agents.neighbourhood import Neighbourhood
from abm.analysis.audited_run import AuditedRun
from abm.core.arrays import Floats
from abm.core.errors import InputError
from abm.core.mind import Outcome
from abm.learning.observing import clock
from abm.learning.role import Learner, Role
from abm.scenario.inputs import Inputs
from abm.scenario.schema import Scenario
from abm.simulation.results import Results

_NAME = "learner"
_registering = threading.Lock()


class Episode:
    """The simulation runs as a coroutine, because a decision falls in the midst of a slot's events."""

    def __init__(
        self,
        inputs: Inputs,
        role: Role,
        reward: Callable[[Outcome], float] | None,
        later: Callable[[], Inputs] | None = None,
    ) -> None:
        """`later` gives the inputs that follow its end, if the scenario has any."""
        self._role, self._reward, self._later = role, reward, later
        self._told = told = list[tuple[Any, Outcome]]()
        # The coroutine must not refer to the episode, or a dropped one would never be freed.
        scenario, classes = role.cast(inputs.scenario, _NAME, Learner(role, _ask, lambda *news: told.append(news)))
        with _registering, role.registry.lending(classes):
            self._run = AuditedRun(Neighbourhood(_with_scenario(inputs, scenario)))
        self._results: Results | None = None
        self._thread = threading.get_ident()
        self._coroutine = greenlet(partial(self._run.model.run_until, inputs.grid.size))
        self.observation: Floats = self._coroutine.switch()
        self.is_over = False

    def step(self, actions: Floats) -> Floats:
        """Run up to the next decision. Gives each agent's reward for the slots that have ended since the last."""
        if self._coroutine.dead:
            raise InputError("The episode is over. Call reset() to begin another.")
        if threading.get_ident() != self._thread:
            raise InputError("An episode must be stepped in the thread that began it. Call reset() in this thread.")
        self._coroutine.parent = getcurrent()
        observation = self._coroutine.switch(actions)
        if observation is None:
            observation, self.is_over = self._next_state(), True
        self.observation, rewards = observation, np.zeros(len(self._role.agents))
        while self._told:
            agents, eur = self._role.rewards(*self._told.pop(0), self._reward)
            rewards[agents] += eur
        return rewards

    def _next_state(self) -> Floats:
        """What the episode has left in its stores, with all else as in the slot after it. Learners bootstrap from this.

        After the scenario's last slot only the clock is known, and the rest repeats.
        """
        role, grid = self._role, self._run.model.inputs.grid
        seen = role.last_observation(self._run.model, self.observation.copy())
        if self._later:
            carried = [role.is_carried(name) for name in role.observation_names]
            return np.where(carried, seen, Episode(self._later(), role, None).observation)
        times = clock(replace(grid, start=grid.end, size=1))
        for column, name in enumerate(role.observation_names):
            if name in times:
                seen[:, column] = times[name](SimpleNamespace(slot=0))
        return seen

    def results(self) -> Results:
        if not self.is_over:
            raise InputError("The episode has not ended. Step until it is truncated, then ask for its results.")
        if self._results is None:
            self._results = self._run.in_memory(lambda done, total: None)
        return self._results


def _ask(observation: Floats) -> Floats:
    parent = getcurrent().parent
    assert parent is not None
    return parent.switch(observation)


def _with_scenario(inputs: Inputs, scenario: Scenario) -> Inputs:
    groups = [
        replace(group, spec=group.spec.model_copy(update={"control": stated.control}))
        for group, stated in zip(inputs.groups, scenario.households, strict=True)
    ]
    return replace(inputs, scenario=scenario, groups=groups)
