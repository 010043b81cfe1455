"""The promises of docs/model.md, each through whole runs."""

import mesa
import numpy as np
import pandas as pd
import pytest

import abm
import abm.extend
from abm.agents.aggregator.agent import Aggregator
from abm.agents.household.group import HouseholdGroup
from abm.agents.neighbourhood import Neighbourhood
from abm.simulation.street import SlotPlayer
from tests.support import LOSSLESS, START, column, run, scenario, series

HISTORY_H, PERIOD_H = 7 * 24, 3 * 24
BATTERY = {"capacity_kwh": 6, "power_kw": 3, "soc_min": 0.1}
EV = {"daily_kwh": 12, "power_kw": 7, "window": ["18:00", "07:00"]}
WASHER = {"name": "washer", "power_kw": 2, "duration": "2h", "window": ["08:00", "22:00"]}


def street(changed_from=None, strategy="optimal", **sections):
    """Four homes with every device, on random data that differs from hour `changed_from` of the period on."""
    hours = HISTORY_H + PERIOD_H
    draws = np.random.default_rng(1).random((hours, 8))
    if changed_from is not None:
        draws[HISTORY_H + changed_from :] = np.random.default_rng(2).random((PERIOD_H - changed_from, 8))
    index = pd.date_range(pd.Timestamp(START) - pd.Timedelta(hours=HISTORY_H), periods=hours, freq="h", tz="UTC")
    sun = np.sin((index.hour.to_numpy() - 6) / 12 * np.pi).clip(min=0)
    price = pd.Series(0.25 * draws[:, 5] - 0.05, index)
    home = {
        "load": pd.DataFrame(0.2 + 2 * draws[:, :4] ** 2, index, list("abcd")),
        "pv": {"kwp": 6, "profile": pd.Series(sun * draws[:, 4], index)},
        "connection_kw": 9,
        "battery": BATTERY,
        "ev": EV,
        "appliances": [WASHER],
        "control": {"strategy": strategy},
    }
    basics = {
        "tariff": {"buy": {"time_of_use": {"07:00": 0.3, "22:00": 0.2}}, "sell": 0.05},
        "ces": {"battery": {"capacity_kwh": 20, "power_kw": 8}},
        "market": {"price": price, "short": price + 0.2 * draws[:, 6], "long": price - 0.2 * draws[:, 7], "co2": 0.3},
        "dso": {"transformer_kw": 11, "safety_kw": 1, "mechanism": "limit"},
    }
    return scenario(PERIOD_H, home, **(basics | sections))


@pytest.mark.parametrize(
    ("forecast", "aggregator", "strategy"),
    [
        ("sarima", {"balancing": "follow_bid"}, "optimal"),
        ("sarima", {"balancing": "reoptimise"}, "self_consumption"),
        ("naive", {"balancing": "passive", "coordination": "central"}, "optimal"),
    ],
)
def test_later_data_changes_nothing_earlier(forecast, aggregator, strategy):
    cut = 47  # The hour in which the next day's plans are made.
    one, other = (run(street(hour, strategy, forecast=forecast, aggregator=aggregator)) for hour in (None, cut))
    pd.testing.assert_frame_equal(one.community[:cut], other.community[:cut], check_exact=True)
    pd.testing.assert_frame_equal(one.households[: 4 * cut], other.households[: 4 * cut], check_exact=True)
    bids, other_bids = one.community["bid_kw"], other.community["bid_kw"]
    assert bids[: cut + 2].equals(other_bids[: cut + 2]), "these gates close before the changed slot has ended"
    assert not bids[cut + 2 :].equals(other_bids[cut + 2 :])


def test_perfect_forecasts_do_look_ahead():
    one, other = (run(street(hour)) for hour in (None, 30))
    assert not one.community["bid_kw"][:30].equals(other.community["bid_kw"][:30])


def test_without_history_forecasts_start_naive_and_the_run_says_so():
    source = scenario(48, {"load": series(np.ones(48))}, forecast="sarima", market={"price": series(np.ones(48) / 10)})
    with pytest.warns(UserWarning, match="started naive"):
        results = abm.run(source)
    assert results.summary["counts"]["naive_forecasts"] > 0
    assert results.community["bid_kw"][:3].tolist() == [0, 0, 1]


