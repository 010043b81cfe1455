import copy
import gc
import pickle
import sys
import warnings
import weakref
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
from gymnasium.utils.env_checker import check_env
from pettingzoo.test import parallel_api_test, parallel_seed_test

import abm
from abm import extend
from tests.learning.streets import BATTERY, CAR, MARKET, any_policy, gym, parallel, play, street
from tests.support import LOSSLESS, START, assert_same, column, run, scenario, series, stop_after

pytestmark = pytest.mark.filterwarnings("ignore:There was too little data")

WASHER = {"name": "washer", "power_kw": 2, "duration": "2h", "window": ["08:00", "20:00"]}
HEAT_PUMP = {"power_kw": 3, "heat_loss_kw_k": 0.15, "building": {"capacity_kwh_k": 5}}
EVERYTHING = {"ev": CAR, "heat_pump": HEAT_PUMP, "appliances": [WASHER], "pv": {"kwp": 4, "curtailable": True}}
TRADED = {"market": MARKET, "ces": {"battery": {"capacity_kwh": 20, "power_kw": 8}}}
FEES = {"buy": 0.2, "sell": 0.05, "vat": 0.21, "capacity": {"eur_kw_month": 4}, "network_fixed_eur_year": 300}


def assert_close(one, other):
    for table in ("households", "community", "homes"):
        pd.testing.assert_frame_equal(getattr(one, table), getattr(other, table), atol=1e-5, rtol=0)


def test_an_episode_by_hand():
    battery = {"capacity_kwh": 4, "power_kw": 2, "soc_initial": 0, "soc_min": 0, "soc_max": 1} | LOSSLESS
    home = {"load": series([1, 2, 3]), "battery": battery}
    names = ["hour", "load_kw", "buy_eur_kwh", "battery.soc", "buy_eur_kwh+1..2"]
    env = gym(scenario(3, home, tariff={"buy": series([0.1, 0.2, 0.5])}), observations=names)
    actions = iter([[7.0], [-0.25], [-1]])  # 2 kW in, 0.5 kW out, and the 1.5 kWh that are left.
    seen, rewards = play(env, lambda _: next(actions))
    assert env.observation_names[-2:] == ["buy_eur_kwh+1", "buy_eur_kwh+2"]
    expected = [[0, 1, 0.1, 0, 0.2, 0.5], [1, 2, 0.2, 0.5, 0.5, 0.5], [2, 3, 0.5, 0.375, 0.5, 0.5]]
    assert seen == pytest.approx(np.array(expected))
    assert rewards == pytest.approx([-0.3, -0.3, -0.75])
    assert env.results().summary["audit"]["passed"]


def last_observation(env, policy, **options):
    observation, over = env.reset(options=options)[0], False
    while not over:
        observation, _, _, over, _ = env.step(policy(observation))
    return dict(zip(env.observation_names, observation, strict=True))


def test_an_episode_ends_with_what_a_longer_one_would_show_next():
    source = street(home=EVERYTHING | {"count": 1}, tariff=FEES | {"buy": {"synthetic": "price"}})
    names = [*gym(source).observation_names, "buy_eur_kwh+1..3", "load_kw+1"]
    names.remove("heat_pump.thermostat_kw")  # It is that of the last slot's weather.
    env = gym(source, actions=["battery", "heat_pump"], observations=names)
    longer, _ = play(env, lambda _: [0.05, 0.2])
    last = last_observation(env, lambda _: [0.05, 0.2], start="2025-03-28", end="2025-03-28 20:00")
    assert last["ev.hours_left"] == 11
    # The shorter episode has charged the car with only its part of the stay's need.
    assert last.pop("ev.needed_kwh") == pytest.approx(8 * 11 / 13)
    assert last.pop("month_peak_kw") == pytest.approx(column(env.results(), "net_kw").max())
    assert last == pytest.approx({name: longer[20, env.observation_names.index(name)] for name in last})


def test_a_traders_episode_ends_with_its_batterys_charge_and_the_next_slot():
    names = ["hour", "homes_kw", "battery.soc", "last_price_eur_kwh"]
    env = gym(street(**TRADED), aggregator=True, actions=["battery"], observations=names)
    longer, _ = play(env, lambda _: [0.05])
    last = last_observation(env, lambda _: [0.05], start="2025-03-28", end="2025-03-28 05:00")
    assert [*last.values()] == pytest.approx(longer[5])


