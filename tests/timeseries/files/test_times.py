import pandas as pd
import pytest

from abm.core.errors import InputError
from abm.timeseries.quantity import Quantity

ZONE = "Europe/Amsterdam"
SPRING, AUTUMN = {"start": "2023-03-25 23:00", "zone": ZONE}, {"start": "2023-10-28 23:00", "zone": ZONE}


def rows(times, header="time,kW", values=None, day=""):
    return "\n".join([header, *(f"{day}{time},{(values or range(1, 999))[i]}" for i, time in enumerate(times))])


@pytest.mark.parametrize(
    "form",
    [
        "%Y-%m-%dT%H:%M:%SZ", "%Y-%m-%dT%H:%M:%S.000+0000", "%Y-%m-%d %H:%M:%S UTC", "%Y/%m/%d %H:%M", "%d.%m.%Y %H:%M",
        "%d-%m-%Y %H.%M", "%d/%m/%y %H:%M", "%m/%d/%Y %I:%M %p", "%d %b %Y %H:%M", "%d-%b-%y %H:%M", "%Y%m%d:%H%M",
        '"%B %d, %Y %I:%M %p"', "%a %d.%m.%Y %H:%M", "%Y%m%d%H%M", "%Y%m%d%H", "%Y%m%dT%H%M%SZ", '"%d.%m.%Y, %H:%M"',
    ],
)  # fmt: skip
def test_written_times(column, table, form):
    assert column(table([1, 2, 3], form=form)) == [1, 2, 3]


@pytest.mark.parametrize(
    ("header", "times"),
    [
        ("time", ["2023-01-13T01:00+01:00", "2023-01-13T01:00Z", "2023-01-12T21:00-05:00"]),
        ("time", ["2023-01-12 19:00-05:00", "2023-01-12 20:00-05:00", "2023-01-12 21:00-05:00"]),
        ("time", [1673568000, 1673571600, 1673575200]),
        ("timestamp", [1673568000000, 1673571600000, 1673575200000]),
        ("ts", [1673568000 * 10**9, 1673571600 * 10**9, 1673575200 * 10**9]),
        ("Date", [44939, 44939.041667, 44939.083333]),
        ("Date,Time", ["13/1/2023,0:00:00", "13/1/2023,1:00:00", "13/1/2023,2:00:00"]),
        ("Date,Time", ["2023-01-12,24:00", "2023-01-13,01:00", ",02:00"]),
        ("Date,Hours", ["13-01-2023,00 - 01", "13-01-2023,01 - 02", "13-01-2023,02 - 03"]),
        ("Date,Time", ["13-01-2023,00:00-01:00", "13-01-2023,01:00-02:00", "13-01-2023,02:00-03:00"]),
        ("Date,Time", ["2023-01-12,1", "2023-01-13,0.0416667", "2023-01-13,0.0833333"]),
        ("x", [1673568000, 1673571600, 1673575200]),
        ("Date,Hour", ["2023-01-13,0", "2023-01-13,1", "2023-01-13,2"]),
        ("Date,Hour ending", ["2023-01-13,1", "2023-01-13,2", "2023-01-13,3"]),
        ("Year,Month,Day,Hour", ["2023,1,13,0", "2023,1,13,1", "2023,1,13,2"]),
        ("MTU", [f"13.01.2023 0{h}:00 - 13.01.2023 0{h + 1}:00" for h in range(3)]),
        ("MTU", [f"2023-01-13 0{h}:00-0{h + 1}:00" for h in range(3)]),
        ("period", [f"2023-01-13T0{h}:00Z/2023-01-13T0{h + 1}:00Z" for h in range(3)]),
        ("From,To", [f"2023-01-13 0{h}:00,2023-01-13 0{h}:59" for h in range(3)]),
        ("period_end", [f"2023-01-13 0{h + 1}:00" for h in range(3)]),
        ("HourDK,HourUTC", [f"2023-01-13 0{h + 1}:00,2023-01-13 0{h}:00" for h in range(3)]),
        ("Time (CET)", [f"2023-01-13 0{h + 1}:00" for h in range(3)]),
        ("Time (UTC+2)", [f"2023-01-13 0{h + 2}:00" for h in range(3)]),
        ("Time zone: Asia/Tokyo\ntime", [f"2023-01-13 {h + 9}:00" for h in range(3)]),
        ("lat,utc_offset_seconds\n52.1,7200\n\ntime", [f"2023-01-13T0{h + 2}:00" for h in range(3)]),
        ("time", ["2023-01-12 23:59:59", "2023-01-13 01:00:02", "2023-01-13 02:00:00"]),
    ],
)
def test_ways_to_tell_the_time(column, header, times):
    assert column(rows(times, header + ",kW")) == [1, 2, 3]


