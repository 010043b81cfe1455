"""A round's result: the street beside its yardsticks, and each player against the built-in agent in the same seat."""

from collections.abc import Collection
from typing import Any

from abm.game.forms import in_words
from abm.game.lesson import Decisions, Lesson
from abm.game.seats import size_of


class Round:
    """Making one does all the work that needs no bids, so that the result comes soon after they are in."""

    def __init__(self, lesson: Lesson) -> None:
        self.lesson = lesson
        self._truthful = lesson.play(lesson.built_in)
        self._yardsticks = {"truthful": lesson.measure(self._truthful, lesson.built_in), "optimum": lesson.optimum()}

    def settle(self, bids: Decisions, players: Collection[str]) -> dict[str, Any]:
        """The result as JSON, with a part for each seat of `players`. Built-in agents decide where there is no bid."""
        lesson = self.lesson
        decisions = {**lesson.built_in, **bids}
        run, seats = lesson.play(decisions), {}
        for seat in (seat for seat in lesson.seats if seat in players):
            money = lesson.money(run, decisions, seat)
            payoff_eur = sum(money.values())
            is_same = decisions[seat] == lesson.built_in[seat]
            built_in_eur = payoff_eur if is_same else self._built_in_eur(decisions, seat)
            headline, charts = lesson.own_review(run, decisions, seat)
            seats[seat] = {
                "decided": seat in bids,
                "decision": decisions[seat],
                "built_in": lesson.built_in[seat],
                "decision_words": in_words(lesson.form(seat), decisions[seat]),
                "built_in_words": in_words(lesson.form(seat), lesson.built_in[seat]),
                "money": money,
                "payoff_eur": payoff_eur,
                "built_in_eur": built_in_eur,
                "score": round((payoff_eur - built_in_eur) / size_of(seat), 6) + 0.0,
                "headline": headline,
                "charts": charts,
            }
        headline, charts = lesson.review(run, decisions)
        measures = {"class": lesson.measure(run, decisions), **self._yardsticks}
        return {"headline": headline, "charts": charts, "measures": measures, "seats": seats}

    def _built_in_eur(self, decisions: Decisions, seat: str) -> float:
        """What the built-in agent would have gained in this seat, with everybody else deciding as they did."""
        lesson = self.lesson
        instead = {**decisions, seat: lesson.built_in[seat]}
        run = lesson.stage.replay(lesson.orders(instead)) if lesson.seats_interact else self._truthful
        return sum(lesson.money(run, instead, seat).values())
