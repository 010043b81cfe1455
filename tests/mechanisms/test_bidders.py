"""Bidders, on a market of the tests' own: one buyer takes 2.5 kWh a slot from the cheapest sellers."""

import numpy as np
import pandas as pd
import pytest

import abm
from abm import extend
from abm.core.errors import InputError
from abm.core.mind import Mind, Minds
from abm.market.offers import BUY, SELL, Offers
from abm.mechanisms.bidders import BIDDERS, quoted, tell
from tests.support import run, scenario, stop_after

CAP = 0.5


def homes_with(kinds, **options):
    minds, bidders = Minds(0), []
    for number, kind in enumerate(kinds):
        minds.add(home := Mind(), f"home {number}")
        bidders.append(BIDDERS.create(kind, home, options if kind != "truthful" else {}))
    return minds, bidders


def tender(bidders, costs, slots, need_kwh=2.5, uniform=False):
    offers = Offers.truthful("test", np.array(slots)[:, None], np.arange(len(costs)), SELL, 1.0, costs, CAP)
    offers = quoted(offers, bidders)
    prices = offers.price_eur_kwh.reshape(len(slots), -1)
    accepted = (need_kwh - prices.argsort(kind="stable").argsort()).clip(0, 1)
    highest = np.where(accepted > 0, prices, 0).max(axis=1, keepdims=True) + 0 * prices
    offers = offers.cleared(accepted.ravel(), (highest if uniform else prices).ravel())
    tell(offers, bidders)
    return offers


def test_a_markup_raises_asks_and_lowers_bids_up_to_their_limits():
    _, bidders = homes_with(["markup"], part=0.5, eur_kwh=0.01)
    sides, values, limits = [SELL, SELL, SELL, BUY, BUY], [0.1, -0.1, 0.4, 0.3, 0.1], [CAP, CAP, CAP, 0.08, 0.08]
    offers = quoted(Offers.truthful("test", 0, 0, sides, 1.0, values, limits), bidders)
    assert offers.price_eur_kwh == pytest.approx([0.16, -0.04, CAP, 0.14, 0.08])


def test_zero_intelligence_draws_evenly_between_value_and_limit():
    _, bidders = homes_with(["zero_intelligence"] * 2)
    prices = tender(bidders, [0.1, 0.1], range(2000)).price_eur_kwh.reshape(-1, 2)
    assert np.quantile(prices, [0, 0.25, 0.5, 1]) == pytest.approx([0.1, 0.2, 0.3, CAP], abs=0.015)
    assert abs(np.corrcoef(prices.T)[0, 1]) < 0.1


def test_roth_erev_follows_its_equation_try_by_try():
    _, (bidder,) = homes_with(["roth_erev"], steps=3, recency=0.1, experimentation=0.2)
    # Markup 1 earns 0.5, and then markup 0 earns 0.2: (0.95, 1.3, 0.95) after the first try.
    known = bidder.updated(bidder.initial(), np.array([1, 0]), np.array([0.5, 0.2]))
    assert known == pytest.approx([0.855 + 0.16, 1.17 + 0.02, 0.855 + 0.02])


@pytest.mark.parametrize("kind", ["roth_erev", "bandit"])
@pytest.mark.parametrize("uniform", [False, True])
def test_only_pay_as_bid_draws_a_learner_up_to_the_marginal_price(kind, uniform):
    minds, bidders = homes_with([kind, "truthful", "truthful", "truthful"])
    for day in range(80):
        minds.moment = ("day", day)
        offers = tender(bidders, [0.0, 0.05, 0.31, 0.32], range(24), 2.01, uniform)
        asked = offers.price_eur_kwh[offers.account == 0]
        if uniform:  # Every ask below the marginal one earns the same.
            assert set(offers.paid_eur_kwh[offers.account == 0][asked < 0.31]) <= {0.31}
    assert 0.25 * (not uniform) <= np.median(asked) <= 0.31


@extend.bidder("test_confused")
class Confused(extend.Bidder):
    def price(self, offers):
        return "cheap"


@extend.actor("test_buyer")
class Buyer(extend.Actor):
    """It holds no auction on the first day."""

    def __init__(self, model):
        super().__init__(model)
        self.every("6h", self.buy)

    def buy(self, now):
        if now >= 24:
            bidders = [home.bidder for group in self._context.groups for home in group.homes]
            self._context.offers.add(now, tender(bidders, [0.1, 0.2, 0.3], range(now, now + 6)))


def market(bidder):
    return scenario(72, {"count": 3, "bidder": bidder}, actors=[{"kind": "test_buyer"}])


def test_the_results_hold_every_offer_and_draw_a_slots_curves(tmp_path):
    results = run(market("markup"), out=tmp_path / "run")
    first = results.offers[:3]
    assert len(results.offers) == results.summary["counts"]["offers"] == 48 * 3
    assert set(first["time"]) == set(first["cleared"]) == {results.community["time"][24]}
    assert list(first["bidder"]) == list(results.homes["household"])
    assert (
        pytest.approx(np.array([[0.12, 0.24, 0.36], [1, 1, 0.5]]))
        == first[["price_eur_kwh", "accepted_kwh"]].to_numpy().T
    )
    supply, costs, traded = abm.figures(results, time="2025-01-08 03:00")["offers_test"].data
    assert list(supply.x) == [0, 1, 1, 2, 2, 3] and list(traded.x) == [2.5, 2.5]
    assert list(costs.y) == [0.1, 0.1, 0.2, 0.2, 0.3, 0.3]
    with pytest.raises(InputError, match="Nothing was offered"):
        abm.figures(results, time="2025-01-06 03:00")
    abm.export_csv(results, tmp_path / "csv")
    assert len(pd.read_csv(tmp_path / "csv" / "offers.csv")) == 48 * 3

    plain = run(scenario(), out=tmp_path / "run", force=True)
    assert plain.offers.empty and list(plain.offers) == list(first)


def test_a_lost_table_of_offers_is_not_taken_for_an_empty_one(tmp_path):
    run(market("truthful"), out=tmp_path)
    (tmp_path / "offers.parquet").unlink()
    with pytest.raises(InputError, match=r"offers\.parquet is missing"):
        _ = abm.load_results(tmp_path).offers


@pytest.mark.parametrize("kind", ["zero_intelligence", "roth_erev", "bandit"])
def test_an_interrupted_run_makes_the_same_offers(kind, tmp_path, monkeypatch):
    monkeypatch.setattr("abm.simulation.model._PART_DAYS", 1)
    with pytest.raises(KeyboardInterrupt):
        run(market(kind), out=tmp_path, progress=stop_after(48))
    pd.testing.assert_frame_equal(run(market(kind), out=tmp_path).offers, run(market(kind)).offers, check_exact=True)


@pytest.mark.parametrize(
    ("bidder", "message"),
    [
        ("bandid", r"households.*bidder.*no bidder 'bandid'.*bandit"),
        ({"kind": "bandit", "options": {"rate": 1}}, "It takes: steps, recency, exploration"),
        ({"kind": "markup", "options": {"part": "much"}}, "`part` is 'much'. Give a number"),
        ("test_confused", "Confused gave 'cheap' for 6 blocks"),
    ],
)
def test_a_slip_is_named(bidder, message):
    with pytest.raises(InputError, match=message):
        run(market(bidder))
