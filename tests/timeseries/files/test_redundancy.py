"""Files that show what they mean only by their values, or by what they say twice."""

import json
from itertools import product

import numpy as np
import pandas as pd
import pytest

from abm.core.errors import InputError
from abm.timeseries.quantity import Quantity

HOMES = {"columns": None, "first_of_many": True}
KWH = [round(0.2 + 0.07 * (7 * n % 11), 2) for n in range(48)]
SUN = [round(max(0.0, 2 * np.sin((n % 24 - 6) / 12 * np.pi)), 2) for n in range(48)]
BERLIN = "Europe/Berlin"


def cells(*columns):
    return [",".join(map(str, row)) for row in zip(*columns, strict=False)]


@pytest.fixture(params=[",", ";"])
def whole(request, whole):
    """Each file also with decimal commas between semicolons."""

    def spelt(text, **keys):
        if request.param != "," and "{" not in text:
            text = pd.Series([text.replace(",", request.param)]).str.replace(
                r"(?<![\d.])(\d+)\.(\d+)(?![\d.])", r"\1,\2", regex=True
            )[0]
        return whole(text, **keys)

    return spelt


# One meter is one home

NET = np.subtract(KWH, SUN).round(2)
ONE_METER = {
    "generation": (KWH, SUN),
    "export": (NET.clip(min=0), (-NET).clip(min=0)),
    "no export": (KWH, [0] * 48),
    "export at night": ([1, 2, 0, 0, 3, 0], [0, 0, 2, 1, 0, 1]),
    "total": (KWH, np.roll(KWH, 1), np.add(KWH, np.roll(KWH, 1)).round(2)),
}


@pytest.mark.parametrize("columns", ONE_METER.values(), ids=ONE_METER)
@pytest.mark.parametrize("is_long", [False, True])
def test_one_meter_in_an_unknown_language_is_not_several_homes(read, table, columns, is_long):
    names = ["Tarbimine", "Tootmine", "Kokku"][: len(columns)]
    text = table(cells(*columns), ",".join(["aeg", *names]))
    if is_long:
        blocks = [table([f"{name},{kwh}" for kwh in own], "") for name, own in zip(names, columns, strict=True)]
        text = "aeg,liik,kogus" + "".join(blocks)
    with pytest.raises(InputError, match=r"several columns.*`column`"):
        read(text, unit="kWh", **HOMES)
    assert read(text, unit="kWh", column="Tarbimine", **HOMES).values.T.tolist() == [list(columns[0][:3])]


@pytest.mark.parametrize("names", ["Forbruk,Produksjon", "Kulutus,Tuotanto", "Uttag,Inmatning", "Pobór,Oddanie"])
def test_one_meter_by_its_words(read, table, names):
    with pytest.raises(InputError, match="several columns"):
        read(table(["1,2"] * 3, f"time,{names}"), unit="kWh", **HOMES)


def test_few_homes_whose_values_show_nothing_are_named_in_a_warning(read, table):
    assert not read(table(cells(KWH, KWH[::-1]), "time,Smith,Jones"), unit="kWh", **HOMES).warnings
    reading = read(table(cells(KWH[:5], KWH[::-1]), "time,Smith,Jones"), unit="kWh", **HOMES)
    assert reading.names == ["Smith", "Jones"]
    assert "`column: Smith`" in reading.warnings[0]


def test_numbered_homes_may_have_any_values(read, table):
    reading = read(table(cells(KWH, SUN), "time,h1,h2"), unit="kWh", **HOMES)
    assert (reading.names, reading.warnings) == (["h1", "h2"], [])


def test_a_total_is_known_by_its_values(read, table):
    homes = [np.roll(KWH, n) for n in range(4)]
    reading = read(table(cells(*homes, sum(homes).round(2)), "time,h1,h2,h3,h4,Kokku"), unit="kWh", **HOMES)
    assert reading.names == ["h1", "h2", "h3", "h4"]


