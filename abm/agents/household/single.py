"""Strategies that are written for one home, with plain numbers."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from abm.agents.household.guards import checked_kw
from abm.agents.household.home import Household
from abm.agents.household.strategies import Homes, Power, Strategy
from abm.agents.meter import plain
from abm.assets.device import Now, Outlook, State
from abm.core.errors import InputError
from abm.core.mind import Outcome
from abm.optimize.problem import Hinge


class HomeStrategy:
    """Controls the devices of one home, with plain numbers. Each home of the group gets its own instance.

    It is simpler to write than a `Strategy`, and slower, since each home takes a Python call in each slot.
    """

    def __init__(self, home: Household) -> None:
        self.home = home

    @property
    def rng(self) -> np.random.Generator:
        """The home's random generator."""
        return self.home.rng

    @property
    def memory(self) -> dict[Any, Any]:
        """The home's dict for whatever is to be remembered. Change it only in `learn`."""
        return self.home.memory

    @memory.setter
    def memory(self, memory: dict[Any, Any]) -> None:
        self.home.memory = memory

    def plan(self, outlook: Outlook, states: dict[str, dict[str, float]]) -> Mapping[str, Any]:
        """Plan ahead. It is called at each re-plan.

        Args:
            outlook: The forecasts and prices, each with one value for each slot of the horizon.
            states: Each device's expected state when the plan begins, as in ``states["battery"]["energy_kwh"]``.

        Returns:
            By device name, the kW for each slot. Devices that are left out run uncontrolled.
        """
        return {}

    def act(self, now: Now, states: dict[str, dict[str, float]], planned: dict[str, float]) -> Mapping[str, float]:
        """Decide one slot. It is also called in rehearsals, so it must leave `memory` as it is.

        Args:
            now: The slot's load, PV and prices.
            states: Each device's state at the slot's start.
            planned: The planned kW, by device name.

        Returns:
            By device name, the kW of any device that is to differ from the plan. Positive power charges or consumes.
        """
        return {}

    def learn(self, outcome: Outcome) -> None:
        """Override this to update `memory`. It is called once after each slot, with the home's flows and money."""


class EachHome(Strategy):
    """Asks each home's own strategy, and puts the answers together."""

    def __init__(self, group: Homes, single: type[HomeStrategy], options: Mapping[str, Any]) -> None:
        super().__init__(group)
        self.homes: list[Household] = group._group.homes
        self.each = [single(home, **options) for home in self.homes]

    def _overrides(self, method: str, base: type) -> bool:
        return getattr(type(self.each[0]), method) is not getattr(HomeStrategy, method)

    def plan(self, outlook: Outlook, states: dict[str, State], terms: list[Hinge]) -> Power:
        shared: dict[str, Any] = {
            name: None if (values := getattr(outlook, name)) is None else values[:, 0]
            for name in ("buy_eur_kwh", "sell_eur_kwh", "temperature_c")
        }
        answers = []
        for home, strategy in zip(self.homes, self.each, strict=True):
            own = replace(
                outlook, load_kw=outlook.load_kw[:, home._column], pv_kw=outlook.pv_kw[:, home._column], **shared
            )
            answers.append(strategy.plan(own, home._own_states(states)))
        return self._joined(answers, {}, (outlook.slots,))

    def act(self, now: Now, states: dict[str, State], planned: Power) -> Power:
        answers = [
            strategy.act(
                plain(now, home._column),
                home._own_states(states),
                {n: float(kw[home._column]) for n, kw in planned.items()},
            )
            for home, strategy in zip(self.homes, self.each, strict=True)
        ]
        return self._joined(answers, planned, ())

    def learn(self, outcome: Outcome) -> None:
        for home, strategy in zip(self.homes, self.each, strict=True):
            strategy.learn(home._own_outcome(outcome))

    def _joined(self, answers: Sequence[Any], planned: Power, shape: tuple[int, ...]) -> Power:
        """A home that leaves out a device that others name keeps what is `planned`, and in a plan gives it nothing."""
        power: Power = {}
        for home, answer in zip(self.homes, answers, strict=True):
            about = f"The strategy '{self.group._group.control.strategy}' of '{home.name}' gave"
            if not isinstance(answer, Mapping):
                raise InputError(f"{about} {type(answer).__name__}. Return kW by device, such as {{'battery': 2.0}}.")
            for name, kw in answer.items():
                if name not in power:
                    power[name] = planned[name].copy() if name in planned else np.zeros((*shape, len(self.homes)))
                power[name][..., home._column] = checked_kw(kw, shape, f"{about} power for '{name}'")
        return power
