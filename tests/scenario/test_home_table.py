"""A group's table, against the same homes written out as a group each."""

import re
from operator import attrgetter

import numpy as np
import pandas as pd
import pytest
import yaml

import abm
from abm.core.errors import InputError
from abm.scenario.inputs import read_inputs
from tests.support import assert_same, column, run, scenario, series, stop_after

LOADS = pd.DataFrame({name: series(np.arange(72) % 5 * kw) for name, kw in (("m1", 0.1), ("m2", 0.2), ("7", 0.4))})
SUN = series(np.sin((np.arange(72) % 24 - 6) / 12 * np.pi).clip(min=0))
TARIFF = {"buy": {"time_of_use": {"07:00": 0.35, "23:00": 0.15}}, "sell": 0.05}
TEXT = """name,load,pv.kwp,battery.capacity_kwh,battery.power_kw,ev.daily_kwh,ev.window,connection_kw
Ash,m2,4.5,10,,,,
Birch,7,,5,1.5,8,19:00-06:30,
Cedar,m1,2,0,,,,9
"""
GROUP = {
    "load": LOADS,
    "pv": {"profile": SUN},
    "battery": {"capacity_kwh": 7, "power_kw": 3},
    "ev": {"power_kw": 11},
}
BY_HAND = [
    {"load": LOADS["m2"], "pv": {"kwp": 4.5, "profile": SUN}, "battery": {"capacity_kwh": 10, "power_kw": 3}},
    {
        "load": LOADS["7"],
        "battery": {"capacity_kwh": 5, "power_kw": 1.5},
        "ev": {"daily_kwh": 8, "power_kw": 11, "window": ["19:00", "06:30"]},
    },
    {"load": LOADS["m1"], "pv": {"kwp": 2, "profile": SUN}, "connection_kw": 9},
]


@pytest.fixture
def street(tmp_path):
    def street(table=TEXT, group=GROUP, **keys):
        if isinstance(table, str):
            (tmp_path / "homes.csv").write_text(table)
            table = tmp_path / "homes.csv"
        return scenario(72, tariff=TARIFF, households=[group | {"table": {"file": table, **keys} if keys else table}])

    return street


def inputs(source, overrides=None):
    return read_inputs(abm.load_scenario(source, overrides)).groups[0]


def frame(tmp_path):
    (tmp_path / "frame.csv").write_text(TEXT)
    return pd.read_csv(tmp_path / "frame.csv", index_col="name")


@pytest.mark.parametrize("form", ["csv", "german", "xlsx", "frame"])
def test_a_table_gives_the_bills_of_a_group_for_each_home(street, tmp_path, form):
    table = TEXT
    if form == "german":
        table = "Our street\n\n" + TEXT.replace(",", ";").replace("4.5", "4,5").replace("1.5", "1,5")
        table = table.replace("pv.kwp", "PV kWp").replace("battery.power_kw", "battery_power_kw")
    elif form == "xlsx":
        frame(tmp_path).to_excel(table := tmp_path / "homes.xlsx")
    elif form == "frame":
        table = frame(tmp_path)
    results, by_hand = run(street(table)), run(scenario(72, tariff=TARIFF, households=BY_HAND))
    assert results.homes["household"].tolist() == ["Ash", "Birch", "Cedar"]
    np.testing.assert_allclose(results.homes["bill_eur"], by_hand.homes["bill_eur"], atol=1e-6)
    np.testing.assert_array_equal(column(results, "load_kw"), LOADS[["m2", "7", "m1"]])


def test_a_formula_without_a_stored_result_does_not_pass_for_an_empty_cell(street, tmp_path):
    homes = frame(tmp_path).assign(**{"battery.capacity_kwh": [10, "=2*3", None]})
    homes.to_excel(table := tmp_path / "homes.xlsx")
    with pytest.raises(InputError, match=r"row 3.*battery.capacity_kwh.*the formula '=2\*3' has no stored result"):
        run(street(table))


