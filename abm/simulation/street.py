"""Playing a slot: in delivery, or as a *rehearsal* on forecasts, which is the same code and changes nothing."""

from collections.abc import Callable, Sequence

from abm.grid.feeder import Feeder
from abm.simulation.participant import Participant, overriding
from abm.simulation.records import Delivery, States


class SlotPlayer:
    """Everything behind the transformer. `now` is the slot that is about to begin, and `slots` are those decided on.

    `begin` names each decision, for the random streams. With `foresees`, a rehearsal gets the draws of delivery.
    """

    def __init__(self, step_h: float, begin: Callable[..., None], foresees: bool) -> None:
        self._step_h, self._begin, self._foresees = step_h, begin, foresees
        self.states: States = {}
        """Those at the start of the next slot."""

    def open(self, participants: Sequence[Participant]) -> None:
        self._wishes, self._balances, self._enforcers, self._movers = (
            overriding(participants, method) for method in ("wish", "balance", "enforce", "move_on")
        )
        self.forget()

    def forget(self) -> None:
        """Drop the rehearsals that were kept, since they may no longer hold."""
        self._rehearsed: dict[tuple[int, int], States] = {}
        self._wished: dict[tuple[int, int], Feeder] = {}
        self._expected: dict[tuple[int, int], list[Feeder]] = {}

    def deliver(self, slot: int) -> Delivery:
        """The actual load and PV arrive."""
        self.forget()
        feeder = self._play(slot, self.states, None)
        self.states = self._after(feeder, self.states, None)
        return Delivery(feeder, self.states)

    def rehearse(self, now: int, slot: int) -> States:
        """The states that are expected when `slot` begins."""
        if (now, slot) not in self._rehearsed:
            states = self.states
            for between in range(max(now, 0), slot):
                states = self._after(self._play(between, states, now), states, now)
            self._rehearsed[now, slot] = states
        return self._rehearsed[now, slot]

    def wishes(self, now: int, slots: slice) -> list[Feeder]:
        """The slots as they would be if nobody balanced or held anything back."""
        states = self.rehearse(now, slots.start)
        if (now, slots.start) not in self._wished:
            self._wished[now, slots.start] = self._wish(slots.start, states, now)
        feeders = [self._wished[now, slots.start]]
        for slot in range(slots.start + 1, slots.stop):
            states = self._after(feeders[-1], states, now)
            feeders.append(self._wish(slot, states, now))
        return feeders

    def expect(self, now: int, slots: slice, step_in: Callable[[Feeder, States], bool] | None = None) -> list[Feeder]:
        """The slots as they are expected at their last gate. All who ask after the first get the same answer.

        `step_in` sees each slot before anything is held back, and says whether it has changed any plan.
        """
        if (now, slots.start) in self._expected:
            return self._expected[now, slots.start]
        states, feeders = self.rehearse(now, slots.start), list[Feeder]()
        for slot in range(slots.start, slots.stop):
            if feeders:
                states = self._after(feeders[-1], states, now)
            feeder = self._wished.pop((now, slot), None) or self._wish(slot, states, now)
            self._balance(feeder, states, now, has_bid=False)
            if step_in and step_in(feeder, states):
                feeder = self._wish(slot, states, now)
                self._balance(feeder, states, now, has_bid=False)
            self._enforce(feeder)
            feeders.append(feeder)
        self._expected[now, slots.start] = feeders
        return feeders

    def begin(self, step: str, slot: int, known_at: int | None) -> None:
        """What is drawn by lot is foreseen only as the load is: under perfect forecasts."""
        if known_at is None or self._foresees:
            self._begin(slot if known_at is None else known_at, step, slot)
        else:
            self._begin(known_at, step, slot, "as foreseen at", known_at)

    def _play(self, slot: int, states: States, known_at: int | None) -> Feeder:
        feeder = self._wish(slot, states, known_at)
        self._balance(feeder, states, known_at, has_bid=True)
        self._enforce(feeder)
        return feeder

    def _wish(self, slot: int, states: States, known_at: int | None) -> Feeder:
        self.begin("act", slot, known_at)
        feeder = Feeder(slot, self._step_h, [])
        for wish in self._wishes:
            wish(feeder, states, known_at)
        return feeder

    def _balance(self, feeder: Feeder, states: States, known_at: int | None, has_bid: bool) -> None:
        for balance in self._balances:
            balance(feeder, states, known_at, has_bid)

    def _enforce(self, feeder: Feeder) -> None:
        for enforce in self._enforcers:
            enforce(feeder)

    def _after(self, feeder: Feeder, states: States, known_at: int | None) -> States:
        after = states.copy()
        for move_on in self._movers:
            after.update(move_on(feeder, states, known_at))
        return after
