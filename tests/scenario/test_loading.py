"""Scenario files: how they are read and merged, and what their faults say."""

import pytest
import yaml

import abm
from abm.scenario.inputs import read_inputs
from abm.scenario.loading import bundled, parse_overrides
from abm.scenario.yaml_text import dump_yaml, parse_yaml

TEXT = """\
name: café
period: {start: 2025-01-06, end: 2025-01-07}
households:
  - name: homes
    load: 1
    ev: {daily_kwh: 5, power_kw: 3, window: [21:00, 7:00]}
tariff:
  buy: {time_of_use: {07:00: 0.3, 21:00: 1e-1}}
"""


@pytest.fixture
def write(tmp_path):
    def write(text, name="s.yaml", encoding="utf-8"):
        (tmp_path / name).parent.mkdir(exist_ok=True)
        (tmp_path / name).write_bytes(text.encode(encoding))
        return tmp_path / name

    return write


def test_unquoted_times_are_times(write):
    scenario = abm.load_scenario(write(TEXT))
    assert scenario.households[0].ev.window == ("21:00", "07:00")
    assert scenario.tariff.buy.time_of_use == {"07:00": 0.3, "21:00": 0.1}


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
@pytest.mark.parametrize("line_end", ["\r\n", "\r"])
def test_encodings_and_line_ends(write, encoding, line_end):
    assert abm.load_scenario(write(TEXT.replace("\n", line_end), "other.yaml", encoding)) == abm.load_scenario(
        write(TEXT)
    )


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("load: 1", "lode: 1", r"s\.yaml, line 5: households\.0\.lode: unknown key 'lode'\. Did you mean 'load'"),
        (
            "daily_kwh: 5",
            "daily_kwh: -5",
            r"line 6: households\.0\.ev\.daily_kwh: should be greater than or equal to 0",
        ),
        ("daily_kwh: 5", "daily_kwh: .nan", r"line 6: .*daily_kwh: should be a valid number"),
        ("daily_kwh: 5", "daily_kwh: true", r"line 6: .*not true or false"),
        ("power_kw: 3, ", "", r"line 6: households\.0\.ev\.power_kw: is required"),
        ("21:00, 7", "25:00, 7", r"line 6: .*'25:00' is not a time of day"),
        ("load: 1", "load: 1,5", r"line 5: .*decimal point"),
        ("load: 1", "load: {fil: a.csv}", r"line 5: .*file, time_of_use or synthetic"),
        ("2025-01-07}", "2025-01-06}", r"line 2: period\.end: .*exclusive"),
        ("2025-01-07}", "07/01/2025}", r"line 2: period\.end: .*not a date"),
        ("2025-01-07}", "2025-01-07, step: 2h}", r"line 2: period\.step: .*1 to 60 minutes"),
        ("2025-01-07}", "2025-01-07, step: 15}", r"line 2: period\.step: .*a number and a unit"),
        ("2025-01-07}", "2025-01-07, timezone: Europe/Amsterdan}", r"Did you mean 'Europe/Amsterdam'"),
        ("tariff:", "forecast: sarma\ntariff:", r"line 7: forecast.*Did you mean 'sarima'"),
        ("tariff:", "name: twice\ntariff:", r"line 7: 'name' is given twice"),
        ("tariff:", "format: 99\ntariff:", r"line 7: format: .*Upgrade"),
        ("tariff:", "aggregator: {horizon: 12h}\ntariff:", r"line 7: aggregator: .*Add a `market`"),
        ("  buy", "\tbuy", r"line 8: not valid YAML.*spaces, not tabs"),
        ("name: café", "name: !!python/object/apply:os.getcwd []", r"line 1: the tag .* is not allowed"),
        ("name: café", "name: " + "[" * 5000, r"line 1: nested more than 32 levels"),
        ("name: café", "name: &loop [*loop]", r"line 1: .*alias contains itself"),
        (TEXT, "", r"s\.yaml: holds no scenario keys"),
    ],
    ids=lambda value: value[:24],
)
def test_a_fault_names_its_place_and_its_cure(write, old, new, message):
    with pytest.raises(abm.InputError, match=message):
        abm.load_scenario(write(TEXT.replace(old, new)))


def test_aliases_may_not_blow_up(write):
    lines = ["a0: &a0 [x, x]"] + [f"a{n}: &a{n} [*a{n - 1}, *a{n - 1}, *a{n - 1}, *a{n - 1}]" for n in range(1, 25)]
    with pytest.raises(abm.InputError, match="with aliases expanded"):
        abm.load_scenario(write("\n".join(lines)))


def test_anchors_and_merge_keys(write):
    text = TEXT.replace("  - name: homes", "  - &first\n    name: homes").replace(
        "tariff:", "  - {<<: *first, name: more}\ntariff:"
    )
    first, second = abm.load_scenario(write(text)).households
    assert (second.name, second.ev) == ("more", first.ev)


