"""Cars from a file of charging sessions, and cars whose trips are drawn for each day."""

import numpy as np
import pandas as pd
import pytest

import abm
from abm.core.errors import InputError
from abm.scenario.inputs import read_inputs
from tests.support import START, assert_same, column, run, scenario, series, stop_after

NIGHT = {"buy": {"time_of_use": {"02:00": 0.1, "05:00": 0.4}}, "sell": 0.0}
BLIND = {"forecast": "naive", "tariff": NIGHT}
MARKET = {"price": {"time_of_use": {"02:00": 0.05, "05:00": 0.1}}, "gate_closure": "2h"}
ELAAD = """TransactionId,ChargePoint,UTCTransactionStart,UTCTransactionStop,StartCard,ConnectedTime,TotalEnergy,MaxPower
1,cp1,2025-01-06 18:30:00,2025-01-07 07:00:00,A,12.5,8.5,3.7
2,cp1,2025-01-07 09:00:00,2025-01-07 11:00:00,B,2,3,3.7
"""
ACN = """_id,connectionTime,disconnectTime,doneChargingTime,kWhDelivered,kWhRequested,stationID,userID
x,"Mon, 06 Jan 2025 18:30:00 GMT","Tue, 07 Jan 2025 07:00:00 GMT","Mon, 06 Jan 2025 21:00:00 GMT",8.5,20,s1,A
y,"Tue, 07 Jan 2025 09:00:00 GMT","Tue, 07 Jan 2025 11:00:00 GMT",,3,20,s1,B
"""
EPOCH = "car,arrival,departure,kwh\nA,1736188200,1736233200,8.5\nB,1736240400,1736247600,3\n"
GERMAN = """Ladevorgänge
Car;Datum;Beginn;Ende;Energie (Wh)
A;06.01.2025;19:30;08:00;8500,0
B;07.01.2025;10:00;12:00;3000,0
"""


def sessions(*rows):
    """Each row: hours from the start to the arrival and to the departure, kWh, and perhaps a car."""
    frame = pd.DataFrame(rows, columns=["arrival", "departure", "kwh", "car"][: len(rows[0])])
    for name in ("arrival", "departure"):
        frame[name] = pd.Timestamp(START, tz="UTC") + pd.to_timedelta(frame[name], unit="h")
    return frame


def home(listed, **keys):
    return {"ev": {"sessions": listed, "power_kw": 4} | keys}


def visits(source):
    return [own.ev.visits for own in read_inputs(abm.load_scenario(source)).groups[0].homes]


@pytest.mark.parametrize("text", [ELAAD, ACN, GERMAN, EPOCH], ids=["ElaadNL", "ACN", "German", "epoch"])
def test_forms_of_files(tmp_path, text):
    (tmp_path / "s.csv").write_text(text)
    listed = {"file": tmp_path / "s.csv", "timezone": "Europe/Berlin"}
    found = visits(scenario(48, home(listed) | {"count": 2}))
    assert [[*own.arrive, *own.leave, *own.need_kwh] for own in found] == [[18.5, 31, 8.5], [33, 35, 3]]


def test_without_control_a_car_charges_on_arrival():
    results = run(scenario(24, home(sessions((3.5, 9, 7), (12, 13, 6))) | {"control": {"strategy": "none"}}))
    assert column(results, "ev_kw")[:14].tolist() == [0, 0, 0, 2, 4, 1, *[0] * 6, 4, 0]
    assert column(results, "ev_unserved_kwh").sum() == pytest.approx(2)


@pytest.mark.parametrize("realtime", ["worth", "schedule"])
@pytest.mark.parametrize("more", [{}, {"market": MARKET}, {"forecast": "perfect"}], ids=["plain", "gate", "perfect"])
def test_a_car_that_comes_between_plans_charges_in_the_cheap_hours(realtime, more):
    listed = sessions((18.5, 31, 8), (33, 35, 7), (44, 54, 12))
    results = run(scenario(72, home(listed) | {"control": {"realtime": realtime}}, **BLIND | more))
    kw = column(results, "ev_kw")
    assert [kw[26:29].sum(), kw[33:35].sum(), kw[50:53].sum(), kw.sum()] == pytest.approx([8, 7, 12, 27])
    assert not column(results, "ev_unserved_kwh").any()


