"""Features compose: every plan reads the same terms, markets are data, and built-in parts have no privileges."""

import ast
import re
import shutil
from pathlib import Path

import mesa
import numpy as np
import pandas as pd
import pytest

import abm
from abm import extend
from abm.core.plugins import load_plugin
from abm.forecast import Forecast
from abm.scenario.inputs import Inputs
from tests.support import LOSSLESS, assert_same, column, run, scenario, series, stop_after

ROOT = Path(__file__).parents[2]
EMPTY = {"capacity_kwh": 10, "power_kw": 5, "soc_initial": 0, "soc_final": 0, **LOSSLESS}
TWO_PRICES = {"time_of_use": {"00:00": 0.05, "12:00": 0.10}}
SHORT_DEMO = {"period.end": "2025-04-09", "forecast": "naive"}


def joint_eur(results):
    return results.totals["household_bills_eur"] - results.totals["aggregator_profit_eur"]


def pair(tariff=None, home=None, **sections):
    """Two homes with empty batteries, on a market whose price doubles at noon."""
    home = {"name": "homes", "count": 2, "load": 0.1, "battery": EMPTY} | (home or {})
    sections = {"market": {"price": TWO_PRICES}, "aggregator": {"coordination": "central"}} | sections
    return scenario(48, home, tariff={"buy": TWO_PRICES, "sell": TWO_PRICES} | (tariff or {}), **sections)


# Central coordination


@pytest.mark.parametrize(
    ("tariff", "eur"),
    [
        ({}, 2 * (48 * 0.1 * 0.05 - 2 * 8.8 * 0.05)),  # Each day, 8.8 kWh a home are sold again at twice the price.
        ({"energy_tax": 0.15, "network_fee": 0.10}, 9.6 * (0.05 + 0.25)),  # That would cost 0.25 a kWh.
        ({"energy_tax": 0.25, "vat": 0.2}, 9.6 * (0.05 + 0.25) * 1.2),
        ({"capacity": {"eur_kw_month": 310, "min_kw": 0}}, 9.6 * 0.075 + 2 * 0.1 * 310 * 2 / 31),  # It stays flat.
    ],
)
def test_the_central_plan_minimises_the_joint_cost(tariff, eur):
    assert joint_eur(run(pair(tariff))) == pytest.approx(eur, abs=1e-4)


def test_the_central_plan_stores_a_neighbours_sun_where_sharing_spares_the_tax():
    sunny = {"name": "sunny", "load": 0, "pv": {"power": series([2, 0])}}
    storer = {"name": "storer", "load": series([0, 2]), "battery": EMPTY}
    source = scenario(2, households=[sunny, storer], tariff={"buy": 0.1, "sell": 0.1, "energy_tax": 0.2})
    source |= {"market": {"price": series([0.11, 0.10])}, "aggregator": {"coordination": "central"}}
    assert column(run(source), "charge_kw").sum() == 0
    shared = run(source | {"sharing": {"rule": "mid_market", "energy_tax_reduction": 1}})
    assert (shared.totals["shared_kwh"], shared.totals["taxes_eur"]) == pytest.approx((2, 0), abs=1e-6)


@pytest.mark.parametrize("mechanism", ["limit", "dynamic_price", "flex_market"])
def test_the_central_plan_keeps_the_limit_at_the_least_cost(mechanism):
    # 20 kWh must be charged in the 12 cheap hours and sold in the dear ones. 1.5 kW admit 18, of which 2.4 are load.
    results = run(pair(dso={"transformer_kw": 1.5, "safety_kw": 0, "mechanism": mechanism}))
    assert results.totals["over_limit_kwh"] == pytest.approx(0, abs=1e-3)
    assert results.totals["market_cost_eur"] == pytest.approx(2 * (18 * 0.05 - 13.2 * 0.10), abs=0.005)


def test_homes_under_a_central_plan_absorb_forecast_errors_where_their_meter_is_taxed():
    changes = SHORT_DEMO | {"dso.mechanism": "none"}
    central = changes | {"aggregator.coordination": "central"}
    on_schedule = central | {"households.storers.control.realtime": "schedule"}
    assert joint_eur(run("demo", central)) < joint_eur(run("demo", on_schedule))


# A community battery without a market


def sunny_street(**sections):
    home = {"load": series([0, 0, 2, 2]), "pv": {"power": series([3, 3, 0, 0])}}
    return scenario(4, home, tariff={"buy": 0.3, "sell": 0.05}, ces={"battery": EMPTY}, **sections)