@pytest.mark.parametrize(
    "numbers",
    [
        ["643001234567890123"] * 6,
        ["6.43001E+17"] * 6,
        ["4711"] * 6,
        ["1 782 304 455"] * 6,
        ["10020030"] * 3 + ["10020077"] * 3,
        range(1, 7),
    ],
    ids=["long", "from a spreadsheet", "short", "spaced", "a new meter", "row numbers"],
)
def test_a_number_that_measures_nothing_is_no_series(whole, numbers):
    rows = cells(numbers, (f"2023-01-13T0{hour}:00Z" for hour in range(6)), KWH, ["kWh"] * 6)
    _, values, reading = whole("\n".join(["Tunnus,Alku,Määrä,Yksikkö", *rows]))
    assert (reading.names, values) == (["Määrä"], KWH[:6])


def test_the_numbers_of_meters_name_the_series_of_a_long_table(read, table):
    blocks = [table([f"{meter},{kwh + n}" for kwh in (1, 3, 2)], "") for n, meter in enumerate((70012345, 70012399))]
    reading = read("aika,Tunnus,kWh" + "".join(blocks), **HOMES)
    assert (reading.names, reading.values.T.tolist()) == (["70012345", "70012399"], [[1, 3, 2], [2, 4, 3]])


def test_letter_case_makes_no_second_series(read):
    rows = [f"2023-01-13 0{h}:00,{name},{h}" for h, own in enumerate(("Ash", "ASH", "ash")) for name in (own, "Elm")]
    assert read("\n".join(["time,home,kW", *rows]), **HOMES).names == ["Ash", "Elm"]


# Amounts beside readings


@pytest.mark.parametrize(("unit", "factor"), [("kWh", 1), ("Wh", 1000), ("kW", 4)])
@pytest.mark.parametrize("order", [1, -1])
@pytest.mark.parametrize(("lag", "first"), [(0, "2023-01-13 06:45"), (1, "2023-01-13 07:00")], ids=["end", "start"])
def test_readings_show_where_amounts_are_stamped(whole, table, unit, factor, order, lag, first):
    readings = (5000 + np.cumsum([0] * lag + KWH[:8])).round(2)
    rows = cells(readings, np.multiply(KWH[:8], factor).round(2))
    header, *lines = table(rows, f"Aeg,Näit (kWh),Kogus ({unit})", "2023-01-13 07:00", "15min").splitlines()
    start, values, reading = whole("\n".join([header, *lines[::order]]), timezone="UTC")
    assert (start, values, reading.names) == (first, [4 * kwh for kwh in KWH[:8]], [f"Kogus ({unit})"])
    assert bool(reading.warnings) == (not lag)


def test_a_spoilt_reading_does_not_hide_where_amounts_are_stamped(whole, table):
    readings = ["about 5000", *(5000 + np.cumsum(KWH[:9])).round(2)[1:]]
    assert whole(table(cells(readings, KWH), "time_utc,a_kwh,b_kwh"), column="b")[0] == "2023-01-12 23:00"


def test_a_stated_start_outranks_the_readings(whole, table):
    text = table(cells((5000 + np.cumsum(KWH)).round(2), KWH), "time_utc,reading_kwh,used_kwh")
    assert whole(text, stamps="start")[0] == "2023-01-13 00:00"
    assert whole(text, cumulative=True)[1] == KWH[1:]


# A column of zones


@pytest.mark.parametrize(
    ("header", "zone", "hour"),
    [
        ("Zeitzone", "UTC", 10),
        ("Ajavöönd", "UTC", 10),
        ("tz", "UTC+1", 9),
        ("UTC offset", "+03:00", 7),
        ("utc_offset", "180", 7),
        ("timezone", "Europe/Helsinki", 7),
    ],
)
def test_a_column_of_zones_outranks_the_stated_zone(whole, table, header, zone, hour):
    text = table([f"{zone},{kwh}" for kwh in KWH[:3]], f"time,{header},kW", "2023-06-13 10:00")
    first, values, reading = whole(text, timezone=BERLIN)
    assert (first, values) == (f"2023-06-13 {hour:02d}:00", KWH[:3])
    assert "in place of Europe/Berlin" in reading.warnings[0]
    assert whole(text)[0] == first


@pytest.mark.parametrize("zones", [("CEST", "CET"), ("MESZ", "MEZ"), ("+02:00", "+01:00"), (2, 1)])
def test_a_column_of_zones_tells_the_passes_of_the_autumn_hour_apart(whole, zones):
    rows = [f"2023-10-29 0{hour}:00,{zones[n]},{kw}" for hour, n, kw in ((1, 0, 1), (2, 1, 3), (2, 0, 2), (3, 1, 4))]
    assert whole("\n".join(["time,Zeitzone,kW", *rows]))[:2] == ("2023-10-28 23:00", [1, 2, 3, 4])


