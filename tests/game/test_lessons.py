"""The lessons against hand-worked rounds, and the point that each is to make."""

import numpy as np
import pytest
from pytest import approx

from abm.analysis.audited_run import AuditError
from abm.game.forms import checked
from abm.game.lessons import LESSONS
from abm.game.scoring import Round
from abm.game.seats import size_of
from abm.market.retail import Retail
from tests.game.support import all_by_lot, dealt, rules_of

ONE_OF_EACH = ("household_1", "aggregator_1", "ces_1")
RULES = [
    *(("herding", {"tariff": "night", "grid": grid}) for grid in ("none", "price", "peak", "limit")),
    ("herding", {"tariff": "flat"}),
    ("pricing", {"pricing": "uniform", "need": 0.9, "cap": 2.0}),
    ("pricing", {"pricing": "pay_as_bid"}),
    ("imbalance", {"settlement": "dear_short"}),
    ("imbalance", {"settlement": "single_short", "error": 0.5}),
]


def settled(lesson, rules, deal, bids):
    played = LESSONS[lesson](rules_of(lesson, **rules), deal)
    return Round(played).settle(bids, played.seats)


def score_alone(played, seat, **changes):
    return played.settle({seat: played.lesson.built_in[seat] | changes}, [seat])["seats"][seat]["score"]


def payoff_eur(lesson, seat, decision):
    decisions = {**lesson.built_in, seat: decision}
    return sum(lesson.money(lesson.stage.replay(lesson.orders(decisions)), decisions, seat).values())


@pytest.fixture(scope="module", params=RULES, ids=str)
def played(request):
    return Round(dealt(request.param[0], **request.param[1]))


def test_a_score_is_the_gain_over_a_fresh_run_with_the_built_in_agent_in_that_seat(played):
    lesson = played.lesson
    bids = all_by_lot(lesson, np.random.default_rng(2))
    seats = played.settle(bids, ONE_OF_EACH)["seats"]
    for seat in ONE_OF_EACH:
        instead = bids | {seat: lesson.built_in[seat]}
        built_in_eur = sum(lesson.money(lesson.play(instead), instead, seat).values())
        assert seats[seat]["score"] == approx((seats[seat]["payoff_eur"] - built_in_eur) / size_of(seat), abs=1e-6)


def test_playing_as_the_built_in_agent_scores_zero_whatever_the_others_do(played):
    lesson = played.lesson
    copied = {seat: checked(lesson.form(seat), dict(lesson.built_in[seat])) for seat in ONE_OF_EACH}
    bids = all_by_lot(lesson, np.random.default_rng(3)) | copied
    del bids["household_2"]
    result = played.settle(bids, [*ONE_OF_EACH, "household_2"])
    assert {seat: (own["score"], own["decided"]) for seat, own in result["seats"].items()} == {
        **dict.fromkeys(ONE_OF_EACH, (0, True)),
        "household_2": (0, False),
    }
    assert result["measures"]["class"] != result["measures"]["truthful"]


def test_no_play_beats_the_central_optimum(played):
    """A local search tries to: it keeps each change of a few seats that lowers the cost."""
    lesson, rng = played.lesson, np.random.default_rng(4)
    best, least_eur = dict(lesson.built_in), np.inf
    for attempt in range(4 if lesson.key == "imbalance" else 25):
        lots = all_by_lot(lesson, rng)
        tried = best | {seat: lots[seat] for seat in rng.choice(lesson.seats, 2 if attempt else 0)}
        if (eur := lesson.measure(lesson.stage.replay(lesson.orders(tried)), tried)["cost_eur"]) < least_eur:
            best, least_eur = tried, eur
    assert 5 < lesson.optimum()["cost_eur"] <= least_eur + 1e-6


@pytest.mark.parametrize("seat", ONE_OF_EACH)
def test_every_role_can_win_and_lose(seat):
    for name, rules in (RULES[1], RULES[6], RULES[8]):
        scores = []
        for number in (1, 2, 3):
            lesson, rng = dealt(name, number, **rules), np.random.default_rng(number)
            tries = [
                lesson.first_guess(seat),
                *(all_by_lot(lesson, rng)[seat] for _ in range(3 if name == "imbalance" else 15)),
            ]
            eur = [payoff_eur(lesson, seat, each) for each in (lesson.built_in[seat], *tries)]
            scores += [(each - eur[0]) / size_of(seat) for each in eur]
            if min(scores) < -0.1 and max(scores) > 0.1:
                break
        assert min(scores) < -0.1 and max(scores) > 0.1, name


def test_a_round_is_audited(monkeypatch):
    lesson, settle = dealt("pricing"), Retail.payments
    monkeypatch.setattr(Retail, "payments", lambda self, slots, kw, closes: settle(self, slots, 2 * kw, closes))
    with pytest.raises(AuditError):
        Round(lesson)


# Herding: two homes and the battery count as 6 homes, so the limit is 33 kW.

