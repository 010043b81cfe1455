"""A value that is set beside a table of homes takes effect, or the run says that it does not."""

import pandas as pd
import pytest

import abm
from abm.report.dashboard.choices import weeks
from abm.report.dashboard.editing import scenario_text
from abm.report.experiment import experiment_page
from abm.scenario.inputs import read_inputs
from abm.scenario.loading import impose
from abm.scenario.yaml_text import parse_yaml
from tests.support import run, scenario, series

TABLE = """name,load,pv.kwp,battery.capacity_kwh,ev,bidder
Ash,a,4,10,no,markup
Birch,b,2,,,
Cedar,a,0,0,yes,
"""
GROUP = {
    "load": pd.DataFrame({"a": series([1] * 48), "b": series([2] * 48)}),
    "battery": {"capacity_kwh": 7, "power_kw": 3},
    "ev": {"daily_kwh": 5, "power_kw": 11},
}


@pytest.fixture
def street(tmp_path):
    (tmp_path / "homes.csv").write_text(TABLE)
    return scenario(48, households=[GROUP | {"table": tmp_path / "homes.csv"}])


def notes(source, overrides=None):
    return [note for note in read_inputs(abm.load_scenario(source, overrides)).provenance.warnings if "effect" in note]


@pytest.mark.parametrize(
    ("key", "value", "said"),
    [
        ("pv.kwp", 9, "`pv.kwp` has no effect on any of its 3 homes"),
        ("pv.kwp", {"distribution": "uniform", "min": 1, "max": 2}, "`pv.kwp` has no effect on any"),
        ("battery.capacity_kwh", 20, "`battery.capacity_kwh` has no effect on 2 of its 3 homes"),
        ("ev.ownership", 0, "`ev.ownership` has no effect on 2 of"),
        ("ev", {"daily_kwh": 9, "power_kw": 4}, "`ev.daily_kwh`, `ev.power_kw` have no effect on 1 of"),
        ("bidder", "inflating", "no effect on 1 of"),
        ("battery.power_kw", 1, None),
        ("battery", None, None),
        ("ev.daily_kwh", 9, None),
        ("load", {"file": GROUP["load"], "scale": 2}, None),
        ("count", 2, None),
    ],
)
def test_an_override_that_cells_replace_is_named(street, key, value, said):
    found = notes(street, {f"households.*.{key}": value})
    assert [said in note for note in found] == [True] if said else not found


def test_a_value_of_the_file_is_named_only_if_no_home_has_it(street):
    assert not notes(street)
    street["households"][0]["pv"] = {"kwp": 3, "curtailable": True}
    assert ["`pv.kwp` has no effect on any" in note for note in notes(street)] == [True]


def test_the_advice_makes_the_override_count(street):
    changes = {"households.0.pv.kwp": 9, "households.0.table.ignore": ["pv.kwp"]}
    assert not notes(street, changes)
    assert read_inputs(abm.load_scenario(street, changes)).groups[0].pv_scale.tolist() == [9] * 3


def test_a_saved_scenario_with_its_defaults_spelled_out_gets_no_note(street, tmp_path):
    run(street, out=tmp_path / "run")
    assert not notes(tmp_path / "run")


def test_sessions_replace_the_trips_and_stay_on_their_days(street, tmp_path):
    (tmp_path / "car.csv").write_text("start,end,kWh\n2025-01-06 18:00,2025-01-06 22:00,6\n")
    (tmp_path / "homes.csv").write_text("name,load,ev.sessions\nAsh,a,car.csv\nBirch,b,\n")
    assert "`daily_kwh` has no effect on 1 car(s)" in notes(street, {"households.0.ev.daily_kwh": 9})[0]
    alone = scenario(48, {"ev": {"power_kw": 11, "sessions": tmp_path / "car.csv"}})
    assert not notes(alone)
    assert "`window` has no effect on 1 car(s)" in notes(alone, {"households.0.ev.window": ["20:00", "06:00"]})[0]
    resampled = read_inputs(abm.load_scenario(street, {"resample.block": "1d"}))
    assert "the sessions stay on their own days" in " ".join(resampled.provenance.warnings)


def test_what_a_study_imposes_holds_for_every_home(street):
    changes = {"households.*.bidder": "inflating", "households.0.ev": {"daily_kwh": 9, "power_kw": 4}}
    homes = read_inputs(impose(abm.load_scenario(street), changes)).groups[0].homes
    assert {(home.bidder.kind, home.ev.daily_kwh) for home in homes} == {("inflating", 9)}
    assert [home.pv.kwp for home in homes] == [4, 2, 0]


def test_a_sweep_passes_the_note_on(street, tmp_path):
    swept = abm.sweep(street, {"households.0.pv.kwp": [1, 5]}, n=2, out=tmp_path / "sweep", workers=1)
    assert "`pv.kwp` has no effect on any" in " ".join(swept.manifest["notes"])


@pytest.mark.parametrize(("kwh", "cars"), [("0", "100"), ("5", "0")])
def test_the_dashboards_lists_hold_for_every_home(street, kwh, cars):
    own = abm.load_scenario(street, {"households.0.load": 1, "households.0.table.ignore": ["load"]})
    text = scenario_text(own, next(iter(weeks(own))), {"home_battery": kwh, "ev": cars})
    homes = read_inputs(abm.load_scenario(parse_yaml(text, "text")[0])).groups[0].homes
    found = {(home.battery.capacity_kwh if home.battery else 0, bool(home.ev)) for home in homes}
    assert found == {(int(kwh), cars == "100")}


def test_a_comparison_tells_the_homes_that_were_drawn_from_those_of_a_run():
    loads = pd.DataFrame({f"home {n}": series([n] * 24) for n in range(1, 7)})
    base = abm.load_scenario(scenario(24, {"load": loads, "count": 2}, resample={"homes": "without_replacement"}))
    compared = abm.compare({"now": base, "dear": abm.load_scenario(base, {"tariff.buy": 0.4})}, n=4, workers=1)
    said = f"of the {len(compared.homes)} homes that were drawn, 2 at a time"
    assert said in " ".join(experiment_page(compared).findings)
