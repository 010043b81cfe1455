"""Kinds of real exports, each in several invented forms."""

import io
import re
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest

from abm import load_scenario
from abm.core.errors import InputError
from abm.timeseries.quantity import Quantity

HOMES = {"columns": None, "first_of_many": True}
DAY = [round(0.2 + 0.07 * (7 * n % 11), 2) for n in range(24)]


# What would be silently wrong


@pytest.mark.parametrize(("offset", "first"), [("+01:00", "2023-01-12 23:00"), (" -0500", "2023-01-13 05:00")])
@pytest.mark.parametrize("order", [1, -1])
def test_a_day_from_one_step_after_midnight_has_end_stamps(whole, table, offset, first, order):
    header, *rows = table(DAY, start="2023-01-13 01:00", form=f"%Y-%m-%d %H:%M:%S{offset}").splitlines()
    start, values, reading = whole("\n".join([header, *rows[::order]]))
    assert (start, values) == (first, DAY)
    assert "`stamps: start`" in reading.warnings[0]


@pytest.mark.parametrize(("start", "rows"), [("2023-01-12 23:30", 48), ("2023-01-13 00:30", 60)])
def test_weaker_signs_of_end_stamps_give_a_warning(whole, table, start, rows):
    first, _, reading = whole(table([1] * rows, start=start, step="30min", form="%Y-%m-%dT%H:%MZ"))
    assert first == start
    assert "`stamps: end`" in reading.warnings[0]


def test_format_1_keeps_its_reading(tmp_path, table):
    from abm.scenario.inputs import read_inputs

    (tmp_path / "a.csv").write_text(table(["1,2,3"] * 3, "time,L1 kW,L2 kW,L3 kW"))
    data = {
        "name": "t",
        "period": {"start": "2023-01-13", "end": "2023-01-13 03:00"},
        "households": [{"load": {"file": tmp_path / "a.csv"}}],
        "tariff": {"buy": 0.3, "sell": 0.0},
    }
    assert [len(read_inputs(load_scenario(data | {"format": number})).names) for number in (1, 2)] == [3, 1]


@pytest.mark.parametrize(
    "header",
    [
        "Energy (L1) (kWh),Energy (L2) (kWh),Energy (L3) (kWh)",
        "power_phase_a_kw,power_phase_b_kw,power_phase_c_kw",
        "Vermogen fase 1 [kW],Vermogen fase 2 [kW],Vermogen fase 3 [kW]",
        "PowerL1 kW,PowerL2 kW,PowerL3 kW",
        "Phase U (kW),Phase V (kW),Phase W (kW)",
    ],
)
def test_phases_are_one_home(read, table, header):
    reading = read(table(["1,2,4"] * 3, f"time,{header}"), **HOMES)
    assert reading.values.tolist() == [[7]] * 3
    assert "phases" in reading.warnings[0]


def test_the_phases_of_two_homes(read, table):
    text = table(["1,2,4,8"] * 3, "time,h1 L1 kW,h1 L2 kW,h2 L1 kW,h2 L2 kW")
    reading = read(text, **HOMES)
    assert (reading.names, reading.values[0].tolist()) == (["h1", "h2"], [3, 12])


def test_letters_that_may_be_phases_give_a_warning(read, table):
    warning = read(table(["1,2,4"] * 3, "time,a_power,b_power,c_power"), unit="kW", **HOMES).warnings[0]
    assert "`column: a_power + b_power + c_power`" in warning


@pytest.mark.parametrize(
    "header",
    [
        "P L1 (kW),P L2 (kW),P total (kW)",
        "Power (kW),Power (kW),Power (kW)",
        "Power,Power.1,Power.2",
        "Meter (kW),Meter (kWh),Cost (EUR)",
        "Power (kW),Switchings,Errors",
        "A+ (kW),A- (kW),Tension (V)",
    ],
)
def test_columns_of_one_meter_are_no_households(read, table, header):
    with pytest.raises(InputError, match="several columns"):
        read(table(["1,2,4"] * 3, f"time,{header}"), unit="kW", **HOMES)


