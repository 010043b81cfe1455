"""The errors that users see as a message, not as a traceback."""

import difflib
from collections.abc import Iterable


class AbmError(Exception):
    """The base of all errors that a user can put right. The message says what is wrong, where, and what to do."""


class InputError(AbmError, ValueError):
    """A scenario, a data file or an argument is wrong."""


class SolverError(AbmError):
    """The solver that was asked for cannot do the work."""


def suggest(word: str, valid: Iterable[str]) -> str:
    """A sentence that offers the valid word nearest to `word`, or else lists the valid ones."""
    words = list(valid)
    if near := difflib.get_close_matches(word.lower(), words, cutoff=0.5):
        likeness = {each: difflib.SequenceMatcher(None, each, word.lower()).ratio() for each in near}
        # A slip is seldom in the first letter, so that settles a tie.
        return f"Did you mean '{max(near, key=lambda each: (likeness[each], each[:1] == word[:1].lower()))}'?"
    return f"Choose from: {', '.join(words)}." if words else "None is known."
