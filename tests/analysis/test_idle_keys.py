"""A key that is called idle changes nothing, and where its needs are met it does change something."""

from functools import cache
from pathlib import Path

import pandas as pd
import pytest

import abm
from abm.analysis.idle_keys import idle_keys, idle_notes, notes_of_all
from abm.analysis.scopes import scopes
from abm.scenario.inputs import read_inputs
from tests.support import run, scenario
from tests.test_public_interface import key_lines

WHOLE = """
    actors period households.appliances households.assets households.table households.ev.sessions
    households.ev.variation households.ev.schedule households.heat_pump.buffer households.bidder
    households.battery.technology ces.battery.technology households.tariff.capacity tariff.capacity market.day_ahead
    forecast.load forecast.pv forecast.price forecast.temperature location sharing.auction dso.envelopes
    power_flow.thermal power_flow.volt_var power_flow.volt_watt
"""
"""Sections whose keys count whenever the section does, or are refused."""
ALWAYS = {
    "": "format extends name description seed forecast households tariff ces market aggregator dso power_flow resample",
    "households": "name count load net connection_kw peak_limit_kw control tariff node phase device_phases",
    "households.pv": "ownership kwp profile power",
    "households.battery": "ownership capacity_kwh required_kwh power_kw charge_efficiency discharge_efficiency soc_min "
    "soc_max soc_initial yearly_discharge_kwh",
    "households.ev": "ownership power_kw min_power_kw capacity_kwh charge_efficiency soc_min soc_departure soc_initial",
    "households.heat_pump": "ownership power_kw heat_loss_kw_k indoor_c gains_kw hot_water_kwh supply_c hot_water_c "
    "carnot_efficiency building building.capacity_kwh_k building.below_k",
    "households.control": "options",
    "households.tariff": "buy energy_tax network_fee network_fixed_eur_year vat",
    "tariff": "buy",
    "ces": "battery shares rent_eur_kwh_year fee_eur_kwh operator options",
    "ces.battery": "capacity_kwh required_kwh power_kw charge_efficiency discharge_efficiency soc_min soc_max "
    "soc_initial yearly_discharge_kwh grid_charging grid_discharging",
    "ces.shares": "rule demand_weight redivide lookback",
    "market": "price co2 gate_closure allow_selling product min_bid_kw",
    "aggregator": "name groups trader options",
    "dso": "transformer_kw safety_kw options",
    "dso.dynamic_price": "cap_eur_kwh max_rounds gap",
    "dso.dimming": "floor_kw simultaneity_table devices rebate_eur_year",
    "dso.flex_market": "pricing cap_eur_kwh blocks penalty max_rounds gap",
    "sharing": "rule members options",
    "power_flow": "file simbench profiles nodes background feeders spacing_m resistance_ohm_km reactance_ohm_km "
    "ampacity_a voltage_v source_pu power_factor voltage_band unbalanced transformer_limits_kva loss_price_eur_kwh",
    "resample": "block start end homes",
}
"""Keys that need no more than their section. Where they cannot apply, they are refused, or noted as they are read.
The seed is among them, since experiments set it, and say themselves when nothing varies."""


def test_each_key_of_the_schema_has_a_scope_or_always_counts():
    lines = (line.split()[1].rstrip(":").replace("aggregators", "aggregator") for line in key_lines())
    keys = {key for key in lines if not key.startswith("<")}
    always = {f"{section}.{key}".lstrip(".") for section, own in ALWAYS.items() for key in own.split()}
    whole = {key for key in keys for section in WHOLE.split() if f"{key}.".startswith(f"{section}.")}
    assert sorted(keys - always - whole - {*scopes()}) == [], "give each its needs in scopes(), or add it to ALWAYS"
    assert sorted((always | {*scopes()}) - keys) == []


def daily(**values):
    return {"time_of_use": {f"{hour[1:]}:00": value for hour, value in values.items()}}