def test_columns_under_one_header_can_be_named(read, column, table):
    text = table(["1,2"] * 3, "time,Power (kW),Power (kW)")
    with pytest.raises(InputError, match=r"'Power \(kW\) #1', 'Power \(kW\) #2'"):
        read(text, column="Power")
    assert [column(text, column=name) for name in ("Power (kW) #2", "power 2")] == [[2] * 3] * 2


@pytest.mark.parametrize(("header", "cell"), [("postcode", 2000), ("PLZ", 10115), ("floor area", 120), ("lat", 52.1)])
def test_a_row_attribute_is_no_household(read, table, header, cell):
    reading = read(table([f"{cell},{kw}" for kw in DAY], f"time,{header},load"), unit="kW", **HOMES)
    assert reading.names == ["load"]
    assert f"'{header}' seems to describe the rows" in reading.warnings[0]


def test_constant_homes_stay_homes(read, table):
    assert len(read(table([f"1,0.4,{kw}" for kw in DAY], "time,h1,Smith,h2"), unit="kW", **HOMES).names) == 3


def test_attributes_in_a_long_table(read):
    rows = [
        f"2023-01-13 {h:02d}:00,{home},{size},{kw}"
        for home, size in (("a", 3.5), ("b", 4.2))
        for h, kw in enumerate(DAY)
    ]
    assert read("\n".join(["time,home,roof,load", *rows]), unit="kW", **HOMES).names == ["a", "b"]


def test_attributes_beside_a_column_for_each_slot(read):
    header = "Customer,Roof,Area code,Category,date," + ",".join(f"{h}:00" for h in range(1, 25))
    rows = [f"{n},{n}.5,200{n},{kind},13/01/2023," + ",".join([str(n)] * 24) for n in (1, 2) for kind in ("GC", "GG")]
    reading = read("\n".join([header, *rows]), unit="kWh", column="GC", **HOMES)
    assert (reading.names, reading.values[0].tolist()) == (["1 GC", "2 GC"], [1, 2])


@pytest.mark.parametrize("other", ["Riso [Ohm]", "Riso (kΩ)", "Count", "Runtime [h]", "Leak [mA]"])
@pytest.mark.parametrize("title", ["Plant power [W]", ",W"])
def test_a_title_gives_no_unit_to_columns_beside_one_with_its_own(read, table, other, title):
    assert read(f"{title}\n\n" + table(["1000,25"] * 3, f"time,AC [W],{other}"), **HOMES).names == ["AC [W]"]


def test_a_title_gives_no_watts_to_a_voltage(read, table):
    assert read("Unit: W\n" + table(["1000,230"] * 3, "time,power,voltage"), **HOMES).names == ["power"]


@pytest.mark.parametrize("fill", [None, "zero", "previous"])
@pytest.mark.parametrize(("stamps", "start"), [("start", "2023-01-13 00:00"), ("end", "2023-01-13 00:15")])
def test_an_hourly_column_in_a_file_of_quarters(column, table, fill, stamps, start):
    hours = [[kwh, "", "", ""][:: 1 if stamps == "start" else -1] for kwh in (1, 2, 4)]
    text = table([f"0.1,{cell}" for hour in hours for cell in hour], "time,a_kwh,b_kwh", start, "15min")
    assert column(text, column="b", fill=fill, stamps=stamps) == [1, 2, 4]


@pytest.mark.parametrize("place", [0, 3])
def test_an_hourly_column_beside_ranges(column, place):
    edges = pd.date_range("2023-01-13", periods=13, freq="15min")
    rows = [f"{edges[n]},{edges[n + 1]},{n // 4 + 1 if n % 4 == place else ''}" for n in range(12)]
    assert column("\n".join(["start,end,kWh", *rows])) == [1, 2, 3]


def test_a_coarser_column_still_has_gaps(read, table):
    cells = [cell for kwh in (1, 2, 3, "", 5, 6) for cell in (kwh, "")]
    with pytest.raises(InputError, match="gap from 2023-01-13 03:00 UTC to 2023-01-13 04:00"):
        read(table(cells, "time,kWh", step="30min"), size=6)


# What is ordinary

