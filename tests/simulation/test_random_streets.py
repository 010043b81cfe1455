"""The model's promises on random scenarios. Each run is audited too. `make test-streets` tries more of them."""

import os
from functools import lru_cache

import numpy as np
import pandas as pd
import pytest

import abm
from abm import extend
from abm.agents.aggregator import prices
from abm.assets.device import Outlook, Priority
from abm.mechanisms import coordination, mixing
from abm.optimize import formulation
from tests.simulation.street_actors import ACTIVE, IDLE
from tests.simulation.streets import Street
from tests.support import assert_same, run, stop_after

SEEDS = range(int(os.environ.get("ABM_STREETS", "4")))
PRICES = ("buy", "sell", "energy_tax", "network_fee", "price", "short", "long", "co2")
"""The keys that scale with money, besides those that name the euro as their unit. Plans weigh CO2 against it."""
FIXED_PRICES = [
    (formulation, "TIE_PRICE"),
    (coordination, "TIE_EUR_KWH"),
    (mixing, "_LOT_EUR_H"),
    (prices, "_TIE_EUR_KWH"),
]
PENALTY_EUR_KWH = 10.0
"""That of every plan, since no street has a price above 1 EUR/kWh."""


@pytest.fixture(autouse=True, scope="module")
def _actors(_only_own_plugins):
    for kind, actor in (ACTIVE | IDLE).items():
        extend.actor(kind)(actor)


def quick(seed):
    """Only every eighth street keeps SARIMA and short slots, which take most of the time."""
    source = Street(seed).scenario()
    if seed % 8 != 7:
        source["forecast"] = source["forecast"].replace("sarima", "naive")
        source["period"]["step"] = source["period"]["step"].replace("15min", "1h").replace("20min", "1h")
    return source


@pytest.mark.parametrize("seed", SEEDS)
def test_later_data_changes_nothing_earlier(seed):
    cut_h = 5 + seed % 23
    sources = [Street(seed, hour).scenario() for hour in (None, cut_h)]
    changes = {"forecast": "naive"} if sources[0]["forecast"] != "sarima" else {}
    if sources[0].get("ces", {}).get("shares") == {}:  # These are sized on the whole period.
        changes["ces.shares.rule"] = "equal"
    one, other = (run(source, changes) for source in sources)
    cut = one.community["time"][0] + pd.Timedelta(hours=cut_h)
    for table in ("community", "households"):
        before, changed = (rows[rows["time"] < cut] for rows in (getattr(one, table), getattr(other, table)))
        pd.testing.assert_frame_equal(before, changed, check_exact=True)
    assert one.totals != other.totals


@pytest.mark.parametrize("seed", SEEDS)
def test_perfect_forecasts_leave_no_imbalance(seed):
    street = Street(10_000 + seed)
    source = street.scenario() | {"forecast": "perfect"}
    rules = source.get("market") or street.market()
    source["market"] = {key: rules[key] for key in rules.keys() - {"allow_selling", "product", "min_bid_kw"}}
    for aggregator in source.get("aggregators") or [source.get("aggregator", {})]:
        aggregator["balancing"] = "follow_bid"
    assert run(source).totals["imbalance_kwh"] < 1e-6


@pytest.mark.parametrize("seed", SEEDS)
def test_an_interrupted_run_ends_as_its_stored_scenario_does(seed, tmp_path, monkeypatch):
    monkeypatch.setattr("abm.simulation.model._PART_DAYS", 1)
    source = abm.load_scenario(quick(20_000 + seed))
    with pytest.raises(KeyboardInterrupt):
        run(source, out=tmp_path, progress=stop_after(source.period.grid.size - 1))
    notes = []
    resumed = run(source, out=tmp_path, notify=notes.append)
    assert any("Carrying on" in note for note in notes)
    assert_same(resumed, run(tmp_path / "scenario.yaml"))


# Changes that must change nothing


@lru_cache(maxsize=16)
def unchanged(seed):
    return run(quick(seed))


