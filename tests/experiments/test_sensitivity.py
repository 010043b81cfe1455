"""Sensitivity indices of bills whose true indices can be worked by hand."""

from unittest import mock

import numpy as np
import pandas as pd
import pytest

import abm
from abm.cli import main
from abm.experiments.cases import CaseOutcome
from abm.experiments.sensitivity import plan_sensitivity
from abm.experiments.sweeping import parse_vary
from abm.scenario.yaml_text import dump_yaml
from tests.support import scenario

BILLS = "household_bills_eur"
QUIET = {"workers": 1, "notify": len}
TWO_HOMES = scenario(2, households=[{"name": "a", "load": 1}, {"name": "b", "load": 1}])
PRODUCT = parse_vary(["households.0.load=0..2", "tariff.buy=0..0.6", "tariff.sell=-0.1..0"])


def bills(found):
    return found.indices[found.indices["total"] == BILLS].set_index("key")


def analysed(function, vary, method, samples, fails=lambda *values: False):
    """The indices of `function`, which stands in for the simulation, and the cautions."""
    with mock.patch("abm.experiments.sensitivity.load_scenario", lambda source, overrides: source):
        plan = plan_sensitivity(abm.load_scenario(TWO_HOMES), vary, method, samples, 1, BILLS)
    places = [[variant.columns[key] for key in vary] for variant in plan.variants]
    row = [
        CaseOutcome("", 0, "failed")
        if fails(*place)
        else CaseOutcome("", 0, summary={"totals": {BILLS: function(*place)}})
        for place in places
    ]
    return plan.tabulate(plan, [row])["indices"], plan.cautions


def test_sobol_indices_of_a_bill_that_is_a_product(tmp_path):
    """For two uniform factors from zero, each has 3/7 of the variance alone, and 1/7 is their interaction."""
    found = abm.sensitivity(scenario(2), PRODUCT, out=tmp_path, samples=32, **QUIET)
    indices = bills(found)
    for name, truth in (("S1", [3 / 7, 3 / 7, 0]), ("ST", [4 / 7, 4 / 7, 0])):
        assert indices[name].tolist() == pytest.approx(truth, abs=0.15)
        assert ((indices[f"{name}_low"] <= truth) & (indices[f"{name}_high"] >= truth)).all()
    imports = found.indices[found.indices["total"] == "import_kwh"]
    assert imports["ST"].tolist() == pytest.approx([1, 0, 0], abs=0.1)
    assert "export_kwh" not in set(found.indices["total"])
    assert any("128 samples would" in caution for caution in found.manifest["cautions"])
    pd.testing.assert_frame_equal(abm.load_experiment(tmp_path).indices, found.indices)
    assert "sobol_indices_household_bills" in abm.figures(tmp_path) and "ST_high" in repr(found)


def test_sobol_indices_of_the_ishigami_function():
    """Its variances are (1 + bπ⁴/5)²/2, a²/8, and 8b²π⁸/225 for the interaction of the first and the third."""

    def ishigami(*shares):
        x, y, z = np.pi * (2 * np.array(shares) - 1)
        return np.sin(x) + 7 * np.sin(y) ** 2 + 0.1 * z**4 * np.sin(x)

    first, second, both = (1 + 0.1 * np.pi**4 / 5) ** 2 / 2, 49 / 8, 0.08 * np.pi**8 / 225
    vary = parse_vary(["households.0.load=0..1", "households.1.load=0..1", "tariff.buy=0..1"])
    indices, _ = analysed(ishigami, vary, "sobol", 2048)
    variance = first + second + both
    assert indices["S1"].tolist() == pytest.approx(np.array([first, second, 0]) / variance, abs=0.02)
    assert indices["ST"].tolist() == pytest.approx(np.array([first + both, second, both]) / variance, abs=0.02)


