"""The study `strategic-bidding`, on a street that can be worked by hand."""

import pytest

import abm
from abm.core.errors import InputError
from tests.mechanisms.test_mechanisms import car, street

SOURCE = street("none", 10, [{"count": 4, "ev": car(4, 4)}], [0.1, 0.2])
"""Four cars must move 6 kWh at 0.10 each. Two cars behind half the transformer must move 3."""
PARAMETERS = {"bidders": ["markup", "inflating"], "shares": [1, 0.5], "replications": 1, "warm_up": 0}


def test_payments_are_set_against_the_least_cost_in_each_street(tmp_path):
    results = abm.study("strategic-bidding", SOURCE, out=tmp_path, parameters=PARAMETERS, workers=1)
    table = results.table.set_index(["bidder", "homes", "pricing"]).sort_index()
    assert table.loc["truthful", "payments_eur"].tolist() == pytest.approx([0.3, 0.3, 0.6, 0.6], abs=1e-3)
    assert table.loc["markup", "payment_ratio"].tolist() == pytest.approx([1.2] * 4, abs=1e-3)
    assert table.loc[("inflating", 4), "payments_eur"].tolist() == pytest.approx([0.6 + 4 * 0.8 * 0.1] * 2, abs=1e-3)
    assert table["cost_ratio"].tolist() == pytest.approx([1] * 12, abs=1e-3)
    assert "What the DSO pays under pay-as-bid" in (tmp_path / "report.html").read_text(encoding="utf-8")


def test_a_street_without_congestion_says_that_it_has_no_ratio(tmp_path):
    roomy = SOURCE | {"dso": {"transformer_kw": 99}}
    results = abm.study("strategic-bidding", roomy, out=tmp_path, parameters=PARAMETERS | {"shares": [1]}, workers=1)
    assert any("there is no ratio" in caution for caution in results.summary["cautions"])
    assert not any("synthetic" in caution for caution in results.summary["cautions"])


def test_the_bundled_street_is_called_synthetic_though_it_generates_no_series(tmp_path):
    parameters = {"bidders": ["markup"], "shares": [0.125]}
    abm.study("strategic-bidding", out=tmp_path, parameters=parameters, quick=True, workers=1)
    assert "The bundled street is synthetic" in (tmp_path / "report.html").read_text(encoding="utf-8")


@pytest.mark.parametrize(
    ("changes", "parameters", "message"),
    [
        ({"dso": None}, {}, "needs a transformer"),
        ({"format": 1}, {}, "always truthful in format 1"),
        ({}, {"bidders": ["markpu"]}, "Did you mean 'markup'"),
        ({}, {"bidders": ["truthful"]}, "would run twice"),
        ({}, {"options": {"roth_erev": {}}}, "is not among `bidders`"),
    ],
)
def test_what_cannot_be_studied_is_refused(tmp_path, changes, parameters, message):
    with pytest.raises(InputError, match=message):
        abm.study("strategic-bidding", SOURCE | changes, out=tmp_path, parameters=parameters, workers=1)
