import hashlib
import re
import subprocess
import sys

import numpy as np
import pyarrow as pa
import pytest

import abm
from abm.api.export import figures
from abm.report.run import render_run, run_page
from abm.simulation.results import Results
from tests.support import LOSSLESS, run, scenario, series

MARKET = {"price": 0.1, "short": 0.2, "long": 0.05}


def lines(figure):
    """Each line's values, without the repeat that closes the last slot."""
    return {trace.name: list(trace.y[:-1]) for trace in figure.data}


@pytest.fixture(scope="module")
def street():
    """Two homes for four hours, whose sum is 3, 6, -2 and 1 kW."""
    homes = [
        {"name": "a", "load": series([2, 5, 1, 0])},
        {"name": "b", "load": 1.0, "pv": {"kwp": 4, "profile": series([0, 0, 1, 0])}},
    ]
    dso = {"transformer_kw": 5, "mechanism": "none"}
    return run(scenario(4, households=homes, tariff={"buy": 0.3, "sell": 0.1}, dso=dso))


@pytest.fixture(scope="module")
def demo():
    return run("demo", {"forecast": "naive", "period.end": "2025-04-19"})


def test_findings_match_a_case_worked_by_hand(street):
    assert run_page(street).findings[:4] == [
        "The 2 homes used 12.0 kWh, and solar panels gave 4.00 kWh. The grid supplied 10.0 kWh and took 2.00 kWh back.",
        "Bills came to 3.00 EUR: 1.50 EUR a home on average, from 0.60 EUR to 2.40 EUR.",
        "The transformer is built for 5 kW, and carried at most 6.00 kW. It was full or overloaded in 1 of 4 time "
        "steps.",
        "Power from the grid peaked at 6.00 kW on 6 January 2025 at 01:00. "
        "Power into the grid peaked at 2.00 kW on 6 January 2025 at 02:00.",
    ]


def test_money_and_spread_match_the_same_case(street):
    sections = run_page(street).keyed()
    assert sections["money"].table.round(9).to_numpy().tolist() == [
        ["households", "retailer", "energy", 3.3],
        ["retailer", "households", "feed-in", 0.3],
    ]
    assert sections["balances"].table["net (EUR)"].tolist() == pytest.approx([-3, 3])
    spread = sections["households"].table.set_index("measure")
    assert spread.loc["import (kWh)"].tolist() == [5.5, 3, 4.25, 5.5, 6.75, 8]


def test_the_duration_curve_sorts_the_slots(street):
    curve = figures(street)["duration"].data[0]
    assert (list(curve.x), list(curve.y)) == ([0, 1, 2, 3, 4], [6, 3, 1, -2, -2])


def test_a_short_run_of_one_home_shows_only_what_it_has():
    page = run_page(run(scenario(2)))
    assert [key for key, section in page.keyed().items() if section.chart] == [
        "transformer",
        "power",
        "prices",
        "duration",
        "money",
    ]
    assert "The home's bill was 0.60 EUR." in page.findings
    assert "Power from the grid peaked at 1.00 kW, first on 6 January 2025 at 00:00." in page.findings
    assert not re.search("aggregator|DSO|rating|nan", " ".join(page.findings))


def test_net_meter_data_is_not_passed_off_as_use_and_solar_output():
    page = run_page(run(scenario(2, households=[{"net": series([3, -1])}])))
    assert page.findings[0] == "The grid supplied 3.00 kWh and took 1.00 kWh back."


def test_the_demo_has_a_plausible_margin_for_every_actor(demo):
    bills = demo.totals["household_bills_eur"]
    for total, least, most in (
        ("aggregator_profit", 0, 0.2),
        ("ces_operator_profit", 0.05, 0.2),
        ("dso_profit", 0.2, 0.4),
        ("taxes", 0.3, 0.55),
    ):
        assert least < demo.totals[f"{total}_eur"] / bills < most, total


def test_series_go_by_their_names_except_in_the_table_of_keys(demo):
    page = run_page(demo)
    inputs = page.keyed()["inputs"].table.set_index("key in the scenario")["series"]
    assert inputs["households.1.pv.profile"] == "solar yield of storers"
    page.sections = [section for section in page.sections if section.key != "inputs"]
    assert not re.search(r"households\.(\d|storers)|bids\.load|market\.price", page.html().split("<footer>")[0])


def test_a_run_in_which_nothing_happens_has_a_report():
    assert "Nobody paid anything." in render_run(run(scenario(2, {"load": 0.0}, market=MARKET)))


def test_the_parts_add_up_to_the_transformer_load(demo):
    parts = lines(figures(demo)["power"])
    assert len(parts) == 5
    assert np.sum(list(parts.values()), axis=0) == pytest.approx(demo.community["net_kw"], abs=1e-4)


def test_shares_count_as_the_community_battery_and_not_twice():
    battery = {"capacity_kwh": 4, "power_kw": 2, **LOSSLESS}
    sections = {"ces": {"battery": battery, "shares": {"rule": "equal"}}}
    tariff = {"buy": series([0.1] * 12 + [0.4] * 12), "sell": 0.0}
    results = run(scenario(24, {"battery": battery | {"capacity_kwh": 2}}, tariff=tariff, **sections))
    found = figures(results)
    assert np.sum(list(lines(found["power"]).values()), axis=0) == pytest.approx(results.community["net_kw"], abs=1e-5)
    highest = {trace.name: max(trace.y) for trace in found["charge"].data[:2]}
    assert highest == pytest.approx({"community battery": 4, "home batteries": 2})


def test_stored_energy_stands_at_the_end_of_its_slot(demo):
    line = figures(demo)["charge"].data[0]
    assert (str(line.x[0])[:16], line.y[0]) == ("2025-04-07T00:00", demo.summary["ces"]["initial_kwh"])
    assert line.y[1:] == pytest.approx(demo.community["ces_energy_kwh"], abs=1e-4)


