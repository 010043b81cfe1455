"""Herding under a tariff: everybody chooses when to charge, and one transformer carries it all."""

from collections.abc import Sequence
from functools import cached_property
from itertools import product
from typing import Any

import numpy as np
import pandas as pd

from abm.agents.household.strategies import STRATEGIES
from abm.core.arrays import Floats
from abm.core.streams import stream
from abm.game.charts import Chart, chart, clock, euros, series
from abm.game.forms import Answers, Choice, Form, Option
from abm.game.lesson import Deal, Decisions, Facts, Lesson, Measure, Preview
from abm.game.planner import LinearPlan
from abm.game.seats import AGGREGATOR, CES, HOUSEHOLD, role_of, size_of
from abm.game.stage import PLUGIN, Orders, PlayedRound, Scheduled, hourly, period
from abm.grid.feeder import Feeder
from abm.mechanisms.base import MECHANISMS, Mechanism

HOURS = np.arange(17, 31)
"""From 17:00 to 07:00, when the cars leave."""
CLOCK = [clock(hour) for hour in HOURS.tolist()]
LOAD_KW = np.array([1.1, 1.4, 1.3, 1.1, 1.0, 0.8, 0.6, 0.4, 0.35, 0.3, 0.3, 0.3, 0.4, 0.6])
"""A usual home's, without its car."""
TARIFFS = {"flat": np.full(len(HOURS), 0.32), "night": np.where(HOURS < 23, 0.40, 0.22)}
ENERGY_COST = TARIFFS["night"]
"""What a kWh truly costs to supply, in EUR. The night rate passes it on, and the flat rate hides it."""
LIMIT_KW = 5.5
"""The transformer's, for each home."""
POWERS_KW = (11.0, 7.4, 3.7)
BATTERY_KWH, BATTERY_KW, ROUND_TRIP = 60.0, 30.0, 0.9
OVERLOAD_EUR_KWH, UNSERVED_EUR_KWH, PEAK_FEE_EUR_KW = 1.0, 0.8, 0.25
CONGESTION_EUR_KWH = 0.30
"""The congestion price when the transformer is at its limit."""


def congestion_price(loading: Any) -> Any:
    """In EUR/kWh, for the transformer's flow as a part of its limit."""
    return CONGESTION_EUR_KWH * np.maximum(loading, 0.0)


class CongestionPrice(Mechanism):
    """Every kWh pays the price that the hour's actual flow sets. Whoever feeds in earns it."""

    item = "network_price"

    def pay(self, feeder: Feeder) -> Floats:
        return -congestion_price(feeder.net_kw / self.dso.limit_kw) * feeder.meters_kw * feeder.step_h


