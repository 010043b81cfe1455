import numpy as np
import pytest

SPEC = {"method": "noisy", "error": 0.2, "autocorrelation": 0.7}


@pytest.mark.parametrize("floor", [None, 0])
@pytest.mark.parametrize("per_hour", [1, 4])
def test_errors_have_the_chosen_size_and_hourly_autocorrelation(build, per_hour, floor):
    errors = build(SPEC, np.full((8000, 20), 3), step_s=3600 // per_hour, floor=floor).predict(0, 8000) - 3
    assert errors.std() == pytest.approx(0.6, rel=0.03)
    assert errors.mean() == pytest.approx(0, abs=0.025)
    assert np.mean(errors[per_hour:] * errors[:-per_hour]) / errors.var() == pytest.approx(0.7, abs=0.02)
    assert abs(np.corrcoef(errors.T)[0, 1:]).max() < 0.15


def test_nights_stay_dark_and_no_error_is_perfect(build):
    pv = np.tile([0, 0, 1.5, 0], 50)
    assert (build(SPEC, pv, floor=0).predict(0, 200).ravel() > 0).tolist() == (pv > 0).tolist()
    assert build({"method": "noisy", "error": 0}, pv, floor=0).predict(0, 200).ravel().tolist() == pv.tolist()


def test_errors_follow_the_seed_and_the_name(build):
    def forecast(names, seed=1, history=0):
        return build(SPEC, np.ones((50 + history, len(names))), history, names=names, seed=seed).predict(0, 50)

    assert np.array_equal(forecast(["a", "b"])[:, 1], forecast(["b"], history=9)[:, 0])
    assert not np.array_equal(forecast(["b"]), forecast(["b"], seed=2))
