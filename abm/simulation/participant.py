"""What the model asks of whoever takes part, be it an actor or a market."""

from collections.abc import Iterable
from typing import Any

from abm.grid.feeder import Feeder
from abm.market.ledger import Payment
from abm.market.trades import Trades
from abm.optimize.problem import Hinge
from abm.simulation.clock import Process
from abm.simulation.records import Day, States


class Participant:
    """Each method does nothing by default. The model calls them on all participants, in the order of their joining."""

    key: str
    """Names its `state` in a checkpoint."""
    turn: int
    """Its place in that order."""

    # On the clock

    def live(self) -> Process:
        """Its SimPy process. Checkpoints hold no generator, so it must be able to start at any day from `state`."""
        yield from ()

    def terms(self, planner: Any, now: int, first: int, stop: int, jointly: bool) -> list[Hinge]:
        """The costs that it adds to each plan of `planner` for the slots from `first` up to `stop`.

        A plan that is made `jointly` with others keeps the transformer's limit by itself.
        """
        return []

    # Its say in a slot. `known_at` is None in delivery. In a rehearsal it is the time of the forecasts. These methods
    # change nothing but the `feeder`, which is what lets one code serve both.

    def wish(self, feeder: Feeder, states: States, known_at: int | None) -> None:
        """Add the flows that it wants."""

    def balance(self, feeder: Feeder, states: States, known_at: int | None, has_bid: bool) -> None:
        """Add a flow that answers everyone's wishes. Before the slot's last gate, nobody `has_bid` for it."""

    def enforce(self, feeder: Feeder) -> None:
        """Hold flows back."""

    def move_on(self, feeder: Feeder, states: States, known_at: int | None) -> States:
        """Its own entries of the states after the slot."""
        return {}

    # Results

    def payments(self, day: Day) -> Iterable[Payment]:
        """What is due for these slots. Bills and outcomes both come from here.

        It may change its state only if the `day` is whole, which happens once for each day.
        """
        return ()

    def trades(self, day: Day) -> Iterable[Trades]:
        """What was traded for delivery on a whole day."""
        return ()

    def columns(self, day: Day) -> None:
        """Write its columns of a whole day into `day.homes` and `day.community`."""

    def sums(self, day: Day) -> dict[str, Any]:
        """What to add up over the run. Where a name begins with `peak_`, the highest value is kept instead."""
        return {}

    def home_sums(self, day: Day) -> dict[str, Any]:
        """The same, with a value for each home."""
        return {}

    def totals(self) -> dict[str, float]:
        """The run's further totals, such as those that the ledger gives."""
        return {}

    def home_totals(self) -> dict[str, Any]:
        """Further totals with a value for each home."""
        return {}

    def home_facts(self) -> dict[str, Any]:
        """What the table of homes says of each home from the start, and the audit holds its flows against."""
        return {}

    def describe(self) -> dict[str, Any]:
        """Its sections of the summary that are known from the start, and that the audit holds the tables against."""
        return {}

    def forecast_errors(self) -> dict[str, dict[str, Any]]:
        """Scores for the summary, beside those that each forecast keeps itself."""
        return {}

    # Checkpoints

    def state(self) -> dict[str, Any]:
        """Arrays and JSON data: all that it needs to carry on from the end of a day."""
        return {}

    def restore(self, state: dict[str, Any]) -> None:
        """Take up what `state` gave."""


def overriding(participants: Iterable[Participant], method: str) -> list[Any]:
    """The method of each participant that has one of its own."""
    own = (each for each in participants if getattr(type(each), method) is not getattr(Participant, method))
    return [getattr(each, method) for each in own]