def test_the_header_outranks_the_stated_zone_which_outranks_the_scenario(read, table):
    naive = table(range(12))
    by_header = read(naive.replace("time", "time_utc"), timezone="UTC+2", zone=ZONE)
    stated, default = read(naive, timezone="UTC+2", zone=ZONE), read(naive, zone=ZONE)
    assert [reading.values[0, 0] for reading in (by_header, stated, default)] == [0, 2, 1]
    assert "in place of UTC+2" in by_header.warnings[0]
    assert "scenario's zone" in default.description["zone"]


def test_day_or_month_first(read, column, table):
    text = table([1, 2, 3], start="2023-02-01", form="%d/%m/%Y %H:%M")
    with pytest.raises(InputError, match=r"line 2: '01/02/2023'.*`date_order: dmy`"):
        read(text)
    assert column(text, "2023-02-01", date_order="dmy") == [1, 2, 3]
    assert column(text, "2023-01-02", date_order="mdy") == [1, 2, 3]


def test_days_that_follow_each_other_settle_the_order_aloud(read, table):
    reading = read(table([1, 2, 3], start="2023-02-01 23:00", form="%m/%d/%Y %H:%M"), "2023-02-01 23:00")
    assert reading.values.ravel().tolist() == [1, 2, 3]
    assert "month first" in reading.warnings[0]


def test_stamps_at_the_end(read, column, table):
    assert column(table([1, 2, 3], start="2023-01-13 01:00"), stamps="end") == [1, 2, 3]
    reading = read(rows([f"{h:02d}:00" for h in range(1, 25)], day="2023-01-13 "), size=24)
    assert reading.values.ravel().tolist() == list(range(1, 25))
    assert "24:00" in reading.warnings[0]


def test_a_row_a_day(column):
    header = ",".join(["date", *(f"{h % 24}:00" for h in range(1, 25))])
    days = [",".join([f"2023-01-{13 + day}", *(str(24 * day + h) for h in range(24))]) for day in range(2)]
    assert column("\n".join([header, *days]), size=48, unit="kW") == list(range(48))


def test_two_unrelated_times_need_the_key(column):
    text = rows([f"2023-01-14 0{h}:07,2023-01-13 0{h}:00" for h in range(3)], "received,measured,kW")
    with pytest.raises(InputError, match="`time_column`"):
        column(text)
    assert column(text, time_column="measured") == [1, 2, 3]


def test_spring(column):
    assert column(rows(["00:00", "01:00", "03:00"], day="2023-03-26 "), **SPRING) == [1, 2, 3]
    with_empty_hour = rows(["00:00", "01:00", "02:00", "03:00"], values=[1, 2, "", 3], day="2023-03-26 ")
    assert column(with_empty_hour, **SPRING) == [1, 2, 3]


@pytest.mark.parametrize("newest_first", [False, True])
def test_autumn(column, newest_first):
    header, *lines = rows(["01:00", "02:00", "02:00", "03:00"], day="2023-10-29 ").split("\n")
    assert column("\n".join([header, *(lines[::-1] if newest_first else lines)]), size=4, **AUTUMN) == [1, 2, 3, 4]


@pytest.mark.parametrize("day", ["2023-03-26", "2023-10-29"])
@pytest.mark.parametrize("step", ["15min", "1h"])
@pytest.mark.parametrize("clock", ["start", "end on the new clock", "end on the old clock", "range"])
def test_every_way_to_stamp_a_clock_change(column, day, step, clock):
    starts = pd.date_range(pd.Timestamp(day) - pd.Timedelta("3h"), periods=32, freq=step, tz="UTC")
    wall, length = starts.tz_convert(ZONE).tz_localize(None), pd.Timedelta(step)
    ends = (starts + length).tz_convert(ZONE).tz_localize(None)
    times = {"start": wall, "end on the new clock": ends, "end on the old clock": wall + length}.get(clock)
    text = rows([f"{a} - {b}" for a, b in zip(wall, ends, strict=True)] if times is None else times)
    keys = {"stamps": "end"} if clock.startswith("end") else {}
    assert column(text, starts[0].tz_localize(None), 32, length.seconds, zone=ZONE, **keys) == list(range(1, 33))


