import json
import subprocess
import sys

import numpy as np
import pytest

SARIMA = {"method": "sarima", "training": "12d", "refit": "5d"}
CASES = [
    ("perfect", 24, False),
    ("naive", 96, False),
    ("noisy", 96, True),
    (SARIMA, 24, False),
    (SARIMA, 32, True),
    (SARIMA, 96, False),
]


@pytest.fixture
def ragged(loads):
    """Six days of history and eight of period. One column has it all, one has holes, one two days and one none."""

    def ragged(per_day):
        values = loads(14, 4, per_day)
        values[: 6 * per_day : 37, 1] = values[6 * per_day - 1, 1] = np.nan
        values[: 4 * per_day, 2] = values[: 6 * per_day, 3] = np.nan
        return values, {"history": 6 * per_day, "step_s": 86_400 // per_day, "start": "2023-06-01 00:30", "floor": 0}

    return ragged


@pytest.mark.parametrize(("spec", "per_day", "pooled"), CASES)
def test_a_resumed_run_equals_an_unbroken_one(build, ragged, spec, per_day, pooled):
    values, settings = ragged(per_day)
    size = 8 * per_day
    unbroken, resumed = (build(spec, values, pooled=pooled, **settings) for _ in range(2))
    for now in range(-3, size - 1):
        if now % 41 == 0:
            state = json.loads(json.dumps(resumed.state()))
            resumed = build(spec, values, pooled=pooled, **settings)
            resumed.restore(state)
        far = unbroken.predict(now, min(now + 2 * per_day, size))
        assert np.isfinite(far).all()
        for stop in (now + 1, min(now + 30, size)):
            assert np.array_equal(resumed.predict(now, stop), far[: stop - now])
        for forecast in (unbroken, resumed):
            forecast.score(now, now + 1, now + 2, total=pooled)
    assert resumed.errors() == unbroken.errors() != {}
    assert resumed.counts() == unbroken.counts()


@pytest.mark.parametrize(("spec", "per_day", "pooled"), [case for case in CASES if case[0] not in ("perfect", "noisy")])
def test_later_data_changes_nothing(build, ragged, spec, per_day, pooled):
    values, settings = ragged(per_day)
    for now in (-2, 0, 4 * per_day - 2, 4 * per_day, 5 * per_day + 1):
        changed = values.copy()
        changed[settings["history"] + now :] += 100
        one, other = (build(spec, v, pooled=pooled, **settings).predict(now, now + 50) for v in (values, changed))
        assert np.array_equal(one, other)


@pytest.mark.parametrize(("spec", "per_day"), [case[:2] for case in CASES])
def test_a_column_does_not_depend_on_the_others(build, ragged, spec, per_day):
    values, settings = ragged(per_day)
    together = build(spec, values, **settings)
    alone = [build(spec, values[:, n], names=[f"home-{n}"], **settings) for n in range(4)]
    for now in range(0, 7 * per_day, 19):
        assert np.array_equal(together.predict(now, now + 20), np.hstack([f.predict(now, now + 20) for f in alone]))


@pytest.mark.parametrize("spec", ["perfect", "naive", "noisy", "sarima"])
def test_slots_before_a_period_without_history_are_finite(build, spec):
    forecast = build(spec, np.ones((30, 2)))
    for now, stop in ((-40, -38), (-3, 0), (-2, 5), (4, 4)):
        result = forecast.predict(now, stop)
        assert result.shape == (stop - now, 2)
        assert np.isfinite(result).all()


@pytest.mark.parametrize(("total", "mae", "mean_square"), [(False, 2.5, 7.5), (True, 2, 5)])
def test_errors_by_hand(build, total, mae, mean_square):
    values = [[5, 5], [6, 3], [2, 9]] if not total else [[5, 5], [6, 3], [4, 9]]
    naive, perfect = build("naive", values), build("perfect", values)
    assert naive.errors() == {}
    for forecast in (naive, perfect):
        forecast.score(-2, -1, 0, total)
        forecast.score(1, 1, 3, total)
    baseline = {"naive_mae": mae, "naive_rmse": mean_square**0.5}
    assert perfect.errors() == {"method": "perfect", "mae": 0, "rmse": 0, "bias": 0, **baseline}
    bias = -1 if total else 0
    assert naive.errors() == {"method": "naive", "mae": mae, "rmse": mean_square**0.5, "bias": bias, **baseline}


def test_importing_is_light():
    code = "import sys, abm.forecast; print(sorted({'scipy', 'statsmodels', 'numba'} & set(sys.modules)))"
    assert subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stdout == "[]\n"
