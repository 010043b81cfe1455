"""Bidding under imbalance: everybody buys tomorrow's energy on a forecast, and settles the error."""

from collections.abc import Mapping, Sequence
from statistics import NormalDist
from typing import Any, ClassVar

import numpy as np

from abm.agents.aggregator.trader import TRADERS, Balancing, Gate, Trader
from abm.core.arrays import Floats
from abm.core.streams import stream
from abm.game.charts import Chart, chart, clock, euros, series
from abm.game.forms import Answers, Choice, Form, Option, Slider
from abm.game.lesson import Deal, Decisions, Facts, Lesson, Measure, Preview
from abm.game.planner import LinearPlan
from abm.game.seats import AGGREGATOR, CES, HOUSEHOLD, size_of
from abm.game.stage import PLUGIN, Orders, PlayedRound, hourly, period
from abm.market.ledger import IMBALANCE_ITEMS, TRADE_ITEMS, TSO

HOURS = np.arange(8, 20)
CLOCK = [clock(hour) for hour in HOURS.tolist()]
LOAD_KW = np.array([5.6, 5.2, 4.8, 4.5, 4.4, 4.4, 4.6, 5.0, 5.6, 6.3, 6.6, 6.2])
"""A usual all-electric home's, on a cold day."""
PRICE = 0.30
PENALTIES = {"dual": (0.25, 0.25), "dear_short": (0.60, 0.05), "single": (0.25, 0.25), "single_short": (0.25, 0.25)}
"""How far the price of a short kWh lies above the market's, and that of a long one below, in EUR."""
SHORT_HOURS = {"single": 6, "single_short": 9}
"""Under a single price: in how many hours the whole system is short."""
RESERVE_EUR_KWH = 0.25
"""What it truly costs the system to make up for a kWh of the street's imbalance, either way."""
LIMIT_KW = 10.0
"""The transformer's, for each home."""
BATTERY_KWH, BATTERY_KW = 60.0, 20.0


class Biased(Trader):
    """Bids its seat's forecast plus a margin, and has any battery take up a part of the gap to that bid."""

    forecast_kw: ClassVar[Mapping[str, Sequence[float]]]
    decisions: ClassVar[Decisions]

    def __init__(self, desk: Any, seat: str) -> None:
        super().__init__(desk)
        self.seat = seat

    def plan(self, product: Gate) -> Floats:
        return np.zeros(product.stop - product.first)

    def bid(self, product: Gate) -> float:
        return float(self.forecast_kw[self.seat][product.first] + self.decisions[self.seat]["margin_kw"])

    def balance(self, moment: Balancing) -> float:
        return float(moment.on_bid_kw * self.decisions[self.seat]["absorb_percent"] / 100)


