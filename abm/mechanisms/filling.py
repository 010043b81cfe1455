"""Progressive filling, compiled. It is imported only when capacity is scarce, since Numba takes long to load."""

import numpy as np

from abm.core.arrays import Floats
from abm.core.compiling import compiled

_NOTHING_KW = 1e-9


@compiled()
def fill(effect: Floats, room_kw: Floats, start: Floats, end: Floats, weight: Floats) -> Floats:
    """(slots, meters): a max-min fair division of `room_kw`, the capacity under each limit.

    Think of water rising in connected vessels. One level rises for all meters. While it is between a meter's `start`
    and `end`, that meter gains `weight` kW for each unit. When a limit is reached, the meters that affect it stop, and
    the others go on.
    """
    taken, (limits, meters) = np.zeros(start.shape), effect.shape
    for slot in range(len(start)):
        left, stopped, level = room_kw[slot].copy(), np.zeros(meters, np.bool_), -np.inf
        rate = np.zeros(limits)
        while True:
            corner, rate[:] = np.inf, 0.0
            for meter in range(meters):
                if stopped[meter] or end[slot, meter] <= level:
                    stopped[meter] = True
                elif start[slot, meter] > level:
                    corner = min(corner, start[slot, meter])
                else:
                    corner = min(corner, end[slot, meter])
                    for limit in range(limits):
                        rate[limit] += effect[limit, meter] * weight[slot, meter]
            if corner == np.inf:
                break
            rise, full = corner - level, -1
            for limit in range(limits):
                if rate[limit] > 0 and rate[limit] * rise > left[limit] + _NOTHING_KW:
                    rise, full = max(left[limit], 0.0) / rate[limit], limit
            for limit in range(limits):
                if rate[limit] > 0:
                    left[limit] -= rate[limit] * rise
            for meter in range(meters):
                if not stopped[meter] and start[slot, meter] <= level:
                    taken[slot, meter] += weight[slot, meter] * rise
                if full >= 0 and effect[full, meter] > 0:
                    stopped[meter] = True
            level = corner if full < 0 else level + rise
    return taken