def test_after_the_periods_last_slot_the_clock_moves_on_and_the_data_repeats():
    home = {"load": series([1, 2, 3]), "battery": {"capacity_kwh": 10, "power_kw": 1, "soc_initial": 0} | LOSSLESS}
    env = gym(scenario(3, home), observations=["hour", "load_kw", "battery.soc"])
    assert [*last_observation(env, lambda _: [1]).values()] == pytest.approx([3, 3, 0.3])


def test_a_car_and_a_washer_that_are_never_asked_to_run_are_still_ready_in_time():
    home = {"load": 0.0, "ev": CAR | {"window": ["02:00", "07:00"], "charge_efficiency": 1}, "appliances": [WASHER]}
    env = gym(scenario(24, home))
    seen, _ = play(env, lambda _: [0, 0])
    seen = pd.DataFrame(seen, columns=env.observation_names)
    assert seen["ev.hours_left"][:8].tolist() == [0, 0, 5, 4, 3, 2, 1, 0]
    assert seen["ev.needed_kwh"][:8].tolist() == [0, 0, 8, 8, 8, 8, 7, 0]
    assert seen["appliance:washer.hours_left"][7:10].tolist() == [0, 10, 9]
    assert np.flatnonzero(column(env.results(), "net_kw")).tolist() == [5, 6, 18, 19]
    assert env.results().totals["unserved_kwh"] == 0


def test_a_learner_that_plays_the_rule_gets_the_rules_results_and_leaves_no_imbalance():
    source = street(forecast="perfect", market=MARKET)
    env = gym(source, observations=["load_kw", "pv_kw", "battery.power_kw"])
    play(env, lambda seen: (seen[1::3] - seen[0::3]) / seen[2::3])
    assert_close(env.results(), run(source))
    assert env.results().totals["imbalance_kwh"] < 1e-4


@pytest.mark.parametrize("strategy", ["optimal", "self_consumption"])
def test_other_homes_and_devices_go_on_as_usual(strategy):
    source = street(home={"ev": CAR, "control": {"strategy": strategy}})
    env = gym(source, homes="homes-002", actions="battery")
    play(env, lambda _: [0.0])
    results, usual = env.results(), run(source)
    assert column(results, "net_kw")[:, [0, 2]] == pytest.approx(column(usual, "net_kw")[:, [0, 2]], abs=1e-9)
    assert column(results, "charge_kw")[:, 1].sum() == 0 < column(usual, "charge_kw")[:, 1].sum()
    assert column(results, "flexible_kw")[:, 1].sum() > 0


def test_each_agents_rewards_add_up_to_its_bill():
    source = street(5, EVERYTHING, tariff=FEES)
    source["households"].append({"name": "flats", "count": 2, "battery": BATTERY})
    env = parallel(source, homes=["flats", "homes-003"])
    (seen, _), earned = env.reset(), pd.Series(0.0, env.possible_agents)
    policy, peaks = any_policy(env), []
    while env.agents:
        seen, rewards, *_ = env.step({agent: policy(own) for agent, own in seen.items()})
        earned += pd.Series(rewards)
        peaks.append(seen["flats-001"][env.observation_names.index("month_peak_kw")])
    bills = env.results().homes.set_index("household")["bill_eur"]
    assert earned.to_dict() == pytest.approx((-bills[["homes-003", "flats-001", "flats-002"]]).to_dict(), abs=1e-9)
    march = column(env.results(), "net_kw")[:94, 3]  # Its 30th has 23 hours.
    assert peaks[93:95] == pytest.approx([march.max(), 0])


def test_the_users_reward_gets_each_homes_outcome():
    env = gym(street(), reward=lambda outcome: -max(outcome.net_kw, 0))
    _, rewards = play(env, any_policy(env))
    assert -rewards.sum() == pytest.approx(column(env.results(), "net_kw").clip(min=0).sum())
    with pytest.raises(abm.InputError, match="`reward` gave nan in slot 0"):
        play(gym(street(), reward=lambda outcome: np.nan), lambda _: [0, 0, 0])


def changed_from(slot, **options):
    """Observations when all data differs from `slot` on, with a week of history."""
    rng, hours = np.random.default_rng(0), 24 * 10

    def data(level, **more):
        values = level * (1 + rng.random(hours))
        values[24 * 7 + slot :] *= 3
        return {"file": series(values, pd.Timestamp(START) - pd.Timedelta(days=7))} | more

    home = {"load": data(1), "pv": {"power": data(0.5)}, "battery": BATTERY, "control": {"strategy": "optimal"}}
    market = {"price": data(0.1), "short": data(0.3), "long": data(0.02), "gate_closure": "2h"}
    sections = TRADED | {"market": market, "tariff": {"buy": data(0.2, published="13:00")}, "forecast": "naive"}
    env = gym(scenario(72, home, **sections), **options)
    return pd.DataFrame(play(env, any_policy(env))[0], columns=env.observation_names), env.results()


