"""Uniform against pay-as-bid pricing: the grid operator buys relief for the evening peak in an auction."""

from collections.abc import Sequence
from typing import Any, ClassVar, NamedTuple

import numpy as np
import pandas as pd

from abm.agents.household.strategies import STRATEGIES
from abm.core.arrays import Floats
from abm.core.streams import stream
from abm.game.charts import Chart, chart, clock, euros, series
from abm.game.forms import Answers, Choice, Form, Option, Slider
from abm.game.lesson import Deal, Decisions, Facts, Lesson, Measure, Preview
from abm.game.seats import AGGREGATOR, CES, HOUSEHOLD, role_of, size_of
from abm.game.stage import PLUGIN, Orders, PlayedRound, Scheduled, hourly, period
from abm.grid.feeder import Feeder
from abm.market.ledger import DSO
from abm.mechanisms.base import MECHANISMS, Mechanism
from abm.sharing.clearing import PRICINGS, Book

HOURS = np.arange(17, 23)
CLOCK = [clock(hour) for hour in HOURS.tolist()]
PEAK = 1
"""The place of 18:00 among the hours. Relief is bought for it."""
REBOUND = (HOURS >= 20) / 3
"""The part of the relief that is made up for in each hour."""
LOAD_SHAPE = np.array([0.8, 1.0, 0.85, 0.65, 0.55, 0.45])
LIMIT_KW = 6.0
"""The transformer's, for each home."""
COSTS_EUR_KWH = (0.10, 0.70)
OVERLOAD_EUR_KWH, TARIFF_EUR_KWH = 2.0, 0.30
_SLICES = 30


class Award(NamedTuple):
    """The auction's result, with a value for each seat."""

    offered_kwh: Floats
    asked: Floats
    accepted_kwh: Floats
    paid: Floats

    @property
    def clearing_price(self) -> float:
        """The highest that anybody is paid."""
        return float(self.paid[self.accepted_kwh > 0].max(initial=0.0))


class ReliefContracts(Mechanism):
    """Pays for the relief that each meter shows in the peak hour, up to what it has sold."""

    item = "flexibility"
    award: ClassVar[Award]
    baseline_kw: ClassVar[Floats]

    def pay(self, feeder: Feeder) -> Floats | float:
        if feeder.slot != PEAK:
            return 0.0
        relief_kwh = (self.baseline_kw - feeder.meters_kw) * feeder.step_h
        return self.award.paid * relief_kwh.clip(0, self.award.accepted_kwh)


