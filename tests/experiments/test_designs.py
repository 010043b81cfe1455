"""Sweeps and comparisons whose answers can be worked by hand."""

import numpy as np
import pandas as pd
import pytest

import abm
from abm.experiments.sweeping import parse_vary
from tests.support import scenario

BILLS = "household_bills_eur"
QUIET = {"workers": 1, "notify": len}


def bills(table, index):
    return table[table["total"] == BILLS].set_index(index)


def test_a_grid_gives_a_tidy_table_and_main_effects(tmp_path):
    vary = {"households.0.load": [3, 1, 2], "tariff.buy": [0.1, 0.3], "solver": ["auto", "highs"]}
    found = abm.sweep(scenario(2), vary, 1, tmp_path, **QUIET)
    table = found.replications
    assert list(table)[:5] == ["point", *vary, "replication"] and len(table) == 12
    assert table[BILLS].tolist() == pytest.approx(2 * table["households.0.load"] * table["tariff.buy"])
    effects = bills(found.effects, "key")
    assert effects["at_low"].tolist() == pytest.approx([0.4, 0.4, 0.8])
    assert effects["at_high"].tolist() == pytest.approx([1.2, 1.2, 0.8])
    assert effects.loc["households.0.load", ["low", "high"]].tolist() == ["1", "3"]
    assert "What moves household bills" in (tmp_path / "report.html").read_text(encoding="utf-8")
    assert abm.load_scenario(tmp_path / "scenarios" / "11").tariff.buy == 0.3

    wider = abm.sweep(scenario(2), vary | {"households.0.load": [3, 1, 2, 4]}, 1, tmp_path, **QUIET)
    assert len(wider.replications) == len(list((tmp_path / "cases").iterdir())) == 16
    with pytest.raises(abm.InputError, match=r"holds runs of households\.0\.load=4"):
        abm.sweep(scenario(2), vary, 1, tmp_path, **QUIET)


def test_a_latin_hypercube_fills_each_stratum_once_and_finds_the_slopes():
    vary = parse_vary(["households.0.load=1..3", "households.1.count=1..9", "tariff.sell=0,0.1"])
    source = scenario(2, households=[{"name": "a", "load": 1}, {"name": "b", "load": 1}])
    found = abm.sweep(source, vary, samples=8, **QUIET)
    load, count = (found.replications[key] for key in ("households.0.load", "households.1.count"))
    assert sorted(np.floor((load - 1) / 2 * 8)) == list(range(8))
    assert count.dtype.kind == "i" and found.replications["tariff.sell"].value_counts().tolist() == [4, 4]
    assert bills(found.effects, "key")["mean"].tolist() == pytest.approx([0.6 * np.ptp(load), 0.6 * np.ptp(count), 0])


def test_values_as_the_command_line_gives_them():
    given = ["a=1, 2.5", "b=null,{kwp: 3, x: 1}", "c=17:00..19:00", "d=[x, y]", "e=../a.csv", "f=[1, 2],[3, 4]"]
    ranged = {"distribution": "uniform", "min": "17:00", "max": "19:00"}
    expected = [[1, 2.5], [None, {"kwp": 3, "x": 1}], ranged, ["x", "y"], ["../a.csv"], [[1, 2], [3, 4]]]
    assert list(parse_vary(given).values()) == expected


@pytest.mark.parametrize(
    ("vary", "message"),
    [
        ([], "nothing to sweep"),
        (["seed=1,2"], "raise N"),
        (["tariff.buy"], "no values"),
        (["tariff.by=1,2"], "Did you mean 'buy'"),
        (["tariff.buy=1,1"], "each of them once"),
        (["tariff.buy=1..2"], "Add --samples"),
        (["households.0.count=1,-1"], "greater than or equal to 1"),
    ],
)
def test_a_bad_sweep_is_refused_before_anything_is_written(tmp_path, vary, message):
    with pytest.raises(abm.InputError, match=message):
        abm.sweep(scenario(2), parse_vary(vary), out=tmp_path / "out", **QUIET)
    assert not (tmp_path / "out").exists()


def test_a_comparison_cancels_what_is_shared_and_tells_who_gains_and_loses(tmp_path):
    """Each scenario's own bills spread widely. The difference is the same 0.2 EUR on every seed."""
    drawn = {"distribution": "uniform", "min": 1, "max": 50}
    groups = [{"name": "=a", "load": 2}, {"name": "<b>", "load": 1}, {"name": "c", "load": drawn}]
    base = abm.load_scenario(scenario(2, households=groups, tariff={"buy": 0.1}))
    other = abm.load_scenario(base, {"households.0.load": 1, "households.1.load": 3, "seed": 9})
    found = abm.compare({"base": base, "other": other}, 5, tmp_path, **QUIET)
    assert bills(found.statistics, "scenario")["sd"].min() > 1
    assert bills(found.differences, "scenario").loc["other", ["ci_low", "ci_high"]].tolist() == pytest.approx([0.2] * 2)
    assert found.homes["verdict"].tolist() == ["gains", "loses", "same"]
    assert found.homes["mean"].tolist() == pytest.approx([0.2, -0.4, 0])
    assert found.gains["mean"].tolist() == pytest.approx([1 / 3, 1 / 3, -0.2 / 3, -0.4, 0.2])
    assert pd.read_csv(tmp_path / "homes.csv")["household"][0] == "'=a-001"
    assert "<b>-001" not in (tmp_path / "report.html").read_text(encoding="utf-8")


def test_a_failed_run_takes_its_partner_out_of_the_pairs(tmp_path):
    base = abm.load_scenario(scenario(2, tariff={"buy": {"distribution": "uniform", "min": 0.1, "max": 0.5}}))
    frail = abm.load_scenario(base, {"households.0.connection_kw": {"distribution": "normal", "mean": 5, "sd": 20}})
    found = abm.compare([base, frail], 8, tmp_path, **QUIET)
    row = bills(found.differences, "scenario").loc["test (2)"]
    assert 0 < len(found.failures) == 8 - row["n"] and row["mean"] == 0


def test_scenarios_without_a_home_in_common_say_so(tmp_path):
    found = abm.compare([scenario(2), scenario(2, {"name": "others"})], 2, tmp_path, **QUIET)
    assert found.homes.empty and "only the 0 homes" in found.manifest["cautions"][-1]
