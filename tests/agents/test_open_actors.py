"""Stepping the model, actors that remember and draw lots, strategies for one home, and actors of one's own."""

from collections import deque
from pathlib import Path

import mesa
import numpy as np
import pandas as pd
import pytest

import abm
from abm import extend
from abm.core.plugins import load_plugin
from tests.support import LOSSLESS, assert_same, column, run, scenario, series, stop_after

EXAMPLES = Path(__file__).parents[2] / "examples"
BATTERY = {"capacity_kwh": 4, "power_kw": 2, "soc_initial": 0, **LOSSLESS}
TARIFF = {"buy": {"time_of_use": {"00:00": 0.1, "06:00": 0.3}}, "sell": 0.05}
FEES = {"vat": 0.2, "capacity": {"eur_kw_month": 4}, "net_metering": True, "network_fixed_eur_year": 100}
SHORT_DEMO = {"period.end": "2025-04-10", "forecast": "naive", "dso.transformer_kw": 35}


@pytest.fixture(autouse=True)
def _daily_checkpoints(monkeypatch):
    monkeypatch.setattr("abm.simulation.model._PART_DAYS", 1)


def simulation(source, overrides=None):
    return abm.Simulation(abm.load_scenario(source, overrides), notify=lambda note: None)


def named(model, name):
    return next(agent for agent in model.agents if agent.name == name)


@pytest.mark.parametrize("steps", [0, 5, 24, 50, 72])
def test_stepping_and_finishing_gives_what_a_run_does(steps):
    model = simulation("demo", SHORT_DEMO)
    for _ in range(steps):
        model.step()
    assert (model.slot, model.steps, model.running) == (steps, steps, steps < 72)
    assert_same(model.finish(), run("demo", SHORT_DEMO))
    assert model.finish() is model.finish()
    with pytest.raises(abm.InputError, match="period is over"):
        model.step()


@pytest.mark.parametrize("mechanism", ["limit", "dynamic_price"])
def test_a_data_collector_sees_every_actor_and_their_outcomes_add_up_to_the_ledger(mechanism):
    model = simulation("demo", SHORT_DEMO | {"dso.mechanism": mechanism} | {f"tariff.{k}": v for k, v in FEES.items()})
    reporters = {
        "name": "name",
        "balance": "balance_eur",
        "kw": lambda a: a.outcome.net_kw,
        "eur": lambda a: a.outcome.money_eur,
    }
    collector = mesa.DataCollector({"net_kw": "net_kw"}, reporters)
    assert all(agent.outcome is None and agent.balance_eur == 0 for agent in model.agents)
    while model.running:
        model.step()
        collector.collect(model)
    results, agents = model.finish(), collector.get_agent_vars_dataframe()
    assert collector.get_model_vars_dataframe()["net_kw"].tolist() == pytest.approx(
        results.community["net_kw"].tolist()
    )
    due = dict(zip(results.homes["household"], -results.homes["bill_eur"], strict=True))
    due |= {name: results.totals[f"{name}_profit_eur"] for name in ("aggregator", "dso", "ces_operator")}
    due |= {f"hems:{group}": 0 for group in results.homes["group"]}
    assert agents.groupby("name")["eur"].sum().to_dict() == pytest.approx(due)
    assert agents.groupby("name")["eur"].cumsum().tolist() == pytest.approx(agents["balance"].tolist())
    first = results.homes["household"][0]
    assert agents[agents["name"] == first]["kw"].tolist() == column(results, "net_kw")[:, 0].tolist()


def test_a_strategy_sees_prices_and_is_told_each_outcome_once():
    told = []

    @extend.strategy("cheap_hours")
    class CheapHours(extend.HomeStrategy):
        def act(self, now, states, planned):
            assert {type(now.load_kw), type(states["battery"]["energy_kwh"]), type(planned["battery"])} == {float}
            return {"battery": 2 if now.buy_eur_kwh < 0.2 else -now.load_kw}

        def learn(self, outcome):
            told.append((self.home.name, outcome.slot, outcome.net_kw, outcome.flows["battery"], outcome.money_eur))

    home = {"count": 2, "battery": BATTERY, "control": {"strategy": "cheap_hours"}}
    results = run(scenario(8, home, tariff=TARIFF, market={"price": 0.1, "gate_closure": "3h"}))
    assert results.homes["bill_eur"].tolist() == pytest.approx([(6 + 4) * 0.1] * 2)
    assert [entry[:2] for entry in told] == [(name, slot) for slot in range(8) for name in ("homes-001", "homes-002")]
    assert [told[0][2:], told[12][2:]] == [pytest.approx((3, 2, -0.3)), pytest.approx((0, -1, 0))]