@pytest.mark.parametrize(
    "text", ["time,timezone,kW\n{},Europe/Oslo,1\n{},Europe/Oslo,2", "Load (CET)\ntime,kW\n{},1\n{},2"]
)
def test_a_stated_zone_that_outranks_the_files_gives_a_warning(whole, text):
    first, _, reading = whole(text.format("2023-01-13 00:00", "2023-01-13 01:00"), timezone="UTC")
    assert first == "2023-01-13 00:00"
    assert "in UTC as stated" in reading.warnings[0]


# Totals among the slots

EDGES = pd.date_range("2023-01-13", periods=49, freq="h")
DAYS = [round(sum(KWH[:24]), 2), round(sum(KWH[24:]), 2)]


@pytest.mark.parametrize("keys", [{}, {"duplicates": "sum"}])
@pytest.mark.parametrize("place", [0, 24, 48])
def test_ranges_that_sum_up_others_are_left_out(whole, keys, place):
    rows = cells(EDGES, EDGES[1:], KWH)
    rows[place:place] = [*cells(EDGES[::24], EDGES[24::24], DAYS), f"{EDGES[0]},{EDGES[48]},{sum(DAYS):.2f}"]
    _, values, reading = whole("\n".join(["from,to,kWh", *rows]), timezone=BERLIN, **keys)
    assert values == KWH
    assert "3 row(s) sum up" in reading.warnings[0]


def test_a_total_that_differs_from_its_slots_is_named(whole):
    text = "\n".join(["from,to,kWh", f"{EDGES[0]},{EDGES[24]},99", *cells(EDGES, EDGES[1:], KWH)])
    _, values, reading = whole(text, timezone=BERLIN)
    assert values == KWH
    assert "line 2: 1 total(s) differ" in reading.warnings[1]


@pytest.mark.parametrize("keys", [{}, {"duplicates": "sum"}])
@pytest.mark.parametrize("form", ["2023-01-{}", "2023-01-{} 00:00", "2023-01-{} 23:59", "Summe 2023-01-{}"])
def test_day_totals_among_single_times(whole, keys, form):
    rows = cells(EDGES.strftime("%Y-%m-%d %H:%M"), KWH)
    for day in (1, 0):
        rows.insert(24 * day + 24, f"{form.format(13 + day)},{DAYS[day]}")
    assert whole("\n".join(["time,kWh", *rows]), timezone="UTC", **keys)[:2] == ("2023-01-13 00:00", KWH)


def test_day_totals_show_that_times_are_ends(whole):
    text = "\n".join(["time,kWh", *cells(EDGES[::24], DAYS), *cells(EDGES[1:], KWH)])
    with pytest.raises(InputError, match=r"line 2 holds the total of a day.*`stamps: end`"):
        whole(text, timezone="UTC")
    assert whole(text, timezone="UTC", stamps="end")[:2] == ("2023-01-13 00:00", KWH)


@pytest.mark.parametrize("stamp", ["13.01.2023", "13.01.2023 00:00 - 00:00"])
def test_day_totals_among_ranges_in_one_cell(whole, stamp):
    rows = [f"{a:%d.%m.%Y %H:%M} - {b:%H:%M},{kwh}" for a, b, kwh in zip(EDGES, EDGES[1:], KWH, strict=False)]
    assert whole("\n".join(["Zeit,kWh", f"{stamp},{DAYS[0]}", *rows]), timezone="UTC")[1] == KWH


def test_summing_is_not_advised_beside_what_may_be_a_total(whole, table):
    text = table(KWH, "time_utc,kWh")
    assert whole(f"{text}2023-01-13 00:00,{sum(DAYS):.2f}")[1] == KWH
    with pytest.raises(InputError, match=r"may be a total\. Remove such rows, or set `duplicates` to first or last\."):
        whole(f"{text}2023-01-13 00:00,99")
    assert "counts twice" in whole(f"{text}2023-01-13 00:00,99", duplicates="sum")[2].warnings[0]