def test_only_foresight_fills_the_battery_for_a_car_that_has_not_come():
    keys = home(sessions((18, 20, 8))) | {"load": 0.0, "battery": {"capacity_kwh": 10, "power_kw": 5, "soc_initial": 0}}
    keys["control"] = {"terminal": "at_least"}
    stored = [column(run(scenario(24, keys, tariff=NIGHT, forecast=f)), "energy_kwh")[17] for f in ("naive", "perfect")]
    assert stored[0] == pytest.approx(0, abs=1e-6)
    assert stored[1] > 8


DSOS = [None, *({"transformer_kw": 7, "mechanism": name} for name in ("limit", "dynamic_price", "flex_market"))]


@pytest.mark.parametrize("dso", DSOS, ids=lambda dso: dso["mechanism"] if dso else "none")
@pytest.mark.parametrize("market", [None, MARKET, MARKET | {"gate_closure": "0h"}], ids=["retail", "gate", "no gate"])
def test_later_sessions_change_nothing_before_they_begin(dso, market):
    past = [(2, 9, 9, "a"), (17.5, 31, 10, "b"), (19, 26.5, 6, "a")]
    futures = [[(29.5, 44, 20, "a"), (35, 40, 8, "b")], [(41, 60, 5, "a")]]
    car = {"capacity_kwh": 40, "soc_departure": 0.8, "discharge": "v2h"}
    rest = {
        "count": 2,
        "load": series(0.5 + np.arange(200) % 7 / 5, "2025-01-02"),
        "battery": {"capacity_kwh": 5, "power_kw": 2},
    }
    one, other = (
        run(scenario(48, home(sessions(*past, *future), **car) | rest, **BLIND, market=market, dso=dso))
        for future in futures
    )
    for name in ("ev_kw", "net_kw", "energy_kwh"):
        np.testing.assert_array_equal(column(one, name)[:29], column(other, name)[:29])
    pd.testing.assert_frame_equal(one.community[:29], other.community[:29], check_exact=True)
    if market:
        assert one.community["bid_kw"].iloc[29] == other.community["bid_kw"].iloc[29]
    assert column(one, "ev_kw")[29:].sum() != column(other, "ev_kw")[29:].sum()


def test_perfect_forecasts_leave_no_imbalance():
    keys = {"ev": {"daily_kwh": 8, "power_kw": 4, "variation": {}}, "count": 3}
    results = run(scenario(72, keys, tariff=NIGHT, market=MARKET))
    assert results.totals["imbalance_kwh"] < 1e-9


@pytest.mark.parametrize(
    "car", [{"sessions": sessions((18.5, 31, 8), (47.5, 55, 9))}, {"daily_kwh": 8, "variation": {}}]
)
def test_a_run_resumes_and_its_saved_scenario_runs_again(tmp_path, monkeypatch, car):
    monkeypatch.setattr("abm.simulation.model._PART_DAYS", 1)
    source = scenario(72, {"ev": car | {"power_kw": 4}}, **BLIND, market=MARKET)
    with pytest.raises(KeyboardInterrupt):
        run(source, out=tmp_path / "a", progress=stop_after(50))
    whole = run(source)
    assert_same(run(source, out=tmp_path / "a"), whole)
    assert_same(run(tmp_path / "a" / "scenario.yaml"), whole)


def test_a_table_gives_each_home_its_car_on_workers(tmp_path):
    sessions((18, 31, 8, "007"), (20, 30, 5, "x")).to_csv(tmp_path / "s.csv", index=False)
    pd.DataFrame({"ev.sessions": ["x", None, "007"]}, ["a", "b", "c"]).to_excel(tmp_path / "t.xlsx", index_label="name")
    source = scenario(48, {"table": tmp_path / "t.xlsx", "ev": {"sessions": tmp_path / "s.csv"}}, **BLIND)
    with pytest.raises(InputError, match=r"row 2.*power_kw: is required"):
        run(source)
    pd.DataFrame({"ev.sessions": ["x", None, "007"], "ev.power_kw": [4, None, 11]}).to_excel(tmp_path / "t.xlsx")
    assert column(run(source), "ev_kw").sum(axis=0) == pytest.approx([5, 0, 8])
    experiment = abm.replicate(source, 2, tmp_path / "out", workers=2, notify=lambda note: None)
    assert experiment.replications["household_bills_eur"].tolist() == [run(source).totals["household_bills_eur"]] * 2


