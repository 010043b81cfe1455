"""Solve a model in rounds: first without binaries, and then with binaries where a point broke an either-or rule."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np

from abm.core.arrays import Bools, Floats, Ints
from abm.optimize.milp import TOLERANCE, Flow, Model, Program, Result

Write = Callable[[Ints], tuple[Model, list[Flow]]]
"""Gives the model of some sites, and the flows whose values are wanted."""
Run = Callable[[Program, int], tuple[Result, str]]
"""Takes a programme and its site. Gives the result and the name of the solver."""

LAZY_ROUNDS = 4
"""If a point still breaks a rule after this many rounds with binaries, every rule gets them in every entry."""


@dataclass(slots=True)
class Attempt:
    """A site's result so far. It is final unless `binaries` names those for another round."""

    site: int
    result: Result
    solver: str
    is_relaxed: bool
    values: list[Floats] = field(default_factory=list)
    binaries: dict[str, Bools] | None = None


def solve(model: Model, flows: list[Flow], run: Run, site: int = 0) -> Attempt:
    """All rounds, for a model of one site."""
    attempts = relax(lambda _: (model, flows), np.array([site]), run)
    return attempts[0] if attempts[0].binaries is None else finish(lambda _: (model, flows), attempts, run)[0]


def relax(write: Write, sites: Ints, run: Run) -> list[Attempt]:
    """The first round, for several sites at once."""
    return _round(write, sites, None, run)


def finish(write: Write, attempts: list[Attempt], run: Run) -> list[Attempt]:
    """The other rounds. Like sites need like binaries, so all get those that any needs, and share one structure."""
    final, rounds = [], 0
    while attempts:
        binaries: dict[str, Bools] = {}
        for attempt in attempts:
            for name, entries in (attempt.binaries or {}).items():
                binaries[name] = entries | binaries.get(name, False)
        if rounds >= LAZY_ROUNDS or any(attempt.result.timed_out for attempt in attempts):
            binaries = {name: np.ones_like(entries) for name, entries in binaries.items()}
        later = _round(write, np.array([attempt.site for attempt in attempts]), binaries, run)
        for before, attempt in zip(attempts, later, strict=True):  # Each round is a relaxation of the next.
            result = attempt.result
            result.bound = min(max(result.bound, before.result.bound), result.cost)
            result.timed_out |= before.result.timed_out
        final += [attempt for attempt in later if attempt.binaries is None]
        attempts, rounds = [attempt for attempt in later if attempt.binaries is not None], rounds + 1
    return final


def _round(write: Write, sites: Ints, binaries: dict[str, Bools] | None, run: Run) -> list[Attempt]:
    """Without `binaries`, all integers are relaxed."""
    is_relaxed, had = binaries is None, binaries or {}
    model, flows = write(sites)
    model.add_binaries(had)
    programs, used = list(model.programs()), model.used()
    x, attempts = np.zeros((len(sites), model.size)), []
    for row, (site, program) in enumerate(zip(sites.tolist(), programs, strict=True)):
        result, solver = run(replace(program, integer=program.integer & (not is_relaxed)), site)
        attempts.append(Attempt(site, result, solver, is_relaxed))
        if result.x is not None:
            whole = np.where(program.integer, result.x.round(), result.x)
            if is_relaxed and (abs(whole - result.x) > TOLERANCE).any():
                attempts[-1].binaries = {}
            x[row, used] = whole.clip(program.lower, program.upper)
            result.x = x[row]
    wanted, values = model.wanted_binaries(x), [flow.at(x) for flow in flows]
    for row, attempt in enumerate(attempts):
        if attempt.result.x is not None:
            attempt.values = [each[row] for each in values]
            if attempt.binaries is not None or any(entries[row].any() for entries in wanted.values()):
                attempt.binaries = {name: entries[row] | had.get(name, False) for name, entries in wanted.items()}
    return attempts