@pytest.mark.parametrize("strategy", ["optimal", "self_consumption", "none"])
@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"dso.mechanism": "none"},
        {"dso.transformer_kw": 5},
        {"aggregator.coordination": "central"},
        {"market.gate_closure": "0min"},
        {"market.gate_closure": "5h", "households.0.control.replan": "3h"},
        {"period.step": "30min", "households.0.connection_kw": 3},
        {"ces.shares.rule": "equal"},
        {"ces": None},
    ],
    ids=str,
)
def test_perfect_forecasts_leave_no_imbalance(strategy, changes):
    results = run(street(strategy=strategy), changes | {"period.end": "2025-01-08"})
    assert results.totals["imbalance_kwh"] < 1e-6
    assert results.totals["import_kwh"] > 50


def test_a_plan_is_clipped_to_what_the_battery_can_do():
    @abm.extend.strategy("always_charge")
    class AlwaysCharge(abm.extend.Strategy):
        def plan(self, outlook, states, terms):
            return {"battery": 100.0}

    battery = {"capacity_kwh": 10, "power_kw": 4, "soc_initial": 0.1, **LOSSLESS}
    results = run(scenario(4, {"battery": battery, "control": {"strategy": "always_charge"}}))
    assert column(results, "charge_kw") == pytest.approx([4, 4, 1, 0])


def test_stored_energy_is_carried_from_one_window_to_the_next():
    """Bought in the first window's last hour, and used in the second."""
    home = {"battery": {"capacity_kwh": 2, "power_kw": 2, "soc_initial": 0, **LOSSLESS}}
    home["control"] = {"replan": "2h", "horizon": "4h", "terminal": "at_least"}
    results = run(
        scenario(4, home, tariff={"buy": series([0.2, 0.1, 0.5, 0.5])}), {"households.0.battery.soc_final": 0}
    )
    assert column(results, "energy_kwh") == pytest.approx([0, 2, 1, 0])
    assert results.totals["household_bills_eur"] == pytest.approx(0.2 + 3 * 0.1)


@pytest.mark.parametrize("solver", ["auto", "highs", "gurobi"])
def test_no_meter_earns_by_importing_and_exporting_at_once(solver):
    """Selling pays more than buying costs. Only real cycles of the battery can earn that margin."""
    home = {"load": 0, "battery": {"capacity_kwh": 1, "power_kw": 1, "soc_initial": 0, **LOSSLESS}}
    home |= {"connection_kw": 10, "control": {"terminal": "equal"}}
    results = run(scenario(4, home, tariff={"buy": 0.1, "sell": 0.3}, solver=solver))
    assert column(results, "net_kw") == pytest.approx([1, -1, 1, -1])
    assert results.totals["household_bills_eur"] == pytest.approx(-0.4)


def test_load_above_the_connection_is_served_and_counted():
    results = run(scenario(3, {"load": series([1, 7, 1]), "connection_kw": 5}))
    assert column(results, "net_kw") == pytest.approx([1, 7, 1])
    assert results.totals["over_connection_kwh"] == pytest.approx(2)


def test_the_end_target_gives_way_before_the_connection():
    home = {"load": series([5, 7]), "connection_kw": 5, "control": {"terminal": "equal"}}
    results = run(scenario(2, home | {"battery": {"capacity_kwh": 10, "power_kw": 5, **LOSSLESS}}))
    assert column(results, "net_kw") == pytest.approx([5, 5])
    assert results.summary["counts"]["end_targets_missed"] == 1


def test_the_departure_gives_way_before_the_connection():
    ev = {"daily_kwh": 10, "power_kw": 7, "window": ["01:00", "04:00"]}
    results = run(scenario(6, {"connection_kw": 3, "ev": ev}))
    assert column(results, "net_kw") == pytest.approx([1, 3, 3, 3, 1, 1])
    assert column(results, "unserved_kwh") == pytest.approx([0, 0, 0, 4, 0, 0])


def test_load_above_the_transformer_is_served_and_counted():
    results = run(
        scenario(3, {"load": series([1, 7, 1])}, dso={"transformer_kw": 5, "safety_kw": 1, "mechanism": "limit"})
    )
    assert results.community["net_kw"].tolist() == [1, 7, 1]
    assert (results.totals["incident_slots"], results.totals["over_limit_kwh"]) == (1, 3)