HEADER_ROWS = {
    "device, name, kind, unit": ",INV,INV\n,001,001\n,Yield,Load\n,Analog,Analog\nDD.MM.YYYY hh:mm,[kW],[kW]",
    "merged cells above": ",Yield,\n,AC,DC\ntime,kW,kW",
    "pandas": "flow,Yield,Load\nunit,kW,kW\ntime,,",
    "time on top": "time,Yield,Load\nserial,123,456\nunit,kW,kW",
    "names above the time": ",Yield,Load\ntime,Power (kW),Power (kW)",
}


@pytest.mark.parametrize("rows", HEADER_ROWS.values(), ids=HEADER_ROWS)
def test_several_header_rows(column, table, rows):
    name = "Yield AC" if "AC" in rows else "Yield"
    assert column(table(["1,2", "3,4", "5,6"], rows), column=name) == [1, 3, 5]


def test_merged_cells_in_the_first_header_row(column, table):
    text = table(["1,2,3,4"] * 3, "time,h1,,h2,\n,load,pv,load,pv\n,kW,kW,kW,kW")
    assert column(text, column="h2 pv") == [4] * 3


@pytest.mark.parametrize(
    "preamble",
    [
        "Meter,X1\nDate from,2023-01-13\nDate to,2023-01-14\nInterval,60 min\n",
        "Exported,2023-02-01 10:31\nFrom,13.01.2023\nTo,14.01.2023\nCreated,01.02.2023\nChanged,01.02.2023\n",
        "Export date,Meter\n2023-02-01,12345\n",
        "Start date,End date\n2023-01-13,2023-01-14\n",
    ],
)
@pytest.mark.parametrize("lead", ["", "X1,"])
def test_dates_in_a_preamble(column, preamble, lead):
    rows = [f"{lead}2023-01-13,0{hour}:00,{hour + 1}" for hour in range(3)]
    assert column("\n".join([preamble, f"{lead and 'Contador,'}Data,Hora,Consumo (kW)", *rows])) == [1, 2, 3]


def test_dates_in_the_preamble_of_a_workbook(column):
    book, file = openpyxl.Workbook(), io.BytesIO()
    for row in [["Data de Início", "2023-01-13"], ["Intervalo", "60 min"], [], ["Contador", "Data", "Hora", "kW"]]:
        book.active.append(row)
    for hour in (1, 2, 3):
        book.active.append(["0001", "2023/01/13", f"0{hour}:00", hour / 2])
    book.save(file)
    assert column(file.getvalue(), stamps="end") == [0.5, 1, 1.5]


@pytest.mark.parametrize(
    "header",
    [
        "levering_normaal,levering_laag,teruglevering_normaal,teruglevering_laag",
        "Import 1,Import 2,Export 1,Export 2",
        "import1,import2,export1,export2",
        "1-0:1.8.1,1-0:1.8.2,1-0:2.8.1,1-0:2.8.2",
        "Bezug HT,Bezug NT,Einspeisung HT,Einspeisung NT",
        "Imported rate 1,Imported rate 2,Exported rate 1,Exported rate 2",
    ],
)
def test_idle_and_numbered_registers(column, table, header):
    text = table([",3,,1", "5,,0,", "2,,4,"], f"time,{header}")
    assert column(text, column="import - export", unit="kWh", cumulative=False, signed=True) == [2, 5, -2]


def test_an_idle_register_keeps_its_reading(column, table):
    text = table(["100,", "101,", ",500", ",502", "104,"], "time,Import T1 kWh,Import T2 kWh")
    assert column(text, column="import", cumulative=True, size=4) == [1, 0, 2, 3]


@pytest.mark.parametrize("cells", [["1,", ",", ",3"], ["1,1", ",2", "3,3"]], ids=["none runs", "both run"])
def test_registers_still_have_gaps(read, table, cells):
    with pytest.raises(InputError, match="gap"):
        read(table(cells, "time,Import T1 kW,Import T2 kW"), column="import")


@pytest.mark.parametrize("row", ["2023-01-13 01:07,", "2023-01-13 01:30,-", "2023-01-13 01:00,", ",", ""])
def test_an_empty_row_between_slots(column, table, row):
    lines = table([1, 2, 3, 4], "time,kWh").splitlines()
    assert column("\n".join([*lines[:3], row, *lines[3:]]), size=4) == [1, 2, 3, 4]