HOME = "households.a"
BATTERY = {"capacity_kwh": 6, "power_kw": 3}
CAR = {"daily_kwh": 8, "power_kw": 7, "capacity_kwh": 30}
PUMP = {"power_kw": 5, "heat_loss_kw_k": 0.15, "building": {"capacity_kwh_k": 4}}
STAYS = pd.DataFrame({"arrival": ["2025-01-06 09:00"], "departure": ["2025-01-06 22:00"], "kWh": [5]})
FEATURES = {
    "pv": {f"{HOME}.pv": {"power": daily(h10=5, h15=0)}},
    "sun": {f"{HOME}.pv": {"kwp": 8}},
    "battery": {f"{HOME}.battery": BATTERY},
    "car": {f"{HOME}.ev": CAR},
    "v2h": {f"{HOME}.ev": CAR | {"discharge": "v2h", "window": ["12:00", "09:00"]}},
    "sessions": {f"{HOME}.ev": {"power_kw": 7, "sessions": {"file": STAYS}}},
    "pump": {f"{HOME}.heat_pump": PUMP},
    "dry": {f"{HOME}.heat_pump.hot_water_kwh": 0},
    "big": {f"{HOME}.battery": {"capacity_kwh": 20, "power_kw": 6}},
    "rule": {f"{HOME}.control.strategy": "self_consumption"},
    "none": {f"{HOME}.control.strategy": "none"},
    "short-sighted": {f"{HOME}.control.horizon": "1d"},
    "naive": {"forecast": "naive"},
    "noisy": {"forecast": {"method": "noisy", "error": 0.4}},
    "negative": {"tariff.sell": -0.1},
    "generous": {"tariff.sell": daily(h00=0.05, h17=0.45, h21=0.05)},
    "levies": {"tariff.network_fee": 0.05, "tariff.energy_tax": 0.05},
    "own tariffs": {
        f"households.{group}.tariff": dict.fromkeys(("sell", "energy_tax", "network_fee", "vat"), 0.01)
        | {"net_metering": False, "network_fixed_eur_year": 1, "capacity": {"eur_kw_month": 1}}
        for group in "ab"
    },
    "tight": {f"{HOME}.connection_kw": 1.5},
    "ces": {"ces.battery": BATTERY},
    "shares": {"ces": {"battery": BATTERY, "shares": {}}},
    "equal": {"ces.shares.rule": "equal"},
    "b by rule": {"households.b.control.strategy": "self_consumption"},
    "market": {"market": {"price": {"synthetic": "price"}, "co2": {"synthetic": "co2"}}},
    "imbalance": {"market.short": {"synthetic": "short"}, "market.long": {"synthetic": "long"}},
    "minimum": {"market.min_bid_kw": 3},
    "green": {"aggregator.co2_weight": 1},
    "anticipate": {"aggregator.balancing": "anticipate"},
    **{
        name: {"dso": {"transformer_kw": 6, "mechanism": name}}
        for name in ("limit", "dimming", "dynamic_price", "flex_market", "envelopes")
    },
    "dso": {"dso": {"transformer_kw": 6}},
    "pay as bid": {"dso.flex_market.pricing": "pay_as_bid"},
    "large pump": {f"{HOME}.heat_pump.power_kw": 12, "dso.transformer_kw": 3, "temperature": -15},
    "table": {"dso.dimming.simultaneity_table": [0.7]},
    "format 1": {"format": 1},
    **{name: {"sharing.rule": name} for name in ("mid_market", "static_key", "bill_sharing", "auction")},
    "own prices": {"sharing.auction.pricing": "pay_as_bid"},
    "varied": {f"{HOME}.load": {"synthetic": "household"}},
    "sarima": {"forecast.price": "sarima"},
    "myopic": {"aggregator.horizon": "3h"},
    "b has pv": {"households.b.pv": {"power": daily(h10=3, h15=0)}},
    "b has a car": {"households.b.ev": CAR | {"daily_kwh": 12}},
    "network": {"power_flow": {"spacing_m": 900, "voltage_band": 0.01}},
    "one phase": {f"{HOME}.phase": "a"},
}

