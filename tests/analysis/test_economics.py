import numpy as np
import pytest

from abm.analysis.economics import levelised_cost, payback_years, present_value


def test_present_value_is_the_annuity_formula():
    assert present_value(100, 0.05, 10) == pytest.approx(100 * (1 - 1.05**-10) / 0.05)
    assert present_value(100, 0.05, 10, from_year_zero=True) == pytest.approx(872.17, abs=0.005)


def test_payback_is_infinite_without_a_saving():
    assert payback_years(100, [20, 0, -5]).tolist() == [5, np.inf, np.inf]


def test_levelised_cost_without_discounting():
    assert levelised_cost(1000, 50, 500, 0.0, 10) == pytest.approx(0.3)