NOTHING = {"forecast_kw": [0.0] * 14, "load_kw": [0.0] * 14}
NIGHT = {
    "seats": {
        "household_1": {"arrival": 18, "need_kwh": 11, "waiting_eur_h": 0.5} | NOTHING,
        "household_2": {"arrival": 21, "need_kwh": 22, "waiting_eur_h": 0.1} | NOTHING,
        "ces_1": {"wear_eur_kwh": 0.25} | NOTHING,
    }
}


def test_a_night_by_hand():
    result = settled("herding", {"tariff": "night"}, NIGHT, {"household_1": {"start_hour": 18, "power_kw": 11}})
    first, second, battery = result["seats"].values()
    assert first["money"] == approx({"Energy": -11 * 0.40, "Waiting": 0})
    assert first["score"] == approx(11 * 0.22 + 5 * 0.5 - 11 * 0.40)
    assert second["money"] == approx({"Energy": -22 * 0.22, "Waiting": -2.5 * 0.1})
    assert battery["money"] == approx({"Energy": 54 * 0.40 - 60 * 0.22, "Wear": -54 * 0.25})
    measures = result["measures"]
    assert measures["class"]["overload_kwh"] == approx(2 * (11 + 30 - 33))
    assert measures["class"]["cost_eur"] == approx(4.40 + 5.09 + 5.10 + 16)
    # The first car charges at once and the second at 23:00, and the battery rests.
    assert measures["optimum"]["cost_eur"] == approx(4.40 + 5.09)


@pytest.mark.parametrize(
    ("grid", "item", "eur"),
    [("price", "Congestion price", 11 * 0.30 * (22 / 33 + 11 / 33)), ("peak", "Peak fee", 11 * 0.25)],
)
def test_fees_by_hand(grid, item, eur):
    bids = dict.fromkeys(("household_1", "household_2"), {"start_hour": 23, "power_kw": 11})  # noqa: RUF024
    bids["ces_1"] = {"power_kw": 0, "sell_hour": 17, "start_hour": 22}
    assert settled("herding", {"grid": grid}, NIGHT, bids)["seats"]["household_2"]["money"][item] == approx(-eur)


def test_under_a_hard_limit_a_late_start_leaves_charge_missing():
    lesson = dealt("herding", grid="limit")
    bids = {seat: lesson.built_in[seat] | {"start_hour": 5, "power_kw": 3.7 * size_of(seat)} for seat in lesson.cars}
    result = Round(lesson).settle(bids, [])
    assert result["measures"]["class"]["peak_percent"] == approx(100)
    run = lesson.play({**lesson.built_in, **bids})
    missing_eur = sum(lesson.money(run, bids, seat).get("Missing charge", 0) for seat in lesson.cars)
    charged_kwh = run.street("flexible_kw").sum()
    assert -missing_eur == approx(0.8 * (sum(lesson.own[seat]["need_kwh"] for seat in lesson.cars) - charged_kwh))
    assert missing_eur < -10


def test_the_phone_foretells_what_a_plan_costs():
    deal = {"seats": {seat: own | {"load_kw": own["forecast_kw"]} for seat, own in dealt("herding").own.items()}}
    lesson = LESSONS["herding"]({"tariff": "night", "grid": "peak"}, deal)
    bids = all_by_lot(lesson, np.random.default_rng(5))
    for seat, own in Round(lesson).settle(bids, lesson.seats)["seats"].items():
        label, words = lesson.preview(seat, bids[seat]).facts[-1]
        assert float(words.split()[0]) * (1 if label == "Your profit" else -1) == approx(own["payoff_eur"], abs=0.006)


@pytest.mark.parametrize("number", [1, 2])
def test_the_night_rate_overloads_the_transformer_and_each_grid_rule_cures_it(number):
    def street(**rules):
        lesson = dealt("herding", number, **rules)
        return lesson.measure(lesson.play(lesson.built_in), lesson.built_in)

    herd = street(tariff="night")
    assert street(tariff="flat")["peak_percent"] < 110 and herd["peak_percent"] > 170 and herd["overload_kwh"] > 100
    for grid in ("price", "peak", "limit"):
        cured = street(tariff="night", grid=grid)
        assert cured["overload_kwh"] < 1e-6 and cured["cost_eur"] < herd["cost_eur"] - 75


# Pricing: 12 kWh are needed, from blocks of 10 at costs of 0.20, 0.40 and 0.60. The limit is 6 * 6 kW.

EVENING = {
    "need_kwh": 12,
    "seats": {
        "household_1": {"cost": 0.2, "kwh": 10, "load_kw": 14.0},
        "household_2": {"cost": 0.4, "kwh": 10, "load_kw": 14.0},
        "ces_1": {"cost": 0.6, "kwh": 10, "load_kw": 0.0},
    },
}