# The key, a value for it, streets on which it is idle for each of its reasons, and one on which it counts.
PROBES = [
    ("location", {"latitude": 20}, ["pv"], "sun"),
    ("temperature", 3, ["car"], "pump"),
    ("forecast.load", "naive", ["battery, rule"], "market, varied"),
    ("forecast.pv", "naive", ["sun, battery, rule", "market"], "sun, market"),
    ("forecast.price", "naive", ["battery"], "market, ces"),
    ("forecast.temperature", "naive", ["pump, none", "market"], "pump, market"),
    ("solver", "highs", ["battery, rule"], None),
    ("time_limit_s", 5, ["battery, rule"], None),
    (f"{HOME}.pv", {"kwp": 4, "ownership": 0.2}, [""], None),
    (f"{HOME}.pv.curtailable", True, ["pv, negative, rule", "pv"], "pv, negative"),
    (f"{HOME}.export_limit_kw", 1, ["car"], "pv"),
    (f"{HOME}.battery", BATTERY | {"ownership": 0.2}, [""], None),
    (f"{HOME}.battery", BATTERY, ["pv, none"], "pv, rule"),
    (f"{HOME}.battery.soc_final", 1, ["battery, rule"], "battery"),
    (f"{HOME}.battery.wear_eur_kwh", 0.5, ["battery, rule"], "battery"),
    (f"{HOME}.battery.grid_charging", False, ["pv, battery, rule"], "battery"),
    (f"{HOME}.battery.grid_discharging", False, ["pv, battery, rule"], "big, generous"),
    (f"{HOME}.ev", CAR | {"ownership": 0.2}, [""], None),
    (f"{HOME}.ev.daily_kwh", 3, ["sessions"], "car"),
    (f"{HOME}.ev.window", ["08:00", "20:00"], ["sessions"], "car"),
    (f"{HOME}.ev.schedule", [{"daily_kwh": 3}], ["sessions"], "car"),
    (f"{HOME}.ev.discharge", "v2h", ["car, rule, limit"], "car"),
    (f"{HOME}.ev.discharge_kw", 0.2, ["v2h, rule", "car"], "v2h"),
    (f"{HOME}.ev.discharge_efficiency", 0.8, ["v2h, rule", "car"], "v2h"),
    (f"{HOME}.ev.wear_eur_kwh", 0.5, ["v2h, rule", "car"], "v2h"),
    (f"{HOME}.heat_pump", PUMP | {"ownership": 0.2}, [""], None),
    (f"{HOME}.heat_pump.hot_water_windows", [["12:00", "13:00"]], ["pump, dry"], "pump"),
    (f"{HOME}.heat_pump.building.keep_mean", False, ["pump, rule"], "pump"),
    (f"{HOME}.heat_pump.building.above_k", 3, ["pump, rule"], "pump"),
    (f"{HOME}.control.strategy", "none", ["pv"], "car"),
    (
        f"{HOME}.control.replan",
        "3h",
        ["battery, rule, market, noisy", "pv, market, noisy"],
        "varied, sun, battery, market, noisy",
    ),
    (f"{HOME}.control.horizon", "1d", ["battery, rule", "pv"], "big"),
    (f"{HOME}.control.terminal", "equal", ["battery, rule", "car"], "big, short-sighted"),
    (f"{HOME}.control.realtime", "schedule", ["battery, rule, noisy", "noisy"], "battery, noisy"),
    (f"{HOME}.control.ties", "spread", ["car, none", ""], "car"),
    (f"{HOME}.tariff.sell", 0.1, ["car"], "pv"),
    (f"{HOME}.tariff.net_metering", True, ["car"], "pv"),
    (f"{HOME}.bidder", "markup", ["car, dynamic_price, pv, mid_market"], "car, flex_market, pay as bid, b has a car"),
    ("tariff.sell", 0.1, ["car", "pv, own tariffs"], "pv"),
    ("tariff.net_metering", True, ["car", "pv, own tariffs"], "pv"),
    *((f"tariff.{key}", 0.2, ["own tariffs"], "") for key in ("energy_tax", "network_fee", "vat")),
    ("tariff.network_fixed_eur_year", 100, ["own tariffs"], ""),
    ("tariff.capacity", {"eur_kw_month": 5}, ["own tariffs"], ""),
    ("unserved_eur_kwh", 3, ["car"], "car, tight"),
    ("ces.battery.soc_final", 1, ["shares, rule, b by rule"], "shares"),
    ("ces.battery.wear_eur_kwh", 1, ["shares, rule, b by rule"], "market, ces"),
    ("ces.shares.quantile", 0, ["sun, shares, equal"], "sun, shares, b has pv"),
    ("market.short", 0.9, ["market"], "market, noisy"),
    ("market.long", -0.9, ["market"], "market, noisy"),
    ("market.imbalance", "single", ["market, noisy", "market, imbalance"], "market, imbalance, noisy"),
    ("market.imbalance_delay", "3h", ["market, imbalance, ces, noisy"], "market, imbalance, ces, anticipate, sarima"),
    ("market.pool", 10, ["market"], "market, minimum"),
    ("aggregator.horizon", "2h", ["battery, market"], "market, ces"),
    ("aggregator.terminal", "equal", ["battery, market"], "market, ces, myopic"),
    ("aggregator.cost_weight", 0.01, ["market, green", "market, ces"], "market, ces, green"),
    ("aggregator.co2_weight", 9, ["battery, market"], "market, ces"),
    ("aggregator.balancing", "passive", ["market, shares, noisy", "market, ces"], "market, ces, noisy"),
    ("aggregator.bid_quantile", 0.9, ["market, ces"], "market, noisy"),
    ("aggregator.coordination", "central", ["battery, rule, market, ces"], "battery, market"),
    ("dso.mechanism", "flex_market", ["car, none, dso"], "car, dso"),
    ("dso.mechanism", "dimming", ["pv, dso"], "car, dso"),
    ("dso.backstop", True, ["car, limit, noisy"], "car, dso"),
    ("dso.by_node", True, ["car, limit, network"], "car, dynamic_price, network"),
    ("dso.dynamic_price", {"cap_eur_kwh": 0.01}, ["car, limit"], None),
    ("dso.dynamic_price.step_eur_kwh", 0.1, ["car, dynamic_price"], "car, dynamic_price, format 1"),
    ("dso.dynamic_price.growth", 3, ["car, dynamic_price"], "car, dynamic_price, format 1"),
    ("dso.dimming", {"rebate_eur_year": 1}, ["car, limit"], "car, dimming"),
    ("dso.dimming.simultaneity", 0.1, ["car, big, dimming, table"], "car, big, dimming"),
    ("dso.dimming.heat_pump_above_kw", 20, ["car, dimming"], "pump, dimming, large pump"),
    ("dso.dimming.heat_pump_part", 0.9, ["car, dimming"], "pump, dimming, large pump"),
    ("dso.dimming.simultaneity_table", [0.1], ["car, big, dimming, format 1"], "car, big, dimming"),
    ("dso.flex_market", {"cap_eur_kwh": 1e-6}, ["car, limit"], "car, flex_market, b has a car"),
    ("dso.envelopes", {"sharing": "throughput"}, ["pv, limit, network"], "pv, b has pv, envelopes, network"),
    ("sharing", {"rule": "mid_market"}, ["car"], "pv"),
    ("sharing.price_eur_kwh", 0.1, ["pv, mid_market"], "pv, static_key"),
    ("sharing.keys", {"b": 0}, ["pv, mid_market"], "pv, static_key"),
    ("sharing.auction", {"pricing": "pay_as_bid"}, ["pv, mid_market"], "pv, auction"),
    ("sharing.network_fee_reduction", 1, ["pv, mid_market"], "pv, mid_market, levies"),
    ("sharing.energy_tax_reduction", 1, ["pv, mid_market"], "pv, mid_market, levies"),
    ("sharing.billing", "day", ["sun, mid_market"], "sun, bill_sharing"),
    ("sharing.dividend", True, ["sun, bill_sharing, levies"], "pv, auction, own prices"),
    ("sharing.respond", False, ["pv, battery, rule, mid_market"], "pv, battery, mid_market"),
    ("power_flow.zero_sequence_ratio", 1, ["network"], "network, one phase"),
    ("power_flow.volt_watt", {"voltage_pu": [1.0, 1.01]}, ["network"], "pv, network"),
    ("power_flow.volt_var", {"voltage_pu": [0.98, 0.99, 1.0, 1.01]}, ["network"], "pv, network"),
    ("resample.season", "7d", [""], None),
]
NEEDS_A_NETWORK_FILE = {"power_flow.ces_node"}


