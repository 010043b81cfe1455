"""The garbage collector's setting in processes that are our own."""

import gc


def collect_rarely() -> None:
    """At Python's default, collecting takes a fifth of the time that imports do, and slows each slot."""
    gc.set_threshold(50_000)