def test_later_data_changes_no_earlier_observation_of_a_home():
    names = ["load_kw", "pv_kw", "battery.soc", "load_kw+1..30", "pv_kw+1..30", "buy_eur_kwh", "buy_eur_kwh+1..48"]
    (one, _), (other, _) = (changed_from(slot, observations=names) for slot in (24, 72))
    differs = (one != other).idxmax()
    assert differs["load_kw"] == 24
    assert differs[one.filter(regex="^(load|pv)_kw\\+").columns].loc[lambda first: first > 0].min() == 25
    assert (one != other).any(axis=1).idxmax() == 13  # The next day's prices come out.


@pytest.mark.parametrize(("actions", "first"), [(["bid"], 51), (["bid", "battery"], 48)])
def test_later_data_changes_no_earlier_observation_of_the_aggregator(actions, first):
    """The gate for slot 51 closes when slot 48 has ended. Homes answer tomorrow's tariff, so their flow is left out."""
    names = ["price_eur_kwh+1..24", "last_short_eur_kwh", "last_long_eur_kwh", "last_price_eur_kwh"]
    (one, _), (other, _) = (changed_from(s, aggregator=True, actions=actions, observations=names) for s in (48, 72))
    assert first <= (one != other).any(axis=1).idxmax() <= first + 1


def test_no_bid_rests_on_a_learners_action():
    """The bid for 13:00 is placed at 12:00, before the action that answers the load of 12:00."""
    bids = []
    for action in (0, 1):
        env = gym(street(1, market=MARKET | {"gate_closure": "1h"}), observations="hour")
        play(env, lambda seen: (seen == 12) * action)  # noqa: B023
        bids.append(env.results().community)
    assert bids[0]["bid_kw"][:14].tolist() == bids[1]["bid_kw"][:14].tolist()
    assert bids[1]["net_kw"][12] > bids[0]["net_kw"][12] + 1


def test_a_car_that_is_not_foreseen_shows_nothing_before_it_arrives():
    def seen(arrival, kwh):
        stay = {"arrival": [f"{START} {arrival}"], "departure": [f"{START} 20:00"], "energy_kwh": [kwh]}
        env = gym(scenario(24, {"ev": {"power_kw": 7, "sessions": pd.DataFrame(stay)}}, forecast="naive"))
        return play(env, lambda _: [0])[0]

    assert (seen("10:30", 5) != seen("15:00", 5)).any(axis=1).argmax() == 11


@extend.strategy("idle_home")
class Idle(extend.HomeStrategy):
    def __init__(self, home, kw):
        super().__init__(home)
        self.kw = kw

    def act(self, now, states, planned):
        return {"battery": self.kw}


RIVALS = street(market=MARKET, aggregators=[{"name": "north"}, {"name": "south", "groups": ["flats"]}])
RIVALS["households"].append({"name": "flats", "count": 2})
CASES = {
    "homes": (street(home=EVERYTHING | {"control": {"strategy": "optimal"}}, **TRADED), {}),
    "priced": (
        street(
            home={"ev": CAR, "control": {"strategy": "optimal"}},
            dso={"transformer_kw": 9, "mechanism": "dynamic_price"},
        ),
        {"homes": ["homes-001"], "observations": ["network_price_eur_kwh", "load_kw+1..3", "ev.needed_kwh"]},
    ),
    "single": (street(home={"control": {"strategy": "idle_home", "options": {"kw": 0.1}}}), {"homes": "homes-002"}),
    "drawn": (street(home={"battery": BATTERY | {"power_kw": {"distribution": "uniform", "min": 1, "max": 3}}}), {}),
    "rival": (RIVALS, {"aggregator": "south"}),
    "bids": (street(market=MARKET | {"product": "2h"}), {"aggregator": True}),
    "both": (street(**TRADED), {"aggregator": "aggregator"}),
}