def street(features, changes=None):
    homes = [{"name": name, "load": daily(h00=0.5, h17=2, h22=0.5)} for name in "ab"]
    source = scenario(48, households=homes, tariff={"buy": daily(h00=0.1, h03=0.2, h07=0.3, h17=0.5, h21=0.3)})
    if "network" in features:
        pytest.importorskip("power_grid_model")
    overrides = {key: value for name in filter(None, features.split(", ")) for key, value in FEATURES[name].items()}
    for key, value in (changes or {}).items():
        overrides.pop(key, None)
        overrides[key] = value
    return abm.load_scenario(source, overrides)


def figures(results):
    """A total that only one of two runs has counts as zero in the other."""
    bills = results.homes.set_index("household")["bill_eur"].to_dict()
    return {name: value for name, value in (results.totals | bills).items() if abs(value) > 1e-7}


@cache
def plain(features):
    return figures(run(street(features)))


def probe(features, key, value):
    """Why the key is called idle, if it is, and whether it changes nothing."""
    source = street(features, {key: value})
    results = run(source)
    reason = idle_keys(read_inputs(source), results.totals).get(key)
    assert reason is None or any(key in note and reason in note for note in results.summary["notes"])
    return reason, figures(results) == pytest.approx(plain(features), abs=1e-6)


