"""What a lesson has to say about a round: who knows what, who decides what, and what comes of it."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any, ClassVar, NamedTuple

import numpy as np

from abm.core.arrays import Floats
from abm.game.charts import Chart
from abm.game.forms import Answers, Choice, Form
from abm.game.seats import size_of
from abm.game.stage import Orders, PlayedRound, Plugins, Stage
from abm.scenario.inputs import read_inputs
from abm.scenario.loading import load_scenario

Decisions = Mapping[str, Answers]
"""By seat."""
Deal = dict[str, Any]
"""All that chance decides in a round, as JSON. What only one seat knows is under `seats` and its name."""
Facts = list[tuple[str, str]]


class Measure(NamedTuple):
    key: str
    label: str
    unit: str
    digits: int


class Preview(NamedTuple):
    """What a player can work out about a decision before sending it."""

    facts: Facts
    charts: list[Chart]


class Lesson(ABC):
    """The class is a lesson, and an instance is one of its rounds."""

    key: ClassVar[str]
    title: ClassVar[str]
    story: ClassVar[str]
    tasks: ClassVar[Mapping[str, str]]
    """What each role has to do, in a few sentences."""
    built_in_rule: ClassVar[str]
    rule_form: ClassVar[Sequence[Choice]]
    measures: ClassVar[Sequence[Measure]]
    """The first is `cost_eur`, which the central optimum minimises. The debrief also draws the second."""
    cost_meaning: ClassVar[str]
    questions: ClassVar[Sequence[str]]
    plugins: ClassVar[Plugins]

    def __init__(self, rules: Answers, deal: Deal) -> None:
        self.rules, self.deal = rules, deal
        self.own: dict[str, dict[str, Any]] = deal["seats"]
        self.seats = list(self.own)
        self.size = sum(map(size_of, self.seats))
        """Of the street, in homes."""
        self.seats_interact = True
        """Whether a seat's money can depend on what others decide."""

    @classmethod
    @abstractmethod
    def draw(cls, seed: int, number: int, seats: Sequence[str], rules: Answers) -> Deal:
        """Deal the round with this `number`."""

    def total(self, key: str) -> Floats:
        """The sum over all seats of a series in the deal."""
        return np.sum([own[key] for own in self.own.values()], axis=0)

    # Before the decisions

    @abstractmethod
    def outlook(self) -> Preview:
        """What everybody knows, for the shared screen."""

    @abstractmethod
    def facts(self, seat: str) -> Facts:
        """What only this seat knows."""

    @abstractmethod
    def form(self, seat: str) -> Form: ...

    @abstractmethod
    def preview(self, seat: str, decision: Answers) -> Preview: ...

    @abstractmethod
    def decide(self) -> Decisions:
        """What the built-in agents decide. They do not see the players' decisions."""

    @cached_property
    def built_in(self) -> Decisions:
        return self.decide()

    def first_guess(self, seat: str) -> Answers:
        """What the form shows before the player has touched it."""
        return self.built_in[seat]

    # Delivery

    @abstractmethod
    def scenario(self) -> dict[str, Any]: ...

    @abstractmethod
    def orders(self, decisions: Decisions) -> Orders: ...

    @cached_property
    def stage(self) -> Stage:
        scenario = load_scenario({"format": 2, "name": self.key, "forecast": "perfect"} | self.scenario())
        return Stage(read_inputs(scenario), self.plugins)

    def play(self, decisions: Decisions) -> PlayedRound:
        return self.stage.play(self.orders(decisions))

    # Afterwards

    @abstractmethod
    def money(self, run: PlayedRound, decisions: Decisions, seat: str) -> dict[str, float]:
        """What the seat has gained, in named parts: its payments in the ledger, and its private costs."""

    @abstractmethod
    def measure(self, run: PlayedRound, decisions: Decisions) -> dict[str, float]: ...

    @abstractmethod
    def optimum(self) -> dict[str, float]:
        """The measures of a central planner's best plan. No decisions give a lower `cost_eur`."""

    @abstractmethod
    def review(self, run: PlayedRound, decisions: Decisions) -> tuple[str, list[Chart]]:
        """A headline and charts for the shared screen. They name no seat."""

    @abstractmethod
    def own_review(self, run: PlayedRound, decisions: Decisions, seat: str) -> tuple[str, list[Chart]]:
        """The same for one player's phone."""
