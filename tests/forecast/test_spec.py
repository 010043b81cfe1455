import pytest
from pydantic import ValidationError

from abm.forecast import ForecastSpec


@pytest.mark.parametrize(
    "given",
    [
        "perfect",
        "seasonal_naive",
        {"method": "sarima", "search": True, "refit": "1w"},
        {"method": "sarima", "order": [1, 1, 1], "seasonal_order": [0, 1, 1, 24], "training": "14d"},
        {"method": "noisy", "error": 0.1, "autocorrelation": 0},
    ],
)
@pytest.mark.parametrize("brief", [True, False])
def test_a_dump_reads_back(given, brief):
    spec = ForecastSpec.model_validate(given)
    assert ForecastSpec.model_validate(spec.model_dump(mode="json", exclude_defaults=brief)) == spec
    assert spec.history_s >= 25 * 3600


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ("sarma", "Did you mean 'sarima'"),
        ({"method": "naive", "error": 0.1}, "'error' does not apply"),
        ({"method": "noisy", "options": {"a": 1}}, "It takes: error, autocorrelation"),
        ({"method": "sarima", "search": True, "order": [1, 0, 0]}, "chooses the orders"),
        ({"method": "sarima", "seasonal_order": [0, 1, 1, 96]}, "24 hourly means"),
        ({"method": "sarima", "order": [1, 3, 0]}, "less than or equal to 2"),
        ({"method": "sarima", "refit": "36h"}, "whole number of days"),
        ({"method": "sarima", "training": "2d"}, "from 7d"),
        ({"method": "noisy", "autocorrelation": 1.5}, "less than or equal to 1"),
    ],
)
def test_bad_settings_are_explained(given, message):
    with pytest.raises(ValidationError, match=message):
        ForecastSpec.model_validate(given)