def changed(value, change, keys=()):
    """A copy of a scenario in which `change(keys, value)` replaces each number and each series."""
    if isinstance(value, dict):
        return {key: changed(each, change, (*keys, key)) for key, each in value.items()}
    if isinstance(value, list):
        return [changed(each, change, keys) for each in value]
    return value if isinstance(value, str | bool) else change(keys, value)


def figures(results):
    """Each home's totals, and those of the run."""
    homes = results.homes.set_index("household").select_dtypes("number").stack()
    return {f"{home} {name}": value for (home, name), value in homes.items()} | results.totals


def assert_agree(one, other, money=1, but=(), is_exact=False):
    """To five digits, in all figures that both runs have, `but` for those with these endings."""
    expected = {name: x * (money if "_eur" in name or "co2" in name else 1) for name, x in figures(one).items()}
    found = {name: x for name, x in figures(other).items() if name in expected and not name.endswith(but)}
    differences = {
        name: (expected[name], x)
        for name, x in found.items()
        if x != pytest.approx(expected[name], rel=1e-5, abs=1e-5, nan_ok=True)
    }
    if differences and not is_exact and "within_tolerance" in one.summary["solves"] | other.summary["solves"]:
        pytest.skip("a search ended within the solver's tolerance, where any of several plans may come out")
    assert found and not differences, differences


@pytest.mark.parametrize("seed", SEEDS)
def test_the_order_of_groups_changes_nothing(seed):
    """But on a generated feeder, the list says where each home lies."""
    source = quick(seed)
    if len(source["households"]) > 1 and "power_flow" not in source:
        source["households"].reverse()
        assert_agree(unchanged(seed), run(source))


@pytest.mark.parametrize("seed", SEEDS)
def test_twice_the_prices_give_twice_the_money(seed, monkeypatch):
    """The model's own fixed prices double too, or they would settle near ties otherwise. Those of real-time control
    are compiled in, so homes keep to their schedules here."""

    def double(keys, value):
        return 2 * value if any(key in PRICES or "_eur" in f"_{key}" for key in keys) else value

    source = quick(seed)
    for group in source["households"]:
        group["control"]["realtime"] = "schedule"
    once = run(source)
    for module, name in FIXED_PRICES:
        monkeypatch.setattr(module, name, 2 * getattr(module, name))
    monkeypatch.setattr(formulation, "tie_prices", formulation.tie_prices.__wrapped__)
    monkeypatch.setattr(Outlook, "penalty", 2 * PENALTY_EUR_KWH)
    assert_agree(once, run(changed(source, double)), money=2)


@pytest.mark.parametrize("seed", SEEDS)
def test_the_last_digit_of_the_series_changes_nothing(seed):
    rng = np.random.default_rng(seed)

    def nudge(keys, value):
        is_series = isinstance(getattr(value, "index", None), pd.DatetimeIndex)
        return value * (1 + np.finfo(float).eps * rng.integers(-1, 2, value.shape)) if is_series else value

    assert_agree(unchanged(seed), run(changed(quick(seed), nudge)), is_exact=True)