def test_a_day_of_25_numbered_hours(column):
    text = rows([f"2023-10-29,{h}" for h in range(1, 26)] + [f"2023-10-30,{h}" for h in range(1, 25)], "date,hour,kW")
    assert column(text, "2023-10-28 22:00", 49, zone=ZONE) == list(range(1, 50))


def test_a_meter_that_ignores_the_change_in_spring(read, table):
    reading = read(table([1, 2, 3, 4, 5], start="2023-03-26"), size=5, **SPRING)
    assert reading.values.ravel().tolist() == [1, 2, 3, 4, 5]
    assert "never changes" in reading.warnings[0]


@pytest.mark.parametrize("header", ["time,kW", "time (CET),kW"])
def test_a_single_autumn_hour_is_a_gap_unless_the_clock_is_fixed(column, table, header):
    text = table([1, 2, 3, 4, 5], header, "2023-10-29")
    with pytest.raises(InputError, match=r"clock went back.*`timezone: UTC\+1`"):
        column(text, size=5, **AUTUMN)
    assert column(text, size=5, timezone="UTC+1", **AUTUMN) == [1, 2, 3, 4, 5]


def test_rows_in_the_skipped_hour_are_named_where_the_clock_does_change(read, table):
    reading = read(table([1, 2, 9, 3], "MTU (CET/CEST),kW", "2023-03-26"), **SPRING)
    assert reading.values.ravel().tolist() == [1, 2, 3]
    assert "lines 4:" in reading.warnings[0]


def test_a_table_padded_to_24_hours_a_day(column, table):
    text = table([1, 2, 0, 3], "time,kWh", "2023-03-26") + table([4, 10, 6], "", "2023-10-29 01:00")
    assert column(text, cumulative=False, **SPRING) == [1, 2, 3]
    assert column(text, size=4, cumulative=False, **AUTUMN) == [4, 5, 5, 6]


def test_an_offset_that_is_wrong_for_a_moment(read):
    times = ["01:00+01:00", "02:00+02:00", "03:00+01:00"]
    reading = read(rows(times, "time,EUR/kWh", day="2023-01-13T"), quantity=Quantity.PRICE)
    assert reading.values.ravel().tolist() == [1, 2, 3]
    assert "line 3: 1 row(s) have another offset" in reading.warnings[0]


@pytest.mark.parametrize(("header", "minutes"), [("Settlement Period", 30), ("ISP", 15), ("Periodo", 60)])
@pytest.mark.parametrize(("start", "hours"), [("2023-03-25 00:00", (24, 23, 24)), ("2023-10-27 23:00", (24, 25, 24))])
def test_numbered_settlement_periods_run_through_a_clock_change(column, header, minutes, start, hours):
    days = pd.date_range(pd.Timestamp(start).ceil("D"), periods=3)
    slots = [(day, n + 1) for day, length in zip(days, hours, strict=True) for n in range(length * 60 // minutes)]
    rows = [f"{day:%Y-%m-%d},{number},{value}" for value, (day, number) in enumerate(slots)]
    text = "\n".join([f"Date,{header},load_kw", *rows])
    assert column(text, start, len(slots), minutes * 60, zone="Europe/London") == list(range(len(slots)))


@pytest.mark.parametrize(
    "note", ["All times are Eastern European Time", "Time zone: Helsinki", "Meter europe_helsinki"]
)
def test_a_zone_that_is_spelled_out(column, table, note):
    assert column(f"{note}\n" + table([1, 2, 3, 4, 5])) == [3, 4, 5]


def test_a_zone_that_is_not_understood_gives_a_warning(read, table):
    assert "gives its time zone as 'Romance'" in read("Time zone: Romance\n" + table([1, 2, 3])).warnings[0]


@pytest.mark.parametrize(
    ("note", "values"),
    [("Timestamps mark the end of each interval", [2, 3, 4]), ("Times up to the end of January", [1, 2, 3])],
)
def test_a_note_may_say_that_times_are_ends(column, table, note, values):
    assert column(f"{note}\n" + table([1, 2, 3, 4])) == values
