"""The hot-spot temperature of oil-immersed transformers and the ageing of their paper, after IEC 60076-7."""

import math

import numpy as np

from abm.core.arrays import Floats
from abm.grid.network_spec import Thermal


def ageing_rate(hot_spot_c: Floats, paper: str) -> Floats:
    """The hours of life that one hour at this temperature takes."""
    if paper == "upgraded":
        return np.exp(15_000 / (110 + 273) - 15_000 / (hot_spot_c + 273))
    return 2 ** np.minimum((hot_spot_c - 98) / 6, 200)  # The cap keeps an absurd overload from overflowing.


class HotSpot:
    """The standard's three differential equations, solved exactly for a load that is constant in each slot.

    The transformers begin in the steady state of the first slot's load, unless `state` is set before.
    """

    def __init__(self, spec: Thermal, step_minutes: float) -> None:
        self.spec, self._splits = spec, math.ceil(step_minutes)
        self._minutes = step_minutes / self._splits
        self.state: Floats | None = None
        """(3, transformers): the top oil's temperature, and the two terms of the hot spot's rise over it."""

    def advance(self, loading: Floats, rms_loading: Floats, ambient_c: Floats) -> tuple[Floats, Floats]:
        """Each slot's highest hot spot in degC and its loss of life in hours, as (slots, transformers).

        `loading` is the current over the rated one in the busiest phase, whose winding has the hot spot. The phases
        share one tank, so the oil follows their total losses, and so `rms_loading`, the root mean square over them.
        Ageing is far from linear, so it is summed minute by minute.
        """
        from scipy.signal import lfilter  # It takes a fifth of the time of all other imports.

        spec = self.spec
        oil = ambient_c[:, None] + spec.oil_rise_k * (
            ((1 + spec.loss_ratio * rms_loading**2) / (1 + spec.loss_ratio)) ** spec.oil_exponent
        )
        rise = spec.hot_spot_rise_k * loading**spec.winding_exponent
        steady = np.array([oil, spec.k21 * rise, (spec.k21 - 1) * rise])
        minutes = (spec.k11 * spec.oil_minutes, spec.k22 * spec.winding_minutes, spec.oil_minutes / spec.k22)
        before, courses = steady[:, 0] if self.state is None else self.state, []
        for target, start, constant in zip(steady, before, minutes, strict=True):
            kept = math.exp(-self._minutes / constant)
            target = target.repeat(self._splits, axis=0)
            courses.append(lfilter([1 - kept], [1, -kept], target, axis=0, zi=kept * start[None])[0])
        self.state = np.array([course[-1] for course in courses])
        hot_c = np.vstack([before[0] + before[1] - before[2], courses[0] + courses[1] - courses[2]])
        rates, by_slot = ageing_rate((hot_c[:-1] + hot_c[1:]) / 2, spec.paper), (len(loading), self._splits, -1)
        return hot_c[1:].reshape(by_slot).max(axis=1), rates.reshape(by_slot).sum(axis=1) * self._minutes / 60