def test_a_saved_scenario_runs_again_and_a_run_resumes(street, tmp_path):
    source = street(frame(tmp_path).assign(**{"load.scale": [2, None, 1]}))
    whole = run(source, out=tmp_path / "a")
    np.testing.assert_array_equal(column(whole, "load_kw")[:, 0], 2 * LOADS["m2"])
    assert_same(whole, run(tmp_path / "a" / "scenario.yaml"))


def test_a_changed_table_is_not_resumed(street, tmp_path, monkeypatch):
    monkeypatch.setattr("abm.simulation.model._PART_DAYS", 1)
    with pytest.raises(KeyboardInterrupt):
        run(street(), out=tmp_path / "a", progress=stop_after(30))
    with pytest.raises(InputError, match=r"contents of .*homes\.csv have changed"):
        run(street(TEXT.replace("4.5", "5.5")), out=tmp_path / "a")
    assert_same(run(street(), out=tmp_path / "a"), run(street()))


def test_paths_are_relative_to_the_file_that_names_them(tmp_path):
    (tmp_path / "data").mkdir()
    LOADS["m1"].rename("kW").to_csv(tmp_path / "data" / "one.csv")
    (tmp_path / "data" / "homes.csv").write_text("load,load.scale\none.csv,3\n0.25,\n")
    (tmp_path / "s.yaml").write_text(
        "name: t\nperiod: {start: 2025-01-06, end: 2025-01-07}\ntariff: {buy: 0.3, sell: 0}\nforecast: perfect\n"
        "households: [{table: data/homes.csv}]"
    )
    group = inputs(tmp_path / "s.yaml")
    assert group.names == ["homes-001", "homes-002"]
    np.testing.assert_allclose(group.load_kw[-24:], np.column_stack([3 * LOADS["m1"][:24], [0.25] * 24]))


def test_homes_find_the_column_of_their_name(street):
    np.testing.assert_array_equal(inputs(street("home\nm2\nm1\n", {"load": LOADS})).load_kw[-72:], LOADS[["m2", "m1"]])


def test_synthetic_homes_of_a_table_are_labelled(street):
    group = {"load": {"synthetic": "household"}}
    found = read_inputs(abm.load_scenario(street("name,load.scale\na,1\nb,2\n", group)))
    assert found.provenance.synthetic == ["households.0.load"]


def test_empty_cells_keep_the_groups_draws(street):
    group = {"load": 1, "pv": {"kwp": {"distribution": "uniform", "min": 3, "max": 4}}}
    first, second, third = inputs(street("name,pv.kwp\na,\nb,9\nc,\n", group)).pv_scale
    assert (3 < first < 4, second, 3 < third < 4, first != third) == (True, 9, True, True)


def test_yes_and_no_say_who_has_a_device(street):
    washer = {"name": "Washer", "power_kw": 2, "duration": "1h"}
    group = {"load": 1, "battery": GROUP["battery"] | {"ownership": 0}, "appliances": [washer]}
    homes = inputs(street("battery,appliances.Washer,appliances.Washer.power_kw\nyes,no,\nno,,3\n", group)).homes
    assert [(bool(h.battery), h.appliances[0] and h.appliances[0].power_kw) for h in homes] == [
        (True, None),
        (False, 3),
    ]