class Herding(Lesson):
    key, title = "herding", "Herding under a tariff"
    story = (
        "Every car in the street must be charged by 07:00, and all share one transformer. "
        "What happens when everybody answers the same price?"
    )
    tasks = {  # noqa: RUF012
        HOUSEHOLD: "Choose when and how fast your car charges. You pay the bill, and waiting costs you something too.",
        AGGREGATOR: "You charge a fleet of four vans. You pay its bill, and compensate your customers for waiting.",
        CES: "Your battery is full. Sell its energy in the evening and refill it by 07:00, or let it rest.",
    }
    built_in_rule = (
        "The built-in agent takes the plan with the lowest bill, and of equal ones the earliest. It does not know what "
        "waiting or wear costs you. Under a congestion price it expects all others to be built-in agents too."
    )
    rule_form = (
        Choice(
            "tariff",
            "Tariff",
            (
                Option("flat", "Flat rate", "A kWh costs 0.32 EUR at any hour."),
                Option("night", "Night rate", "A kWh costs 0.40 EUR until 23:00, and 0.22 EUR from then on."),
            ),
        ),
        Choice(
            "grid",
            "Grid rule",
            (
                Option("none", "No grid rule", "Nobody pays for an overload."),
                Option(
                    "price",
                    "Congestion price",
                    "A fee on each kWh grows with the transformer's load in that hour: 0.15 EUR at half its limit, "
                    "0.30 EUR at the limit, and so on.",
                ),
                Option("peak", "Peak fee", "You pay 0.25 EUR for each kW that you draw in your own highest hour."),
                Option(
                    "limit",
                    "Hard limit",
                    "The grid operator slows all charging to fit the transformer. A kWh that you lack at 07:00 costs "
                    "you 0.80 EUR.",
                ),
            ),
        ),
    )
    measures = (
        Measure("cost_eur", "Cost to the street", "EUR", 2),
        Measure("peak_percent", "Transformer's peak", "%", 0),
        Measure("overload_kwh", "Overload", "kWh", 0),
    )
    cost_meaning = (
        "The cost to the street is that of supplying the energy, of waiting and of charge that is missing, plus 1 EUR "
        "for each kWh of overload. Fees only move money, so they do not count."
    )
    questions = (
        "The night rate reflects what energy costs. Why did it raise the cost to the street?",
        "Did anybody who overloaded the transformer act against their own interest?",
        "Which grid rule came closest to the central optimum, and what does each rule need to know or measure?",
        "Under the congestion price, what did you have to guess about the others?",
    )
    plugins = ((STRATEGIES, Scheduled), (MECHANISMS, CongestionPrice))

    @classmethod
    def draw(cls, seed: int, number: int, seats: Sequence[str], rules: Answers) -> Deal:
        rng = stream(seed, "round", number)
        own: dict[str, Any] = {}
        arrivals = 17 + rng.permutation(len(seats) - 1) % 5
        for seat, arrival in zip(seats, arrivals.tolist(), strict=False):
            size, is_home = size_of(seat), role_of(seat) == HOUSEHOLD
            forecast_kw = LOAD_KW * rng.uniform(0.6, 1.4) * is_home
            own[seat] = {
                "arrival": arrival,
                "need_kwh": size * int(rng.integers(9, 23)),
                "waiting_eur_h": round(size * rng.uniform(0.05, 0.7), 2),
                "forecast_kw": forecast_kw.round(2).tolist(),
                "load_kw": (forecast_kw * rng.uniform(0.7, 1.3, len(HOURS))).round(2).tolist(),
            }
        nothing = [0.0] * len(HOURS)
        own[seats[-1]] = {"wear_eur_kwh": round(rng.uniform(0.03, 0.25), 2), "forecast_kw": nothing, "load_kw": nothing}
        return {"seats": own}

    def __init__(self, rules: Answers, deal: Deal) -> None:
        super().__init__(rules, deal)
        self.prices, self.limit_kw = TARIFFS[rules["tariff"]], LIMIT_KW * self.size
        self.cars, self.battery = self.seats[:-1], self.seats[-1]
        self.seats_interact = rules["grid"] in ("price", "limit")
        self._plans: dict[tuple[Any, ...], Floats] = {}

    # Before the decisions

    def outlook(self) -> Preview:
        need_kwh = sum(self.own[seat]["need_kwh"] for seat in self.cars)
        facts = [("Transformer's limit", f"{self.limit_kw:.0f} kW"), ("All cars need", f"{need_kwh} kWh")]
        homes = series("Homes without cars", "bar", "grey", self.total("forecast_kw"))
        load = chart("Forecast at the transformer", "kW", CLOCK, homes, levels=[("Limit", self.limit_kw)])
        return Preview(facts, [load, self._price_chart()])

    def _price_chart(self, *more: dict[str, Any]) -> Chart:
        return chart("Price of a kWh", "EUR", CLOCK, series("Tariff", "bar", "grey", self.prices), *more)

    def facts(self, seat: str) -> Facts:
        own = self.own[seat]
        if seat == self.battery:
            return [
                ("Your battery holds", f"{BATTERY_KWH:.0f} kWh"),
                ("Lost on the way out", f"{1 - ROUND_TRIP:.0%}"),
                ("Wear for each kWh sold", euros(own["wear_eur_kwh"])),
            ]
        return [
            ("Plugged in from", clock(own["arrival"])),
            ("Needed by 07:00", f"{own['need_kwh']} kWh"),
            ("An hour's wait costs you", euros(own["waiting_eur_h"])),
            *[("Forecast of your other use", f"{sum(own['forecast_kw']):.0f} kWh")] * (role_of(seat) == HOUSEHOLD),
        ]

    def form(self, seat: str) -> Form:
        def hours(key: str, label: str, first: int, stop: int) -> Choice:
            return Choice(key, label, [Option(hour % 24, clock(hour)) for hour in range(first, stop)])

        if seat == self.battery:
            amounts = [Option(0, "Rest"), Option(BATTERY_KW / 2, "Half"), Option(BATTERY_KW, "All")]
            return [
                Choice("power_kw", "Energy to sell", amounts),
                hours("sell_hour", "Sell for two hours from", 17, 21),
                hours("start_hour", "Refill from", 22, 30),
            ]
        powers = [round(kw * size_of(seat), 1) for kw in POWERS_KW]
        return [
            hours("start_hour", "Start at", self.own[seat]["arrival"], 30),
            Choice("power_kw", "Power", [Option(kw, f"{kw:g} kW") for kw in powers]),
        ]

    def first_guess(self, seat: str) -> Answers:
        return self.options(seat)[0]

    def options(self, seat: str) -> list[Answers]:
        """All that the seat can decide."""
        form = [field for field in self.form(seat) if isinstance(field, Choice)]
        values = product(*([option.value for option in field.options] for field in form))
        return [dict(zip((field.key for field in form), each, strict=True)) for each in values]

    def _plan_kw(self, seat: str, decision: Answers) -> Floats:
        """The power of the car or the battery. A car that would be late charges sooner or faster."""
        kw, start = decision["power_kw"], decision["start_hour"]
        if (key := (seat, kw, start, decision.get("sell_hour"))) not in self._plans:
            charged_kwh = kw * (HOURS + 1 - (start if start >= HOURS[0] else start + 24)).clip(min=0)
            if seat == self.battery:
                sells = np.isin(HOURS - decision["sell_hour"], (0, 1))
                self._plans[key] = np.diff(charged_kwh.clip(max=2 * kw), prepend=0) - sells * kw * ROUND_TRIP
            else:
                need_kwh = self.own[seat]["need_kwh"]
                least_kwh = need_kwh - POWERS_KW[0] * size_of(seat) * (HOURS[-1] - HOURS)
                self._plans[key] = np.diff(np.maximum(charged_kwh, least_kwh).clip(max=need_kwh), prepend=0)
        return self._plans[key]

    def _private_eur_kwh(self, seat: str) -> Floats:
        """What waiting costs, for a kWh that is charged in each hour. In sum, it is the mean wait times its price."""
        own = self.own[seat]
        return own["waiting_eur_h"] * (HOURS - own["arrival"]).clip(min=0) / own["need_kwh"]

    def _private_cost(self, seat: str, kw: Floats) -> tuple[str, float]:
        if seat == self.battery:
            return "Wear", float(self.own[seat]["wear_eur_kwh"] * (-kw).clip(min=0).sum())
        return "Waiting", float(self._private_eur_kwh(seat) @ kw)

    def _peak_fee_eur(self, net_kw: Floats) -> Any:
        return PEAK_FEE_EUR_KW * net_kw.max(axis=-1) * (self.rules["grid"] == "peak")

    def preview(self, seat: str, decision: Answers) -> Preview:
        kw = self._plan_kw(seat, decision)
        net_kw = kw + self.own[seat]["forecast_kw"]
        costs = {"Energy": float(self.prices @ net_kw)} | dict([self._private_cost(seat, kw)])
        if self.rules["grid"] == "peak":
            costs["Peak fee"] = self._peak_fee_eur(net_kw)
        fees = []
        if self.rules["grid"] == "price":
            street_kw = self._built_in_kw + kw - self._plan_kw(seat, self.built_in[seat])
            price = congestion_price(street_kw / self.limit_kw)
            costs["Congestion (a guess)"] = float(price @ net_kw)
            fees.append(series("Congestion price, if all others are built-in agents", "bar", "orange", price))
        total = "Your profit" if seat == self.battery else "Your cost"
        sign = -1 if seat == self.battery else 1
        facts = [(name, euros(sign * eur)) for name, eur in (costs | {total: sum(costs.values())}).items()]
        own = self._own_chart("Your plan", seat, self.own[seat]["forecast_kw"], kw)
        return Preview(facts, [own, self._price_chart(*fees)])

    @cached_property
    def _built_in_kw(self) -> Floats:
        """The forecast flow at the transformer, if no player decides otherwise."""
        flows = [self._plan_kw(seat, self.built_in[seat]) + self.own[seat]["forecast_kw"] for seat in self.seats]
        return np.sum(flows, axis=0)

    def _own_chart(self, title: str, seat: str, load_kw: Any, kw: Floats) -> Chart:
        name = {HOUSEHOLD: "Car", AGGREGATOR: "Vans", CES: "Battery"}[role_of(seat)]
        home = [series("Home", "bar", "grey", load_kw)] if role_of(seat) == HOUSEHOLD else []
        return chart(title, "kW", CLOCK, *home, series(name, "bar", "blue", kw))

    def decide(self) -> Decisions:
        """Under a congestion price, each answers the others' plans in turn, until nobody would change."""
        options = {seat: self.options(seat) for seat in self.seats}
        flows = {
            seat: np.array([self._plan_kw(seat, each) for each in options[seat]]) + self.own[seat]["forecast_kw"]
            for seat in self.seats
        }
        chosen, is_priced = dict.fromkeys(self.seats, 0), self.rules["grid"] == "price"
        street_kw = sum(kw[0] for kw in flows.values())
        for _ in range(20):
            before = dict(chosen)
            for seat, kw in flows.items():
                others_kw = street_kw - kw[chosen[seat]]
                prices = self.prices + is_priced * congestion_price((others_kw + kw) / self.limit_kw)
                bills = (prices * kw).sum(axis=1) + self._peak_fee_eur(kw)
                chosen[seat] = int(bills.round(6).argmin())
                street_kw = others_kw + kw[chosen[seat]]
            if chosen == before:
                break
        return {seat: options[seat][place] for seat, place in chosen.items()}

    # Delivery

    def scenario(self) -> dict[str, Any]:
        cars = [
            {
                "name": seat,
                "ev.daily_kwh": self.own[seat]["need_kwh"],
                "ev.power_kw": POWERS_KW[0] * size_of(seat),
                "ev.window": f"{clock(self.own[seat]['arrival'])}-07:00",
            }
            for seat in self.cars
        ]
        battery = {"capacity_kwh": BATTERY_KWH, "power_kw": BATTERY_KW, "soc_initial": 1.0}
        battery |= {"charge_efficiency": 1.0, "discharge_efficiency": ROUND_TRIP}
        load = hourly(HOURS, "kW", {seat: self.own[seat]["load_kw"] for seat in self.cars})
        control, prices = {"strategy": PLUGIN, "replan": "24h"}, hourly(HOURS, "EUR/kWh", {"price": self.prices})
        tariff: dict[str, Any] = {"buy": prices, "sell": prices}
        if self.rules["grid"] == "peak":  # The fee is stated for a month, of which the round pays its part.
            tariff["capacity"] = {"eur_kw_month": PEAK_FEE_EUR_KW * 31 * 24 / len(HOURS)}
        mechanism = {"price": PLUGIN, "limit": "limit"}.get(self.rules["grid"], "none")
        return {
            "period": period(HOURS),
            "households": [
                {"name": "cars", "table": {"file": pd.DataFrame(cars)}, "load": load, "control": control},
                {
                    "name": "storage",
                    "table": {"file": pd.DataFrame({"name": [self.battery], "load": [0.0]})},
                    "battery": battery,
                    "control": control,
                },
            ],
            "tariff": tariff,
            "dso": {"transformer_kw": self.limit_kw, "mechanism": mechanism},
        }

    def orders(self, decisions: Decisions) -> Orders:
        plans = {seat: self._plan_kw(seat, decisions[seat]) for seat in self.seats}
        # A battery that was held back goes on charging until it is full.
        refill = decisions[self.battery]["power_kw"] * np.maximum.accumulate(plans[self.battery] > 0)
        plans[self.battery] = np.minimum(plans[self.battery], 0) + refill
        return {"kw": plans}

    # Afterwards

    def _flexible_kw(self, run: PlayedRound) -> Floats:
        return run.homes("net_kw") - run.homes("load_kw")

    def _private_costs(self, run: PlayedRound, seat: str) -> dict[str, float]:
        place = self.seats.index(seat)
        name, eur = self._private_cost(seat, self._flexible_kw(run)[:, place])
        missing_kwh = run.homes("unserved_kwh")[:, place].sum()
        if seat == self.battery:
            missing_kwh = BATTERY_KWH - run.homes("energy_kwh")[-1, place]
        return {name: eur} | ({"Missing charge": UNSERVED_EUR_KWH * float(missing_kwh)} if missing_kwh > 1e-6 else {})

    def money(self, run: PlayedRound, decisions: Decisions, seat: str) -> dict[str, float]:
        fees = {"price": {"Congestion price": ["network_price"]}, "peak": {"Peak fee": ["capacity"]}}
        items = {"Energy": ["energy", "feed_in"]} | fees.get(self.rules["grid"], {})
        paid = {name: run.received_eur(seat, *each) for name, each in items.items()}
        return paid | {name: -eur for name, eur in self._private_costs(run, seat).items()}

    def _measured(self, street_kw: Floats, private_eur: float) -> dict[str, float]:
        overload_kwh = float((street_kw - self.limit_kw).clip(min=0).sum())
        return {
            "cost_eur": float(ENERGY_COST @ street_kw) + private_eur + OVERLOAD_EUR_KWH * overload_kwh,
            "peak_percent": 100 * float(street_kw.max()) / self.limit_kw,
            "overload_kwh": overload_kwh,
        }

    def measure(self, run: PlayedRound, decisions: Decisions) -> dict[str, float]:
        private_eur = sum(sum(self._private_costs(run, seat).values()) for seat in self.seats)
        return self._measured(run.street("net_kw"), private_eur)

    def optimum(self) -> dict[str, float]:
        """The planner knows the actual load and all private costs, and may run every device at any power."""
        plan, hours = LinearPlan(), len(HOURS)
        load_kw = self.total("load_kw")
        flows, each_hour, so_far = [], np.eye(hours), np.tril(np.ones((hours, hours)))
        for seat in self.cars:
            own = self.own[seat]
            most_kw = POWERS_KW[0] * size_of(seat) * (own["arrival"] <= HOURS)
            kw, missing = plan.add(ENERGY_COST + self._private_eur_kwh(seat), most_kw), plan.add([UNSERVED_EUR_KWH])
            plan.require([(kw, np.ones((1, hours))), (missing, [[1]])], own["need_kwh"], own["need_kwh"])
            flows.append((kw, each_hour))
        # A kWh that the battery lacks in the morning is missing charge.
        charge = plan.add(ENERGY_COST - UNSERVED_EUR_KWH, BATTERY_KW)
        wear_eur_kwh = self.own[self.battery]["wear_eur_kwh"]
        discharge = plan.add(wear_eur_kwh - ENERGY_COST + UNSERVED_EUR_KWH / ROUND_TRIP, BATTERY_KW)
        plan.require([(charge, so_far), (discharge, -so_far / ROUND_TRIP)], -BATTERY_KWH, 0)
        flows += [(charge, each_hour), (discharge, -each_hour)]
        overload = plan.add(np.full(hours, OVERLOAD_EUR_KWH))
        plan.require([*flows, (overload, -each_hour)], -np.inf, self.limit_kw - load_kw)
        values, cost_eur = plan.solve()
        street_kw = load_kw + sum(matrix @ values[kw] for kw, matrix in flows)
        return self._measured(street_kw, 0.0) | {"cost_eur": cost_eur + float(ENERGY_COST @ load_kw)}

    def review(self, run: PlayedRound, decisions: Decisions) -> tuple[str, list[Chart]]:
        street_kw, load_kw = run.street("net_kw"), run.street("load_kw")
        loading = street_kw / self.limit_kw
        headline = f"The transformer peaked at {loading.max():.0%} of its limit, at {CLOCK[int(loading.argmax())]}."
        if (held_kwh := run.street("held_back_kw").sum()) > 0.5:
            headline += f" The grid operator held back {held_kwh:.0f} kWh."
        drawn = [
            series("Homes", "bar", "grey", load_kw),
            series("Cars and battery", "bar", "blue", street_kw - load_kw),
        ]
        charts = [chart("Load on the transformer", "kW", CLOCK, *drawn, levels=[("Limit", self.limit_kw)])]
        starts = np.array([decisions[seat]["start_hour"] for seat in self.cars])
        counts = series("Homes and fleets", "bar", "blue", (starts[:, None] == HOURS % 24).sum(axis=0))
        fees = [series("Congestion price", "bar", "orange", congestion_price(loading))] * (
            self.rules["grid"] == "price"
        )
        return headline, [*charts, chart("When they chose to start", "number", CLOCK, counts), self._price_chart(*fees)]

    def own_review(self, run: PlayedRound, decisions: Decisions, seat: str) -> tuple[str, list[Chart]]:
        place = self.seats.index(seat)
        kw = self._flexible_kw(run)[:, place]
        was_slowed = not np.allclose(kw, self._plan_kw(seat, decisions[seat]), atol=0.05)
        headline = "The grid operator changed your plan." if was_slowed else "Your plan ran as you chose it."
        return headline, [self._own_chart("Your night", seat, run.homes("load_kw")[:, place], kw)]
