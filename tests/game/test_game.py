"""The course of a game, its file and its tables."""

import io
import shutil
import sqlite3
from contextlib import closing

import pandas as pd
import pytest

from abm.core.errors import InputError
from abm.game import limits, views
from abm.game.debrief import players_csv, rounds_csv, standings
from abm.game.game import Game, OutOfTurn, player_id
from abm.game.store import GameFile, StoreError
from tests.game.support import ROOT, rules_of

FIXTURE = ROOT / "tests" / "fixtures" / "game-1"
RULES = rules_of("pricing", pricing="pay_as_bid")


@pytest.fixture
def game(tmp_path):
    with closing(GameFile(tmp_path / "game.sqlite")) as store:
        game = Game(store, seed=1)
        game.begin("pricing", RULES)
        yield game


def seat(game, name, role="household"):
    key = player_id(repr(name))
    game.join(key, name, role)
    return game.players[player_id(key)]


def table(text):
    return pd.read_csv(io.BytesIO(text.encode()))


@pytest.mark.parametrize("name", ["", "  ", "x" * 21, "a\x00b", "\u202eabc", "\ud800", "ADA", None, 5, ["Bo"]])
def test_a_bad_name_is_refused(game, name):
    seat(game, "Ada")
    with pytest.raises(InputError, match="name"):
        seat(game, name)


def test_seats_are_limited_and_the_street_grows_with_the_class(game):
    seat(game, "Battery", "ces")
    with pytest.raises(OutOfTurn, match="Choose another role"):
        seat(game, "Second battery", "ces")
    players = [seat(game, f"Home {number}") for number in range(99)]
    with pytest.raises(OutOfTurn, match="full"):
        seat(game, "One more")
    game.open_round(RULES)
    assert len(game.open.lesson.seats) == 99 + 2 + 1
    game.remove(players[0].id)
    late = seat(game, "Late", "aggregator")
    game.bid(late, 1, {"price_eur_kwh": 0.5, "offer_kwh": 1})
    assert list(game.bids) == ["aggregator_1"]


def test_who_finds_no_empty_seat_plays_from_the_next_round(game):
    game.open_round(RULES)
    *_, third = (seat(game, name, "aggregator") for name in "ABC")
    with pytest.raises(OutOfTurn, match="no seat"):
        game.bid(third, 1, {"price_eur_kwh": 0.5, "offer_kwh": 1})
    game.close_round()
    assert "result" not in views.for_player(game, third)["own"]
    game.open_round(RULES)
    assert "turn" in views.for_player(game, third)["own"]


def test_a_seat_passes_on_neither_its_bid_nor_its_score(game):
    first = seat(game, "Ada")
    for _ in range(2):
        game.open_round(RULES)
        game.bid(first, len(game.history), {"price_eur_kwh": 0.0})
        if len(game.history) == 1:
            game.close_round()
    assert standings(game)[0]["total"] < 0
    game.remove(first.id)
    with pytest.raises(OutOfTurn):
        game.bid(first, 2, {"price_eur_kwh": 0.1})
    second = seat(game, "Bo")
    own = views.for_player(game, second)["own"]
    assert second.seat == first.seat and (own["bid"], own["total"], own["scores"]) == (None, 0, [])


def test_a_new_game_keeps_the_players_and_the_tables_and_starts_the_scores_anew(game):
    player = seat(game, '=1+1,"Zoë"')
    game.open_round(RULES)
    game.bid(player, 1, {"price_eur_kwh": 0.0})
    with pytest.raises(OutOfTurn, match="Close the round"):
        game.begin("herding", rules_of("herding"))
    assert table(players_csv(game.history)).empty
    game.close_round()
    game.begin("herding", rules_of("herding"))
    assert [(row["name"], row["total"]) for row in standings(game)] == [(player.name, 0)]
    (row,) = table(players_csv(game.history)).itertuples()
    assert (row.name, row.lesson, row.price_eur_kwh, row.data) == ('\'=1+1,"Zoë"', "pricing", 0, "synthetic")
    assert row.score == pytest.approx(-row.private_cost * row.private_kwh)
    assert list(table(rounds_csv(game.history))["who"]) == ["class", "truthful", "optimum"]


def test_a_change_that_cannot_be_saved_does_not_happen(game):
    player = seat(game, "Ada")
    game.open_round(RULES)
    game._store._database.execute("PRAGMA query_only = ON")
    for change in (lambda: game.bid(player, 1, {"price_eur_kwh": 0.5}), game.close_round):
        with pytest.raises(StoreError, match="nothing has changed"):
            change()
    assert (game.phase, game.bids) == ("open", {})


def test_an_allowance_refills_for_each_visitor_apart():
    now = [0.0]
    allowance = limits.Allowance(2, 0.5, lambda: now[0])
    allowance.spend("a"), allowance.spend("a")
    assert allowance.is_used_up("a") and not allowance.is_used_up("b")
    now[0] = 1.9
    assert allowance.is_used_up("a")
    now[0] = 2.0
    assert not allowance.is_used_up("a")


# The file


@pytest.fixture
def stored(tmp_path):
    return shutil.copyfile(FIXTURE / "game.sqlite", tmp_path / "game.sqlite")


def test_a_game_of_format_1_carries_on(stored):
    """It has a round of each lesson, and then an open one with a bid. `expected.csv` is the table after that round."""
    with closing(GameFile(stored)) as store:
        game = Game(store)
        assert game.phase == "open" and game.bids == {"household_1": {"margin_kw": 1.5}}
        game.close_round()
        game.show_debrief(True)
        assert len(views.for_teacher(game)["debrief"]["rounds"]) == 2
        pd.testing.assert_frame_equal(
            table(players_csv(game.history)), pd.read_csv(FIXTURE / "expected.csv"), atol=1e-5
        )


def edit(sql):
    def run(path):
        with closing(sqlite3.connect(path)) as database, database:
            database.execute(sql)

    return run


@pytest.mark.parametrize(
    ("harm", "message"),
    [
        (edit("PRAGMA user_version = 2"), "format 2, from a later release.*Upgrade"),
        (edit("PRAGMA application_id = 0"), "is not the file of a game"),
        (lambda path: path.write_text("name: a scenario\n" * 50), "is not the file of a game"),
        (lambda path: path.write_bytes(path.read_bytes()[:20_000]), "is damaged"),
        (edit("DROP TABLE bids"), "is damaged"),
        (edit("UPDATE rounds SET json = '{'"), "is damaged"),
        (edit("UPDATE rounds SET json = replace(json, 'herding', 'hording')"), "is damaged"),
        (edit("DELETE FROM settings"), "is damaged"),
    ],
)
def test_a_file_that_cannot_be_used_is_refused_and_left_alone(stored, harm, message):
    harm(stored)
    before = stored.read_bytes()
    with pytest.raises(InputError, match=f"game.sqlite .*{message}"), closing(GameFile(stored)) as store:
        Game(store)
    assert stored.read_bytes()[100:] == before[100:]  # The header counts the times that it was opened for writing.


def test_a_file_serves_one_game_at_a_time(stored):
    with closing(GameFile(stored)), pytest.raises(InputError, match="in use"):
        GameFile(stored)