def test_a_battery_without_a_market_serves_the_street_and_keeps_the_saving():
    results = run(sunny_street())
    assert results.community["net_kw"].tolist() == pytest.approx([0, -2, 0, 0])
    assert results.totals["ces_operator_profit_eur"] == pytest.approx(4 * (0.3 - 0.05))
    assert results.totals["household_bills_eur"] == pytest.approx(4 * 0.3 - 6 * 0.05)


@pytest.mark.parametrize("mechanism", ["limit", "dynamic_price", "flex_market"])
def test_a_battery_without_a_market_keeps_the_dsos_limit(mechanism):
    results = run(sunny_street(dso={"transformer_kw": 1, "safety_kw": 0, "mechanism": mechanism}))
    assert results.community["net_kw"].tolist() == pytest.approx([-1, -1, 0, 0], abs=1e-3)


# No privileges


@extend.strategy("handing_on")
class HandingOn(extend.Strategy):
    heeds_terms = True

    def plan(self, outlook, states, terms):
        return dict(extend.Optimal(self.group).plan(outlook, states, terms))


@extend.strategy("own_self_consumption")
class OwnSelfConsumption(extend.Strategy):
    def act(self, now, states, planned):
        return {"battery": now.pv_kw - now.load_kw - sum(planned.values())}


@extend.strategy("batteries_off")
class BatteriesOff(extend.Optimal):
    def plan(self, outlook, states, terms):
        return {"battery": np.zeros_like(outlook.load_kw)}


@extend.strategy("at_most_1_kw")
class AtMost1Kw(extend.Optimal):
    def plan(self, outlook, states, terms):
        return {name: kw.clip(max=1) for name, kw in super().plan(outlook, states, terms).items()}


@extend.trader("own_passive")
class OwnPassive(extend.Trader):
    def balance(self, moment):
        return moment.planned_kw


@extend.mechanism("own_limit")
class OwnLimit(extend.Mechanism):
    """It finds the max-min fair level by bisection, where the built-in one sorts."""

    divides_limit = True

    @property
    def planning_limit_kw(self):
        return self.dso.limit_kw

    def terms(self, announce):
        expected, terms = announce(), [[] for _ in announce().planners]
        edges = np.cumsum([each.outlook.load_kw.shape[1] for each in expected.planners])[:-1]
        for side in (1, -1):
            base = np.hstack([side * each.outlook.base_kw for each in expected.planners])
            most = base + np.hstack([each.reach_kw(side) for each in expected.planners])
            base = base + np.hstack([each.fixed_kw() for each in expected.planners]) * (side > 0)
            room = (self.dso.limit_kw - side * expected.others_kw)[:, None]
            level = np.zeros_like(room)
            for step in 1024 / 2.0 ** np.arange(64):
                level += np.where(level.clip(base, most).sum(axis=1, keepdims=True) > room, -step, step)
            kw = np.where(most.sum(axis=1, keepdims=True) > room, level.clip(base, most), np.inf)
            for hinges, each, own in zip(terms, expected.planners, np.hsplit(kw, edges), strict=True):
                if np.isfinite(own).any():
                    hinges.append(extend.Hinge(side * own, each.outlook.penalty * extend.Priority.ENVELOPE, side))
        return terms

    def enforce(self, feeder):
        feeder.keep_within(self.dso.limit_kw)


STRATEGY = "households.storers.control.strategy"


@pytest.mark.parametrize(
    ("built_in", "own", "beside"),
    [
        ({}, {STRATEGY: "handing_on"}, {}),
        ({}, {STRATEGY: "handing_on"}, {"dso.mechanism": "dynamic_price"}),
        ({}, {STRATEGY: "handing_on"}, {"sharing": {"rule": "mid_market"}, "tariff.capacity": {"eur_kw_month": 4}}),
        ({}, {STRATEGY: "handing_on"}, {"aggregator.coordination": "central"}),
        ({STRATEGY: "self_consumption"}, {STRATEGY: "own_self_consumption"}, {}),
        ({"aggregator.balancing": "passive"}, {"aggregator.trader": "own_passive"}, {}),
        ({}, {"dso.mechanism": "own_limit"}, {}),
    ],
)
def test_a_built_in_part_can_be_rebuilt_from_extend_alone(built_in, own, beside):
    expected, found = (run("demo", SHORT_DEMO | beside | changes) for changes in (built_in, own))
    assert found.totals == pytest.approx(expected.totals, abs=1e-6)


def test_central_coordination_plans_around_a_strategy_with_plans_of_its_own_and_says_so():
    off = run(pair(home={"control": {"strategy": "batteries_off"}}))
    assert off.homes["bill_eur"].tolist() == pytest.approx([0.36, 0.36])
    assert any("batteries_off" in note for note in off.summary["notes"])