class Imbalance(Lesson):
    key, title = "imbalance", "Bidding under imbalance"
    story = (
        f"Everybody buys the day's energy ahead, at {PRICE:.2f} EUR a kWh, on a forecast. Who uses more is short and "
        "must buy the rest. Who uses less is long and must sell it. Is it best to bid what you expect?"
    )
    tasks = {  # noqa: RUF012
        HOUSEHOLD: "You buy your own home's energy. Choose a margin: in each hour you buy your forecast plus that.",
        AGGREGATOR: "You buy for four homes. Choose a margin: in each hour you buy your forecast plus that.",
        CES: "You buy for the public chargers beside your battery. Choose a margin on your forecast, and how much of "
        "any gap between your bid and your use the battery takes up.",
    }
    built_in_rule = "The built-in agent is truthful: it buys exactly its forecast. Its battery takes up all of the gap."
    rule_form = (
        Choice(
            "settlement",
            "Imbalance price",
            (
                Option("dual", "Dual, even", "A short kWh costs you 0.55 EUR, and a long one earns you 0.05 EUR."),
                Option(
                    "dear_short",
                    "Dual, short is dear",
                    "A short kWh costs you 0.90 EUR, and a long one earns 0.25 EUR.",
                ),
                Option(
                    "single",
                    "Single",
                    "Short and long have one price: 0.55 EUR in the 6 hours in which the whole country is short, and "
                    "0.05 EUR in the other 6. Nobody knows which hours.",
                ),
                Option(
                    "single_short",
                    "Single, country mostly short",
                    "Short and long have one price: 0.55 EUR in the 9 hours in which the whole country is short, and "
                    "0.05 EUR in the other 3. Nobody knows which hours.",
                ),
            ),
        ),
        Choice(
            "error",
            "Forecasts",
            (
                Option(1.2, "Poor forecasts", "A home's forecast is off by about 1.2 kW in an hour."),
                Option(0.5, "Good forecasts", "A home's forecast is off by about 0.5 kW in an hour."),
            ),
        ),
    )
    measures = (
        Measure("cost_eur", "Cost to the system", "EUR", 2),
        Measure("imbalance_kwh", "Street's imbalance", "kWh", 0),
        Measure("penalty_eur", "Lost on imbalance", "EUR", 2),
        Measure("margin_kw", "Margin a home", "kW", 2),
    )
    cost_meaning = (
        "The cost to the system is 0.25 EUR of reserves for each kWh by which the whole street misses its bids, plus "
        "the battery's wear. What bidders lose on imbalance only moves money, so it does not count."
    )
    questions = (
        "Under which rule did a margin pay, and how large should it be?",
        "What did margins that paid for each of you do to the street's imbalance?",
        "Under a dual price, you pay for errors that cancel with your neighbour's. Who gains by pooling them?",
        "Under a single price, is there any reason to forecast well, or to wear out a battery?",
    )
    plugins = ((TRADERS, Biased),)

    @classmethod
    def draw(cls, seed: int, number: int, seats: Sequence[str], rules: Answers) -> Deal:
        rng = stream(seed, "round", number)
        own: dict[str, Any] = {}
        weather = rng.standard_normal(len(HOURS))
        weather = (weather - weather.mean()) / weather.std()  # So that no day rewards the whole class for a bias.
        for seat in seats:
            forecast_kw = (size_of(seat) * LOAD_KW * rng.uniform(0.8, 1.2)).round(1)
            error_kw = round(size_of(seat) * rules["error"] * rng.uniform(0.8, 1.2), 1)
            errors = 0.6 * weather + 0.8 * rng.standard_normal(len(HOURS))
            load_kw = (forecast_kw + error_kw * errors).clip(min=0).round(2)
            own[seat] = {"forecast_kw": forecast_kw.tolist(), "error_kw": error_kw, "load_kw": load_kw.tolist()}
        own[seats[-1]]["wear_eur_kwh"] = round(rng.uniform(0.1, 0.3), 2)
        is_short = rng.permutation(len(HOURS)) < SHORT_HOURS.get(rules["settlement"], 0)
        return {"seats": own, "country_is_short": is_short.tolist()}

    def __init__(self, rules: Answers, deal: Deal) -> None:
        super().__init__(rules, deal)
        self.battery, self.is_single = self.seats[-1], rules["settlement"] in SHORT_HOURS
        self.seats_interact = False
        above, below = PENALTIES[rules["settlement"]]
        self.short, self.long = np.full(len(HOURS), PRICE + above), np.full(len(HOURS), PRICE - below)
        if self.is_single:
            self.short = self.long = np.where(deal["country_is_short"], self.short, self.long)

    # Before the decisions

    def outlook(self) -> Preview:
        forecast = series("Forecast", "bar", "grey", self.total("forecast_kw"))
        load = chart("Forecast at the transformer", "kW", CLOCK, forecast, levels=[("Limit", LIMIT_KW * self.size)])
        return Preview([("Price ahead", f"{PRICE:.2f} EUR/kWh")], [load])

    def facts(self, seat: str) -> Facts:
        own = self.own[seat]
        facts = [
            ("Your forecast for the day", f"{sum(own['forecast_kw']):.0f} kWh"),
            ("Usual error in an hour", f"±{own['error_kw']:.1f} kW"),
        ]
        return facts + ([("Wear for each kWh discharged", euros(own["wear_eur_kwh"]))] if seat == self.battery else [])

    def form(self, seat: str) -> Form:
        margin = Slider("margin_kw", "Margin", -3.0 * size_of(seat), 3.0 * size_of(seat), 0.1, "kW")
        absorb = Slider("absorb_percent", "The battery takes up", 0.0, 100.0, 10.0, "%")
        return [margin, absorb] if seat == self.battery else [margin]

    def _bid_kw(self, seat: str, decision: Answers) -> Floats:
        return np.array(self.own[seat]["forecast_kw"]) + decision["margin_kw"]

    def preview(self, seat: str, decision: Answers) -> Preview:
        own, bid_kw = self.own[seat], self._bid_kw(seat, decision)
        chance = 1 - NormalDist(0, own["error_kw"]).cdf(decision["margin_kw"])
        facts = [
            ("You buy", f"{bid_kw.sum():.0f} kWh for {euros(PRICE * bid_kw.sum())}"),
            ("Chance of a short hour", f"{chance:.0%}"),
        ]
        drawn = series("Forecast", "bar", "grey", own["forecast_kw"]), series("You buy", "step", "blue", bid_kw)
        return Preview(facts, [chart("Your bid", "kW", CLOCK, *drawn)])

    def decide(self) -> Decisions:
        truthful = {seat: {"margin_kw": 0.0} for seat in self.seats}
        return truthful | {self.battery: {"margin_kw": 0.0, "absorb_percent": 100.0}}

    # Delivery

    def scenario(self) -> dict[str, Any]:
        """Each seat is an aggregator with one customer. The first aggregator has the use of the community battery."""
        loads = {seat: hourly(HOURS, "kW", {"load": own["load_kw"]}) for seat, own in self.own.items()}
        battery = {"capacity_kwh": BATTERY_KWH, "power_kw": BATTERY_KW}
        return {
            "period": period(HOURS),
            "households": [
                {"name": f"site_{seat}", "load": load, "control": {"strategy": "none"}} for seat, load in loads.items()
            ],
            "tariff": {"buy": PRICE},
            "ces": {"battery": battery | {"charge_efficiency": 1.0, "discharge_efficiency": 1.0}},
            "market": {
                "price": PRICE,
                "short": hourly(HOURS, "EUR/kWh", {"price": self.short}),
                "long": hourly(HOURS, "EUR/kWh", {"price": self.long}),
                "imbalance": "single" if self.is_single else "dual",
                "gate_closure": "0min",
            },
            "aggregators": [
                {"name": seat, "groups": [f"site_{seat}"], "trader": PLUGIN, "options": {"seat": seat}, "horizon": "1h"}
                for seat in reversed(self.seats)
            ],
        }

    def orders(self, decisions: Decisions) -> Orders:
        forecast_kw = {seat: own["forecast_kw"] for seat, own in self.own.items()}
        return {"forecast_kw": forecast_kw, "decisions": decisions}

    # Afterwards

    def _wear_eur(self, run: PlayedRound) -> float:
        return float(self.own[self.battery]["wear_eur_kwh"] * run.street("ces_discharge_kw").sum())

    def money(self, run: PlayedRound, decisions: Decisions, seat: str) -> dict[str, float]:
        money = {
            "Bought ahead": run.received_eur(seat, *TRADE_ITEMS),
            "Paid when short": run.received_eur(seat, "imbalance_short"),
            "Earned when long": run.received_eur(seat, "imbalance_long"),
        }
        if seat == self.battery:
            stored_kwh = float(run.street("ces_energy_kwh")[-1]) - BATTERY_KWH / 2
            money |= {"Change in stored energy": PRICE * stored_kwh, "Wear": -self._wear_eur(run)}
        return money

    def measure(self, run: PlayedRound, decisions: Decisions) -> dict[str, float]:
        gap_kw = run.street("net_kw") - run.street("bid_kw")
        return {
            "cost_eur": RESERVE_EUR_KWH * float(abs(gap_kw).sum()) + self._wear_eur(run),
            "imbalance_kwh": float(abs(gap_kw).sum()),
            "penalty_eur": run.received_eur(TSO, *IMBALANCE_ITEMS) - PRICE * float(gap_kw.sum()),
            "margin_kw": sum(decision["margin_kw"] for decision in decisions.values()) / self.size,
        }

    def optimum(self) -> dict[str, float]:
        """The planner knows the day. It sets one margin for the street, and runs the battery on the street's gap."""
        plan, hours = LinearPlan(), len(HOURS)
        each_hour, so_far, all_day = np.eye(hours), np.tril(np.ones((hours, hours))), np.ones((hours, 1))
        short, long = (plan.add(np.full(hours, RESERVE_EUR_KWH)) for _ in range(2))
        charge = plan.add(np.zeros(hours), BATTERY_KW)
        discharge = plan.add(np.full(hours, self.own[self.battery]["wear_eur_kwh"]), BATTERY_KW)
        more, less = plan.add([0.0]), plan.add([0.0])
        plan.require([(charge, so_far), (discharge, -so_far)], -BATTERY_KWH / 2, BATTERY_KWH / 2)
        error_kw = self.total("load_kw") - self.total("forecast_kw")
        terms = [(short, each_hour), (long, -each_hour), (charge, -each_hour), (discharge, each_hour)]
        plan.require([*terms, (more, all_day), (less, -all_day)], error_kw, error_kw)
        values, cost_eur = plan.solve()
        return {
            "cost_eur": cost_eur,
            "imbalance_kwh": float(values[short].sum() + values[long].sum()),
            "margin_kw": float((values[more] - values[less])[0]) / self.size,
        }

    def review(self, run: PlayedRound, decisions: Decisions) -> tuple[str, list[Chart]]:
        street_kw, bid_kw = run.street("net_kw"), run.street("bid_kw")
        short_kwh, long_kwh = ((side * (street_kw - bid_kw)).clip(min=0).sum() for side in (1, -1))
        headline = f"Over the day, the street was short by {short_kwh:.0f} kWh and long by {long_kwh:.0f} kWh."
        drawn = series("Used", "bar", "grey", street_kw), series("Bought ahead", "step", "blue", bid_kw)
        load = chart("Load on the transformer", "kW", CLOCK, *drawn, levels=[("Limit", LIMIT_KW * self.size)])
        steps = np.arange(-3, 3.5, 0.5)
        margins = np.array([decisions[seat]["margin_kw"] / size_of(seat) for seat in self.seats])
        counts = series("Bidders", "bar", "blue", np.bincount(abs(margins[:, None] - steps).argmin(axis=1), None, 13))
        bids = chart("Margins (kW a home)", "number", [f"{kw:+g}" if kw else "0" for kw in steps], counts)
        prices = [series("Short", "step", "orange", self.short), series("Long", "step", "green", self.long)]
        if self.is_single:
            prices = [series("Short and long", "bar", "orange", self.short)]
        return headline, [load, bids, chart("Imbalance price", "EUR/kWh", CLOCK, *prices, levels=[("Ahead", PRICE)])]

    def own_review(self, run: PlayedRound, decisions: Decisions, seat: str) -> tuple[str, list[Chart]]:
        used_kw, bid_kw = run.street(f"{seat}_net_kw"), run.street(f"{seat}_bid_kw")
        short_kwh, long_kwh = ((side * (used_kw - bid_kw)).clip(min=0).sum() for side in (1, -1))
        drawn = series("Used", "bar", "grey", used_kw), series("You bought", "step", "blue", bid_kw)
        headline = f"You were short by {short_kwh:.1f} kWh and long by {long_kwh:.1f} kWh."
        return headline, [chart("Your day", "kW", CLOCK, *drawn)]