@pytest.mark.parametrize("label", ["", "Kokku"])
def test_day_totals_without_a_time_of_day(whole, label):
    rows = cells(EDGES.strftime("%d.%m.%Y,%H:%M"), KWH)
    rows.insert(24, f"13.01.2023,{label},{DAYS[0]}")
    assert whole("\n".join(["Datum,Zeit,kWh", *rows]), timezone="UTC")[1] == KWH


# Several tables in one


def beside(left, right, gap=""):
    blank = ["," * lines[0].count(",") for lines in (left, right)]
    pairs = ((lines[n] if n < len(lines) else blank[i] for i, lines in enumerate((left, right))) for n in range(60))
    return "\n".join(f",{gap}".join(pair) for pair in pairs)


@pytest.mark.parametrize("gap", ["", ","])
@pytest.mark.parametrize("sizes", [(6, 6), (6, 48), (48, 6)])
@pytest.mark.parametrize(("header", "form"), [("Aeg", "%Y-%m-%d %H:%M"), ("Datum,Zeit", "%d.%m.%Y,%H:%M")])
def test_tables_side_by_side_keep_their_own_times_and_units(whole, table, gap, sizes, header, form):
    pad = "," * (header.count(",") + 1)
    left = table(KWH[: sizes[0]], f"kW{pad}\n{header},Wert", form=form).splitlines()
    right = table(KWH[::-1][: sizes[1]], f"kWh{pad}\n{header},Wert", "2023-01-13 01:00", "30min", form).splitlines()
    text = beside(left, right, gap)
    assert whole(text, column="Wert #1", timezone="UTC")[:2] == ("2023-01-13 00:00", KWH[: sizes[0]])
    halves = [2 * kwh for kwh in KWH[::-1][: sizes[1]]]
    assert whole(text, column="Wert #2", timezone="UTC")[:2] == ("2023-01-13 01:00", halves)


def test_tables_side_by_side_are_neither_joined_nor_homes(read, table):
    text = beside(table([1, 2, 3], "time,kW").splitlines(), table([4, 5], "time,kW", "2023-01-13 01:00").splitlines())
    for keys in ({}, HOMES):
        with pytest.raises(InputError, match="'kW #1', 'kW #2'"):
            read(text, **keys)


def test_a_date_of_export_begins_no_second_table(column, table):
    assert column(table([f"{kw},,2023-02-01,7" for kw in (1, 2, 4)], "time,kW,,exported,version")) == [1, 2, 4]


def test_tables_side_by_side_can_be_netted(column, table):
    left, right = table([1, 2, 3], "t1,import kW"), table([1, 1, 0, 2, 4, 4, 0], "t2,export kW", step="30min")
    assert column(beside(left.splitlines(), right.splitlines()), column="import - export", signed=True) == [0, 1, -1]


def block(table, code, day, values):
    title = f"Meter,Code,From\nAT001,{code},{day}.01.2023\n\n"
    return title + table([f"{value},ok" for value in values], "Start,kWh,Status", f"2023-01-{day}")


def test_blocks_with_their_own_titles(whole, table):
    first = block(table, "1.8.0", 13, KWH[:24])
    assert whole(first + block(table, "1.8.0", 14, KWH[24:]), timezone="UTC")[1] == KWH
    for code in ("1.8.0", "2.8.0"):
        _, values, reading = whole(first + block(table, code, 13, ["-"] * 24), timezone="UTC")
        assert (values, reading.warnings) == (KWH[:24], [])
    both = "Export of my meter\n" + first + block(table, "2.8.0", 13, SUN[:24])
    assert whole(both, timezone="UTC", column="import - export")[1] == NET[:24].tolist()


# Marks for what is missing


@pytest.mark.parametrize(
    ("unit", "mark"),
    [("degC", -999), ("degC", -99.9), ("degC", 999.9), ("K", -9999), ("W", -999), ("kWh", 9999), ("EUR/MWh", -9999)],
)
def test_a_mark_is_a_gap(whole, table, unit, mark):
    level = 280 * (unit == "K")
    text, plain = (
        table([level + n for n in (4, 3)] + [own, level + 1, level + 5], "time_utc,x") for own in (mark, level + 2)
    )
    with pytest.raises(InputError, match=r"line 4.*gap"):
        whole(text, unit=unit)
    assert whole(text, unit=unit, fill="linear")[1] == whole(plain, unit=unit)[2].values[:, 0].tolist()