@pytest.mark.parametrize("seed", SEEDS)
def test_an_idle_actor_changes_nothing(seed):
    """A meter pays the fixed fees, so the totals of those who receive them do change."""
    source = quick(seed)
    kinds = [kind for kind in IDLE if "market" in source or kind != "idle_trader"]
    if source.get("dso", {}).get("mechanism") in ("dynamic_price", "flex_market"):
        kinds.remove("idle_planner")  # The DSO negotiates whenever anyone is due to plan, and up to its horizon.
    source["actors"].append({"kind": kinds[(seed + seed // 4) % len(kinds)]})
    assert_agree(unchanged(seed), run(source), but=("profit_eur", "taxes_eur"))


@pytest.mark.parametrize("seed", SEEDS)
def test_a_home_s_limit_that_never_binds_changes_nothing(seed):
    source, key = quick(seed), ("connection_kw", "export_limit_kw", "peak_limit_kw")[seed % 3]
    for group in source["households"]:
        group.setdefault(key, 500)
    assert_agree(unchanged(seed), run(source), but=key)


@pytest.mark.parametrize("seed", SEEDS)
def test_a_transformer_that_is_never_full_changes_nothing(seed):
    source = quick(seed)
    dso = source.pop("dso", {"mechanism": "limit"}) | {"transformer_kw": 5000, "dimming": {"rebate_eur_year": 0}}
    if "power_flow" in source:
        source["power_flow"] |= {"spacing_m": 1, "ampacity_a": 5000}
    free = {"mechanism": "none", "backstop": False}
    assert_agree(run(source | {"dso": dso | free}), run(source | {"dso": dso}))


# Better plans must cost no more


def foreseen(seed):
    """A street in which each plan knows the rest of the period, and each home's bill depends on its own meter alone.

    In every other one the batteries start empty, so that no run can gain by spending their first charge.
    """
    source = quick(seed) | {"forecast": "perfect", "actors": []}
    source.pop("sharing", None)
    for group in source["households"]:
        group["control"] |= {"horizon": "4d", "strategy": "optimal"}
    for owner in (*source["households"], source.get("ces", {})) if seed % 2 else ():
        owner.get("battery", {}).update(soc_min=0, soc_initial=0, soc_final=0)
    return source


def excess_eur(better, other):
    """By how much each home's bill is higher in the run `better`, once `other` has paid for what it left undone.

    A missed wish costs what it costs a plan. Energy that a store lacks at the end costs 1 EUR/kWh, which is more than
    any price here with all levies and losses. What `other` has stored beyond `better` is worth nothing: the period
    ends, and no plan aims at it. The tests allow 0.0001 EUR beyond that, for the prices that settle ties.
    """
    homes, others = (each.homes.set_index("household") for each in (better, other))
    excess = homes["bill_eur"] - others["bill_eur"]
    for name, priority in (("unserved_kwh", Priority.COMFORT), ("over_connection_kwh", Priority.LIMIT)):
        excess += PENALTY_EUR_KWH * priority * (homes[name] - others[name]).round(5)
    ends, other_ends = (each.households.groupby("household", observed=True).last() for each in (better, other))
    for name in ends.filter(regex="(energy|stored)_kwh$"):
        excess -= (ends[name] - other_ends[name]).clip(lower=0)
    return excess


@pytest.mark.parametrize("seed", SEEDS)
def test_optimal_is_no_dearer_than_a_rule(seed):
    others = ("dso", "power_flow", "market", "aggregator", "aggregators")
    source = {key: value for key, value in foreseen(seed).items() if key not in others}
    rule = ("self_consumption", "none", "night_precharge")[seed % 3]
    ruled = run(source, {f"households.{group['name']}.control.strategy": rule for group in source["households"]})
    excess = excess_eur(run(source), ruled)
    assert (excess < 1e-4).all(), excess.to_dict()


@pytest.mark.parametrize("seed", SEEDS)
def test_central_planning_is_no_dearer_than_local(seed):
    """What counts is what the homes and their aggregator pay to all others, on one market without blocks."""
    source = foreseen(seed)
    market = source.get("market") or Street(seed).market()
    source["market"] = {key: market[key] for key in market.keys() & {"price", "short", "long", "gate_closure"}}
    source |= {"aggregator": {"horizon": "4d"}, "aggregators": []}
    if source.get("dso", {}).get("mechanism") != "limit":  # Only a limit is the same task for both.
        source.pop("dso", None)
    central, local = (run(source, {"aggregator.coordination": how}) for how in ("central", "local"))

    def more(total):
        return central.totals.get(total, 0) - local.totals.get(total, 0)

    excess = excess_eur(central, local).sum() - more("aggregator_profit_eur")
    excess += PENALTY_EUR_KWH * Priority.LIMIT * round(more("over_limit_kwh"), 5)
    excess -= max(central.community["ces_energy_kwh"].iloc[-1] - local.community["ces_energy_kwh"].iloc[-1], 0)
    if excess >= 1e-4 and min(shortfall_kwh(central), shortfall_kwh(local)) > 1e-6:
        pytest.skip("no plan meets all needs and limits, so delivery overrules the plans by an order of its own")
    assert excess < 1e-4, excess


def shortfall_kwh(results):
    return results.totals["unserved_kwh"] + results.totals.get("over_limit_kwh", 0)
