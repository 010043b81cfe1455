"""The study, on a street whose capacities can be worked by hand."""

import pytest

import abm
from abm.studies.folder import load_study
from abm.studies.page import study_page
from tests.support import scenario

pytest.importorskip("power_grid_model")

CAR = {"daily_kwh": 40, "power_kw": 10, "window": ["00:00", "08:00"]}


def study(out, parameters, **sections):
    """Six homes without load, on a cable of 38 A, which carries 26.3 kW at 400 V."""
    home = {"count": 6, "load": 0, "pv": {"kwp": 1, "profile": 1.0, "ownership": 0}}
    basics = {"power_flow": {"ampacity_a": 38, "spacing_m": 5}, "dso": {"transformer_kw": 250}} | sections
    source = scenario(24, home, **{key: value for key, value in basics.items() if value is not None})
    parameters = {"placements": 2, "mechanisms": ["none", "envelopes"], "ev": CAR, "kwp": 9} | parameters
    return abm.study("hosting-capacity", source, out=out, parameters=parameters, workers=1, notify=lambda note: None)


def test_capacities_by_hand(tmp_path):
    """Two cars fit at once, and 8 hours carry the 40 kWh of five. Of 27 kWp 3% is curtailed, and of 36 kWp 27%."""
    results = study(tmp_path, {"technologies": ["ev", "pv"]})
    assert results.table["capacity"].tolist() == [2, 5, 18, 27]
    assert results.table["stopped_by"].tolist() == ["cable", "unserved demand", "cable", "curtailment"]
    assert set(results.table["nearest_limit"]) == {"cable"}
    assert results.table["lost_far"].iloc[-1] == pytest.approx(1 - 26.3 / 54, abs=0.01)
    page = study_page(load_study(tmp_path))
    assert "takes 2 cars, mostly limited by cable. With envelopes, it takes 5 cars" in page.findings[0]


def test_the_most_throughput_falls_on_the_feeders_end(tmp_path):
    parameters = {"technologies": ["pv"], "mechanisms": ["envelopes_equal", "envelopes_throughput"], "placements": 1}
    table = study(tmp_path, parameters, power_flow={"spacing_m": 200, "voltage_band": 0.03}).table
    equal, most = table.itertuples()
    assert equal.lost_near == pytest.approx(equal.lost_far) and 0 == most.lost_near < equal.lost_far < most.lost_far
    assert set(table["nearest_limit"]) == {"high voltage"}


@pytest.mark.parametrize("kind", ["table", "distributions"])
def test_the_scenarios_own_devices_do_not_undo_those_of_the_study(tmp_path, kind):
    if kind == "table":
        rows = [f"h{n},{n % 2},{n % 3},2,{'yes' if n % 3 else 'no'}" for n in range(6)]
        (tmp_path / "homes.csv").write_text("\n".join(["name,pv.kwp,ev.daily_kwh,ev.power_kw,pv", *rows]))
        own = {"table": tmp_path / "homes.csv", "pv": {"profile": {"time_of_use": {"10:00": 1, "16:00": 0}}}}
    else:
        small = {"distribution": "uniform", "min": 0.01, "max": 0.02}
        own = {"count": 6, "pv": {"kwp": small, "profile": 1.0}, "ev": {"daily_kwh": small, "power_kw": small}}
    parameters = {"technologies": ["ev", "pv"], "mechanisms": ["none"], "placements": 1}
    results = study(tmp_path / "out", parameters, households=[{"load": 0} | own])
    assert results.table["capacity"].tolist() == [2, 18]


@pytest.mark.parametrize(
    ("latitude", "given", "said"),
    [(52, {}, "no summer, so PV is"), (-34, {}, "no winter, so cars"), (52, {"pv_from": "2025-01-06"}, None)],
)
def test_a_period_without_the_hardest_season_says_so(tmp_path, latitude, given, said):
    parameters = {"technologies": ["ev", "pv"], "mechanisms": ["none"], "placements": 1} | given
    results = study(tmp_path, parameters, location={"latitude": latitude}, power_flow={})
    found = [caution for caution in results.summary["cautions"] if caution.startswith("The period has no")]
    assert [said in caution for caution in found] == [True] * bool(said)


@pytest.mark.parametrize(
    ("parameters", "sections", "message"),
    [
        ({}, {"power_flow": None}, "power_flow.*needs this section"),
        ({}, {"format": 1}, "needs the network of format 2"),
        ({}, {"households": [{"net": 1}]}, "cannot tell these homes' PV from their load"),
        ({}, {"households": [{"count": {"distribution": "choice", "values": [2, 3]}}]}, "the same homes in every run"),
        ({"mechanisms": ["envelope"]}, {}, "--param mechanisms.*envelopes"),
        ({"pv_from": "2030-01-01"}, {}, "--param pv_from: should be a day from 2025-01-06"),
    ],
)
def test_bad_input(tmp_path, parameters, sections, message):
    with pytest.raises(abm.InputError, match=message):
        study(tmp_path, parameters, **sections)
