"""A scenario as an environment for reinforcement learning."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

from abm.agents.neighbourhood import Neighbourhood
from abm.analysis.audited_run import AuditedRun
from abm.analysis.idle_keys import is_idle_note
from abm.api.defaults import warn
from abm.core.errors import InputError
from abm.core.extras import import_extra
from abm.core.mind import Outcome
from abm.learning.homes import HomesRole
from abm.learning.trading import Trading
from abm.learning.windows import Windows
from abm.scenario.inputs import read_inputs
from abm.scenario.loading import Source, load_scenario

if TYPE_CHECKING:
    from abm.learning.parallel_env import ParallelEnv
    from abm.learning.single_env import SingleEnv

Names = Iterable[str] | None
Reward = Callable[[Outcome], float] | None


def make_env(
    scenario: Source,
    *,
    homes: Names = None,
    aggregator: bool | str = False,
    actions: Names = None,
    observations: Names = None,
    reward: Reward = None,
    episode: str | None = None,
    starts: Sequence[Any] | None = None,
    notify: Callable[[str], None] = warn,
) -> "SingleEnv":
    """Make a Gymnasium environment, in which one learner controls some homes' devices or the aggregator.

    It needs the extra `rl`.

    Args:
        scenario: Anything that `load_scenario` takes.
        homes: The names of the homes or groups that the learner controls. By default, all groups with a device to set.
        aggregator: True, or an aggregator's name, to control that instead of homes.
        actions: The devices to set, or for the aggregator `bid` and `battery`. Each action is a number from -1 to 1.
        observations: What the learner sees, such as `battery.soc` or `buy_eur_kwh+1..24`.
        reward: A function from a step's `Outcome` to its reward. By default, the reward is the step's money in EUR.
        episode: The length of an episode, such as "7d". By default, the whole period.
        starts: The times at which an episode may begin. By default, any midnight.
        notify: Called with the text of each note. By default, notes become Python warnings.

    Returns:
        The environment, with Gymnasium's `reset` and `step`.
    """
    _need("make_env", "gymnasium", "greenlet")
    from abm.learning.single_env import SingleEnv

    return SingleEnv(*_course(scenario, homes, aggregator, actions, observations, reward, episode, starts, notify))


def make_parallel_env(
    scenario: Source,
    *,
    homes: Names = None,
    aggregator: bool | str = False,
    actions: Names = None,
    observations: Names = None,
    reward: Reward = None,
    episode: str | None = None,
    starts: Sequence[Any] | None = None,
    notify: Callable[[str], None] = warn,
) -> "ParallelEnv":
    """Make a PettingZoo environment, in which each home is an agent with its own reward.

    It takes the same arguments as `make_env`, and also needs the extra `rl`.
    """
    _need("make_parallel_env", "pettingzoo", "gymnasium", "greenlet")
    from abm.learning.parallel_env import ParallelEnv

    return ParallelEnv(*_course(scenario, homes, aggregator, actions, observations, reward, episode, starts, notify))


def _need(function: str, *modules: str) -> None:
    for module in modules:
        import_extra(module, "rl", f"abm.{function}")


def _course(
    source: Source,
    homes: Names,
    aggregator: bool | str,
    actions: Names,
    observations: Names,
    reward: Reward,
    episode: str | None,
    starts: Sequence[Any] | None,
    notify: Callable[[str], None],
) -> tuple[Any, ...]:
    if aggregator and homes is not None:
        raise InputError("A learner takes over either `homes` or the `aggregator`. Leave one of them out.")
    if reward is not None and not callable(reward):
        raise InputError("`reward` should be a function of an outcome, such as lambda outcome: outcome.money_eur.")
    scenario = load_scenario(source)
    windows = Windows(scenario.period.grid, episode, starts)
    inputs = replace(read_inputs(scenario), fits={})
    # The learner may use a key that the scenario's own strategy or trader does not.
    model = AuditedRun(Neighbourhood(inputs, lambda note: None if is_idle_note(note) else notify(note))).model
    if aggregator:
        role: Any = Trading(model, aggregator if isinstance(aggregator, str) else None, actions, observations)
    else:
        role = HomesRole(model, homes, actions, observations)
    return scenario, inputs, role, windows, reward