def test_null_takes_a_device_from_every_row(street, tmp_path):
    results = run(street(), {"households.0.battery": None}, out=tmp_path / "a")
    assert not column(results, "charge_kw").any()
    assert_same(results, run(tmp_path / "a" / "scenario.yaml"))


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("4.5", "-4", r"homes\.csv, line 2, column 'pv\.kwp'.*greater than or equal to 0"),
        ("1.5", "1.5 kWh", r"line 3, column 'battery\.power_kw'.*cannot be given in kWh"),
        ("19:00-06:30", "evening", r"line 3, column 'ev\.window'"),
        ("Birch,7", "Birch,m9", r"line 3, column 'load'.*no column 'm9'"),
        ("8,19:00", ",19:00", r"line 3.*ev\.daily_kwh: is required"),
        ("Cedar", "Ash", "line 4: the name 'Ash' is taken by line 2"),
        ("connection_kw", "conection_kw", "column 'conection_kw'.*Did you mean 'connection_kw'.*`ignore`"),
        ("battery.power_kw", "battery.powr_kw", r"line 3, column 'battery\.powr_kw'.*Did you mean 'power_kw'"),
        ("connection_kw", "control.replan", "column 'control.replan': this is the same for all homes"),
        ("connection_kw", "pv_kwp", "column 'pv_kwp' sets the same key as column 'pv.kwp'"),
        (",9\n", ",9,1\n", "line 4 has more cells"),
        ("pv.kwp", "export_limit_kw", r"households\.0\.pv: needs a size"),
    ],
)
def test_a_fault_names_its_row_and_column(street, old, new, message):
    with pytest.raises(InputError, match=message):
        inputs(street(TEXT.replace(old, new)))


def test_units_and_totals_are_no_homes(street):
    assert inputs(street("name,load\n-,kW\na,1\nb,2\nTotal,3\n", {})).names == ["a", "b"]


def test_a_kept_frame_is_read_as_it_was_given(tmp_path):
    loads = pd.DataFrame({f"L{n}": series(np.arange(24) % 3 * n, "2025-01-06 01:00") for n in (1, 2)})
    source = scenario(home={"load": {"file": loads, "column": ["L1", "L2"]}})
    source["period"] = {"start": "2025-01-06 01:00", "end": "2025-01-07 01:00"}
    results = run(source, out=tmp_path)
    np.testing.assert_array_equal(column(results, "load_kw"), loads)
    assert_same(results, run(tmp_path / "scenario.yaml"))


def test_other_columns_can_be_ignored(street):
    assert inputs(street("name,Street no.\na,12\n", {"load": 1}, ignore=["Street no."])).names == ["a"]


def test_a_typo_beside_a_table_is_found_on_loading(street):
    with pytest.raises(InputError, match="unknown key 'powr_kw'"):
        abm.load_scenario(street(group={"battery": {"powr_kw": 1}}))


def test_a_table_places_homes_in_the_network(street):
    homes = inputs(street("node,phase,device_phases.ev\n3,a,\n5,,b\n", {"load": 1, "phase": "c"})).homes
    assert [(home.node, home.phase, home.device_phases) for home in homes] == [(3, "a", None), (5, "c", {"ev": "b"})]


@pytest.mark.parametrize(
    "text",
    [
        "name,PV (Wp),Battery capacity [kWh],battery.soc_initial [%]\na,4500,10,80\nb,NA,,\n",
        "name,pv.kwp,battery.capacity_kwh,battery.soc_initial\n,Wp,Wh,%\na,4500,10000,80\nb,,,\n",
        "name;pv.kwp;battery.capacity_kwh;battery.soc_initial\na;4,5 kWp;0,01 MWh;80%\nb;;;\n",
    ],
    ids=["header", "row", "cell"],
)
def test_numbers_are_converted_to_their_keys_unit(street, text):
    a, b = inputs(street(text, GROUP | {"ev": None})).homes
    assert (a.pv.kwp, a.battery.capacity_kwh, a.battery.soc_initial) == (4.5, 10, 0.8)
    assert (b.pv, b.battery.capacity_kwh) == (None, 7)


@pytest.mark.parametrize(
    ("key", "cell"), [("battery.capacity_kwh", "3 kW"), ("pv.kwp", "50%"), ("battery.wear_eur_kwh", "2 kWh")]
)
def test_a_unit_that_does_not_suit_the_key_is_refused(street, key, cell):
    with pytest.raises(InputError, match=f"line 2, column '{key}'.*cannot be given in"):
        inputs(street(f"name,{key}\na,{cell}\n"))