@pytest.mark.parametrize(
    ("unit", "values", "warns"),
    [("W", [200, 999, 150], False), ("W", [-800, -999, 150], False), ("EUR/MWh", [-20, -999, 150], True)],
)
def test_nines_may_be_values(whole, table, unit, values, warns):
    _, found, reading = whole(table(values, "time_utc,x"), unit=unit)
    assert found == [value / 1000 for value in values]
    assert any("marks a missing" in warning for warning in reading.warnings) == warns


# Clock changes


@pytest.mark.parametrize("stamps", ["start", "end"])
@pytest.mark.parametrize("parts", [1, 4])
def test_an_autumn_hour_with_the_energy_of_both_passes(whole, table, stamps, parts):
    step = pd.Timedelta("1h") / parts
    start = pd.Timestamp("2023-10-29 01:00") + step * int(stamps == "end")
    text = table(np.repeat([3, 8, 5, 2], parts) / parts, "time,kWh", start, step)
    first, values, reading = whole(text, timezone=BERLIN, stamps=stamps)
    assert (first, values) == ("2023-10-28 23:00", np.repeat([3, 4, 4, 5, 2], parts).tolist())
    assert "both passes" in reading.warnings[0]


def test_an_autumn_hour_of_the_usual_size_is_a_question(whole, table):
    with pytest.raises(InputError, match=r"both passes, `fill: zero`.*`timezone: UTC\+1`"):
        whole(table([3, 4, 5, 2], "time,kWh", "2023-10-29 01:00"), timezone=BERLIN)


@pytest.mark.parametrize("minutes", [60, 15])
@pytest.mark.parametrize("between", [",", " "])
@pytest.mark.parametrize(("first", "hours"), [("2023-03-24 23:00", (24, 23, 24)), ("2023-10-27 22:00", (24, 25, 24))])
def test_times_that_count_the_hours_since_midnight(whole, minutes, between, first, hours):
    days = pd.date_range(pd.Timestamp(first).ceil("D"), periods=3)
    ends = [(day, end + minutes) for day, own in zip(days, hours, strict=True) for end in range(0, 60 * own, minutes)]
    rows = [f"{day:%Y/%m/%d}{between}{end // 60:02d}:{end % 60:02d},{n}" for n, (day, end) in enumerate(ends)]
    text = "\n".join([f"fecha{between}hora,kW", *rows])
    assert whole(text, timezone="Europe/Madrid")[:2] == (first, list(range(len(rows))))