def test_a_strategy_has_the_last_word_on_a_central_plan():
    flat = {"buy": 0.1, "sell": 0.1}  # Its own plan is to stay idle, which it hands on. The central one it cuts.
    assert column(run(pair(flat, {"control": {"strategy": "at_most_1_kw"}})), "charge_kw").max() == pytest.approx(1)


@extend.strategy("attentive")
class Attentive(extend.HomeStrategy):
    def __init__(self, home):
        super().__init__(home)
        self.memory["rings"] = []
        home.every("6h", lambda slot: self.memory["rings"].append((slot, home.tariff(slot, slot + 1)[0][0])))


def test_a_home_gets_its_events_and_its_own_tariff():
    model = abm.Simulation(scenario(home={"tariff": {"buy": 0.2}, "control": {"strategy": "attentive"}}))
    model.finish()
    assert next(iter(model.agents)).memory["rings"] == [(0, 0.2), (6, 0.2), (12, 0.2), (18, 0.2)]


def offered(thing, path, seen):
    """All that can be reached from `thing` without an underscore or a call, with the way there."""
    if id(thing) in seen or isinstance(thing, type | str | int | float | pd.Index | pd.Timestamp | np.random.Generator):
        return
    seen[id(thing)] = thing
    yield path, thing
    if isinstance(thing, dict):
        inner = {f"[{key!r}]": value for key, value in thing.items()}
    elif isinstance(thing, list | tuple | mesa.agent.AgentSet):
        inner = {f"[{place}]": value for place, value in enumerate(thing)}
    elif type(thing).__module__.startswith(("abm", __name__)):
        names = (name for name in dir(thing) if not name.startswith(("_", "model_")))
        inner = {f".{name}": getattr(thing, name, None) for name in names}
    else:
        return
    for step, value in inner.items():
        yield from offered(value, path + step, seen)


SECRET = 0.7312345
HANDED = []


@extend.strategy("curious")
class Curious(extend.Strategy):
    def plan(self, outlook, states, terms):
        HANDED.append((self, outlook))
        return {}


@extend.actor("curious")
class CuriousActor(extend.Actor):
    def choose_position(self, gate, desk):
        HANDED.append((self, gate, desk))
        return 0.0


def test_nothing_that_users_code_is_handed_offers_the_future():
    late = series([0.3] * 60 + [SECRET] * 12)
    home = {"load": late, "pv": {"power": late}, "battery": EMPTY, "control": {"strategy": "curious"}}
    source = scenario(72, home, forecast="naive", market={"price": late, "short": late}, ces={"battery": EMPTY})
    source |= {"dso": {"transformer_kw": 9}, "sharing": {"rule": "auction"}, "actors": [{"kind": "curious"}]}
    model = abm.Simulation(source, notify=print)
    HANDED.clear()
    model.step()
    reached = dict(offered(list(HANDED), "", {}))
    assert any(thing is model for thing in reached.values()) and len(reached) > 200
    assert [path for path, thing in reached.items() if isinstance(thing, Inputs | Forecast | abm.Scenario)] == []
    assert [path for path, thing in reached.items() if isinstance(thing, np.ndarray) and (thing == SECRET).any()] == []


def test_no_page_teaches_a_private_import():
    files = [
        ROOT / "README.md",
        *ROOT.glob("docs/**/*.md"),
        *ROOT.glob("examples/*.py"),
        *ROOT.glob("notebooks/*.ipynb"),
    ]
    private = re.compile(r"(?:from|import) abm\.(?!extend\b)\w+")
    assert [file.name for file in files if private.search(file.read_text(encoding="utf-8"))] == []


def test_the_simulation_names_no_actor_mechanism_or_market():
    named = re.compile(r"aggregator|(\b|_)(dso|ces)(\b|_)|mechanism|sharing|day.ahead|intra.day|batter|retail", re.I)
    assert [file.name for file in ROOT.glob("abm/simulation/*.py") if named.search(file.read_text("utf-8"))] == []


def test_the_agents_modules_import_each_other_in_no_circle():
    from tests.test_architecture import circle

    imports = {}
    for file in ROOT.glob("abm/agents/**/[!_]*.py"):
        nodes = (node for node in ast.walk(ast.parse(file.read_text("utf-8"))) if isinstance(node, ast.ImportFrom))
        imports[".".join(file.relative_to(ROOT).with_suffix("").parts)] = {node.module for node in nodes}
    assert circle(imports) == set()


# Markets as data


