import numpy as np
import pytest
from pydantic import ValidationError

from abm.core.errors import InputError
from abm.forecast import FORECASTERS, Forecaster, ForecastSpec


@FORECASTERS.register("test_mean")
class Mean(Forecaster):
    def __init__(self, hours=2):
        self.history_s = hours * 3600

    def predict(self, past, times):
        assert past.index[-1] < times[0]
        mean = past.mean(skipna=False).to_numpy()
        past.iloc[:] = -1
        return np.tile(mean, (len(times), 1))


@FORECASTERS.register("test_fixed")
class Fixed(Forecaster):
    def __init__(self, answer):
        self.answer = answer

    def predict(self, past, times):
        return self.answer


def test_it_sees_a_copy_of_the_past_and_naive_fills_its_gaps(build):
    forecast = build({"method": "test_mean", "options": {"hours": 3}}, 1 + np.arange(10))
    assert [forecast.predict(now, now + 1).item() for now in (-1, 2, 3, 4)] == [0, 2, 2, 3]
    assert forecast.counts() == {"naive_fallbacks": 2}


def test_its_history_is_asked_for():
    assert ForecastSpec(method="test_mean", options={"hours": 100}).history_s == 360_000


@pytest.mark.parametrize(("answer", "message"), [([1, 2, 3], "shape"), ("soon", "did not return numbers")])
def test_a_wrong_answer_is_explained(build, answer, message):
    with pytest.raises(InputError, match=f"'test_fixed'.*{message}.*Return 2 rows"):
        build({"method": "test_fixed", "options": {"answer": answer}}, np.ones(5)).predict(0, 2)


def test_wrong_options_and_built_in_names_are_refused():
    with pytest.raises(ValidationError, match="unexpected keyword argument 'days'"):
        ForecastSpec(method="test_mean", options={"days": 1})
    with pytest.raises(InputError, match="built in"):
        FORECASTERS.register("sarima")