def test_sessions_without_a_car_are_dealt_to_free_chargers():
    listed = sessions((1, 9, 1), (2, 4, 2), (5, 7, 3), (10, 12, 4))
    assert [own.need_kwh.tolist() for own in visits(scenario(24, home(listed) | {"count": 2}))] == [[1], [2, 3, 4]]
    with pytest.raises(InputError, match=r"row 2: .*`count: 2`"):
        visits(scenario(24, home(listed)))


def test_sessions_that_share_a_slot_keep_their_energy():
    listed = sessions((1, 3.2, 4, "a"), (3.3, 3.6, 1, "a"), (3.7, 3.9, 0.5, "a"), (3.8, 9, 2, "a"))
    assert column(run(scenario(24, home(listed), **BLIND)), "ev_kw").sum() == pytest.approx(7.5)


def test_a_session_is_what_the_charger_delivered():
    results = run(scenario(24, home(sessions((1, 9, 10)), charge_efficiency=0.8, capacity_kwh=50)))
    assert column(results, "ev_kw").sum() == pytest.approx(10)


def test_another_year_keeps_the_weekday():
    listed = sessions((18 - 364 * 24, 20 - 364 * 24, 5))
    with pytest.raises(InputError, match="`from_year: 2024`"):
        visits(scenario(24, home(listed)))
    assert visits(scenario(24, home({"file": listed, "from_year": 2024})))[0].arrive.tolist() == [18]


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        (
            "2025-01-07 07:00:00",
            "2025-01-05 07:00:00",
            "line 2: the departure in column 'UTCTransactionStop' lies before",
        ),
        ("2025-01-07 11:00:00", "2025-01-07 31:00:00", "line 3: .* in column 'UTCTransactionStop' is not a valid time"),
        (",8.5,", ",-8.5,", "line 2: the energy in column 'TotalEnergy' is negative"),
        (",8.5,", ",8x5,", "line 2: '8x5' in column 'TotalEnergy'"),
        ("TotalEnergy", "Total", "`energy_column`"),
        (",B,", ",A,", r"has 1 car\(s\) for 2 homes"),
    ],
)
def test_a_fault_names_its_place(tmp_path, old, new, message):
    (tmp_path / "s.csv").write_text(ELAAD.replace(old, new))
    with pytest.raises(InputError, match=message):
        visits(scenario(48, home(tmp_path / "s.csv") | {"count": 2}))


def drawn(days, count=1, seed=0, **variation):
    car = {"daily_kwh": 8, "power_kw": 11, "variation": variation}
    return visits(scenario(24 * days, {"ev": car, "count": count}, seed=seed))


def test_draws_have_the_stated_mean_and_spread():
    cars = drawn(300, 10, arrival_sd="90min", departure_sd="20min", distance_cv=0.4, home_days=0.2)
    arrive, leave, kwh = (
        np.concatenate([getattr(car, key)[1:-1] for car in cars]) for key in vars(cars[0]) if key != "foreseen"
    )
    assert [(arrive % 24).mean(), (leave % 24).mean(), kwh.mean()] == pytest.approx([18, 7, 8], abs=0.2)
    assert [(arrive % 24).std(), (leave % 24).std(), kwh.std()] == pytest.approx([1.5, 1 / 3, 3.2], rel=0.07)
    assert len(kwh) / 3000 == pytest.approx(0.8, abs=0.03)


def test_draws_follow_the_seed_the_name_and_the_date():
    short, long, other = drawn(5), drawn(30, 3), drawn(5, seed=1)
    np.testing.assert_array_equal(short[0].need_kwh, long[0].need_kwh[: len(short[0].need_kwh)])
    assert len({cars[n].need_kwh[1] for cars, n in ((long, 0), (long, 1), (other, 0))}) == 3


def test_without_spread_a_drawn_car_is_the_habitual_one():
    car = {"daily_kwh": 8, "power_kw": 4, "schedule": [{"days": "tue", "daily_kwh": 0}]}
    still = {"variation": {"arrival_sd": "0min", "departure_sd": "0min", "distance_cv": 0}}
    one, other = (run(scenario(96, {"ev": keys}, tariff=NIGHT)) for keys in (car, car | still))
    np.testing.assert_allclose(column(one, "ev_kw"), column(other, "ev_kw"))