def test_a_strategy_for_one_home_can_plan():
    @extend.strategy("cheapest")
    class Cheapest(extend.HomeStrategy):
        def plan(self, outlook, states):
            return {"battery": np.where(outlook.buy_eur_kwh == outlook.buy_eur_kwh.min(), 2, -outlook.base_kw)}

    results = run(scenario(10, {"battery": BATTERY, "control": {"strategy": "cheapest"}}, tariff=TARIFF))
    assert results.totals["household_bills_eur"] == pytest.approx(10 * 0.1)


@pytest.fixture(scope="module")
def learners():
    @extend.strategy("explorer")
    class Explorer(extend.HomeStrategy):
        """Tries powers by lot, and drifts towards those that did well."""

        def __init__(self, home):
            super().__init__(home)
            self.memory = {"bias": np.float32(self.rng.normal()), (1, "recent"): deque(maxlen=3), 7: np.zeros(2)}

        def act(self, now, states, planned):
            return {"battery": self.memory["bias"] + self.memory[7][now.slot % 2] + self.rng.normal()}

        def learn(self, outcome):
            self.memory[1, "recent"].append(outcome.money_eur)
            self.memory[7][outcome.slot % 2] += sum(self.memory[1, "recent"]) + 0.3 * self.rng.random()

    @extend.strategy("herd")
    class Herd(extend.Strategy):
        def act(self, now, states, planned):
            return {"battery": self.rng.normal(self.memory.get("kw", 0.0), 1, len(self.group.names))}

        def learn(self, outcome):
            self.memory["kw"] = 0.9 * self.memory.get("kw", 0.0) - 0.1 * outcome.net_kw

    @extend.mechanism("wary")
    class Wary(extend.Mechanism):
        def enforce(self, feeder):
            feeder.keep_within(self.memory.get("limit_kw", 9.0))

        def learn(self, outcome):
            self.memory["limit_kw"] = (
                0.5 * self.memory.get("limit_kw", 9.0) + 0.5 * abs(outcome.net_kw) + self.rng.random()
            )

    groups = [
        {"name": name, "count": 2, "load": 1, "battery": BATTERY, "control": {"strategy": name}}
        for name in ("explorer", "herd")
    ]
    return scenario(96, tariff=TARIFF, households=groups, dso={"transformer_kw": 9, "mechanism": "wary"})


def test_memories_and_random_streams_survive_a_checkpoint(learners, tmp_path):
    source = learners | {"forecast": "naive", "market": {"price": 0.1}}
    with pytest.raises(KeyboardInterrupt):
        run(source, out=tmp_path, progress=stop_after(50))
    assert_same(run(source, out=tmp_path), whole := run(source))
    assert whole.totals != run(source, {"seed": 1}).totals
    assert len({tuple(kw) for kw in column(whole, "charge_kw").T}) == 4


def test_learners_give_one_result_on_any_number_of_workers(learners, tmp_path):
    one, two = (abm.replicate(learners, 2, tmp_path / str(n), workers=n, notify=print).replications for n in (1, 2))
    pd.testing.assert_frame_equal(one, two, check_exact=True)
    assert one["household_bills_eur"].nunique() == 2


@pytest.mark.parametrize(("forecast", "foreseen"), [("perfect", True), ("naive", False)])
def test_what_is_drawn_by_lot_is_foreseen_only_under_perfect_forecasts(forecast, foreseen):
    @extend.strategy("dice")
    class Dice(extend.HomeStrategy):
        def act(self, now, states, planned):
            return {"battery": self.rng.normal()}

    home = {"load": 0, "battery": BATTERY, "control": {"strategy": "dice"}}
    totals = run(scenario(24, home, forecast=forecast, market={"price": 0.1})).totals
    assert (totals["imbalance_kwh"] < 1e-9) == foreseen


def test_a_memory_that_cannot_be_kept_is_named(tmp_path):
    @extend.strategy("hoarder")
    class Hoarder(extend.HomeStrategy):
        def learn(self, outcome):
            self.memory["table"] = pd.DataFrame()

    with pytest.raises(abm.InputError, match="'homes-001' holds a DataFrame"):
        run(scenario(home={"control": {"strategy": "hoarder"}}), out=tmp_path / "run")


def test_a_released_strategy_may_have_its_own_rng_and_memory(tmp_path):
    @extend.strategy("old")
    class Old(extend.Strategy):
        def __init__(self, group):
            super().__init__(group)
            self.rng, self.memory = "mine", {"cache": pd.Series([1.0])}

        def act(self, now, states, planned):
            return {"battery": self.memory["cache"][0] * (self.rng == "mine")}

    results = run(scenario(home={"battery": BATTERY, "control": {"strategy": "old"}}), out=tmp_path / "run")
    assert column(results, "charge_kw").sum() == 4


def kiosk(**methods):
    """Draws 2 kW, and rents a roof from the first home for 1 EUR a slot."""
    basics = {
        "act": lambda self, now, state: 2,
        "spare": lambda self, now, state, kw, side, urgent: kw,
        "settle": lambda self, now, kw: [extend.Payment(self.name, "homes-001", "roof_rent", 1.0)],
    }
    extend.actor("kiosk")(type("Kiosk", (extend.Actor,), basics | methods))
    return scenario(4, actors=[{"kind": "kiosk"}])