@pytest.mark.parametrize("form", ["13.01.2023 {} - 13.01.2023 {}", "2023-01-13 {},2023-01-13 {}", "2023-01-13,{},{}"])
def test_a_last_range_that_ends_at_midnight_of_the_same_date(column, form):
    rows = [form.format(f"{hour}:00", f"{(hour + 1) % 24:02d}:00") + f",{hour}" for hour in (21, 22, 23)]
    header = ["period", "from,to", "date,from,to"][form.count(",")]
    assert column("\n".join([f"{header},kWh", *rows]), start="2023-01-13 21:00", cumulative=False) == [21, 22, 23]


# What needs no question


@pytest.mark.parametrize(
    "preamble",
    [
        "Meter,Unite,Pas\n001,W,60",
        "Unit,W,Meter,17",
        "Maßeinheit:,W",
        "# Units: time in UTC, value in W",
        "# unit=W; source=logger",
        "Potencia en W",
    ],
)
def test_a_unit_in_the_preamble(column, table, preamble):
    assert column(f"{preamble}\n" + table([1000, 2000, 3000], "time,value")) == [1, 2, 3]


@pytest.mark.parametrize("header", ["Måleenhed", "Unidad", "unit_of_measurement", "Mertekegyseg"])
def test_a_column_of_units(column, table, header):
    assert column(table(["1000,WH"] * 3, f"time,value,{header}")) == [1] * 3


@pytest.mark.parametrize(
    ("name", "first", "value"),
    [
        ("load_Wh_UTC.csv", "2023-01-13 00:00", 0.002),
        ("prices-2023-eur-mwh-CET.csv", "2023-01-12 23:00", 0.002),
        ("Meter 2023 (kW) UTC+2.csv", "2023-01-12 22:00", 2),
    ],
)
def test_a_unit_and_a_zone_in_the_name(whole, table, name, first, value):
    assert whole(table([2] * 3, "time,value"), name)[:2] == (first, [value] * 3)


@pytest.mark.parametrize("name", ["roof_5kw.csv", "roof_5_kw.csv", "battery 13.5 kWh.csv"])
def test_a_size_in_the_name_is_no_unit(whole, table, name):
    with pytest.raises(InputError, match="no unit"):
        whole(table([2] * 3, "time,value"), name, timezone="UTC")


@pytest.mark.parametrize(
    "preamble",
    ["Fuseau horaire,Europe/Paris", "Load profile (CET)", "# time in Europe/Berlin", "tz: +01:00", "All UTC+1"],
)
def test_a_zone_in_the_preamble(whole, table, preamble):
    assert whole(f"{preamble}\n" + table([1] * 3))[0] == "2023-01-12 23:00"


@pytest.mark.parametrize("preamble", ["Exported 2023-02-01 10:00 UTC", "Ceci est la courbe"])
def test_what_is_no_zone_of_the_rows(whole, table, preamble):
    with pytest.raises(InputError, match="names no time zone"):
        whole(f"{preamble}\n" + table([1] * 3))


def test_a_legend_tells_two_clocks_apart(whole):
    rows = [f"2023-01-13 0{hour}:00,2023-01-13 0{hour + 1}:00,{hour}" for hour in (1, 2, 3)]
    text = "\n".join(
        ["# Units: time in UTC, local_time in Europe/Berlin, output in kW", "time,local_time,output", *rows]
    )
    for keys in ({}, {"time_column": "time"}, {"time_column": "local_time"}):
        assert whole(text, **keys)[:2] == ("2023-01-13 01:00", [1, 2, 3])


@pytest.mark.parametrize(
    ("header", "keys"),
    [
        ("Power (A) [kW],Power (B) [kW],Power (C) [kW]", {"column": "Power (A)"}),
        ("Power (A),Power (B),Power (C)", {"column": "Power (A)", "unit": "kW"}),
        ("Power W,Power U,Power V", {"column": "Power W", "unit": "kW"}),
    ],
)
def test_a_phase_letter_is_no_unit(read, table, header, keys):
    reading = read(table(["1,2,4"] * 3, f"time,{header}"), **keys)
    assert (reading.values[0, 0], reading.warnings) == (1, [])


