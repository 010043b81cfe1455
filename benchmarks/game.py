"""`abm game` with 60 players on loopback: the time from closing a round until the last phone has its result."""

import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np

from benchmarks.measure import report
from tests.game.support import Client, by_lot, rules_of, serving

ROLES = ["ces"] + ["aggregator"] * 5 + ["household"] * 54
ROUNDS = 3
CASES = (
    ("herding", {"tariff": "night", "grid": "price"}),
    ("herding", {"tariff": "night", "grid": "limit"}),
    ("pricing", {"pricing": "pay_as_bid"}),
    ("imbalance", {"settlement": "dear_short"}),
)


def result_arrives(player: Client, stamp: str) -> float:
    while "result" not in (view := player.view(stamp))["own"]:
        stamp = view["stamp"]
    return time.perf_counter()


def main() -> None:
    rng = np.random.default_rng(1)
    with (
        tempfile.TemporaryDirectory() as folder,
        serving(Path(folder, "game.sqlite"), "--seed=1") as teacher,
        ThreadPoolExecutor(len(ROLES)) as phones,
    ):
        players = [teacher.seat(f"Player {number}", role) for number, role in enumerate(ROLES)]
        for lesson, chosen in CASES:
            rules, seconds, bidding = rules_of(lesson, **chosen), [], []
            teacher.command("begin", lesson=lesson, rules=rules)
            for _ in range(ROUNDS):
                teacher.command("open", rules=rules)
                # Decisions by lot are the hard case: each that differs from the built-in one needs its own run.
                decisions = [by_lot(player.view()["own"]["turn"]["form"], rng) for player in players]
                began = time.perf_counter()
                views = list(phones.map(lambda player, decision: player.bid(**decision), players, decisions))
                bidding.append(time.perf_counter() - began)
                arrivals = phones.map(result_arrives, players, [view["stamp"] for view in views])
                time.sleep(0.3)  # Until all are waiting.
                began = time.perf_counter()
                teacher.command("close")
                seconds.append(max(arrivals) - began)
            detail = f"slowest of {ROUNDS} rounds; all bids at once take {max(bidding):.2f} s"
            name = f"{len(players)} players: {lesson}, {', '.join(chosen.values())}"
            report(name, max(seconds), detail, most=2, unit=" s")