def test_morris_gives_each_slope_times_its_range_for_a_linear_bill(tmp_path, capsys):
    (tmp_path / "two.yaml").write_text(dump_yaml(TWO_HOMES | {"period": {"start": "2025-01-06", "end": "2025-01-07"}}))
    vary = ["--vary=households.a.load=1..3", "--vary=households.b.count=1..3", "--vary=solver=auto,highs"]
    options = ["--method=morris", "--samples=4", "--workers=1", f"--out={tmp_path / 'out'}"]
    with pytest.raises(SystemExit) as stop:
        main(["sensitivity", str(tmp_path / "two.yaml"), *vary, *options])
    assert stop.value.code == 0 and "The solver accounts for less than 1% of that effect." in capsys.readouterr().out
    indices = bills(abm.load_experiment(tmp_path / "out"))
    for name in ("mu", "mu_star", "mu_star_low", "mu_star_high"):
        assert indices[name].tolist() == pytest.approx([24 * 0.3 * 2, 24 * 0.3 * 2, 0])
    assert not indices["sigma"].any()


def test_morris_keeps_signs_sees_interactions_and_scales_each_kind_of_range():
    normal = "households.1.load={distribution: normal, mean: 5, sd: 1}"
    vary = parse_vary(["households.0.load=1..3", "tariff.buy=0.1,0.3", normal, "tariff.sell=0..0.1"])
    indices, _ = analysed(lambda a, price, b, sell: a * price + b - 10 * sell, vary, "morris", 200)
    # A normal's steps go from its 1/8 to its 5/8 quantile, or mirror that: 1.1503 + 0.3186 sd, over half the range.
    assert indices["mu"].tolist() == pytest.approx([2 * 0.2, 0.2 * 2, 2 * 1.469, -1], rel=0.08)
    assert indices["mu_star"].tolist() == pytest.approx(indices["mu"].abs())
    assert indices["sigma"].tolist() == pytest.approx([2 * 0.1, 0.2 * 5**0.5 / 3, 0, 0], rel=0.08)


@pytest.mark.parametrize("method", ["sobol", "morris"])
def test_more_samples_add_to_a_folder_and_give_the_tables_of_an_unbroken_run(method, tmp_path):
    vary, notes = dict(list(PRODUCT.items())[:2]), []
    first = abm.sensitivity(scenario(1), vary, out=tmp_path, method=method, samples=4, **QUIET)
    more = abm.sensitivity(scenario(1), vary, out=tmp_path, method=method, samples=8, workers=1, notify=notes.append)
    assert f"Carrying on: {len(first.runs)} of {len(more.runs)}" in notes[0]
    for name, table in abm.sensitivity(scenario(1), vary, method=method, samples=8, **QUIET).tables.items():
        pd.testing.assert_frame_equal(more.tables[name], table, check_exact=True)


def test_a_failed_run_takes_its_whole_sample_out():
    vary = parse_vary(["households.0.load=0..3", "households.1.load=0..3"])
    indices, cautions = analysed(lambda a, b: a + 2 * b, vary, "morris", 20, fails=lambda a, b: a == b == 3)
    assert indices["mu"].tolist() == pytest.approx([3, 6]) and 4 <= indices["n"][0] < 20
    assert f"the {indices['n'][0]} of 20 samples" in cautions[0]
    indices, cautions = analysed(lambda a, b: a, vary, "morris", 20, fails=lambda a, b: a > 1)
    assert indices.empty and "too few" in cautions[0]


@pytest.mark.parametrize(
    ("vary", "options", "message"),
    [
        (PRODUCT, {"method": "sobel"}, "Did you mean 'sobol'"),
        (PRODUCT, {"samples": 100}, "Take 64 samples"),
        (PRODUCT, {"samples": 2}, "from 4 to"),
        ({"tariff.buy": [0.1, 0.2]}, {}, "two keys or more"),
        (PRODUCT | {"seed": [1, 2]}, {}, "`seed` cannot vary"),
        (PRODUCT | {"tariff.buy": [0.1]}, {}, "has one value"),
        (PRODUCT | {"tariff.buy": [0.1, 0.2, 0.3]}, {"method": "morris"}, "--method sobol"),
        (PRODUCT | {"tariff.bye": [0.1, 0.2]}, {}, "Did you mean 'buy'"),
    ],
)
def test_bad_requests_are_refused_before_anything_is_written(vary, options, message, tmp_path):
    with pytest.raises(abm.InputError, match=message):
        abm.sensitivity(scenario(1), vary, out=tmp_path / "out", **options, **QUIET)
    assert not (tmp_path / "out").exists()