@pytest.mark.parametrize(
    ("text", "keys"),
    [
        ("start,timezone,end,kWh\n2025-01-06 10:30,PST,2025-01-06 23:00,8.5", {}),
        ("Start (CET),End,kWh\n2025-01-06 19:30,2025-01-07 08:00,8.5", {}),
        ("start,end,energy\n,,MWh\n2025-01-06 18:30,2025-01-07 07:00,0.0085", {}),
        ("start,end,energy,unit\n2025-01-06 18:30,2025-01-07 07:00,0.0085,MWh", {}),
        ("start,Duration (min),kWh\n2025-01-06 18:30,750,8.5", {}),
        ("start,Charging duration,Total duration,kWh\n2025-01-06 18:30,02:00:00,12:30:00,8.5", {}),
        ("start,Parked (h),kWh\n2025-01-06 18:30,12.5,8.5", {"departure_column": "Parked (h)"}),
        ("Fin,Debut,kWh\n2025-01-07 07:00,2025-01-06 18:30,8.5", {}),
        ("operator,start,end,kWh\nTotal,2025-01-06 18:30,2025-01-07 07:00,8.5", {}),
        (
            "start,stop,meterStart,meterStop\n2025-01-06 18:30,2025-01-07 07:00,1000,9500",
            {"energy_column": "meterStop - meterStart", "unit": "Wh"},
        ),
    ],
)
def test_zones_units_and_stays_wherever_the_file_gives_them(tmp_path, text, keys):
    (tmp_path / "s.csv").write_text(text)
    [found] = visits(scenario(48, home({"file": tmp_path / "s.csv", **keys})))
    assert [*found.arrive, *found.leave, *found.need_kwh] == pytest.approx([18.5, 31, 8.5])


def test_a_stay_across_a_clock_change_ends_at_its_time_of_day(tmp_path):
    (tmp_path / "s.csv").write_text("date,arrival,departure,kWh\n2025-03-29,18:00,07:00,8\n")
    period = {"start": "2025-03-29", "end": "2025-03-31", "timezone": "Europe/Berlin"}
    [found] = visits(scenario(home=home(tmp_path / "s.csv"), period=period))
    assert [*found.arrive, *found.leave] == [18, 30]


def test_sessions_in_several_zones_are_refused(tmp_path):
    rows = "".join(f"2025-01-06 01:00,2025-01-06 09:00,{zone},8\n" for zone in ("PST", "EST"))
    (tmp_path / "s.csv").write_text(f"start,end,timezone,kWh\n{rows}")
    with pytest.raises(InputError, match="several time zones"):
        visits(scenario(48, home(tmp_path / "s.csv")))


WALLBOX = "Von;Bis;Anfang (kWh);Schluss (kWh);Menge (kWh)\n2025-01-06 18:30;2025-01-07 07:00;1000,25;1008,75;8,5"


@pytest.mark.parametrize(
    "keys",
    [
        {},
        {"energy_column": "menge"},
        {"energy_column": "Schluss - Anfang", "arrival_column": "von", "departure_column": "BIS"},
    ],
)
def test_energy_beside_the_meters_readings(tmp_path, keys):
    (tmp_path / "s.csv").write_text(WALLBOX)
    [found] = visits(scenario(48, home({"file": tmp_path / "s.csv", **keys})))
    assert [*found.arrive, *found.leave, *found.need_kwh] == pytest.approx([18.5, 31, 8.5])


@pytest.mark.parametrize("keys", [{}, {"car": "red CAR"}])
def test_letter_case_makes_no_second_car(keys):
    listed = sessions((1, 5, 3, "Red car"), (2, 4, 1, "Blue"), (8, 12, 4, "RED  CAR"))
    [found] = visits(scenario(24, home({"file": listed, **keys})))
    assert found.need_kwh.tolist() == [3, 4]


def test_a_column_of_zones_outranks_the_stated_zone(tmp_path):
    (tmp_path / "s.csv").write_text("start,end,Zeitzone,kWh\n2025-01-06 18:30,2025-01-07 07:00,UTC,8.5")
    source = scenario(48, home({"file": tmp_path / "s.csv", "timezone": "Europe/Berlin"}))
    assert visits(source)[0].arrive.tolist() == [18.5]
