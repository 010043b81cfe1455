"""The nucleolus: the division that makes the largest gain from leaving as small as possible, then the next."""

import numpy as np

from abm.core.arrays import Bools, Floats
from abm.core.errors import AbmError


def nucleolus(coalitions: Bools, worths: Floats) -> Floats:
    """Each member's saving under the nucleolus.

    The last of `coalitions` must be that of all members, and joining two coalitions must never lower their worth.

    Each linear programme minimises the largest gain among the coalitions that are still open. One with a nonzero dual
    has that gain in every optimum, so its sum is fixed. So is that of every coalition that follows from fixed ones.
    """
    from scipy.linalg import null_space
    from scipy.optimize import linprog

    if (scale := float(worths[-1])) <= 1e-12:
        return np.zeros(coalitions.shape[1])
    rows, worths = coalitions.astype(float), worths / scale
    fixed, sums = rows[-1:], worths[-1:]
    while (free := null_space(fixed)).size:
        is_open = abs(rows @ free).max(axis=1) > 1e-9
        rows, worths = rows[is_open], worths[is_open]
        found = linprog(
            np.r_[np.zeros(rows.shape[1]), 1.0],
            np.column_stack([-rows, -np.ones(len(rows))]),
            -worths,
            np.column_stack([fixed, np.zeros(len(fixed))]),
            sums,
            bounds=(None, None),
        )
        if not found.success:
            raise AbmError(f"The nucleolus was not found ({found.message}). Report it as a bug.")
        for row in rows[found.ineqlin.marginals < -1e-7]:
            if np.linalg.matrix_rank(more := np.vstack([fixed, row])) > len(fixed):
                fixed, sums = more, np.append(sums, row @ found.x[:-1])
    return np.linalg.solve(fixed, sums) * scale
