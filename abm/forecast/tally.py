"""The running totals of a forecast, which are all that a checkpoint needs of it."""

import math
from dataclasses import dataclass, field

from abm.core.arrays import Floats


@dataclass
class Tally:
    """`counted_slot` and `fitted_to_day` mark how far the counts reach, so that nothing is counted twice."""

    counts: dict[str, int]
    counted_slot: int | None = None
    fitted_to_day: int = -1
    scored: int = 0
    own: list[float] = field(default_factory=lambda: [0.0] * 3)
    naive: list[float] = field(default_factory=lambda: [0.0] * 3)

    def add_errors(self, own: Floats, naive: Floats) -> None:
        self.scored += own.size
        _add(self.own, own)
        _add(self.naive, naive)

    def errors(self) -> dict[str, float]:
        return {
            "mae": self.own[1] / self.scored,
            "rmse": math.sqrt(self.own[2] / self.scored),
            "bias": self.own[0] / self.scored,
            "naive_mae": self.naive[1] / self.scored,
            "naive_rmse": math.sqrt(self.naive[2] / self.scored),
        }


def _add(sums: list[float], errors: Floats) -> None:
    """Add to the signed, absolute and squared sums."""
    if errors.size == 1:  # The usual case, a slot's total, is several times faster without numpy.
        error = errors.item()
        terms = (error, abs(error), error * error)
    else:
        terms = (float(errors.sum()), float(abs(errors).sum()), float((errors * errors).sum()))
    sums[:] = sums[0] + terms[0], sums[1] + terms[1], sums[2] + terms[2]
