import subprocess
import sys

import pytest
from pydantic import ValidationError

from abm.timeseries.quantity import Quantity
from abm.timeseries.synthetic import Location, SyntheticSeries


@pytest.mark.parametrize(
    ("keys", "quantity"),
    [
        ({"synthetic": "household", "annual_kwh": [2000, 3000], "seed": 0}, Quantity.POWER),
        ({"synthetic": "household", "annual_kwh": 2500}, Quantity.POWER),
        ({"synthetic": "pv", "tilt": 0, "azimuth": 90}, Quantity.PV_YIELD),
        ({"synthetic": "wind"}, Quantity.PV_YIELD),
        ({"synthetic": "temperature", "mean": -3}, Quantity.TEMPERATURE),
        ({"synthetic": "price", "mean": 0.05, "deviation": 0}, Quantity.PRICE),
        ({"synthetic": "short", "scale": 2, "add": 0.1}, Quantity.PRICE),
        ({"synthetic": "long"}, Quantity.PRICE),
        ({"synthetic": "co2", "mean": 0.4}, Quantity.CO2),
    ],
)
def test_a_dump_holds_what_was_given_and_validates_back(keys, quantity):
    spec = SyntheticSeries(**keys)
    assert spec.quantity is quantity
    assert spec.model_dump(mode="json", exclude_defaults=True) == keys
    assert SyntheticSeries.model_validate(spec.model_dump(mode="json")) == spec


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"synthetic": "houshold"}, "Did you mean 'household'"),
        ({"synthetic": ["pv"]}, "no synthetic series"),
        ({"synthetic": "price", "tilt": 30}, "'tilt' does not apply to synthetic price. It takes: mean, deviation"),
        ({"synthetic": "price", "mean": 96}, "EUR/kWh"),
        ({"synthetic": "co2", "mean": 290}, "kg/kWh"),
        ({"synthetic": "pv", "tilt": 91}, "less than or equal to 90"),
        ({"synthetic": "pv", "seed": True}, "integer"),
        *(({"synthetic": "household", "annual_kwh": bad}, "low end first") for bad in ([2, 1], -1, float("nan"))),
        *(({"synthetic": "household", "annual_kwh": bad}, "number of kWh") for bad in (True, "much", [1, 2, 3], {})),
    ],
)
def test_a_mistake_is_named(keys, message):
    with pytest.raises(ValidationError, match=message):
        SyntheticSeries(**keys)


def test_a_location_lies_on_earth():
    with pytest.raises(ValidationError):
        Location(latitude=120)


def test_importing_loads_no_heavy_library():
    code = "import sys, abm.timeseries.synthetic; print({'pvlib', 'scipy', 'numba'} & set(sys.modules))"
    assert subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stdout == "set()\n"
