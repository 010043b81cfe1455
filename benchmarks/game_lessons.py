"""The figures that the lesson plans in docs/lessons quote: `python -m benchmarks.game_lessons`.

Each is a mean over 20 rounds in the smallest street. A score is that of one seat which alone leaves the built-in plan.
"""

from collections.abc import Callable, Iterable
from typing import Any

import numpy as np

from abm.game.forms import Answers
from abm.game.lesson import Lesson
from abm.game.scoring import Round
from abm.game.seats import size_of
from tests.game.support import dealt

ROUNDS = 20
SEATS = ("household_1", "aggregator_1", "ces_1")
Strategy = Callable[[Any, str], Answers]
"""What a seat changes in the built-in agent's decision."""


def rounds(lesson: str, **rules: Any) -> list[Round]:
    print(f"\n{lesson}: {rules}")
    return [Round(dealt(lesson, number, **rules)) for number in range(1, ROUNDS + 1)]


def street(label: str, played: list[Round], strategy: Strategy | None = None, who: str = "class") -> dict[str, float]:
    """The lesson's measures if every seat follows `strategy`."""
    found = [each.settle(bids(each.lesson, each.lesson.seats, strategy), ())["measures"][who] for each in played]
    return shown(label, {key: float(np.mean([each[key] for each in found])) for key in found[0]})


def scores(label: str, played: list[Round], strategy: Strategy) -> dict[str, float]:
    def score(each: Round, seat: str) -> float:
        return each.settle(bids(each.lesson, [seat], strategy), [seat])["seats"][seat]["score"]

    return shown(label, {seat: float(np.mean([score(each, seat) for each in played])) for seat in SEATS})


def shown(label: str, means: dict[str, float]) -> dict[str, float]:
    print(f"  {label:<40}", {key: round(mean, 2) for key, mean in means.items()})
    return means


def bids(lesson: Lesson, seats: Iterable[str], strategy: Strategy | None) -> dict[str, Answers]:
    return {seat: lesson.built_in[seat] | strategy(lesson, seat) for seat in seats} if strategy else {}


def least_cost(lesson: Any, seat: str) -> Answers:
    """The plan that the phone shows as the cheapest, with the cost of waiting."""
    sign = -1 if seat == lesson.battery else 1
    return min(lesson.options(seat), key=lambda plan: sign * float(lesson.preview(seat, plan).facts[-1][1].split()[0]))


def at_least(price: float) -> Strategy:
    return lambda lesson, seat: {"price_eur_kwh": max(price, lesson.own[seat]["cost"])}


def with_margin(lesson: Any, seat: str) -> Answers:
    return {"margin_kw": 1.7 * size_of(seat)}


def idle_battery(lesson: Any, seat: str) -> Answers:
    return {"absorb_percent": 0.0} if seat == "ces_1" else {}


def main() -> None:
    for tariff, grid in (("flat", "none"), *(("night", grid) for grid in ("none", "price", "peak", "limit"))):
        played = rounds("herding", tariff=tariff, grid=grid)
        street("all built-in", played)
        street("all take their cheapest plan", played, least_cost)
        street("optimum", played, who="optimum")
    for need, cap, price in ((0.6, 1.0, 0.42), (0.9, 2.0, 2.0)):
        for pricing in ("uniform", "pay_as_bid"):
            played = rounds("pricing", pricing=pricing, need=need, cap=cap)
            street("all built-in", played)
            street(f"all ask at least {price}", played, at_least(price))
            scores(f"score of asking at least {price}", played, at_least(price))
    for settlement in ("dual", "dear_short", "single", "single_short"):
        played = rounds("imbalance", settlement=settlement)
        street("all built-in", played)
        street("optimum", played, who="optimum")
        street("all add 1.7 kW a home", played, with_margin)
        scores("score of adding 1.7 kW a home", played, with_margin)
        scores("score of an idle battery", played, idle_battery)


if __name__ == "__main__":
    main()
