"""The wholesale markets and the settlement of imbalance, for everyone who trades. They decide nothing."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from abm.agents.aggregator.expectations import FORECASTS, Expectations, joint_forecasts
from abm.agents.aggregator.portfolio import Portfolio
from abm.agents.context import RunContext
from abm.forecast import Forecast, ForecastSpec
from abm.forecast.tally import Tally
from abm.market.ledger import AGGREGATOR, IMBALANCE_ITEMS, TRADE_ITEMS, Payment
from abm.market.position import Position
from abm.market.trades import Trades
from abm.simulation.participant import Participant
from abm.simulation.records import Day

_UNITS = {"load": "kW", "pv": "kW", "price": "EUR/kWh"}


class Exchange(Participant):
    """Each trader is settled alone. Any but the single aggregator also has columns and totals under its own name."""

    key = "exchange"

    def __init__(self, context: RunContext) -> None:
        inputs = context.inputs
        assert inputs.market is not None and inputs.scenario.market is not None
        self.context, self._series, self._rules = context, inputs.market, inputs.scenario.market
        self._prices = [inputs.market.price_of(market) for market in context.markets]
        self._traders: dict[Position, Portfolio] = {}
        self.expectations: list[Expectations] = []
        context.counts["trades"] = 0

    def admit(self, name: str, portfolio: Portfolio, limit_kw: float = np.inf) -> Position:
        context, rules = self.context, self._rules
        sizes = rules.own_min_bid_kw, rules.allow_selling, limit_kw
        position = Position(name, context.markets, context.inputs.grid, *sizes)
        self._traders[position] = portfolio
        return position

    @property
    def _named(self) -> list[Position]:
        return [position for position in self._traders if position.trader != AGGREGATOR]

    def payments(self, day: Day) -> Iterator[Payment]:
        for position in self._traders:
            yield from position.trade_payments(day.slots, self._prices)
            yield from position.imbalance_payments(day.slots, self._series.short, self._series.long)

    def trades(self, day: Day) -> list[Trades]:
        trades = [each for position in self._traders for each in position.trades(day.slots, self._prices)]
        self.context.counts["trades"] += sum(len(each.kw) for each in trades)
        return trades

    def columns(self, day: Day) -> None:
        street, slots, series = day.community, day.slots, self._series
        street |= {"short_eur_kwh": series.short[slots], "long_eur_kwh": series.long[slots]}
        for place, market in enumerate(self.context.markets):
            street[market.position_column] = np.sum([each.after_kw[place, slots] for each in self._traders], axis=0)
            street[market.price_column] = self._prices[place][slots]
            street |= {f"{each.trader}_{market.position_column}": each.after_kw[place, slots] for each in self._named}
        for position in self._named:
            own = [self._traders[position].own(delivery.feeder) for delivery in day.deliveries]
            street[f"{position.trader}_net_kw"] = np.array([feeder.net_kw for feeder in own])
        if series.co2 is not None:
            street["co2_kg_kwh"] = series.co2[slots]
        street |= dict(zip(FORECASTS, joint_forecasts(self.expectations, slots).T, strict=True))

    def sums(self, day: Day) -> dict[str, Any]:
        """One trader's shortage and another's surplus are both settled, so both count."""
        step_h, street = self.context.inputs.grid.step_h, day.community
        gaps_kwh = {position: abs(position.gap_kw[day.slots]).sum() * step_h for position in self._traders}
        sums = {"imbalance_kwh": sum(gaps_kwh.values())}
        sums |= {f"{position.trader}_imbalance_kwh": gaps_kwh[position] for position in self._named}
        if "co2_kg_kwh" in street:
            sums["co2_kg"] = (street["net_kw"].clip(min=0) * street["co2_kg_kwh"]).sum() * step_h
        return sums

    def totals(self) -> dict[str, float]:
        ledger, aggregators = self.context.ledger, self.context.inputs.scenario._aggregators
        totals = {"aggregator_profit_eur": sum(map(ledger.balance, aggregators))}
        for name, items in (("market", (*TRADE_ITEMS, *IMBALANCE_ITEMS)), ("imbalance", IMBALANCE_ITEMS)):
            totals[f"{name}_cost_eur"] = sum(ledger.paid(each.trader, items) for each in self._traders)
            totals |= {f"{each.trader}_{name}_cost_eur": ledger.paid(each.trader, items) for each in self._named}
        return totals | {f"{each.trader}_profit_eur": ledger.balance(each.trader) for each in self._named}

    def describe(self) -> dict[str, Any]:
        scenario, groups = self.context.inputs.scenario, [group.spec.name for group in self.context.inputs.groups]
        market = {name: getattr(self._rules, name) for name in ("own_min_bid_kw", "imbalance", "allow_selling")}
        rules: dict[str, Any] = {"market": {"product_s": self._series.product_s, **market}}
        for position, portfolio in self._traders.items():
            if scenario.aggregators and position.trader in scenario._aggregators:
                names = [customer.name for customer in portfolio.customers]
                homes = len([name for name in groups if scenario._supplier(name) == position.trader])
                rules.setdefault("aggregators", {})[position.trader] = {
                    "groups": names[:homes],
                    "actors": names[homes:],
                }
        return rules

    def forecast_errors(self) -> dict[str, dict[str, Any]]:
        """Those of the neighbourhood's load, PV and price as forecast at the last gate, beside the naive ones."""
        inputs, forecasts = self.context.inputs, joint_forecasts(self.expectations)
        load = sum(group.load_kw.sum(axis=1) for group in inputs.groups)
        pv = sum((group.total_pv_kw() for group in inputs.groups), np.zeros_like(load))
        actual, spec = np.column_stack([load, pv, self._series.price_with_history]), ForecastSpec(method="naive")
        naive = Forecast(spec, actual, inputs.grid, history=inputs.history, seed=0, names=list(_UNITS))
        gates = self.context.products.gates.tolist()
        rival = np.array([naive.predict(gate, slot + 1)[-1] for slot, gate in enumerate(gates)])
        errors = {}
        for column, (name, unit) in enumerate(_UNITS.items()):
            tally, truth = Tally({}), actual[inputs.history :, column]
            tally.add_errors(forecasts[:, column] - truth, rival[:, column] - truth)
            method = getattr(inputs.scenario.forecast, name).method
            errors[f"bids.{name}"] = {"method": method, **tally.errors(), "unit": unit}
        return errors