def test_a_huge_file_is_refused(write):
    with pytest.raises(abm.InputError, match="larger than 2 MB"):
        abm.load_scenario(write(TEXT + "#" * 2_000_000))


def test_too_many_household_slots_are_refused_before_any_is_made(write):
    scenario = abm.load_scenario(write(TEXT), {"households.0.count": 90_000, "period.end": "2035-01-01"})
    with pytest.raises(abm.InputError, match=r"line 3: households: 90,000 households x .* over the limit"):
        read_inputs(scenario)


def test_extends_merges_mappings_replaces_lists_and_keeps_each_files_paths(write, tmp_path):
    write(TEXT + "  sell: {file: sell.csv}\nforecast: naive\n", "base/base.yaml")
    child = (
        "extends: base/base.yaml\nhouseholds: [{name: new}]\ntariff: {buy: {file: buy.csv}}\nforecast: {pv: perfect}"
    )
    scenario = abm.load_scenario(write(child))
    assert [(group.name, group.ev) for group in scenario.households] == [("new", None)]
    assert (scenario.tariff.buy.file, scenario.tariff.sell.file) == (
        str(tmp_path / "buy.csv"),
        str(tmp_path / "base/sell.csv"),
    )
    assert (scenario.forecast.load.method, scenario.forecast.pv.method) == ("naive", "perfect")


def test_a_fault_in_an_extended_file_names_that_file(write):
    write(TEXT.replace("load: 1", "lode: 1"), "base.yaml")
    with pytest.raises(abm.InputError, match=r"base\.yaml, line 5"):
        abm.load_scenario(write("extends: base.yaml\nname: child"))


def test_a_cycle_of_extends_is_refused(write):
    write("extends: s.yaml", "t.yaml")
    with pytest.raises(abm.InputError, match=r"s\.yaml -> t\.yaml -> s\.yaml"):
        abm.load_scenario(write("extends: t.yaml"))


@pytest.mark.parametrize(
    "key", ["households.0.count", "households[0].count", "households.homes.count", "households.*.count"]
)
def test_an_override_finds_a_list_entry(write, key):
    assert abm.load_scenario(write(TEXT), parse_overrides([f"{key}=7"])).households[0].count == 7


@pytest.mark.parametrize(
    ("setting", "message"),
    [
        ("households.3.count=1", "has no entry '3'"),
        ("name.first=1", "name is a single value"),
        ("period.stp=1h", r"period\.stp.*Did you mean 'step'"),
        ("period.step", "KEY=VALUE"),
    ],
)
def test_a_wrong_override_is_explained(write, setting, message):
    with pytest.raises(abm.InputError, match=message):
        abm.load_scenario(write(TEXT), parse_overrides([setting]))


def test_a_loaded_scenario_can_be_changed_again():
    demo = abm.load_scenario("demo")
    changed = abm.load_scenario(demo, {"forecast.price": "perfect", "dso": None})
    assert (changed.forecast.load.method, changed.forecast.price.method, changed.dso) == ("sarima", "perfect", None)
    assert changed.households == demo.households


@pytest.mark.parametrize("name", bundled())
def test_bundled_scenarios_are_valid_and_described(name):
    scenario = abm.load_scenario(name)
    assert (scenario.name, bool(scenario.description)) == (name, True)


def test_dumped_text_reads_back_in_both_yaml_versions():
    data = {"21:00": ["07:00", "no", "null", "1e3", "2025-01-06", "", "a: b", 1e-7, 1e22, 3, True, None]}
    assert parse_yaml(dump_yaml(data), "x")[0] == yaml.safe_load(dump_yaml(data)) == data


def test_time_of_use_is_averaged_over_a_slot_that_it_cuts(write):
    scenario = abm.load_scenario(write(TEXT.replace("07:00: 0.3", "06:45: 0.3")))
    assert read_inputs(scenario).tariff.buy[5:8] == pytest.approx([0.1, 0.15, 0.3])


@pytest.mark.parametrize(("zone", "warned"), [("Europe/Amsterdam", False), ("America/Denver", True)])
def test_synthetic_weather_far_from_the_time_zone_is_noted(write, zone, warned):
    scenario = abm.load_scenario(write(TEXT), {"period.timezone": zone, "households.0.load": None})
    assert any("Set `location`" in warning for warning in read_inputs(scenario).provenance.warnings) == warned


@pytest.mark.parametrize(("name", "encoding"), [("Наша улица", "cp1251"), ("我们的街道", "gbk")])
def test_a_code_page_that_cannot_be_known_is_not_guessed(write, name, encoding):
    assert abm.load_scenario(write(TEXT.replace("café", name))).name == name
    with pytest.raises(abm.InputError, match=r"line 1: .*Save the file as UTF-8"):
        abm.load_scenario(write(TEXT.replace("café", name), encoding=encoding))


def test_no_break_spaces_serve_as_spaces(write):
    assert abm.load_scenario(write(TEXT.replace(" ", "\xa0"), "pasted.yaml")) == abm.load_scenario(write(TEXT))
