"""How a home prices its offers, on the flexibility market and in an energy community's auction.

A market uses this module in four steps:

1. It states each block of energy at its true value, with `Offers.truthful`.
2. It names the decision with `context.begin`, so that bidders get fresh random numbers.
3. It calls `quoted`, which asks each home's bidder for prices.
4. After clearing, it calls `tell` so that the bidders learn, and `context.offers.add` for the results.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from abm.core.arrays import Floats, Ints
from abm.core.errors import InputError
from abm.core.mind import Mind
from abm.core.registry import Registry
from abm.market.offers import BUY, SELL, Offers


class Bidder:
    """Names the prices of one home's offers in a local auction.

    This base class asks their true value, and is the bidder `truthful`. Each home has its own instance.
    """

    def __init__(self, home: Mind) -> None:
        self.home = home

    @property
    def rng(self) -> np.random.Generator:
        """The home's random generator."""
        return self.home.rng

    @property
    def memory(self) -> dict[Any, Any]:
        """The home's dict for whatever is to be remembered. Change it only in `learn`."""
        return self.home.memory

    def price(self, offers: Offers) -> Floats | float:
        """Before an auction, return a price in EUR/kWh for each block, or one for all. Leave `memory` as it is."""
        return offers.value_eur_kwh

    def baseline(self, kw: Floats, side: Floats) -> Floats:
        """Return the baseline that the home declares on the flexibility market, in kW for each slot.

        Args:
            kw: Its true baseline: the flow that it would have without a sale.
            side: For each slot, 1 where it can sell less import, -1 where it can sell less export, and else 0. Only a
                declared baseline that lies further in that direction counts.
        """
        return kw

    def learn(self, offers: Offers) -> None:
        """Override this to update `memory`. After an auction it gets the same blocks, with what was accepted and
        paid."""


BIDDERS: Registry[Bidder] = Registry("bidder")
BIDDERS.register("truthful")(Bidder)


def quoted(offers: Offers, bidders: Sequence[Bidder]) -> Offers:
    """The offers at the prices that their owners name, or at their limit where a price lies beyond it.

    `bidders` has one for each home. Other accounts keep their prices.
    """
    prices = offers.price_eur_kwh.copy()
    for bidder, rows in _overriding("price", offers, bidders):
        answer = bidder.price(offers[rows])
        try:
            prices[rows] = answer
        except (TypeError, ValueError):
            prices[rows] = np.nan
        if not np.isfinite(prices[rows]).all():
            raise InputError(
                f"The bidder {type(bidder).__name__} gave {answer!r:.60} for {len(rows)} blocks. "
                "Return a finite price in EUR/kWh for each block, or one for all."
            )
    limit = offers.limit_eur_kwh
    return replace(offers, price_eur_kwh=np.where(offers.side * (prices - limit) < 0, limit, prices))


def declared(kw: Floats, side: Floats, bidders: Sequence[Bidder]) -> Floats:
    """The (slots, meters) baselines that are declared in place of the true ones. Homes are the first meters."""
    kw = kw.copy()
    for home, bidder in enumerate(bidders):
        if type(bidder).baseline is not Bidder.baseline and side[:, home].any():
            answer = bidder.baseline(kw[:, home].copy(), side[:, home].copy())
            try:
                kw[:, home] = np.where(side[:, home] != 0, np.asarray(answer, float), kw[:, home])
            except (TypeError, ValueError):
                kw[:, home] = np.nan
            if not np.isfinite(kw[:, home]).all():
                raise InputError(
                    f"The bidder {type(bidder).__name__} declared the baseline {answer!r:.60}. "
                    f"Return a finite flow in kW for each of the {len(kw)} slots."
                )
    return kw


def tell(offers: Offers, bidders: Sequence[Bidder]) -> None:
    """Let each home learn from its cleared offers. A market calls this once for each auction."""
    for bidder, rows in _overriding("learn", offers, bidders):
        bidder.learn(offers[rows])


def _overriding(method: str, offers: Offers, bidders: Sequence[Bidder]) -> Iterator[tuple[Bidder, Ints]]:
    for account, rows in offers.rows_by("account"):
        if account < len(bidders) and getattr(type(bidders[account]), method) is not getattr(Bidder, method):
            yield bidders[account], rows


def _option(name: str, value: Any, least: float = 0.0, most: float = 1.0) -> float:
    if isinstance(value, bool) or not isinstance(value, int | float) or not least <= value <= most:
        raise InputError(f"The bidder's option `{name}` is {value!r}. Give a number from {least:g} to {most:g}.")
    return float(value)


def _room(offers: Offers) -> Floats:
    """The most that each block's price can be moved from its true value, in the owner's favour."""
    return offers.limit_eur_kwh - offers.value_eur_kwh


@BIDDERS.register("markup")
class Markup(Bidder):
    """Asks more than its cost when selling, and bids less than its value when buying.

    The margin is the fraction `part` of the cost or value, plus `eur_kwh`.
    """

    def __init__(self, home: Mind, part: float = 0.2, eur_kwh: float = 0.0) -> None:
        super().__init__(home)
        self.part, self.eur_kwh = _option("part", part, most=1000), _option("eur_kwh", eur_kwh, most=1000)

    def price(self, offers: Offers) -> Floats:
        return offers.value_eur_kwh - offers.side * (self.part * abs(offers.value_eur_kwh) + self.eur_kwh)


