"""Looking back: the scores, the class beside its yardsticks, and the tables for a spreadsheet."""

from collections import Counter
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from abm.core.spreadsheet import csv_text
from abm.game.charts import chart, series
from abm.game.forms import in_words
from abm.game.game import Game
from abm.game.lesson import Lesson
from abm.game.lessons import LESSONS
from abm.game.records import PlayedRound
from abm.game.seats import ROLES, role_of, size_of

YARDSTICKS = {"class": "Class", "truthful": "Truthful agents", "optimum": "Central optimum"}
_COLOURS = {"class": "blue", "truthful": "grey", "optimum": "green"}


def standings(game: Game) -> list[dict[str, Any]]:
    """Each player's total and last score in this game, the best first. Equal totals share a rank."""
    totals: dict[str, float] = dict.fromkeys(game.players, 0.0)
    last: dict[str, float] = {}
    for played in game.rounds:
        if played.result:
            last = {player.id: played.result["seats"][player.seat]["score"] for player in played.players}
            totals = {key: total + last.get(key, 0.0) for key, total in totals.items()}
    rows: list[dict[str, Any]] = [
        {"id": key, "name": player.name, "role": ROLES[role_of(player.seat)].title}
        | {"total": round(totals[key], 2) + 0.0, "last": last.get(key)}
        for key, player in game.players.items()
        if key in totals
    ]
    counts = Counter(row["total"] for row in rows)
    ranks = {total: 1 + sum(count for other, count in counts.items() if other > total) for total in counts}
    return sorted((row | {"rank": ranks[row["total"]]} for row in rows), key=lambda row: row["rank"])


def rules_in_words(played: PlayedRound) -> str:
    return ", ".join(words for _, words in in_words(LESSONS[played.lesson].rule_form, played.rules))


def comparison(lesson: type[Lesson], played: PlayedRound) -> list[list[str]]:
    """For each of the lesson's measures, its value under each of `YARDSTICKS`."""
    assert played.result is not None
    measures = played.result["measures"]
    return [
        [
            f"{round(measures[who][each.key], each.digits) + 0.0:.{each.digits}f}"
            if each.key in measures[who]
            else "n/a"
            for who in YARDSTICKS
        ]
        for each in lesson.measures
    ]


def debrief(lesson: type[Lesson], rounds: Sequence[PlayedRound]) -> dict[str, Any]:
    places, charts = [f"Round {each.number}" for each in rounds], []
    results = [each.result["measures"] for each in rounds if each.result]
    for measure in lesson.measures[:2]:
        drawn = [
            series(name, "beside", _COLOURS[who], [each[who].get(measure.key, np.nan) for each in results])
            for who, name in YARDSTICKS.items()
            if measure.key in results[0][who]
        ]
        charts.append(chart(measure.label, measure.unit, places, *drawn))
    rows = [
        {
            "number": each.number,
            "rules": rules_in_words(each),
            "values": comparison(lesson, each),
        }
        for each in rounds
    ]
    return {"charts": charts, "rounds": rows, "questions": lesson.questions}


def players_csv(history: Sequence[PlayedRound]) -> str:
    """A row for each player in each closed round."""
    rows = []
    for played in history:
        for player in played.players:
            assert played.result is not None
            own, private = played.result["seats"][player.seat], played.deal["seats"][player.seat]
            rows.append(
                _about(played)
                | {"name": player.name, "role": role_of(player.seat), "seat": player.seat, "size": size_of(player.seat)}
                | {key: own[key] for key in ("decided", "payoff_eur", "built_in_eur", "score")}
                | own["decision"]
                | {f"built_in_{key}": value for key, value in own["built_in"].items()}
                | {f"private_{key}": value for key, value in private.items() if not isinstance(value, list)}
            )
    return _csv(rows, "name")


def rounds_csv(history: Sequence[PlayedRound]) -> str:
    """A row for the class, the truthful agents and the central optimum in each closed round."""
    rows = [
        _about(played) | {"who": who} | played.result["measures"][who]
        for played in history
        if played.result
        for who in YARDSTICKS
    ]
    return _csv(rows, "who")


def _about(played: PlayedRound) -> dict[str, Any]:
    rules = rules_in_words(played)
    return {"game": played.game, "lesson": played.lesson, "round": played.number, "rules": rules, "data": "synthetic"}


def _csv(rows: list[dict[str, Any]], subject: str) -> str:
    table = pd.DataFrame(rows) if rows else pd.DataFrame(columns=["game", "lesson", "round", "rules", "data", subject])
    return "\ufeff" + csv_text(table.round(6))  # With that mark, spreadsheets read names as UTF-8.
