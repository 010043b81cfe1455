"""The Shapley value, the nucleolus and the coalition that would leave, against values found in other ways."""

from itertools import permutations

import numpy as np
import pytest
from scipy.optimize import linprog

import abm
from abm.core.errors import InputError
from abm.sharing.game import CoalitionGame, trades
from abm.sharing.nucleolus import nucleolus
from tests.sharing.communities import community
from tests.support import run


def random_game(members, seed=0):
    rng = np.random.default_rng(seed)
    return CoalitionGame(rng.normal(rng.normal(0, 1, members), 1, (40, members)))


def test_three_neighbours(tmp_path):
    found = abm.fairness(run(community([4, 2, -3]), out=tmp_path))
    assert list(found.homes["alone_bill_eur"]) == pytest.approx([1.2, 0.6, -0.3])
    assert list(found.homes["shapley_bill_eur"]) == pytest.approx([1.0333, 0.5333, -0.6667], abs=1e-4)
    assert list(found.homes["nucleolus_bill_eur"]) == pytest.approx([1.1, 0.6, -0.8])
    # The first home could take all 3 kWh, so it and the seller would keep the second one's 0.10 EUR.
    assert (found.coalition, found.coalition_gain_eur) == (["a", "c"], pytest.approx(0.1))
    assert "By leaving, a, c would gain 0.10 EUR" in (tmp_path / "report.html").read_text(encoding="utf-8")


def test_nobody_would_leave_a_truthful_uniform_auction():
    flows = np.random.default_rng(0).normal(0, 2, (6, 24))
    assert abm.fairness(run(community(flows, "auction"))).coalition_gain_eur < 1e-9
    assert abm.fairness(run(community(flows, "bill_sharing"))).coalition_gain_eur > 0.1


def test_a_coalitions_worth_on_different_tariffs_is_that_of_a_linear_programme():
    rng = np.random.default_rng(0)
    kwh, value = rng.normal(0, 2, (6, 7)), rng.integers(-1, 6, (6, 7)) / 10
    game = CoalitionGame(trades(kwh, value))
    for number in (127, 91, 45, 14):
        own, best = kwh * game.coalitions[number], 0.0
        for flows, prices in zip(own, value, strict=True):
            best -= linprog(-prices, A_eq=[np.ones(7)], b_eq=[0], bounds=[sorted((0, each)) for each in flows]).fun
        assert game.worths[number] == pytest.approx(best) == game.worth(game.coalitions[number])


def test_the_shapley_value_is_the_mean_over_all_orders():
    game, added = random_game(5), np.zeros(5)
    for order in permutations(range(5)):
        added[list(order)] += np.diff([game.worth(np.isin(range(5), order[:count])) for count in range(6)])
    assert game.shapley() == pytest.approx(added / 120)


@pytest.mark.parametrize(("estate", "expected"), [(100, [100 / 3] * 3), (200, [50, 75, 75]), (300, [50, 100, 150])])
def test_the_nucleolus_of_a_bankruptcy_is_the_division_of_the_talmud(estate, expected):
    coalitions = random_game(3).coalitions
    assert nucleolus(coalitions, np.maximum(estate - ~coalitions @ [100.0, 200, 300], 0)) == pytest.approx(expected)


def test_the_nucleolus_leaves_less_reason_to_leave_than_any_division_near_it():
    game, rng = random_game(7), np.random.default_rng(1)
    best = nucleolus(game.coalitions, game.worths)

    def grievances(savings):
        return sorted((game.worths - game.coalitions @ savings)[1:-1].round(7), reverse=True)

    assert grievances(best)[0] <= 0
    assert all(grievances(best) < grievances(best + step - step.mean()) for step in rng.normal(0, 0.01, (200, 7)))


def test_sampling_and_searching_come_close_to_the_exact_answers(monkeypatch):
    covered = []
    for seed in range(4):
        results = run(community(random_game(11, seed).rows.T, ["mid_market", "static_key"][seed % 2]))
        exact = abm.fairness(results)
        with monkeypatch.context() as patch:
            patch.setattr("abm.analysis.fairness.FEW", 3)
            rough = abm.fairness(results)
        error = (rough.homes["shapley_bill_eur"] - exact.homes["shapley_bill_eur"]).abs()
        covered += list(error / rough.homes["shapley_error_eur"])
        assert rough.homes["shapley_bill_eur"].sum() == pytest.approx(exact.homes["shapley_bill_eur"].sum())
        assert 0.95 * exact.coalition_gain_eur <= rough.coalition_gain_eur <= exact.coalition_gain_eur + 1e-9
        assert not rough.is_exact and "nucleolus_bill_eur" not in rough.homes
    assert np.mean(np.less(covered, 1)) > 0.85 and np.median(covered) > 0.2


def test_standing_alone_can_be_a_run_of_its_own():
    source = community([[-6, 0], [0, 5]])
    source["households"][1]["battery"] = {"capacity_kwh": 20, "power_kw": 10, "charge_efficiency": 0.8}
    results, alone = run(source), run(source, {"sharing": None})
    true, rough = abm.fairness(results, alone).homes, abm.fairness(results).homes
    assert list(true["alone_bill_eur"]) == list(alone.homes["bill_eur"])
    assert 0 < true["saving_eur"][1] < rough["saving_eur"][1]
    with pytest.raises(InputError, match="same homes, period and seed"):
        abm.fairness(results, results)
    with pytest.raises(InputError, match="No home shares"):
        abm.fairness(alone)


@pytest.mark.parametrize("flows", [[2], [2, 3]])
def test_a_community_with_nothing_to_share_saves_nothing(flows):
    found = abm.fairness(run(community(flows)))
    assert found.possible_saving_eur == found.coalition_gain_eur == 0
    assert list(found.homes["nucleolus_bill_eur"]) == list(found.homes["bill_eur"])