@pytest.mark.parametrize("last", ["Total street,5", ",5", "\nSource: a survey,", "#c,4"])
def test_a_row_that_is_no_home_is_left_out_with_a_warning(street, last):
    found = read_inputs(abm.load_scenario(street(f"name,load\na,2\nb,3\n{last}\n", {})))
    assert found.names == ["a", "b"]
    assert [f"line {4 + last.count(chr(10))} seems" in warning for warning in found.provenance.warnings] == [True]


def test_odd_names_stay_homes(street):
    assert inputs(street("name,load\nW,\nA,3\nElm Road 2,\n", {})).names == ["W", "A", "Elm Road 2"]
    assert len(inputs(street("name,load\na,2\nb,3\n,4\n", {})).names) == 3


def test_a_home_finds_its_column_whatever_the_case_and_the_unit(street):
    loads = pd.DataFrame({"ash (kW)": series([1.0] * 72), "elm (kW)": series([2.0] * 72)})
    assert run(street("name\nElm\nAsh\n", {"load": loads})).homes["import_kwh"].tolist() == [144, 72]


@pytest.mark.parametrize(
    ("header", "cell", "key", "value"),
    [
        ("Battery (kWh)", 10, "battery.capacity_kwh", 10),
        ("Battery[Wh]", 9500, "battery.capacity_kwh", 9.5),
        ("battery_kwh", 10, "battery.capacity_kwh", 10),
        ("Battery size in kWh", 10, "battery.capacity_kwh", 10),
        ("Home battery capacity", 10, "battery.capacity_kwh", 10),
        ("Battery kW", 5, "battery.power_kw", 5),
        ("Battery power (in W)", 2500, "battery.power_kw", 2.5),
        ("battery.power (kW)", 5, "battery.power_kw", 5),
        ("PV (kW)", 4, "pv.kwp", 4),
        ("PV power (kWp)", 4, "pv.kwp", 4),
        ("Solar panels / Wp", 4500, "pv.kwp", 4.5),
        ("PV size", 4, "pv.kwp", 4),
        ("EV charger (kW)", 22, "ev.power_kw", 22),
        ("Electric car daily (kWh)", 6, "ev.daily_kwh", 6),
        ("Grid connection (kW)", 17, "connection_kw", 17),
        ("Load kW", 0.5, "load", 0.5),
    ],
)
def test_headers_as_people_type_them(street, header, cell, key, value):
    group = {"load": 1, "battery": {"capacity_kwh": 7, "power_kw": 3}, "ev": {"power_kw": 11, "daily_kwh": 1}}
    found = inputs(street(f"House name,{header}\nAsh,{cell}\n", group))
    assert found.names == ["Ash"]
    assert attrgetter(key)(found.homes[0]) == value


def test_a_header_that_fits_two_keys_is_a_question(street):
    with pytest.raises(InputError, match=r"'EV \(kWh\)' may mean ev\.daily_kwh or ev\.capacity_kwh"):
        inputs(street("name,EV (kWh)\na,8\n", {"load": 1}))


@pytest.mark.parametrize("empty", ["", "-"])
def test_columns_that_are_empty_in_every_row(street, empty):
    text = f"name,Battery (kWh),Remarks,ev.daily_kwh\na,{empty},{empty},\nb,{empty},,\n"
    homes = inputs(street(text, {"load": 1, "battery": {"power_kw": 5}, "ev": {"power_kw": 11}})).homes
    assert [(home.battery, home.ev) for home in homes] == [(None, None)] * 2


def test_the_advice_to_ignore_a_column_works_as_it_is_printed(street):
    text = 'name,"Street, no: #1"\na,12\n'
    with pytest.raises(InputError) as refusal:
        inputs(street(text, {"load": 1}))
    advice = yaml.safe_load(re.search("`(ignore: .*)`", str(refusal.value))[1])
    assert inputs(street(text, {"load": 1}, **advice)).names == ["a"]