class Pricing(Lesson):
    key, title = "pricing", "Uniform against pay-as-bid pricing"
    story = (
        "At 18:00 the transformer would be overloaded. So the grid operator buys relief: it pays for each kWh that you "
        "take off that hour, and accepts the cheapest offers first. Which pricing rule costs it less?"
    )
    tasks = {  # noqa: RUF012
        HOUSEHOLD: "You can put off charging your car. Name your price. If you are accepted, you gain what you are "
        "paid less your cost.",
        AGGREGATOR: "You can put off charging a fleet. Name your price and how much you offer. You are large enough "
        "to move the price.",
        CES: "Your battery can feed in at 18:00. Name your price and how much you offer. You are large enough to move "
        "the price.",
    }
    built_in_rule = "The built-in agent is truthful: it offers all that it has, at exactly its cost."
    rule_form = (
        Choice(
            "pricing",
            "Pricing",
            (
                Option("uniform", "Uniform price", "All accepted offers get the price of the highest accepted one."),
                Option("pay_as_bid", "Pay-as-bid", "Each accepted offer gets the price that it asked."),
            ),
        ),
        Choice(
            "need",
            "Need",
            (
                Option(0.6, "Usual need", "The grid operator needs 60% of all the relief that there is."),
                Option(0.35, "Low need", "The grid operator needs 35% of all the relief that there is."),
                Option(0.9, "High need", "The grid operator needs 90% of all the relief that there is."),
            ),
        ),
        Choice(
            "cap",
            "Price cap",
            (
                Option(1.0, "Cap of 1 EUR", "Nobody may ask more than 1 EUR for a kWh."),
                Option(2.0, "Cap of 2 EUR", "Nobody may ask more than 2 EUR for a kWh."),
            ),
        ),
    )
    measures = (
        Measure("cost_eur", "Cost to the street", "EUR", 2),
        Measure("payment_eur", "Grid operator pays", "EUR", 2),
        Measure("price_eur_kwh", "Clearing price", "EUR/kWh", 2),
        Measure("markup_eur_kwh", "Mean markup", "EUR/kWh", 2),
    )
    cost_meaning = (
        "The cost to the street is the true cost of those who gave relief, plus 2 EUR for each kWh of overload that is "
        "left. Payments only move money, so they do not count. A markup is the price asked less the true cost."
    )
    questions = (
        "Under which rule did you ask more than your cost, and why?",
        "Pay-as-bid is cheaper if everybody is truthful. How much of that saving was left with this class?",
        "When did a seller with a high cost push out one with a low cost? Who loses by that?",
        "Who could raise the uniform price, and when was that worth it?",
    )
    plugins = ((STRATEGIES, Scheduled), (MECHANISMS, ReliefContracts))

    @classmethod
    def draw(cls, seed: int, number: int, seats: Sequence[str], rules: Answers) -> Deal:
        rng = stream(seed, "round", number)
        # One cost from each equal part of the range keeps the supply curve much the same. Steps of the golden ratio
        # move each seat evenly through that range, so that nobody has the luck of low costs for long.
        luck = np.array([(stream(seed, "luck", seat).random() + 0.618 * number) % 1 for seat in seats])
        costs = np.interp((luck.argsort().argsort() + rng.random(len(seats))) / len(seats), (0, 1), COSTS_EUR_KWH)
        blocks = np.array([size_of(seat) * int(rng.integers(5, 11)) for seat in seats])
        need_kwh = round(rules["need"] * blocks.sum())
        weights = np.array([rng.uniform(0.6, 1.4) * size_of(seat) * (role_of(seat) != CES) for seat in seats])
        # The load that cannot move is just so high that the cars overload the transformer by the need.
        load_kw = LIMIT_KW * sum(map(size_of, seats)) + need_kwh - blocks[:-1].sum()
        own = zip(seats, costs.round(2).tolist(), blocks.tolist(), load_kw * weights / weights.sum(), strict=True)
        return {
            "need_kwh": need_kwh,
            "seats": {seat: {"cost": cost, "kwh": kwh, "load_kw": float(kw)} for seat, cost, kwh, kw in own},
        }

    def __init__(self, rules: Answers, deal: Deal) -> None:
        super().__init__(rules, deal)
        self.need_kwh, self.limit_kw = deal["need_kwh"], LIMIT_KW * self.size
        self.costs, self.kwh, load_kw = (
            np.array([own[key] for own in self.own.values()], float) for key in ("cost", "kwh", "load_kw")
        )
        self.load_kw = np.outer(LOAD_SHAPE, load_kw)
        self.cars_kw = np.outer(HOURS[PEAK] == HOURS, np.append(self.kwh[:-1], 0.0))
        """If nobody gives relief."""

    # Before the decisions

    def outlook(self) -> Preview:
        low, high = COSTS_EUR_KWH
        facts = [
            ("Relief needed", f"{self.need_kwh} kWh"),
            ("Relief that exists", f"{self.kwh.sum():.0f} kWh"),
            ("Sellers' costs", f"{low:.2f} to {high:.2f} EUR/kWh"),
        ]
        return Preview(facts, [self._load_chart("Forecast at the transformer", self.cars_kw.sum(axis=1))])

    def _load_chart(self, title: str, flexible_kw: Floats, *more: dict[str, Any]) -> Chart:
        homes = series("Homes", "bar", "grey", self.load_kw.sum(axis=1))
        cars = series("Cars and battery", "bar", "blue", flexible_kw)
        return chart(title, "kW", CLOCK, homes, cars, *more, levels=[("Limit", self.limit_kw)])

    def facts(self, seat: str) -> Facts:
        own = self.own[seat]
        forecast_kw = (self.load_kw + self.cars_kw)[PEAK, self.seats.index(seat)]
        return [
            ("Your forecast for 18:00", f"{forecast_kw:.1f} kW"),
            ("Relief that you can give", f"{own['kwh']} kWh"),
            ("Your cost for each kWh", euros(own["cost"])),
        ]

    def form(self, seat: str) -> Form:
        price = Slider("price_eur_kwh", "Price", 0.0, self.rules["cap"], 0.01, "EUR/kWh")
        amount = Slider("offer_kwh", "Relief offered", 0.0, self.own[seat]["kwh"], 1.0, "kWh")
        return [price] if role_of(seat) == HOUSEHOLD else [price, amount]

    def preview(self, seat: str, decision: Answers) -> Preview:
        markup = decision["price_eur_kwh"] - self.own[seat]["cost"]
        gain = "at least " * (self.rules["pricing"] == "uniform") + euros(markup * self._offered_kwh(seat, decision))
        facts = [("Your markup on each kWh", euros(markup)), ("Your gain if all is accepted", gain)]
        return Preview([*facts, ("Your gain if nothing is", euros(0))], [])

    def _offered_kwh(self, seat: str, decision: Answers) -> float:
        return float(decision.get("offer_kwh", self.own[seat]["kwh"]))

    def decide(self) -> Decisions:
        truth = {seat: {"price_eur_kwh": own["cost"], "offer_kwh": float(own["kwh"])} for seat, own in self.own.items()}
        return {seat: {field.key: truth[seat][field.key] for field in self.form(seat)} for seat in self.seats}

    # Delivery

    def clear(self, decisions: Decisions) -> Award:
        """A double auction with one buyer, the grid operator, who bids the cap for all that it needs."""
        kwh = np.array([self._offered_kwh(seat, decisions[seat]) for seat in self.seats])
        asked = np.array([decisions[seat]["price_eur_kwh"] for seat in self.seats])
        offers, (accepted, paid) = kwh > 0, np.zeros((2, len(kwh)))
        buys = np.append(np.zeros(offers.sum(), bool), True)
        book = Book(buys, np.append(kwh[offers], self.need_kwh), np.append(asked[offers], self.rules["cap"]))
        accepted[offers] = PRICINGS["pay_as_bid"](book)[0][:-1]
        paid[accepted > 0] = asked[accepted > 0]
        if self.rules["pricing"] == "uniform":
            paid[accepted > 0] = paid.max()
        return Award(kwh, asked, accepted, paid)

    def scenario(self) -> dict[str, Any]:
        *cars, battery = self.seats
        control = {"strategy": PLUGIN, "replan": "24h"}
        table = pd.DataFrame({"name": cars, "ev.daily_kwh": self.kwh[:-1], "ev.power_kw": self.kwh[:-1]})
        sizes = {"capacity_kwh": self.kwh[-1], "power_kw": self.kwh[-1], "soc_initial": 1.0}
        return {
            "period": period(HOURS),
            "households": [
                {
                    "name": "cars",
                    "table": {"file": table},
                    "ev": {"window": ["18:00", "23:00"]},
                    "load": hourly(HOURS, "kW", dict(zip(cars, self.load_kw.T, strict=False))),
                    "control": control,
                },
                {
                    "name": "storage",
                    "table": {"file": pd.DataFrame({"name": [battery], "load": [0.0]})},
                    "battery": sizes | {"charge_efficiency": 1.0, "discharge_efficiency": 1.0},
                    "control": control,
                },
            ],
            "tariff": {"buy": TARIFF_EUR_KWH, "sell": TARIFF_EUR_KWH},
            "dso": {"transformer_kw": self.limit_kw, "mechanism": PLUGIN},
        }

    def orders(self, decisions: Decisions) -> Orders:
        award = self.clear(decisions)
        kw = self.cars_kw + np.outer(REBOUND - (HOURS[PEAK] == HOURS), award.accepted_kwh)
        baseline_kw = (self.load_kw + self.cars_kw)[PEAK]
        return {"kw": dict(zip(self.seats, kw.T, strict=True)), "award": award, "baseline_kw": baseline_kw}

    # Afterwards

    def _relief_kwh(self, run: PlayedRound) -> Floats:
        return (self.load_kw + self.cars_kw - run.homes("net_kw"))[PEAK].round(9)

    def money(self, run: PlayedRound, decisions: Decisions, seat: str) -> dict[str, float]:
        """The bill is left out: at a flat rate, it is the same whenever the energy flows."""
        cost_eur = self.own[seat]["cost"] * float(self._relief_kwh(run)[self.seats.index(seat)])
        return {"Paid for relief": run.received_eur(seat, "flexibility"), "Your cost of it": -cost_eur}

    def measure(self, run: PlayedRound, decisions: Decisions) -> dict[str, float]:
        award, overload_kwh = self.clear(decisions), max(run.street("net_kw")[PEAK] - self.limit_kw, 0.0)
        return {
            "cost_eur": float(self.costs @ self._relief_kwh(run) + OVERLOAD_EUR_KWH * overload_kwh),
            "payment_eur": -run.received_eur(DSO, "flexibility"),
            "price_eur_kwh": award.clearing_price,
            "markup_eur_kwh": float((award.asked - self.costs)[award.offered_kwh > 0].mean()),
        }

    def optimum(self) -> dict[str, float]:
        """The planner knows all costs, and takes the cheapest relief. It needs no payments."""
        order = self.costs.argsort()
        taken_kwh = np.diff(self.kwh[order].cumsum().clip(max=self.need_kwh), prepend=0)
        return {"cost_eur": float(self.costs[order] @ taken_kwh)}

    def review(self, run: PlayedRound, decisions: Decisions) -> tuple[str, list[Chart]]:
        award, street_kw = self.clear(decisions), run.street("net_kw")
        bought_kwh, price = award.accepted_kwh.sum(), award.clearing_price
        headline = (
            f"The clearing price is {price:.2f} EUR/kWh. The grid operator paid "
            f"{euros(-run.received_eur(DSO, 'flexibility'))} for {bought_kwh:.0f} kWh."
        )
        if bought_kwh < self.need_kwh - 0.5:
            headline += f" It needed {self.need_kwh}, so the transformer was overloaded."
        edges = np.linspace(0, self.kwh.sum(), _SLICES + 1)
        asked, is_taken = _curve(award.offered_kwh, award.asked, edges), (edges[:-1] + edges[1:]) / 2 < bought_kwh
        offers = chart(
            "The offers, cheapest first (kWh)",
            "EUR/kWh",
            [f"{kwh:.0f}" for kwh in edges[1:]],
            series("Accepted", "bar", "green", np.where(is_taken, asked, np.nan)),
            series("Not accepted", "bar", "grey", np.where(is_taken, np.nan, asked)),
            series("If all asked their cost", "step", "ink", _curve(self.kwh, self.costs, edges)),
            levels=[("Clearing price", price)],
        )
        before = series("Without relief", "dash", "ink", (self.load_kw + self.cars_kw).sum(axis=1))
        return headline, [
            offers,
            self._load_chart("Load on the transformer", street_kw - run.street("load_kw"), before),
        ]

    def own_review(self, run: PlayedRound, decisions: Decisions, seat: str) -> tuple[str, list[Chart]]:
        award, place = self.clear(decisions), self.seats.index(seat)
        if not (kwh := award.accepted_kwh[place]):
            return "You sold nothing.", []
        return f"You sold {round(kwh, 1):g} kWh at {award.paid[place]:.2f} EUR/kWh.", []


def _curve(kwh: Floats, prices: Floats, edges: Floats) -> Floats:
    """The mean price of the supply between `edges`, or NaN beyond its end. Equal slices show no seller's block."""
    order = prices.argsort()
    volume, worth = (np.append(0, each[order].cumsum()) for each in (kwh, kwh * prices))
    width = np.diff(edges.clip(max=volume[-1]))
    return np.diff(np.interp(edges, volume, worth)) / np.where(width > 1e-9, width, np.nan)