@pytest.mark.parametrize("header", ["Fra dato;Til dato", "Od;Do", "Alkaa;Päättyy", "Desde;Hasta"])
@pytest.mark.parametrize("order", [1, -1])
def test_starts_and_ends_in_any_language(column, header, order):
    rows = [[f"2023-01-13 0{hour}.00", f"2023-01-13 0{hour + 1}.00"] for hour in range(3)]
    lines = [";".join(pair[::order]) for pair in [header.split(";"), *rows]]
    assert column("\n".join(f"{line};{n or 'kWh'}" for n, line in enumerate(lines))) == [1, 2, 3]


@pytest.mark.parametrize(
    ("header", "name", "value"),
    [
        ("+ Flow [kW] - X|Y,- Flow [kW] - X|Y", "- flow", 4),
        ("+ Flow [kW] - X|Y,- Flow [kW] - X|Y", "+ Flow [kW] - X|Y", 1),
        ("A+ (kWh),A- (kWh)", "a-", 4),
        ("A+ (kWh),A- (kWh)", "A+ - A-", -3),
        ("+A kWh,-A kWh", "import - export", -3),
        ("Flow (+) kW,Flow (-) kW", "flow +", 1),
    ],
)
def test_columns_that_differ_by_a_sign(column, table, header, name, value):
    assert column(table(["1,4"] * 3, f"time,{header}"), column=name, signed=True) == [value] * 3


def test_groups_need_no_names():
    groups = [{"load": 0.4}, {"name": "homes2"}, {"load": 0.6}]
    period = {"start": "2023-01-13", "end": "2023-01-14"}
    scenario = load_scenario({"name": "t", "period": period, "households": groups, "tariff": {"buy": 0.3, "sell": 0}})
    assert [group.name for group in scenario.households] == ["homes", "homes2", "homes3"]


# Standard formats


def epw(rows, zone=1.0):
    head = [
        f"LOCATION,Zürich,-,X,Invented,0,47,8,{zone},400",
        "DESIGN CONDITIONS,0",
        *["COMMENTS,none"] * 5,
        "DATA PERIODS",
    ]
    return "\r\n".join([*head, *(f"{when},?9,{degrees}" + ",0" * 28 for when, degrees in rows)]).encode("cp1252")


def test_epw_hours_end_on_standard_time(whole):
    file = epw([(f"2001,7,1,{hour},60", hour / 2) for hour in (1, 2, 3)], zone=5.5)
    assert whole(file, "a.epw", column="temperature")[1] == [0.5, 1, 1.5]
    assert whole(file, "a.epw")[0] == "2001-06-30 18:30"


def test_a_typical_year_is_one_year(read):
    hours = pd.date_range("2001-01-01", periods=8760, freq="h")
    file = epw((f"{2004 - t.month},{t.month},{t.day},{t.hour + 1},0", t.month) for t in hours)
    reading = read(file, "2023-06-15", quantity=Quantity.TEMPERATURE, from_year=2003)
    assert reading.values.ravel().tolist() == [6] * 3


def test_epw_marks_and_half_hours(whole):
    rows = [(f"2001,1,1,{1 + n // 2},{30 + 30 * (n % 2)}", degrees) for n, degrees in enumerate([1, 99.9, 3, 4])]
    assert whole(epw(rows), "a.epw", fill="linear")[1] == [1, 2, 3, 4]


