"""Keeping the books: from the participants' payments to the ledger, and to what each slot has brought."""

from collections.abc import Iterator, Sequence

import numpy as np

from abm.core.arrays import Floats
from abm.market.ledger import Ledger, Payment
from abm.simulation.participant import Participant
from abm.simulation.records import Day, Delivery


class Books:
    """The ledger is settled by the day. A single slot's money is worked out only if somebody asks for it.

    A day's last slot also brings whatever is billed by the day, month or year. So the slots add up to the balance.
    """

    def __init__(self, ledger: Ledger, participants: Sequence[Participant]) -> None:
        self._ledger, self._participants = ledger, participants
        self.last: Delivery | None = None
        """The latest slot whose meters have all been read."""
        self._begin_day()

    def _begin_day(self) -> None:
        self._today: list[Delivery] = []
        self._opening = self._ledger.balances
        self._closing: Floats | None = None
        self._counted, self._so_far, self._latest = 0, np.zeros_like(self._opening), self._opening
        """For how many of the day's slots the gains are added up, their sum, and those of the last of them."""

    def note(self, delivery: Delivery) -> None:
        if self._closing is not None or self.last is None:
            self._begin_day()
        self._today.append(delivery)
        self.last = delivery

    def settle(self) -> Day:
        """Book the day that has ended."""
        day = Day(self._today, len(self._ledger.households), is_whole=True)
        for payment in self._payments(day):
            self._ledger.post(*payment)
        self._closing = self._ledger.balances
        return day

    def payments(self, delivery: Delivery) -> Iterator[Payment]:
        """What is due for one slot alone."""
        return self._payments(Day([delivery], len(self._ledger.households), is_whole=False))

    def _payments(self, day: Day) -> Iterator[Payment]:
        for participant in self._participants:
            yield from participant.payments(day)

    def gained_eur(self) -> Floats:
        """What the `last` slot has brought each account."""
        if self._closing is None:
            self._count(len(self._today))
            return self._latest
        self._count(len(self._today) - 1)
        return self._closing - self._opening - self._so_far

    def balances_eur(self) -> Floats:
        if self.last is None:
            return self._ledger.balances
        if self._closing is not None:
            return self._closing
        self._count(len(self._today))
        return self._opening + self._so_far

    def _count(self, slots: int) -> None:
        for delivery in self._today[self._counted : slots]:
            self._latest = self._ledger.gains(self.payments(delivery))
            self._counted, self._so_far = self._counted + 1, self._so_far + self._latest
