"""How far a forecast can be trusted, learnt from its record, and what may happen instead."""

from collections.abc import Callable
from typing import Any

import numpy as np

from abm.core.arrays import Floats

DAYS = 28
"""The past days that show what is usual at each time of day, and how much a day can differ from that."""
WIDENING = 1.5
"""Errors last for hours, so they add up to more than they would if each slot had its own, as a cost to go assumes."""
_FADING = 0.97
_CAUTION_DAYS = 2.0
"""A forecast's record is shrunk towards "no skill" by about this many days of its errors."""


class Uncertainty:
    """Regresses what happened on what was forecast, both as departures from the usual, for each home.

    The slope is the forecast's weight against the usual day. The rest is error, whose shape by time of day is that of
    the last days' own departures. `past(first, stop)` gives the slots' actual values, with NaN where unknown. Until it
    has a record, a forecast is believed if it is `trusted`, and else the usual day stands for it.
    """

    def __init__(self, past: Callable[[int, int], Floats], day: int, homes: int, trusted: bool) -> None:
        self._past, self._day, self._trusted = past, day, trusted
        self._sums = np.zeros((4, homes))
        """Fading sums: of the forecast's square, its product with the actual, the actual's square, and the days."""
        self._open: list[tuple[int, Floats, Floats]] = []
        """Forecasts whose slots have not all ended: the first slot, the forecast, and the usual values."""

    def cases(self, now: int, first: int, forecast: Floats) -> Floats:
        """(days, slots, homes): what the slots from `first` on may bring, as seen at `now`."""
        self._learn(now)
        days = self._past(now - DAYS * self._day, now).reshape(DAYS, self._day, -1)
        like = np.arange(first - now, first - now + len(forecast)) % self._day
        usual = days.mean(axis=0)
        if not np.isnan(usual).any():
            departures, usual = (days - usual).take(like, axis=1), usual[like]
        else:
            known = ~np.isnan(days)
            whole = np.asarray(known.any(axis=2)).all(axis=1)
            if np.count_nonzero(whole) < 2:
                return forecast[None]
            days, known = days[whole][:, like], known[whole][:, like]
            seen = known.sum(axis=0)
            usual = np.where(seen > 0, np.where(known, days, 0.0).sum(axis=0) / seen.clip(min=1), forecast)
            departures = np.where(known, days - usual, 0.0)
        if not self._open or self._open[-1][0] + len(self._open[-1][1]) <= first:
            self._open.append((first, forecast[: self._day].copy(), usual[: self._day]))
        weight, error = self._skill()
        departures *= WIDENING * error
        departures += usual + weight * (forecast - usual)
        return np.maximum(departures, 0.0, out=departures)

    def _learn(self, now: int) -> None:
        while self._open and self._open[0][0] + len(self._open[0][1]) <= now:
            first, forecast, usual = self._open.pop(0)
            said, was = forecast - usual, self._past(first, first + len(usual)) - usual
            sums = [(said * said).sum(axis=0), (said * was).sum(axis=0), (was * was).sum(axis=0)]
            self._sums = _FADING * self._sums + np.array([*sums, np.ones(said.shape[1])])

    def _skill(self) -> tuple[Floats | float, Floats | float]:
        """The forecast's weight, and the error that is left as a part of that of the usual day."""
        said, both, was, days = self._sums
        if not days[0]:
            return float(self._trusted), float(not self._trusted)
        said, was = said + 1e-12, was + 1e-12
        weight = ((both + 1e-12) / (said + (was - both**2 / said).clip(min=0) * _CAUTION_DAYS / days)).clip(0, 1)
        left = (1 - weight * (2 * both + 2e-12 - weight * said) / was).clip(0, 1)
        exact = left < 1e-9  # So that the truth as a forecast gives just what a perfect one does.
        return np.where(exact & (weight > 1 - 1e-6), 1.0, weight), np.where(exact, 0.0, np.sqrt(left))

    def state(self) -> dict[str, Any]:
        return {"sums": self._sums, "open": self._open}

    def restore(self, state: dict[str, Any]) -> None:
        self._sums, self._open = state["sums"], [tuple(entry) for entry in state["open"]]


def quantiles(cases: Floats, count: int) -> Floats:
    """`count` equally likely values for each slot and home, in rising order."""
    ordered = np.sort(cases, axis=0)
    places = ((np.arange(count) + 0.5) / count * len(cases) - 0.5).clip(0, len(cases) - 1)
    below, part = places.astype(int), (places % 1)[:, None, None]
    return ordered[below] * (1 - part) + ordered[np.minimum(below + 1, len(cases) - 1)] * part