@pytest.mark.parametrize(
    ("pricing", "ask", "payoff_eur", "score", "payment_eur", "cost_eur"),
    [
        ("uniform", 0.35, 2.0, 0.0, 4.8, 2.8),
        ("pay_as_bid", 0.35, 1.5, 1.5, 4.3, 2.8),
        ("uniform", 0.5, 0.6, -1.4, 6.0, 4.4),
        ("pay_as_bid", 0.4, 1.2, 1.2, 4.8, 3.6),  # Equal prices share what is needed.
        ("pay_as_bid", 0.7, 0.0, 0.0, 5.2, 5.2),
    ],
)
def test_an_auction_by_hand(pricing, ask, payoff_eur, score, payment_eur, cost_eur):
    result = settled("pricing", {"pricing": pricing}, EVENING, {"household_1": {"price_eur_kwh": ask}})
    own, street = result["seats"]["household_1"], result["measures"]["class"]
    assert (own["payoff_eur"], own["score"]) == approx((payoff_eur, score))
    assert (street["payment_eur"], street["cost_eur"]) == approx((payment_eur, cost_eur))
    assert result["measures"]["optimum"]["cost_eur"] == approx(2.8)


def test_relief_that_is_withheld_leaves_an_overload():
    bids = {"ces_1": {"price_eur_kwh": 1.0, "offer_kwh": 3.0}}
    deal = {"need_kwh": 27, "seats": EVENING["seats"] | {"household_1": {"cost": 0.2, "kwh": 10, "load_kw": 29.0}}}
    result = settled("pricing", {}, deal, bids)
    assert result["measures"]["class"]["cost_eur"] == approx(2 + 4 + 3 * 0.6 + 4 * 2)
    assert result["seats"]["ces_1"]["score"] == approx(3 * (1.0 - 0.6) / 4)
    assert "overloaded" in result["headline"]


def test_shading_pays_under_pay_as_bid_and_not_under_a_uniform_price():
    scores = {}
    for pricing in ("uniform", "pay_as_bid"):
        played = Round(dealt("pricing", pricing=pricing))
        cheap = [seat for seat, own in played.lesson.own.items() if own["cost"] < 0.4]
        scores[pricing] = np.mean([score_alone(played, seat, price_eur_kwh=0.42) for seat in cheap])
        assert played.settle({}, [])["measures"]["class"]["payment_eur"] > 30
    assert scores["pay_as_bid"] > 0.8 and scores["uniform"] < 0.05


def test_each_seat_meets_low_and_high_costs():
    costs = np.array([dealt("pricing", number).costs for number in range(1, 6)])
    assert costs.min(axis=0).max() < 0.4 < costs.max(axis=0).min()


# Imbalance: both sites expect 5 kW, and use 1 kW more in 8 hours and 2 kW less in the other 4.

SITE = {"forecast_kw": [5.0] * 12, "error_kw": 1.0, "load_kw": [6.0] * 8 + [3.0] * 4}
DAY = {
    "seats": {"household_1": SITE, "ces_1": SITE | {"wear_eur_kwh": 0.2}},
    "country_is_short": [True] * 6 + [False] * 6,
}


@pytest.mark.parametrize(
    ("settlement", "built_in_eur", "payoff_eur"),
    [
        ("dual", -18 - 8 * 0.55 + 8 * 0.05, -21.6 + 12 * 0.05),
        ("dear_short", -18 - 8 * 0.90 + 8 * 0.25, -21.6 + 12 * 0.25),
        ("single", -18 - 6 * 0.55 - 2 * 0.05 + 8 * 0.05, -21.6 + 12 * 0.05),
    ],
)
def test_a_day_by_hand(settlement, built_in_eur, payoff_eur):
    result = settled("imbalance", {"settlement": settlement}, DAY, {"household_1": {"margin_kw": 1.0}})
    home, battery = result["seats"].values()
    assert (home["built_in_eur"], home["payoff_eur"]) == approx((built_in_eur, payoff_eur))
    assert battery["payoff_eur"] == approx(-18 - 8 * 0.2)
    assert result["measures"]["class"]["cost_eur"] == approx(12 * 0.25 + 8 * 0.2)
    # With a margin of 2 kW, the battery only has to take up 24 kWh. It has room for 30.
    assert result["measures"]["optimum"] == approx({"cost_eur": 0, "imbalance_kwh": 0, "margin_kw": 2 / 5}, abs=1e-7)


def test_a_biased_bid_pays_under_some_rules_and_always_harms_the_system():
    scores = {}
    for settlement in ("dual", "dear_short", "single", "single_short"):
        lesson = dealt("imbalance", settlement=settlement)
        bids = {seat: {"margin_kw": 1.7 * size_of(seat)} for seat in lesson.seats[:-1]}
        result = Round(lesson).settle(bids, bids)
        scores[settlement] = np.mean([own["score"] for own in result["seats"].values()])
        assert result["measures"]["class"]["cost_eur"] > 2 * result["measures"]["truthful"]["cost_eur"]
    assert scores["dear_short"] > 1.5 and scores["dual"] < -1.5
    assert (scores["single"], scores["single_short"]) == approx((0, 1.7 * (9 - 3) * 0.25), abs=1e-6)