@extend.actor("speculator")
class Speculator(extend.Actor):
    """Draws 1 kW. It buys 3 kW day-ahead, and sells 1.5 of them again."""

    def act(self, now, state):
        return 1.0

    def choose_position(self, gate, desk):
        return 3.0 if gate.market == "day_ahead" else gate.held_kw - 1.5


MARKETS = {"price": 0.2, "long": 0.04, "product": "4h", "day_ahead": {"price": 0.1}}


@pytest.mark.parametrize("aggregators", [[], [{"name": "only"}]])
def test_a_users_actor_trades_and_pays_its_own_imbalance_and_taxes(aggregators):
    tariff = {"buy": 0.3, "energy_tax": 0.01}
    results = run(scenario(tariff=tariff, market=MARKETS, actors=[{"kind": "speculator"}], aggregators=aggregators))
    eur = 24 * (-3 * 0.1 + 1.5 * 0.2 + 0.5 * 0.04)
    assert results.totals["speculator_market_cost_eur"] == pytest.approx(-eur)
    assert results.totals["speculator_profit_eur"] == pytest.approx(eur - 24 * 0.01)
    assert results.totals["aggregator_profit_eur"] == pytest.approx(24 * (0.3 - 0.1))
    own = results.trades.query("trader == 'speculator'")
    assert own[["market", "kw", "price_eur_kwh"]].to_numpy().tolist() == 6 * [
        ["day_ahead", 3, pytest.approx(0.1)],
        ["intra_day", -1.5, pytest.approx(0.2)],
    ]
    assert ((own["end"] - own["time"]) == pd.Timedelta(hours=4)).all()
    assert (own["time"] - own["traded"]).iloc[:2].tolist() == [pd.Timedelta(hours=12), pd.Timedelta(hours=1)]


def test_an_actor_that_would_trade_without_a_market_is_refused():
    with pytest.raises(abm.InputError, match="Add a `market`"):
        run(scenario(actors=[{"kind": "speculator"}]))


def test_the_audit_notices_a_trade_that_is_missing(monkeypatch):
    monkeypatch.setattr("abm.agents.aggregator.exchange.Exchange.trades", lambda self, day: [])
    with pytest.raises(abm.AbmError, match="sum of its trades"):
        run(scenario(market=MARKETS))


def test_a_run_that_was_stored_without_trades_has_them(tmp_path):
    stored = shutil.copytree(ROOT / "tests/fixtures/format-2", tmp_path / "stored")
    results = abm.load_results(stored / "run")
    traded_kw = results.trades.set_index("time")["kw"].reindex(results.community["time"], fill_value=0)
    assert traded_kw.tolist() == pytest.approx(results.community["bid_kw"].tolist())
    resumed = run(stored / "scenario.yaml", out=stored / "interrupted")
    pd.testing.assert_frame_equal(resumed.trades[:500], results.trades[:500])


@extend.actor("depot")
class Depot(extend.Actor):
    """Needs 8 kWh by the end of each day, at up to 8 kW."""

    def initial_state(self):
        return {"kwh": 0.0}

    def plan_parts(self, outlook, state):
        due = (np.arange(outlook.first, outlook.stop) % 24 == 23)[:, None]
        needs = {"target_kwh": np.where(due, 8.0, np.nan), "use_kwh": 8.0 * due, "shortfall_price": outlook.penalty}
        return [extend.Store(state["kwh"], 0.0, 8.0, 8.0, 0.0, **needs)]

    def advance(self, now, state, kw):
        return {"kwh": 0.0 if now.slot % 24 == 23 else state["kwh"] + kw}


def depot(mechanism):
    prices = {"buy": {"time_of_use": {"00:00": 0.3, "03:00": 0.1, "04:00": 0.2, "05:00": 0.3}}}
    dso = {"transformer_kw": 6, "safety_kw": 0, "mechanism": mechanism}
    return scenario(72, tariff=prices, actors=[{"kind": "depot"}], dso=dso)


@pytest.mark.parametrize(("mechanism", "kw"), [("none", [8, 0]), ("dynamic_price", [5, 3]), ("flex_market", [5, 3])])
def test_a_users_actor_takes_part_in_the_dsos_rounds(mechanism, kw):
    assert run(depot(mechanism)).community["depot_net_kw"][3:5].tolist() == pytest.approx(kw, abs=1e-3)


# A market of a user's own


@pytest.fixture(scope="module")
def evening():
    """A car that comes at 17:00 and needs 8 kWh. The evening is 0.02 cheaper than the night."""
    load_plugin(str(ROOT / "examples/evening_cap.py"))
    home = {"ev": {"daily_kwh": 8, "power_kw": 8, "window": ["17:00", "24:00"], "charge_efficiency": 1}}
    prices = {"time_of_use": {"00:00": 0.30, "17:00": 0.20, "21:00": 0.22}}
    return scenario(72, home, tariff={"buy": prices}, actors=[{"kind": "evening_cap"}])