@BIDDERS.register("inflating")
class Inflating(Markup):
    """Where it sells relief, it declares a baseline that is larger than its true flow by the part `inflation`."""

    def __init__(self, home: Mind, inflation: float = 0.2, part: float = 0.0, eur_kwh: float = 0.0) -> None:
        super().__init__(home, part, eur_kwh)
        self.inflation = _option("inflation", inflation, most=1000)

    def baseline(self, kw: Floats, side: Floats) -> Floats:
        return kw + side * self.inflation * (side * kw).clip(min=0)


@BIDDERS.register("zero_intelligence")
class ZeroIntelligence(Bidder):
    """Draws each price evenly between the block's value and its limit, so it never trades at a loss."""

    def price(self, offers: Offers) -> Floats:
        return offers.value_eur_kwh + self.rng.random(len(offers)) * _room(offers)


class LearningBidder(Bidder):
    """The base of the bidders that learn. Each chooses among `steps` markups, evenly spaced from value to limit.

    It learns separately for each market, and for buying and selling. All blocks of one slot get the same markup, and
    count as one try. The reward of a try is its gain, as a fraction of the most that those blocks could have gained.
    """

    def __init__(self, home: Mind, steps: int) -> None:
        super().__init__(home)
        self.steps = round(_option("steps", steps, 2, 1000))

    def initial(self) -> Floats:
        """What it knows before its first try."""
        raise NotImplementedError

    def chances(self, known: Floats) -> Floats:
        """How likely each markup is to be chosen, up to a common factor."""
        raise NotImplementedError

    def updated(self, known: Floats, chosen: Ints, rewards: Floats) -> Floats:
        """What it knows after some tries, given in order."""
        raise NotImplementedError

    def _sides(self, offers: Offers) -> Iterator[tuple[tuple[str, str, int], Floats, Ints, Ints]]:
        """For each side: its key in `memory`, what is known, its blocks, and the number of each block's try."""
        for side in (BUY, SELL):
            if (rows := np.flatnonzero((offers.side == side) & (abs(_room(offers)) > 1e-9))).size:
                key = ("bidder", offers.market, side)
                known = self.memory[key] if key in self.memory else self.initial()
                yield key, known, rows, np.unique(offers.slot[rows], return_inverse=True)[1]

    def price(self, offers: Offers) -> Floats:
        markups = np.zeros(len(offers))
        for _, known, rows, tries in self._sides(offers):
            edges = self.chances(known).cumsum()
            chosen = edges[:-1].searchsorted(self.rng.random(tries.max() + 1) * edges[-1], side="right")
            markups[rows] = chosen[tries] / (self.steps - 1)
        return offers.value_eur_kwh + markups * _room(offers)

    def learn(self, offers: Offers) -> None:
        for key, known, rows, tries in self._sides(offers):
            room, chosen = _room(offers)[rows], np.zeros(tries.max() + 1, np.int64)
            markups = (offers.price_eur_kwh - offers.value_eur_kwh)[rows] / room
            chosen[tries] = np.rint(markups.clip(0, 1) * (self.steps - 1))
            most_eur = np.bincount(tries, abs(room) * offers.kwh[rows])
            rewards = np.bincount(tries, offers.gain_eur[rows]) / np.maximum(most_eur, 1e-300)
            self.memory[key] = self.updated(known, chosen, rewards.clip(0, 1))


@BIDDERS.register("roth_erev")
class RothErev(LearningBidder):
    """Roth-Erev reinforcement learning: it chooses each markup in proportion to the rewards that it has brought.

    At each try, old rewards fade by the fraction `recency`. The fraction `experimentation` of the new reward is
    credited to the other markups, so that they are still tried.
    """

    def __init__(self, home: Mind, steps: int = 21, recency: float = 0.02, experimentation: float = 0.02) -> None:
        super().__init__(home, steps)
        self.recency, self.experimentation = _option("recency", recency), _option("experimentation", experimentation)

    def initial(self) -> Floats:
        return np.ones(self.steps)

    def chances(self, known: Floats) -> Floats:
        return known + 1e-12

    def updated(self, known: Floats, chosen: Ints, rewards: Floats) -> Floats:
        kept, spilt = 1 - self.recency, self.experimentation
        own = np.bincount(chosen, rewards * kept ** np.arange(len(chosen))[::-1], self.steps)
        return known * kept ** len(chosen) + (1 - spilt) * own + spilt * (own.sum() - own) / (self.steps - 1)


@BIDDERS.register("bandit")
class Bandit(LearningBidder):
    """An epsilon-greedy bandit: it tries each markup once, and then takes the one with the best mean reward.

    With the chance `exploration`, it takes a random one instead. A new reward has a weight of at least `recency` in its
    mean, so that the bidder keeps up as the others change.
    """

    def __init__(self, home: Mind, steps: int = 21, recency: float = 0.1, exploration: float = 0.1) -> None:
        super().__init__(home, steps)
        self.recency, self.exploration = _option("recency", recency), _option("exploration", exploration)

    def initial(self) -> Floats:
        """Each markup's mean reward, and how often it was tried."""
        return np.zeros((2, self.steps))

    def chances(self, known: Floats) -> Floats:
        means, tried = known
        best = means == means.max() if tried.all() else tried == 0
        return (1 - self.exploration) * best / best.sum() + self.exploration / self.steps

    def updated(self, known: Floats, chosen: Ints, rewards: Floats) -> Floats:
        (means, tried), tries = known, np.bincount(chosen, minlength=self.steps)
        latest = np.bincount(chosen, rewards, self.steps) / np.maximum(tries, 1)
        weight = np.maximum(tries / np.maximum(tried + tries, 1), 1 - (1 - self.recency) ** tries)
        return np.array([means + weight * (latest - means), tried + tries])
