import numpy as np
import pytest

from abm.core.errors import InputError

HEADER = "time,energy_kwh"


@pytest.mark.parametrize(
    ("readings", "power", "warning"),
    [
        ([5000, 5001, 5003, 5003.5], [1, 2, 0.5], None),
        ([5000, 5001, 5003, 0.5, 1.5], [1, 2, 0.5, 1], "starts anew"),
        ([5000, 5001, 0, 5003, 5004], [1, 1, 1, 1], "steps back"),
        ([5000, 5001, 4860, 5003, 5004], [1, 1, 1, 1], "steps back"),
        ([5000, 5001, 5000.9, 5002, 5003], [1, 0.5, 0.5, 1], "steps back"),
        ([5000, 5001, 9999, 5003, 5004, 5005], [1, 1, 1, 1, 1], "steps back"),
        ([5000, 5001, "unavailable", 5005, 5006], [1, 2, 2, 1], "spread evenly"),
    ],
)
def test_readings_are_recognised_and_cleaned(read, table, readings, power, warning):
    reading = read(table(readings, HEADER), size=len(power))
    assert reading.values.ravel() == pytest.approx(power)
    assert warning in " ".join(reading.warnings) if warning else not reading.warnings


def test_irregular_readings(column):
    text = HEADER + "\n2023-01-13 00:00,800\n2023-01-13 00:30,801\n2023-01-13 01:20,806\n2023-01-13 03:00,807"
    assert column(text) == [1 + 3, 2 + 0.4, 0.6]


def test_a_new_meter_leaves_a_gap(column, table):
    text = table([5000, 5001, 5002, 700, 701, 702], HEADER)
    with pytest.raises(InputError, match=r"line 5.*gap from 2023-01-13 02:00"):
        column(text, size=5)
    assert column(text, size=5, fill="previous") == [1] * 5


def test_a_daily_counter_needs_the_key(column, table):
    text = table([0.5 * (hour % 24 + 1) for hour in range(120)], HEADER)
    with pytest.raises(InputError, match="`cumulative: true`"):
        column(text)
    assert column(text, size=119, cumulative=True) == [0.5] * 119


def test_an_idle_register_is_a_reading_too(column, table):
    text = table(["5000,300", "5001,300", "5003,300", "5004,300"], "time,Import T1 kWh,Import T2 kWh")
    assert column(text, column="import") == [1, 2, 1]


def test_a_net_meter_runs_backwards(column, table):
    power = [1, -2, -1, 2, -1, -1, 3, -2]
    text = table(5000 + np.cumsum([0, *power]), HEADER)
    assert column(text, size=8, cumulative=True, signed=True) == power
    with pytest.raises(InputError, match="the reading falls"):
        column(text, size=8, cumulative=True)


def test_amounts_that_happen_to_rise_stay_amounts_aloud(read, table):
    reading = read(table([0.5, 0.6, 0.7, 0.8], HEADER))
    assert reading.values.ravel().tolist() == [0.5, 0.6, 0.7]
    assert "`cumulative: true`" in reading.warnings[0]


def test_power_cannot_be_cumulative(read, table):
    with pytest.raises(InputError, match="needs an energy"):
        read(table([1, 2, 3]), cumulative=True)