@pytest.mark.parametrize(
    "beside",
    [
        {},
        {"dso": {"transformer_kw": 4, "safety_kw": 0, "mechanism": "dynamic_price"}},
        {"market": {"price": {"time_of_use": {"00:00": 0.3, "17:00": 0.2, "21:00": 0.22}}}}
        | {"aggregator": {"coordination": "central"}},
    ],
)
def test_the_evening_cap_is_kept_and_paid_for(evening, beside):
    # Alone, the home would draw 9 kW at 17:00, which is 7 kWh above the cap. Moving 4 kWh costs it 0.08 of the 0.70.
    results = run(evening | beside)
    assert column(results, "net_kw")[17:21] == pytest.approx([2] * 4, abs=1e-3)
    assert column(results, "evening_cap_paid_eur")[16:22] == pytest.approx([0, *[0.175] * 4, 0], abs=1e-3)
    assert results.community["evening_cap_promises"].sum() == 12
    assert results.totals["evening_cap_paid_eur"] == pytest.approx(3 * 0.7, abs=1e-2)
    assert results.ledger.query("item == 'evening_cap' and payer == 'dso'")["amount"].sum() == pytest.approx(2.1, 1e-2)


def test_a_home_for_which_the_cap_is_too_dear_promises_nothing(evening):
    results = run(evening | {"actors": [{"kind": "evening_cap", "options": {"price_eur_kwh": 0.01}}]})
    assert (results.totals["evening_cap_paid_eur"], results.totals["peak_import_kw"]) == pytest.approx((0, 9))


@pytest.mark.parametrize("kind", ["evening_cap", "depot", "speculator"])
def test_users_actors_resume_from_a_checkpoint(evening, kind, tmp_path, monkeypatch):
    monkeypatch.setattr("abm.simulation.model._PART_DAYS", 1)
    source = evening | {"actors": [{"kind": kind}], "dso": depot("flex_market")["dso"], "market": MARKETS}
    with pytest.raises(KeyboardInterrupt):
        run(source, out=tmp_path, progress=stop_after(24))
    assert_same(run(source, out=tmp_path), run(source))


@pytest.mark.parametrize(
    ("method", "answer", "message"),
    [
        ("terms_for", None, "list of Hinge"),
        ("terms_for", [extend.Hinge(np.ones(5), 1.0)], "does not fit"),
        ("result_columns", {"net_kw": 1.0}, "Rename it"),
        ("result_columns", {"odd": [1.0, 2.0, 3.0]}, "finite number"),
        ("choose_position", np.nan, "finite number"),
        ("plan_parts", None, "no list"),
    ],
)
def test_a_slip_in_a_users_actor_gets_a_message(method, answer, message):
    extend.actor("slip")(type("Slip", (extend.Actor,), {method: lambda *_: answer, "__module__": __name__}))
    with pytest.raises(abm.InputError, match=message):
        run(scenario(home={"battery": EMPTY}, market=MARKETS, actors=[{"kind": "slip"}]))


# Mesa's own tools


def test_finish_counts_its_steps_and_a_refused_step_does_not():
    model = abm.Simulation(scenario())
    model.step()
    model.finish()
    with pytest.raises(abm.InputError, match="over"):
        model.step()
    assert (model.steps, model.slot, model.running) == (24, 24, False)


def test_mesas_batch_run_gives_each_scenarios_bill():
    sources = [scenario(tariff={"buy": price}) for price in (0.1, 0.2)]
    rows = mesa.batch_run(abm.Simulation, {"scenario": sources}, display_progress=False)
    assert [row["settled_bills_eur"] for row in rows] == pytest.approx([2.4, 4.8])


@pytest.mark.parametrize("error", [KeyboardInterrupt, ZeroDivisionError])
def test_a_model_that_was_broken_off_refuses_to_go_on(error):
    @extend.strategy("failing")
    class Failing(extend.Strategy):
        def act(self, now, states, planned):
            if now.slot == 3:
                raise error
            return {}

    model = abm.Simulation(scenario(home={"control": {"strategy": "failing"}}))
    with pytest.raises(error):
        while model.running:
            model.step()
    for go_on in (model.step, model.finish):
        with pytest.raises(abm.InputError, match="slot 3"):
            go_on()
    assert (model.running, model.steps, model.slot) == (False, 3, 3)
