"""Hot spots and ageing, against IEC 60076-7."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp

from abm.grid.network_spec import Thermal
from abm.grid.thermal import HotSpot, ageing_rate
from tests.support import column, run, scenario


def test_the_standards_example_of_six_load_steps():
    """A 250 MVA transformer with fans. The third step is up to 1.1 K warmer here, and the others agree within 0.1 K."""
    constants = {"oil_minutes": 150, "winding_minutes": 7, "k11": 0.5, "k21": 2, "k22": 2, "winding_exponent": 1.3}
    spec = Thermal(oil_rise_k=38.3, hot_spot_rise_k=1.4 * 14.5, loss_ratio=1000, **constants)
    model = HotSpot(spec, 5)
    model.state = np.array([[25.6 + 12.7], [0], [0]])
    steps = [(190, 1.0), (175, 0.6), (135, 1.5), (205, 0.3), (25, 2.1), (15, 0.0)]
    oil_c, hot_c = [], []
    for minutes, load in steps:
        loading = np.full((minutes // 5, 1), load)
        model.advance(loading, loading, np.full(minutes // 5, 25.6))
        oil, first, second = model.state[:, 0]
        oil_c.append(oil)
        hot_c.append(oil + first - second)
    tolerance = np.array([0.1, 0.1, 1.2, 0.1, 0.1, 0.1])
    assert (abs(np.subtract(oil_c, [61.9, 44.4, 89.2, 35.0, 67.9, 60.3])) < tolerance).all()
    assert (abs(np.subtract(hot_c, [83.8, 54.0, 127.0, 37.54, 138.6, 75.3])) < tolerance).all()


def test_the_rates_of_ageing():
    assert ageing_rate(np.array([80, 98, 110, 140.0]), "plain") == pytest.approx([0.125, 1, 4, 128])
    assert ageing_rate(np.array([80, 98, 110, 140.0]), "upgraded") == pytest.approx([0.036, 0.282, 1, 17.2], rel=0.01)


def test_the_rated_load_at_20_degrees_ages_an_hour_in_an_hour():
    hot_c, aged_h = HotSpot(Thermal(), 60).advance(np.ones((24, 1)), np.ones((24, 1)), np.full(24, 20.0))
    assert (hot_c.max(), aged_h.sum()) == pytest.approx((98, 24))


def test_an_overload_against_a_numerical_solver():
    def oil_c(load):
        return 10 + 55 * ((1 + 5 * load**2) / 6) ** 0.8

    def slopes(_, state):
        oil, rise, _ = state
        return [(oil_c(1.6) - oil) / 180, (23 * 1.6**1.6 - rise) / 8, 2 ** ((oil + rise - 98) / 6) / 60]

    oil, rise, aged = solve_ivp(slopes, (0, 120), [oil_c(0.5), 23 * 0.5**1.6, 0], rtol=1e-9).y[:, -1]
    loading = np.array([[0.5], [1.6], [1.6]])
    hot_c, aged_h = HotSpot(Thermal(), 60).advance(loading, loading, np.full(3, 10.0))
    assert hot_c[-1, 0] == pytest.approx(oil + rise)
    assert aged_h[1:].sum() == pytest.approx(aged, rel=0.002)


@pytest.mark.parametrize("kw", [(30, 10, 5), (35, 0, 0), (20, 20, 20)])
def test_the_oil_follows_the_losses_of_all_phases_and_the_winding_its_own(kw):
    pytest.importorskip("power_grid_model")
    homes = [{"name": phase, "load": load, "phase": phase} for phase, load in zip("abc", kw, strict=True)]
    flow = {"feeders": 3, "spacing_m": 5}
    results = run(scenario(3, households=homes, dso={"transformer_kw": 90}, power_flow=flow))
    loadings = np.array(kw) / 30 / column(results, "voltage_pu")[0]
    hot_c = 20 + 55 * ((1 + 5 * np.mean(loadings**2)) / 6) ** 0.8 + 23 * loadings.max() ** 1.6
    assert results.totals["peak_hot_spot_c"] == pytest.approx(hot_c)
    assert results.totals["transformer_loss_of_life_h"] == pytest.approx(3 * 2 ** ((hot_c - 98) / 6))
