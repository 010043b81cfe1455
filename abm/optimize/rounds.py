"""Plan sites in rounds: first without binaries, and then with binaries where a plan broke an either-or rule."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np

from abm.core.arrays import Bools, Floats, Ints
from abm.optimize.compact import Compact
from abm.optimize.milp import TOLERANCE, Program, Result
from abm.optimize.problem import Problem

Run = Callable[[Program, int], tuple[Result, str]]
"""Takes a programme and its site. Gives the result and the path's name."""

LAZY_ROUNDS = 4
"""If a plan still breaks a rule after this many rounds with binaries, every rule gets them in every slot."""


@dataclass(slots=True)
class Attempt:
    """A site's plan so far. It is final unless `switched` names the binaries for another round."""

    site: int
    result: Result
    path: str
    kw: list[Floats] = field(default_factory=list)
    switched: dict[str, Bools] | None = None


def relax(problem: Problem, sites: Ints, run: Run) -> list[Attempt]:
    """The first round, for several sites at once. It leaves out any site with a number that is not finite."""
    return _round(problem, sites, None, run)


def finish(problem: Problem, attempts: list[Attempt], run: Run) -> list[Attempt]:
    """The other rounds. Like sites need like binaries, so all get those that any needs, and share one structure."""
    final = []
    for number in range(LAZY_ROUNDS + 1):
        switched: dict[str, Bools] = {}
        for attempt in attempts:
            for rule, at in (attempt.switched or {}).items():
                switched[rule] = at | switched.get(rule, np.False_)
        if last := number == LAZY_ROUNDS or any(attempt.result.timed_out for attempt in attempts):
            switched = {rule: np.ones_like(at) for rule, at in switched.items()}
        attempts = _round(problem, np.array([attempt.site for attempt in attempts]), switched, run)
        # What still looks broken when everything has a binary is within the back end's own tolerance.
        final += [attempt for attempt in attempts if last or attempt.switched is None]
        if last or not (attempts := [attempt for attempt in attempts if attempt.switched is not None]):
            break
    return final


def _round(problem: Problem, sites: Ints, switched: dict[str, Bools] | None, run: Run) -> list[Attempt]:
    with np.errstate(invalid="ignore"):
        stated = Compact(problem, sites, {rule: at for rule, at in (switched or {}).items() if at.any()})
        sheet, programs = stated.sheet, list(stated.sheet.programs())
    x, used, attempts = np.zeros((sheet.size, len(sites))), sheet.used(), {}
    fractional = np.zeros(len(sites), bool)
    for column, program in enumerate(programs):
        if program is None:
            continue
        integer = program.integer
        result, path = run(replace(program, integer=integer & (switched is not None)), int(sites[column]))
        attempts[column] = Attempt(int(sites[column]), result, path)
        if result.x is not None:
            whole = np.where(integer, result.x.round(), result.x)
            fractional[column] = switched is None and (abs(whole - result.x) > TOLERANCE).any()
            x[used, column] = whole.clip(program.lower, program.upper)
    with np.errstate(invalid="ignore"):
        broken, flows = sheet.broken(x), [flow.at(x) for flow in stated.parts]
    for column, attempt in attempts.items():
        if attempt.result.x is None:
            continue
        attempt.kw = [kw[:, column] for kw in flows]
        had = switched or {}
        more = {rule: at[:, column] & ~had.get(rule, np.False_) for rule, at in broken.items()}
        if fractional[column] or any(at.any() for at in more.values()):
            for rule, at in more.items():
                if at.any():
                    at |= np.broadcast_to(sheet.rules[rule][2], broken[rule].shape)[:, column]
            attempt.switched = {rule: at | had.get(rule, np.False_) for rule, at in more.items()}
    return list(attempts.values())