def test_balances_agree_with_the_summary(demo):
    net = run_page(demo).keyed()["balances"].table.set_index("actor")["net (EUR)"]
    assert net["households"] == pytest.approx(-demo.totals["household_bills_eur"])
    assert net["aggregator"] == pytest.approx(demo.totals["aggregator_profit_eur"])
    assert net.sum() == pytest.approx(0, abs=1e-9)


def test_actors_and_items_come_from_the_ledger(street):
    payment = {"payer": ["dso"], "payee": ["wind_farm"], "item": ["black_start"], "amount": [7.0]}
    parts = [part._replace(ledger=pa.table(payment)) for part in street._parts]
    page = run_page(Results(street.summary, homes=street.homes, parts=parts))
    assert page.keyed()["money"].table.to_numpy().tolist() == [["DSO", "wind farm", "black start", 7.0]]
    assert any("the wind farm gained 7.00 EUR and the DSO lost 7.00 EUR" in text for text in page.findings)


@pytest.mark.parametrize(("start", "end", "small_hour"), [("03-29", "04-01", np.nan), ("10-25", "10-28", 26.5)])
def test_the_heat_map_follows_the_wall_clock(start, end, small_hour):
    period = {"start": f"2025-{start}", "end": f"2025-{end}", "timezone": "Europe/Amsterdam"}
    load = series(np.arange(80), f"2025-{start}").shift(-1 if start < "04" else -2, freq="h")
    cells = figures(run(scenario(home={"load": load}, period=period)))["heat_map"].data[0].z
    assert cells.shape == (24, 3)
    assert list(cells[:, 0]) == list(range(24))
    assert cells[2, 1] == pytest.approx(small_hour, nan_ok=True)


def test_a_power_flow_gets_its_sections(street):
    columns = {
        "min_voltage_pu": [0.95, np.nan, 1.0, 0.99],
        "max_voltage_pu": [0.98, np.nan, 1.04, 1.0],
        "cable_loading": [0.5, np.nan, 0.8, 0.1],
        "losses_kw": [1.0, np.nan, 0.5, 0.0],
    }
    (part,) = street._parts
    community = pa.table({name: part.community[name] for name in part.community.column_names} | columns)
    results = Results(street.summary, homes=street.homes, parts=[part._replace(community=community)])
    assert (
        "Voltages lay between 95.0% and 104.0% of the rated one, the busiest cable reached 80% of its rating, and "
        "1.50 kWh was lost in the network. The power flow found no solution in 1 of 4 time steps."
    ) in run_page(results).findings
    assert lines(figures(results)["cables"])["busiest cable"] == pytest.approx([50, np.nan, 80, 10], nan_ok=True)


def test_a_failed_audit_is_not_hidden(street):
    audit = {"passed": False, "checks": [{"check": "it adds up", "holds": False, "error": 2.0}]}
    page = run_page(Results(street.summary | {"audit": audit}, homes=street.homes, parts=street._parts))
    assert re.search(r"<details class=.cautions alarm. open>.*?<li>The audit failed", page.html(), re.S)
    assert not page.keyed()["audit"].folded
    assert not any("accounted for" in text for text in page.findings)


def test_provenance_has_the_seed_and_each_hash(tmp_path):
    (file := tmp_path / "meter.csv").write_text("time,kW\n2025-01-06T00:00Z,1\n2025-01-06T01:00Z,2\n")
    table = run_page(run(scenario(2, {"load": {"file": str(file), "unit": "kW"}}, seed=42))).keyed()["provenance"].table
    facts = dict(table.to_numpy().tolist())
    assert facts["seed"] == "42"
    assert hashlib.sha256(file.read_bytes()).hexdigest() in facts.values()


def test_a_report_needs_neither_plotly_nor_the_large_tables(tmp_path):
    run(scenario(2), out=tmp_path / "run")
    results = abm.load_results(tmp_path / "run")
    assert render_run(results) == (tmp_path / "run" / "report.html").read_text(encoding="utf-8")
    assert not {"households", "ledger"} & set(vars(results))
    code = (
        "import sys, abm; from abm.report.run import render_run; render_run(abm.load_results(sys.argv[1]));"
        "assert 'plotly' not in sys.modules"
    )
    subprocess.run([sys.executable, "-c", code, tmp_path / "run"], check=True)


@pytest.mark.parametrize("years", [1, 10])
def test_a_thousand_homes_in_quarter_hours_stay_under_15_mb(demo, years):
    """Only the community's table and the row for each home bear on the size, so these are stretched."""
    slots, rng = 35_040 * years, np.random.default_rng(0)
    extra = ["min_voltage_pu", "max_voltage_pu", "cable_loading", "losses_kw", "network_price_eur_kwh"]
    community = {name: rng.normal(size=slots) for name in [*demo.community.select_dtypes(float), *extra]}
    community["net_kw"][12_345] = 99.0
    community["time"] = series(np.zeros(slots), step="15min").index
    homes = demo.homes.sample(1000, replace=True, random_state=0).drop(columns="battery_capacity_kwh")
    part = demo._parts[0]._replace(community=pa.table(community), households=pa.table({"other": [0]}))
    summary = demo.summary | {"period": demo.summary["period"] | {"step_s": 900, "slots": slots}}
    results = Results(summary, homes=homes, parts=[part])
    assert len(render_run(results).encode()) < 13e6  # The three lines of homes' batteries and cars add 1 MB.
    line = figures(results)["transformer"].data[1]
    peak = int(np.argmax(line.y))
    assert line.y[peak - 288 : peak + 288] == pytest.approx(community["net_kw"][12_345 - 288 : 12_345 + 288], rel=1e-6)