@pytest.mark.parametrize(("key", "value", "idle_on", "counts_on"), PROBES, ids=[key for key, *_ in PROBES])
def test_a_key_is_called_idle_just_where_it_changes_nothing(key, value, idle_on, counts_on):
    reasons, unchanged = zip(*(probe(features, key, value) for features in idle_on), strict=True)
    assert len({*reasons} - {None}) == len(idle_on)
    assert all(unchanged)
    if counts_on is not None:
        assert probe(counts_on, key, value) == (None, False)


def test_each_need_is_probed():
    for key, needs in scopes().items():
        streets = [on for own, _, idle_on, _ in PROBES for on in idle_on if own.replace(HOME, "households") == key]
        assert len(streets) >= len(needs) or key in NEEDS_A_NETWORK_FILE, key


def notes(source):
    return idle_notes(read_inputs(source))


def test_keys_that_are_idle_for_one_reason_share_a_note():
    assert notes(street("v2h, rule", {f"{HOME}.control.ties": "random", "dso": {"transformer_kw": 9}})) == [
        "households.a.ev.discharge and households.a.control.ties have no effect, "
        "since these homes' strategy is not `optimal`."
    ]


def test_a_key_at_its_default_is_not_named():
    assert notes(abm.load_scenario(street("car, rule, market, limit").model_dump())) == []


def test_a_tables_columns_count():
    table = {"file": pd.DataFrame({"name": ["x", "y"], "ev.discharge": [None, "v2h"], "pv.kwp": [None, 3]})}
    (note,) = notes(street("car, rule", {f"{HOME}.table": table, "tariff.sell": 0.1}))
    assert note.startswith("households.a.ev.discharge has no effect")


def test_only_the_first_aggregator_has_the_battery():
    both = [{"name": name, "groups": [name], "balancing": "reoptimise"} for name in "ab"]
    (note,) = notes(street("market, ces", {"aggregators": both}))
    assert note.startswith("aggregators.b.balancing has no effect")


def test_a_users_own_part_is_taken_to_read_everything():
    changes = {f"{HOME}.control.strategy": "mine", "temperature": 3, "dso.mechanism": "mine", "dso.dimming.floor_kw": 1}
    assert notes(street("v2h, dso", changes)) == []


@pytest.mark.parametrize("file", sorted(Path(__file__).parents[2].glob("scenarios/*.yaml")), ids=lambda file: file.stem)
def test_a_bundled_scenario_has_no_idle_key(file):
    start = abm.load_scenario(file).period.grid.start
    assert notes(abm.load_scenario(file, {"period.end": (start + pd.Timedelta(days=1)).isoformat()})) == []


def test_a_study_names_only_what_is_idle_in_all_its_runs():
    always, once = (f"{key} has no effect, since it is so." for key in "ab")
    assert notes_of_all([[always, once], ["Another note.", always]]) == [always, "Another note."]


def cautions(experiment):
    return [caution for caution in experiment.manifest["cautions"] if "identical" in caution]


def test_a_comparison_with_identical_results_says_so_and_why():
    cases = {"plain": street("car, rule"), "v2h": street("car, rule", {f"{HOME}.ev.discharge": "v2h"})}
    experiment = abm.compare(cases | {"planned": street("car")}, 1, workers=1, notify=lambda note: None)
    assert [caution.rpartition(": ")[2] for caution in cautions(experiment)] == ["plain; v2h."]
    assert any("ev.discharge has no effect" in note for note in experiment.manifest["notes"])


@pytest.mark.parametrize(("limits", "found"), [([50, 60], 1), ([3, 60], 0)])
def test_a_sweep_of_a_limit_that_never_binds_says_so(limits, found):
    vary = {"dso.transformer_kw": limits}
    assert len(cautions(abm.sweep(street("car, limit"), vary, 1, workers=1, notify=lambda note: None))) == found
