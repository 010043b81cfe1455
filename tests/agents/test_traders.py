"""Users' own traders: what they decide, what they may know, and the risk-averse example."""

from pathlib import Path

import numpy as np
import pytest

import abm
from abm import extend
from abm.core.errors import InputError
from abm.core.plugins import load_plugin
from tests.support import LOSSLESS, assert_same, run, scenario, series, stop_after

EXAMPLES = Path(__file__).parents[2] / "examples"
CES = {"battery": {"capacity_kwh": 10, "power_kw": 4, **LOSSLESS}}
MARKET = {"price": 0.1, "short": 0.3, "long": 0.05}


def trading(hours, trader, market=MARKET, home=None, options=None, **sections):
    return scenario(hours, home, market=market, aggregator={"trader": trader, "options": options or {}}, **sections)


def test_a_trader_sets_both_bids_and_the_battery():
    @extend.trader("stubborn")
    class Stubborn(extend.Trader):
        def bid_day_ahead(self, day):
            return 5.0

        def plan(self, product):
            return 1.0

        def bid(self, product):
            assert (product.held_kw, product.flow_kw) == (5, 2)
            return 3.0

        def balance(self, moment):
            assert (moment.bid_kw, moment.planned_kw, moment.on_bid_kw) == (3, 1, 2)
            return 0.5

    results = run(trading(2, "stubborn", MARKET | {"day_ahead": {"price": 0.08}}, ces=CES))
    assert results.community["net_kw"].tolist() == [1.5, 1.5]
    assert results.totals["market_cost_eur"] == pytest.approx(2 * (5 * 0.08 - 2 * 0.1 - 1.5 * 0.05))


@pytest.mark.parametrize("answer", [np.nan, None, [1, 2], "much"])
def test_a_wrong_answer_is_named(answer):
    extend.trader("wrong")(type("Wrong", (extend.Trader,), {"bid": lambda self, product: answer}))
    with pytest.raises(InputError, match=r"`bid` of the trader 'wrong' returned .* one finite number"):
        run(trading(2, "wrong"))


def test_wrong_choices_are_named():
    with pytest.raises(InputError, match=r"aggregator\.trader.*There is no trader 'pasive'"):
        run(trading(2, "pasive"))
    with pytest.raises(InputError, match="has no effect"):
        run(trading(2, "passive"), {"aggregator.balancing": "anticipate"})
    extend.trader("peeking")(type("Peeking", (extend.Trader,), {"balance": lambda s, m: s.desk.actual_imbalance(9)}))
    with pytest.raises(InputError, match="not out yet"):
        run(trading(2, "peeking", ces=CES))


def told(short, delay):
    """All that a trader that bids nothing has seen by the end of each slot, and the run."""
    seen = []

    @extend.trader("listener")
    class Listener(extend.Trader):
        def bid(self, product):
            return 0.0

        def learn(self, outcome):
            balance = simulation._run.aggregators[0].balance_eur
            seen.append((outcome, balance, self.desk.settled(3).short.tolist()))

    market = MARKET | {"short": series(short), "imbalance_delay": delay}
    simulation = abm.Simulation(abm.load_scenario(trading(len(short), "listener", market)))
    return seen, simulation.finish()


@pytest.mark.parametrize("delay", [0, 3, 30])
def test_imbalance_prices_come_out_after_their_delay_and_no_sooner(delay):
    short = np.random.default_rng(0).uniform(0.2, 0.5, 60)
    seen, results = told(short, f"{delay}h")
    other, _ = told(np.where(np.arange(60) < 22, short, 2 * short), f"{delay}h")
    assert repr(seen[: 22 + delay]) == repr(other[: 22 + delay])
    outcome, _, settled = seen[22 + delay]
    assert outcome.prices["short_eur_kwh"] == settled[-1] == short[22] == -outcome.flows["imbalance_eur"]
    so_far = np.cumsum([outcome.money_eur for outcome, *_ in seen])
    assert so_far == pytest.approx([balance for _, balance, _ in seen])
    assert so_far[-1] == pytest.approx(results.totals["aggregator_profit_eur"])
    assert so_far[-1] == pytest.approx(60 * 0.3 - short.sum())


def test_a_learning_trader_resumes_exactly(tmp_path):
    @extend.trader("learner")
    class Learner(extend.Trader):
        def bid(self, product):
            return product.flow_kw + self.rng.normal() + self.memory.get("eur", 0.0)

        def learn(self, outcome):
            self.memory["eur"] = 0.5 * self.memory.get("eur", 0.0) + outcome.flows["imbalance_eur"]

    source = trading(30 * 24, "learner", MARKET | {"imbalance_delay": "5h"})
    with pytest.raises(KeyboardInterrupt):
        run(source, out=tmp_path / "run", progress=stop_after(28 * 24))
    assert_same(run(source, out=tmp_path / "run"), run(source))


def risky(loads_kw, aversion):
    """The forecast is always 1 kW. A kWh short loses 0.2 EUR, and one long 0.1 EUR."""
    load_plugin(str(EXAMPLES / "cvar_trader.py"))
    forecast = {"load": {"method": "series", "series": 1.0}, "pv": "perfect", "price": "perfect"}
    market, home = {"price": 0.1, "short": 0.3, "long": 0.0, "gate_closure": "0min"}, {"load": series(loads_kw)}
    source = trading(len(loads_kw), "cvar", market, home, {"aversion": aversion}, forecast=forecast)
    return run(source).community


@pytest.mark.parametrize(("aversion", "bid_kw"), [(0, 1), (1, 1 + 20 / 3)])
def test_the_cvar_trader_by_hand(aversion, bid_kw):
    """Errors were 0 nine times and 10 once. The worst of ten losses is least where 0.2 (10 - m) = 0.1 m."""
    assert risky([1] * 9 + [11, 1], aversion)["bid_kw"].tolist() == pytest.approx([1] * 10 + [bid_kw])


def test_aversion_to_risk_buys_a_lower_tail_with_a_higher_mean():
    loads_kw, losses = 1 + np.random.default_rng(1).exponential(1, 150) ** 1.5, []
    for aversion in (0, 1):
        street = risky(loads_kw, aversion)[50:]
        gap_kw = (street["net_kw"] - street["bid_kw"]).to_numpy()
        losses.append(np.sort(np.maximum(0.2 * gap_kw, -0.1 * gap_kw)))
    neutral, averse = losses
    assert averse[-10:].mean() < 0.95 * neutral[-10:].mean()
    assert averse.mean() > neutral.mean()