def test_an_actors_meter_and_payments_are_billed_and_audited():
    results = run(kiosk(), {"tariff.vat": 0.2, "market.price": 0.1})
    assert results.community[["net_kw", "bid_kw", "households_kw", "kiosk_net_kw"]].iloc[0].tolist() == [3, 3, 1, 2]
    assert results.totals["kiosk_profit_eur"] == pytest.approx(-8 * 0.36 - 4)
    assert results.totals["household_bills_eur"] == pytest.approx(4 * 0.36 - 4)
    assert results.totals["aggregator_profit_eur"] == pytest.approx(12 * (0.3 - 0.1))
    assert results.totals["kiosk_import_kwh"] == 8


def test_the_dso_holds_an_actor_back():
    results = run(kiosk(), {"dso": {"transformer_kw": 3, "safety_kw": 0.5, "mechanism": "limit"}})
    assert results.community[["net_kw", "kiosk_held_back_kw"]].iloc[0].tolist() == pytest.approx([2.5, 0.5])


def test_the_audit_notices_a_payment_that_is_not_in_the_actors_column(monkeypatch):
    source = kiosk()
    monkeypatch.setattr("abm.agents.own_actors.ActorProcess.payments", lambda self, day: ())
    with pytest.raises(abm.AbmError, match="payments of users' actors"):
        run(source)


def test_an_actors_own_events_come_on_time_and_in_order():
    seen = []

    def begin(self, model):
        extend.Actor.__init__(self, model)
        self.every("1d", lambda slot: seen.append(("daily", slot, *self.tariff(slot, slot + 1)[0])), at="12:00")
        self.every("12h", lambda slot: seen.append(("twice", slot)))

    run(kiosk(__init__=begin), {"period.end": "2025-01-08"})
    expected = [("twice", 0), ("daily", 12, 0.3), ("twice", 12), ("twice", 24), ("daily", 36, 0.3), ("twice", 36)]
    assert seen == expected


@pytest.mark.parametrize(
    ("methods", "message"),
    [
        ({"act": lambda *given: float("nan")}, "nan from act"),
        ({"advance": lambda *given: None}, "no state from advance"),
        ({"settle": lambda *given: None}, "no payments"),
        ({"settle": lambda *given: [("kiosk", "homes-1", "rent", 1)]}, "'homes-1', who has no account.*homes-001"),
        ({"settle": lambda *given: [("dso", "homes-001", "rent", 1)]}, "one of the two sides"),
        ({"settle": lambda *given: [("kiosk", "dso", "energy", 1)]}, "built-in items"),
        ({"__init__": lambda self, model: None}, r"super\(\).__init__"),
    ],
)
def test_slips_in_an_actor_get_a_message(methods, message):
    with pytest.raises(abm.InputError, match=message):
        run(kiosk(**methods))


@pytest.mark.parametrize(
    ("actors", "message"),
    [
        ([{"kind": "kiosc"}], "no actor 'kiosc'"),
        ([{"kind": "kiosk", "name": "=A1"}], "cannot name columns"),
        ([{"kind": "kiosk", "name": "dso"}], "built-in actor"),
        ([{"kind": "kiosk"}] * 2, "taken by an earlier"),
    ],
)
def test_bad_actor_settings(actors, message):
    with pytest.raises(abm.InputError, match=message):
        run(kiosk(), {"actors": actors})


@pytest.mark.parametrize("mechanism", ["limit", "dynamic_price", "flex_market", "dimming"])
def test_the_charging_hub_earns_its_markup_and_resumes(mechanism, tmp_path):
    load_plugin(str(EXAMPLES / "charging_hub.py"))
    source = abm.load_scenario(EXAMPLES / "charging-hub.yaml", SHORT_DEMO | {"dso.mechanism": mechanism})
    with pytest.raises(KeyboardInterrupt):
        run(source, out=tmp_path, progress=stop_after(50))
    results = run(source, out=tmp_path)
    assert_same(results, run(source))
    assert results.totals["hub_import_kwh"] > 30
    assert results.totals["hub_profit_eur"] > 0
    assert "public charging" in (tmp_path / "report.html").read_text(encoding="utf-8")


def test_a_hub_leaves_no_imbalance_on_perfect_forecasts():
    load_plugin(str(EXAMPLES / "charging_hub.py"))
    source = scenario(48, {"load": series(np.arange(48) % 3)}, actors=[{"kind": "charging_hub"}])
    totals = run(source, {"market": {"price": 0.1, "gate_closure": "3h"}}).totals
    assert (totals["imbalance_kwh"], totals["charging_hub_import_kwh"] > 0) == (0, True)
