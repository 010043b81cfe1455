import numpy as np
import pytest

from abm.core.errors import InputError
from tests.support import column, run, scenario, series

PHASES = [{"power_kw": kw, "duration": time} for kw, time in ((2, "30min"), (0, "90min"), (1, "45min"))]
PUMP = {"name": "pump", "power_kw": 2, "duration": "3h"}


def use(appliance, hours=24, step="1h", home=None, **sections):
    return column(run(scenario(hours, {"appliances": [appliance]} | (home or {}), step, **sections)), "appliance_kw")


@pytest.mark.parametrize(("step", "profile"), [("1h", [1, 0, 0.75]), ("30min", [2, 0, 0, 0, 1, 0.5])])
def test_phases_meet_the_cheap_hours(step, profile):
    prices = series([0.3] * 10 + [0.1, 0.9, 0.1] + [0.3] * 11)
    kw = use({"name": "washer", "phases": PHASES}, step=step, tariff={"buy": prices, "sell": 0})
    assert kw == pytest.approx(np.pad(profile, (len(kw) * 10 // 24, len(kw) * 11 // 24)))


@pytest.mark.parametrize("interruptible", [False, True])
@pytest.mark.parametrize("strategy", ["none", "optimal"])
def test_days_of_use(interruptible, strategy):
    pump = PUMP | {"days": ["tue", "weekend"], "interruptible": interruptible}
    kw = use(pump, 24 * 7, home={"control": {"strategy": strategy}})
    assert kw.reshape(7, 24).sum(axis=1) == pytest.approx([0, 6, 0, 0, 0, 6, 6])
    assert not use(pump | {"months": 7}, 48).any()


def test_an_interruptible_load_takes_the_cheapest_hours_of_its_window():
    prices = np.full(24, 0.3)
    prices[[2, 9, 13, 17]] = 0.1
    kw = use(PUMP | {"interruptible": True, "window": ["08:00", "20:00"]}, tariff={"buy": series(prices), "sell": 0})
    assert kw == pytest.approx(2.0 * np.isin(np.arange(24), [9, 13, 17]))


def test_a_replan_does_not_interrupt_a_run():
    # An hour into the run, an unforeseen load overfills the connection, and every later plan would rather pause.
    load = series([1] * 31 + [3.5] * 2 + [1] * 15, "2025-01-05")
    home = {"load": load, "connection_kw": 4, "control": {"replan": "1h"}}
    prices = series([0.3] * 6 + [0.01, 0.2, 0.2] + [0.15] * 15)
    kw = use(PUMP, home=home, tariff={"buy": prices, "sell": 0}, forecast="naive")
    assert kw == pytest.approx([0] * 6 + [2] * 3 + [0] * 15)


@pytest.mark.parametrize("interruptible", [False, True])
@pytest.mark.parametrize(("start", "end", "slots"), [("03-30", "03-31", 92), ("10-26", "10-27", 100)])
def test_days_of_92_and_100_slots(start, end, slots, interruptible):
    period = {"start": f"2025-{start}", "end": f"2025-{end}", "step": "15min", "timezone": "Europe/Amsterdam"}
    kw = use(PUMP | {"window": ["21:00", "24:00"], "interruptible": interruptible}, period=period)
    assert kw == pytest.approx([0] * (slots - 12) + [2] * 12)


@pytest.mark.parametrize("strategy", ["none", "optimal"])
def test_the_peak_limit_moves_a_run(strategy):
    home = {"peak_limit_kw": {"time_of_use": {"00:00": 2.5, "05:00": 3}}, "control": {"strategy": strategy}}
    kw = use(PUMP, home=home, tariff={"buy": series(np.linspace(0.1, 0.4, 24)), "sell": 0})
    assert kw == pytest.approx([0] * 5 + [2] * 3 + [0] * 16)


@pytest.mark.parametrize(
    ("appliance", "message"),
    [
        ({"name": "a", "power_kw": 1}, "duration: is required"),
        (PUMP | {"phases": PHASES}, "remove `phases`"),
        ({"name": "a", "phases": PHASES[1:]}, "with a pause"),
        ({"name": "a", "phases": PHASES, "window": ["08:00", "10:00"]}, "165min does not fit"),
    ],
)
def test_bad_settings(appliance, message):
    with pytest.raises(InputError, match=message):
        use(appliance)
