"""Whatever has meters and a flow to forecast: a group of homes, or the meter of another actor."""

from collections.abc import Sequence
from typing import Protocol

import numpy as np

from abm.core.arrays import Floats


class Customer(Protocol):
    name: str

    def look_ahead(self, now: int, stop: int) -> None:
        """Make one forecast up to `stop`, from which any shorter ones are then taken."""

    def expected_kw(self, now: int, first: int, stop: int) -> Floats:
        """The joint flow of its meters, as it is expected at `now`."""

    def meters_kw(self, now: int, first: int, stop: int) -> Floats:
        """The same for each meter, as (slots, meters)."""


def expected_kw(customers: Sequence[Customer], now: int, first: int, stop: int) -> Floats:
    """Their joint flow in the slots from `first` up to `stop`, as it is expected at `now`."""
    return sum((each.expected_kw(now, first, stop) for each in customers), np.zeros(stop - first))
