"""Slips in users' own parts."""

import numpy as np
import pytest

import abm
from abm import extend
from tests.support import column, run, scenario


def with_asset(ownership=1, **methods):
    extend.asset("guarded")(type("Guarded", (extend.Device,), {"wish": lambda *given: 1.0} | methods))
    return run(scenario(3, {"count": 2, "assets": [{"kind": "guarded", "ownership": ownership}]}))


def with_strategy(hours, home, **methods):
    extend.strategy("guarded")(type("Guarded", (extend.Strategy,), methods))
    return run(scenario(hours, home | {"control": {"strategy": "guarded", "replan": "2d"}}))


def test_an_asset_runs_only_in_the_homes_that_own_it():
    assert sorted(with_asset(ownership=0.5).homes["flexible_kwh"]) == [0, 3]


@pytest.mark.parametrize(
    ("methods", "message"),
    [
        ({"wish": lambda *given: None}, "not a number"),
        ({"wish": lambda *given: np.ones(3)}, r"shape \(3,\)"),
        ({"advance": lambda *given: None}, "gave no state"),
        ({"recorded": ("typo",)}, "has no 'typo'"),
        ({"parts": lambda *given: extend.Store(0, 0, 1, 1, 1)}, "gave no list"),
        ({"parts": lambda *given: [extend.Store(0, 0, 1, np.ones(3), 1)]}, r"\[:, None\]"),
        ({"parts": lambda *given: [extend.Job(np.ones(2), 0, 0)]}, "second axis"),
    ],
)
def test_a_slip_in_an_asset_is_explained(methods, message):
    with pytest.raises(abm.InputError, match=message):
        with_asset(**methods)


@pytest.mark.parametrize("method", ["plan", "act"])
@pytest.mark.parametrize(
    ("answer", "message"),
    [(None, "Return kW by device"), ({"batery": 1}, "devices are: battery"), ({"battery": "x"}, "not a number")],
)
def test_a_slip_in_a_strategy_is_explained(method, answer, message):
    with pytest.raises(abm.InputError, match=message):
        with_strategy(2, {"battery": {"capacity_kwh": 1, "power_kw": 1}}, **{method: lambda *given: answer})


def test_power_that_a_car_cannot_take_is_not_carried_to_its_next_stay():
    def plan(self, outlook, states, terms):
        return {"ev": 7.0 * (np.arange(outlook.first, outlook.stop)[:, None] % 24 >= 20)}

    results = with_strategy(48, {"ev": {"daily_kwh": 7, "power_kw": 7, "window": ["18:00", "23:00"]}}, plan=plan)
    assert np.flatnonzero(column(results, "ev_kw")).tolist() == [20, 44]