def nem12(*channels, minutes=30):
    lines = ["100,NEM12,202301150000,A,B"]
    for point, channel, unit, value in channels:
        lines.append(f"200,{point},E1B1,1,{channel},,M1,{unit},{minutes},")
        lines += [
            f"300,{day}," + f"{value}," * (1440 // minutes) + "A,,,20230115000000," for day in (20230113, 20230114)
        ]
    return "\n".join([*lines, "900"])


@pytest.mark.parametrize("minutes", [5, 30])
def test_nem12_channels(whole, minutes):
    channels = [("E1", "KWH", 0.5), ("E2", "kWh", 0.25), ("B1", "KWH", 0.125), ("Q1", "KVARH", 9)]
    text = nem12(*(("NMI0000001", *channel) for channel in channels), minutes=minutes)
    for name, kwh in (("E2", 0.25), ("import", 0.75), ("import - export", 0.625)):
        assert whole(text, column=name)[:2] == ("2023-01-12 14:00", [kwh * 60 / minutes] * (2880 // minutes))


def test_nem12_has_a_home_for_each_connection_point(read):
    text = nem12(*((f"NMI000000{n}", channel, "WH", 100 * n) for n in (1, 2) for channel in ("E1", "E2", "B1")))
    np.testing.assert_allclose(read(text, column="import", **HOMES).values[0], [0.4, 0.8])


def test_nem12_as_a_spreadsheet_saves_it(whole):
    text = "sep=;\n" + nem12(("NMI0000001", "E1", "KWH", 0.5)).replace(",", ";").replace(".", ",")
    assert whole(text)[1] == [1] * 96


def test_a_zone_that_ends_in_t_behind_each_time(whole, table):
    assert whole(table([1, 2], form="%a %d %b %Y %H:%M:%S CET"))[0] == "2023-01-12 23:00"


def test_a_short_nem12_day_is_named(whole):
    with pytest.raises(InputError, match="line 3: this day has 47 values"):
        whole(nem12(("NMI0000001", "E1", "KWH", 1)).replace("1,A", "A", 1))


# Advice


def test_overlapping_ranges_add_up_as_advised(whole):
    text = "Start,End,kWh\n2023-01-13 08:00Z,2023-01-13 12:00Z,8\n2023-01-13 10:00Z,2023-01-13 12:00Z,4\n"
    text += "2023-01-13 13:00Z,2023-01-13 14:00Z,1\n"
    with pytest.raises(InputError, match=r"`duplicates: sum`\. Charging sessions"):
        whole(text)
    assert whole(text, duplicates="sum", step_s=3600)[1] == [2, 2, 4, 4, 0, 1]


def test_netting_is_advised_only_where_it_works(read, table):
    with pytest.raises(InputError) as refusal:
        read(table(["1,2,3"] * 3, "time,import house kW,import barn kW,export kW"))
    assert "import - export" not in str(refusal.value)


def test_another_year_is_advised_only_where_it_works(read, table):
    text = table([1] * 24 * 20, start="2023-01-01")
    with pytest.raises(InputError, match="Change the period to lie within it"):
        read(text, "2025-06-10")
    with pytest.raises(InputError) as refusal:
        read(text, "2025-01-10")
    year = re.search(r"from_year: (\d+)", str(refusal.value))[1]
    assert read(text, "2025-01-10", from_year=int(year)).values.sum() == 3


def test_a_pandas_object_takes_the_advised_keys():
    from abm.scenario.inputs import read_inputs

    load = pd.Series([1, np.nan, 3], pd.date_range("2023-01-13", periods=3, freq="h", tz="UTC"))
    period = {"start": "2023-01-13", "end": "2023-01-13 03:00"}
    groups = [{"load": {"file": load, "fill": "linear"}}]
    scenario = load_scenario({"name": "t", "period": period, "households": groups, "tariff": {"buy": 0.3, "sell": 0}})
    assert read_inputs(scenario).groups[0].load_kw[-3:, 0].tolist() == [1, 2, 3]


def test_xml_without_a_prolog(whole):
    with pytest.raises(InputError, match="XML"):
        whole("<export>\n<Record>\n  <DATE>02/03/2025</DATE>\n</Record>\n</export>")


def test_archives_within_each_other(whole, table):
    def packed(content, depth):
        for level in range(depth):
            with zipfile.ZipFile(file := io.BytesIO(), "w") as archive:
                archive.writestr("a.zip" if level else "a.csv", content)
            content = file.getvalue()
        return content

    assert whole(packed(table([1, 2]), 2), "a.zip", timezone="UTC")[1] == [1, 2]
    with pytest.raises(InputError, match="within each other"):
        whole(packed(table([1, 2]), 5), "b.zip")
