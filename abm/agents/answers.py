"""Checking the numbers that a plug-in gives back."""

import math
from typing import Any

import numpy as np

from abm.core.arrays import Floats
from abm.core.errors import InputError


def finite(answer: Any, source: str, count: int | None = None) -> Floats:
    """One number, or else `count` of them, for which a single one may stand. `source` names the method."""
    if count is None and isinstance(answer, float) and math.isfinite(answer):
        return np.array(answer)
    try:
        values = np.asarray(answer, float)
        if values.shape != (count,):
            values = values.reshape(()) if count is None else np.broadcast_to(values, count)
        if np.count_nonzero(np.isfinite(values)) == values.size:
            return values
    except (TypeError, ValueError):
        pass
    wanted = "one finite number" + ("" if count in (None, 1) else f", or {count} of them")
    given = f"an array of shape {answer.shape}" if isinstance(answer, np.ndarray) and answer.size > 8 else repr(answer)
    raise InputError(f"{source} returned {given[:100]}. It must return {wanted}.")