def test_when_no_plan_is_found_devices_run_when_they_must(monkeypatch):
    monkeypatch.setattr("abm.optimize.solver.Solver.solve", lambda solver, problem: solver.try_kernel(problem))
    ev = {"daily_kwh": 7, "power_kw": 7, "window": ["01:00", "04:00"]}
    results = run(scenario(24, {"ev": ev, "appliances": [WASHER], "battery": BATTERY}, solver="highs"))
    assert np.flatnonzero(column(results, "flexible_kw")).tolist() == [3, 20, 21]
    assert (results.summary["counts"]["plans_failed"], results.totals["unserved_kwh"]) == (1, 0)


def synthetic(count, seed=1):
    home = {"count": count, "load": {"synthetic": "household"}, "pv": {"kwp": 4}, "battery": BATTERY}
    return run(scenario(48, home, seed=seed, forecast={"method": "noisy", "error": 0.3}))


def test_one_seed_gives_one_result():
    pd.testing.assert_frame_equal(synthetic(3).households, synthetic(3).households, check_exact=True)
    assert synthetic(3).totals != synthetic(3, seed=2).totals


def test_adding_a_household_changes_no_other():
    assert column(synthetic(4), "net_kw")[:, :3] == pytest.approx(column(synthetic(3), "net_kw"), abs=1e-9)


def test_events_at_one_instant_have_their_stated_order(monkeypatch):
    events = []
    for owner, name, slots in (
        (HouseholdGroup, "adopt", lambda now, outlook, *_: (now, outlook.first)),
        (Aggregator, "_bid", lambda market, now, product: (now, product.start)),
        (SlotPlayer, "deliver", lambda slot: (slot,)),
        (Neighbourhood, "_close_day", lambda now: (now,)),
    ):

        def noting(self, *arguments, name=name, slots=slots, act=getattr(owner, name)):  # noqa: B008
            if events[-1:] != [event := (name, *slots(*arguments))]:
                events.append(event)
            return act(self, *arguments)

        monkeypatch.setattr(owner, name, noting)
    run(street(), {"market.gate_closure": "24h"})
    assert events[:3] == [("adopt", -24, 0), ("_bid", -24, 0), ("_bid", -23, 1)]
    midnight = events.index(("_close_day", 24))
    expected = [("deliver", 23), ("_close_day", 24), ("adopt", 24, 48), ("_bid", 24, 48), ("deliver", 24)]
    assert events[midnight - 1 : midnight + 4] == expected


def test_all_four_actors_are_mesa_agents_and_a_step_is_a_slot():
    model = abm.Simulation(street(), notify=print)
    assert isinstance(model, mesa.Model)
    counts = {kind.__name__: len(agents) for kind, agents in model.agents_by_type.items()}
    assert counts == {"Household": 4, "Hems": 1, "CesOperator": 1, "Aggregator": 1, "Dso": 1}
    for _ in range(5):
        model.step()
    stored = [home.devices["battery"]["energy_kwh"] for home in model._run.groups[0].homes]
    assert stored == pytest.approx(column(run(street()), "energy_kwh")[4])


@pytest.mark.parametrize(("day", "slots"), [("2025-03-30", 92), ("2025-10-26", 100)])
def test_a_day_follows_the_clock_change(day, slots):
    period = {
        "start": day,
        "end": pd.Timestamp(day) + pd.Timedelta(days=2),
        "step": "15min",
        "timezone": "Europe/Amsterdam",
    }
    home = {"battery": BATTERY, "control": {"horizon": "1d", "terminal": "equal"}}
    results = run(scenario(home=home, period=period, tariff={"buy": {"time_of_use": {"07:00": 0.3, "21:00": 0.1}}}))
    assert len(results.community) == slots + 96
    assert column(results, "energy_kwh")[[slots - 1, -1]] == pytest.approx([3.3, 3.3])
    assert (results.community["buy_eur_kwh"][:slots] == 0.3).sum() == 14 * 4
    assert results.ledger["day"].nunique() == 2
