import pytest

from tests.support import run, scenario

IMBALANCE = {name: {"synthetic": name} for name in ("price", "short", "long")}
CES = {"battery": {"capacity_kwh": 6, "power_kw": 3}}


def said(words, source, overrides):
    return [note for note in run(source, overrides).summary["notes"] if words in note]


@pytest.mark.parametrize(
    ("overrides", "count"),
    [
        ({"market.price.scale": 2, "market.short.scale": 2, "market.long.scale": 2}, 2),
        ({"market.price.add": 0.1, "market.long.add": 0.1}, 1),
        ({"market.price.scale": 2}, 0),
        ({"market.price": 0.1, "market.short.scale": 2}, 0),
        ({"market.price.scale": 2, "market.short": {"synthetic": "price", "scale": 2}}, 0),
    ],
)
def test_what_a_synthetic_imbalance_price_gets_twice_is_noted(overrides, count):
    assert len(said("twice", scenario(market=IMBALANCE), overrides)) == count


@pytest.mark.parametrize(
    ("overrides", "count"), [({}, 1), ({"market.imbalance_delay": "1h"}, 0), ({"aggregator.balancing": "passive"}, 0)]
)
def test_anticipating_without_a_delay_is_noted(overrides, count):
    source = scenario(market=IMBALANCE, ces=CES, aggregator={"balancing": "anticipate"})
    assert len(said("most of its gain", source, overrides)) == count


@pytest.mark.parametrize("mechanism", ["dynamic_price", "flex_market"])
@pytest.mark.parametrize(("overrides", "count"), [({}, 1), ({"forecast": "perfect"}, 0), ({"dso.backstop": True}, 0)])
def test_an_overload_by_forecast_errors_is_noted_with_its_cures(mechanism, overrides, count):
    home = {"load": {"synthetic": "household"}, "ev": {"daily_kwh": 30, "power_kw": 11}}
    home["control"] = {"realtime": "schedule"}
    dso, forecast = {"transformer_kw": 5, "mechanism": mechanism}, {"method": "noisy", "error": 0.5}
    notes = said("dso.backstop", scenario(48, home, dso=dso, forecast=forecast), overrides)
    assert ["dso.safety_kw" in note for note in notes] == [True] * count