@pytest.mark.parametrize("case", CASES)
def test_a_policy_gives_the_same_results_as_a_strategy(case):
    env = gym(CASES[case][0], **CASES[case][1])
    _, rewards = play(env, policy := any_policy(env))
    assert_same(env.results(), run(env.with_policy(policy, f"policy-{case}")))
    assert env.results().totals != run(env.scenario).totals
    ledger = env.results().ledger
    received, paid = (ledger.loc[ledger[side].isin(env.agents), "amount"].sum() for side in ("payee", "payer"))
    assert rewards.sum() == pytest.approx(received - paid, abs=1e-7)


def test_a_home_sees_the_network_price_that_it_pays():
    env = gym(CASES["priced"][0], homes="homes-002", observations="network_price_eur_kwh")
    seen, _ = play(env, lambda _: [0, 0])
    assert seen.any()
    assert seen[:, 0] == pytest.approx(env.results().community["network_price_eur_kwh"].to_numpy())


def test_an_aggregator_that_plays_its_trader_gets_its_results():
    env = gym(street(**TRADED), aggregator=True, observations=["battery.on_bid_kw", "battery.power_kw"])
    play(env, lambda seen: [0, seen[0] / seen[1]])
    assert_close(env.results(), run(street(**TRADED)))


def test_a_bid_moves_by_a_kw_for_each_home():
    env = gym(street(1, market=MARKET), aggregator=True)
    play(env, lambda _: [0.5])
    assert (env.results().community["bid_kw"] - run(env.scenario).community["bid_kw"]).tolist() == pytest.approx(
        [1.5] * 24
    )


def test_policies_are_replicated_on_workers_and_other_weights_are_noticed(tmp_path):
    source = street(1)
    source["households"].append({"name": "flats", "count": 2, "battery": BATTERY})
    env = parallel(source)
    trained = env.with_policy(any_policy(env), "shared")
    assert [group.control.strategy for group in trained.households] == ["shared-self_consumption", "shared-optimal"]
    far, near = abm.replicate(trained, 2, tmp_path, workers=2), abm.replicate(trained, 2, workers=1)
    pd.testing.assert_frame_equal(far.tables["replications"], near.tables["replications"], check_exact=True)
    abm.replicate(env.with_policy(any_policy(env), "shared"), 2, tmp_path, workers=1)
    with pytest.raises(abm.InputError, match="the code of the strategy 'shared"):
        abm.replicate(env.with_policy(any_policy(env, seed=1), "shared"), 2, tmp_path, workers=1)
    with pytest.raises(abm.InputError, match="'optimal' already exists"):
        gym(street(1)).with_policy(lambda _: [0, 0, 0], "optimal")


@pytest.mark.parametrize("options", [{}, {"aggregator": True}])
def test_a_resumed_run_of_a_policy_equals_an_unbroken_one(options, tmp_path, monkeypatch):
    monkeypatch.setattr("abm.simulation.model._PART_DAYS", 1)
    env = gym(street(tariff=FEES, **TRADED), **options)
    trained = env.with_policy(any_policy(env), "resumed")
    with pytest.raises(KeyboardInterrupt):
        run(trained, out=tmp_path, progress=stop_after(30))
    assert_same(run(trained, out=tmp_path), run(trained))


def test_a_window_is_the_scenario_over_that_period():
    home = EVERYTHING | {"ev": CAR | {"variation": {}}}
    env = gym(street(8, home, tariff=FEES, **TRADED), episode="2d", observations=["load_kw+1", "ev.needed_kwh", "hour"])
    play(env, policy := any_policy(env), options={"start": "2025-03-31 06:00"})
    assert env.scenario.period.end == "2025-04-02T06:00:00+02:00"
    window = {"period.start": "2025-03-31 06:00", "period.end": "2025-04-02 06:00"}
    assert_close(env.results(), run(env.with_policy(policy, "windowed"), window))


def test_the_seed_chooses_the_windows():
    def starts(env, seed):
        return [env.reset(seed=seed)[1]["start"][:10], *(env.reset()[1]["start"][:10] for _ in range(11))]

    env = gym(street(4), episode="2d")
    assert starts(env, 1) == starts(env, 1) != starts(env, 2)
    assert {*starts(env, 1)} == {"2025-03-28", "2025-03-29", "2025-03-30"}
    assert {*starts(gym(street(4), episode="1d", starts=["2025-03-29", "2025-03-31"]), 1)} == {
        "2025-03-29",
        "2025-03-31",
    }