@pytest.mark.parametrize(
    ("step", "stamped"), [*product(["15min", "1h"], ["02:00", "03:00"]), ("15min", "02:00 and 03:00")]
)
def test_the_slot_that_ends_as_the_clock_springs_forward(whole, stamped, step):
    times = pd.date_range("2023-03-26 01:00", "2023-03-26 04:00", freq=step).strftime("%H:%M")
    values = [7 if time in stamped else "" if "02:00" <= time <= "03:00" else 1 for time in times]
    rows = [f"26.03.2023 {t},{code},{kw}" for t, kw in zip(times, values, strict=True) for code in ("1.8.0", "2.8.0")]
    keys = {"column": "import", "timezone": BERLIN, "stamps": "end"}
    ones = [1] * (len(times) // 3)
    assert whole("\n".join(["Zeit,Code,kW", *rows]), **keys)[1] == [*ones, 7, *ones]


@pytest.mark.parametrize(
    ("day", "first", "hours"),
    [
        ("26/03/2023", "2023-03-25 23:00", [1, *range(3, 25)]),
        ("26/03/2023", "2023-03-25 23:00", [1, 2, *range(4, 25)]),
        ("29/10/2023", "2023-10-28 22:00", range(25)),
    ],
)
def test_numbered_hours_on_the_day_of_a_clock_change(whole, day, first, hours):
    rows = cells([day] * 25, hours, KWH) + ["30/10/2023,0,1"] * (0 in hours)
    found = whole("\n".join(["Fecha,Hora,kW", *rows]), timezone="Europe/Madrid")
    assert found[:2] == (first, KWH[: len(hours)] + [1] * (0 in hours))


# Written dates


@pytest.mark.parametrize(
    "form",
    [
        "perjantai 13.1.2023 {}:00", "pe 13.1.2023 klo {}.00", "piątek 13.01.2023 0{}:00",
        "ven. 13 janv. 2023 à {}h00", "viernes 13 de enero de 2023 {}:00", "2023-01-13 fre 0{}:00",
        "sexta-feira 13/01/2023 {}:00", "Пт 13.01.2023 {}:00", "pe 13.1.2023 {0}:00 - pe 13.1.2023 {0}:59",
    ],
)  # fmt: skip
def test_weekdays_in_any_language(column, form):
    assert column("\n".join(["Aeg;kW", *(f"{form.format(hour)};{hour}" for hour in range(3))])) == [0, 1, 2]


def test_a_dated_title_or_footer_is_no_row(whole, table):
    text = "Luotu 14.1.2023,\n" + table([1, 2, 3], form="%d.%m.%Y %H:%M") + "Luotu 14.1.2023 10:00,\n"
    _, values, reading = whole(text, timezone="UTC")
    assert (values, reading.warnings) == ([1, 2, 3], [])


# JSON

SECONDS, PRICES = [1673568000 + 3600 * n for n in range(4)], [60.5, -1.125, 40, 80]
ISO = [f"2023-01-13T0{hour}:00:00+01:00" for hour in range(1, 6)]
RECORDS = [{"from": a, "to": b, "EUR_per_MWh": price} for a, b, price in zip(ISO, ISO[1:], PRICES, strict=False)]
PAIRS = list(zip(SECONDS, PRICES, strict=True))
DOCUMENTS = {
    "records": RECORDS,
    "units in rows": {"data": [{"timestamp": 1000 * t, "price": p, "unit": "Eur/MWh"} for t, p in PAIRS], "url": "/a"},
    "columns": {"licence": "CC", "unix_seconds": SECONDS, "price": PRICES, "unit": "EUR / MWh", "deprecated": False},
    "pairs": {"meta": {"created": 1700000000000, "unit": "EUR/MWh"}, "series": PAIRS},
    "mapping": {"price (EUR/MWh)": dict(zip(ISO, PRICES, strict=False))},
    "two days": {"home": [{"prices": {"today": RECORDS[:2], "tomorrow": RECORDS[2:]}}]},
    "nested": {
        "updated": ISO[0],
        "entries": [{"start": t, "area": {"EUR/MWh": str(p)}} for t, p in PAIRS],
        "blocks": [{"start": SECONDS[0], "mean": 45}],
    },
    "legend": {
        "latitude": 52.5,
        "utc_offset_seconds": 3600,
        "units": {"time": "iso8601", "spot": "EUR/MWh"},
        "hourly": {"time": [time[:16] for time in ISO[:4]], "spot": PRICES},
    },
}


@pytest.mark.parametrize("document", DOCUMENTS.values(), ids=DOCUMENTS)
@pytest.mark.parametrize(("indent", "encoding"), [(None, "utf-8"), (2, "utf-16")])
def test_json(column, document, indent, encoding):
    raw = json.dumps(document, indent=indent).encode(encoding)
    assert column(raw, size=4, quantity=Quantity.PRICE) == [price / 1000 for price in PRICES]


@pytest.mark.parametrize("missing", [None, np.nan])
def test_json_has_gaps(column, missing):
    assert column(json.dumps({"time": ISO[:3], "kW": [1, missing, 3]}), fill="linear") == [1, 2, 3]


def test_json_with_a_document_on_each_line(column):
    assert column("\n".join(map(json.dumps, RECORDS)), size=1, quantity=Quantity.PRICE) == [0.0605]


def test_json_with_a_list_for_each_day(column):
    days = [{"date": f"2023-01-{day}", "slots": [{"hour": h, "kW": day + h} for h in range(24)]} for day in (13, 14)]
    assert column(json.dumps(days), "2023-01-13 23:00") == [36, 14, 15]


def test_json_with_several_series_asks_which(column):
    named = [{"title": title, "values": [{"at": t, "kW": n} for t in ISO]} for n, title in enumerate(("Oak", "Elm"))]
    with pytest.raises(InputError, match="several columns"):
        column(json.dumps({"included": named}))
    assert column(json.dumps({"included": named}), column="Elm") == [1] * 3


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('{"a": [1,\n2', "line 2: this is no valid JSON"),
        ('{"error": "no data"}', "no list of times"),
        ("[" * 9999, "deep"),
    ],
)
def test_json_without_a_table(read, text, message):
    with pytest.raises(InputError, match=message):
        read(text)
