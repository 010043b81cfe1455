"""What each kind of visitor is shown. Nothing leaves the server but through here, and the debrief's tables."""

from typing import Any

from abm.game.debrief import YARDSTICKS, comparison, debrief, rules_in_words, standings
from abm.game.forms import as_json, in_words
from abm.game.game import Game
from abm.game.lesson import Lesson
from abm.game.lessons import LESSONS
from abm.game.records import Player
from abm.game.seats import ROLES, role_of, size_of

View = dict[str, Any]


def _lesson(lesson: type[Lesson]) -> View:
    return {
        "key": lesson.key,
        "title": lesson.title,
        "story": lesson.story,
        "tasks": [{"role": role, "title": ROLES[role].title, "task": task} for role, task in lesson.tasks.items()],
        "built_in_rule": lesson.built_in_rule,
        "rule_form": as_json(lesson.rule_form),
        "measures": [{"label": each.label, "unit": each.unit} for each in lesson.measures],
        "yardsticks": list(YARDSTICKS.values()),
        "cost_meaning": lesson.cost_meaning,
    }


def _common(game: Game) -> View:
    view: View = {"phase": game.phase, "step": game.step}
    if not (lesson := game.lesson):
        return view
    view |= {"lesson": _lesson(lesson), "rules": game.settings.rules}
    if rounds := game.rounds:
        last = rounds[-1]
        changed = [key for key, value in last.rules.items() if len(rounds) > 1 and rounds[-2].rules[key] != value]
        view["round"] = {"id": last.id, "number": last.number, "changed": changed}
    if game.open:
        view["outlook"] = game.open.lesson.outlook()._asdict()
    return view


def for_screen(game: Game) -> View:
    """The street as a whole, and the scores. It has no single seat's bid, forecast or cost."""
    view, settings = _common(game), game.settings
    seats = game.open.lesson.seats if game.open else []
    seated = [player for player in game.players.values() if player.seat in seats]
    view |= {
        "viewer": "screen",
        "code": settings.code,
        "is_locked": settings.is_locked,
        "standings": [{key: value for key, value in row.items() if key != "id"} for row in standings(game)],
        "turns": [{"name": player.name, "has_decided": player.seat in game.bids} for player in seated],
    }
    if (lesson := game.lesson) and game.rounds and (result := game.rounds[-1].result):
        shown = {"headline": result["headline"], "charts": result["charts"], "rules": rules_in_words(game.rounds[-1])}
        view["result"] = shown | {"values": comparison(lesson, game.rounds[-1])}
        if settings.shows_debrief:
            view["debrief"] = debrief(lesson, game.rounds)
    return view


def for_teacher(game: Game) -> View:
    """The shared screen with the controls, so that it is as safe to project. Who plays alone also has a seat here."""
    view = for_screen(game) | {
        "viewer": "teacher",
        "lessons": [_lesson(lesson) for lesson in LESSONS.values()],
        "screen_key": game.settings.screen_key,
        "players": [{"id": player.id, "name": player.name} for player in game.players.values()],
        "has_results": any(each.result for each in game.history),
    }
    return view | ({"own": _own(game, *game.players.values())} if game.is_solo else {})


def for_player(game: Game, player: Player) -> View:
    view = _common(game) | {"viewer": "player", "own": _own(game, player)}
    if game.rounds and (result := game.rounds[-1].result):
        view["result"] = {"headline": result["headline"]}
    return view


def _own(game: Game, player: Player) -> View:
    seat, role, rows = player.seat, role_of(player.seat), standings(game)
    standing = next(row for row in rows if row["id"] == player.id)
    own: View = {"name": player.name, "role": role, "title": ROLES[role].title, "size": size_of(seat)}
    own |= {"total": standing["total"], "rank": standing["rank"], "among": len(rows)}
    if game.open and seat in (lesson := game.open.lesson).seats:
        form, bid = lesson.form(seat), game.bids.get(seat)
        own["turn"] = {
            "facts": lesson.facts(seat),
            "form": as_json(form),
            "first_guess": lesson.first_guess(seat),
            "built_in_words": in_words(form, lesson.built_in[seat]),
        }
        own["bid"] = bid
    played = [(each, each.result["seats"][seat]) for each in game.rounds if each.result and player in each.players]
    own["scores"] = [{"number": each.number, "score": result["score"]} for each, result in played]
    if played and played[-1][0].id == game.rounds[-1].id:
        own["result"] = played[-1][1]
    return own