def test_a_reset_reads_no_file_and_fits_no_model_again(tmp_path, monkeypatch):
    load = series(1 + np.random.default_rng(0).random(24 * 12), "2024-12-28").rename("load_kw")
    load.to_csv(file := tmp_path / "load.csv")
    source = scenario(48, {"load": {"file": str(file), "unit": "kW"}, "battery": BATTERY}, forecast="sarima")
    env = gym(source, observations=["load_kw+1"])
    first, _ = play(env, lambda _: [0])
    assert len(np.unique(first)) > 24
    file.unlink()
    monkeypatch.setattr("abm.forecast.sarima.fit", None)
    assert play(env, lambda _: [0])[0].tolist() == first.tolist()


@pytest.mark.parametrize("options", [{"episode": "1d"}, {"aggregator": True}])
def test_both_pass_their_librarys_checks(options):
    source = street(2, EVERYTHING | {"control": {"strategy": "none"}}, **TRADED)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        check_env(gym(source, **options), skip_render_check=True)
        parallel_api_test(parallel(source, **options), num_cycles=100)
        parallel_seed_test(lambda: parallel(source, **options), num_cycles=10)


@pytest.mark.parametrize(
    ("action", "message"),
    [
        ([0, 0], r"shape \(2,\), and should have \(3,\)"),
        ([[0], [0], [0]], r"shape \(3, 1\)"),
        ([0, np.nan, 0], "NaN for 'homes-002/battery'"),
        ([np.inf, 0, 0], "infinite"),
        ({"battery": 1}, "not an array of numbers"),
    ],
)
def test_a_wrong_action_is_refused_and_the_episode_goes_on(action, message):
    env = gym(street(1), observations="hour")
    env.reset()
    with pytest.raises(abm.InputError, match=message):
        env.step(action)
    assert env.step([0, 0, 0])[0].tolist() == [1, 1, 1]


@pytest.mark.parametrize(
    ("actions", "message"),
    [
        ({"homes-001": [0]}, "'homes-002' has no action"),
        ({"homes-001": [0], "homes-002": [np.nan]}, "of 'homes-002' is NaN for 'battery'"),
        ({"home-001": [0]}, "no agent 'home-001'"),
        ([0, 0], "Give a dict"),
    ],
)
def test_wrong_actions_of_agents_are_refused(actions, message):
    env = parallel(street(1, {"count": 2}))
    env.reset()
    with pytest.raises(abm.InputError, match=message):
        env.step(actions)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"homes": ["home"]}, "no home or group 'home'.*homes"),
        ({"homes": []}, "one or more names"),
        ({"actions": ["ev"]}, "no device 'ev'"),
        ({"observations": ["batery.soc"]}, "battery.soc"),
        ({"observations": ["hour+1"]}, "no forecast of 'hour'"),
        ({"observations": ["load_kw+0"]}, "count up from 1"),
        ({"episode": "2d"}, "does not fit"),
        ({"starts": ["2025-04-28"]}, "no part of the scenario's period"),
        ({"starts": ["2025-03-28 00:10"]}, "No slot begins"),
        ({"starts": ["soon"]}, "not a date"),
        ({"aggregator": True}, "Give it a `market`"),
        ({"reward": "bill"}, "should be a function"),
    ],
)
def test_wrong_options_are_refused(options, message):
    with pytest.raises(abm.InputError, match=message):
        gym(street(1), **options)


def test_calls_out_of_order_are_refused():
    env = gym(street(1, {"count": 1}))
    with pytest.raises(abm.InputError, match="reset"):
        env.step([0])
    env.reset()
    with pytest.raises(abm.InputError, match="has not ended"):
        env.results()
    with ThreadPoolExecutor(1) as pool, pytest.raises(abm.InputError, match="thread that began it"):
        pool.submit(env.step, [0]).result()
    play(env, lambda _: [0])
    with pytest.raises(abm.InputError, match="is over"):
        env.step([0])


def test_a_copy_plays_alike_and_an_abandoned_episode_is_freed():
    env = gym(street(1))
    env.reset()
    model, copies = weakref.ref(env._episode._run.model), [copy.deepcopy(env), pickle.loads(pickle.dumps(env))]
    rewards = [play(each, any_policy(env))[1].tolist() for each in (env, *copies)]
    assert rewards[0] == rewards[1] == rewards[2]
    gc.collect()
    assert model() is None


@pytest.mark.parametrize(("function", "module"), [("make_env", "gymnasium"), ("make_parallel_env", "pettingzoo")])
def test_without_the_extra_it_says_how_to_install_it(function, module, monkeypatch):
    monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(abm.AbmError, match=rf'abm.{function} needs {module}.*pip install "\.\[rl\]"'):
        getattr(abm, function)(street())
