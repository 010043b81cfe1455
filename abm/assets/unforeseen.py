"""Cars whose stays the home does not know in advance.

When such a car is plugged in, the home learns its departure and its need at the next slot's start. Plans and rehearsals
work on `as_known`, the same cars without the stays that are still to come. Only delivery sees them all.
"""

import copy
from collections.abc import Sequence

import numpy as np

from abm.assets.charging import Charging, Stays
from abm.assets.device import Now, Outlook, Site, State
from abm.assets.ev import Ev, Evs
from abm.core.arrays import Bools, Floats, Ints
from abm.optimize.problem import Part

_KEPT_VIEWS = 3


def is_unforeseen(spec: Ev | None) -> bool:
    return spec is not None and spec.visits is not None and not spec.visits.foreseen


class UnforeseenEvs(Evs):
    level = "known_kwh"
    """The energy as the home knows it. While a car is away, that is what it left with."""
    _foreseen = Evs
    """The same cars if all their stays are known."""

    def __init__(self, site: Site, specs: Sequence[Ev | None]) -> None:
        super().__init__(site, specs)
        self._whole = self._foreseen(site, specs)
        self._unforeseen = np.array([is_unforeseen(spec) for spec in specs])
        self._known_from = np.where(self._unforeseen, np.ceil(self.arrive), 0)
        self._surprises = np.unique(self._known_from[(self._known_from > 0) & (self._known_from < site.grid.size)])
        self._views: dict[int, Evs] = {}

    def surprises(self) -> Ints:
        return self._surprises.astype(np.int64)

    def as_known(self, slot: int | None) -> Evs:
        if slot is None:
            return self._whole
        arrivals = int(self._surprises.searchsorted(slot, side="right"))
        if arrivals not in self._views:
            since = self._surprises[arrivals - 1] if arrivals else 0
            known = (self._known_from <= since) & (self.arrive < self.site.grid.size) & (self.leave > since)
            view, rows = copy.copy(self._whole), known.any(axis=1)
            Charging.__init__(
                view,
                self.site,
                self.charger,
                Stays(self.arrive[rows], self.leave[rows], self.need_kwh[rows], known[rows]),
            )
            self._views = dict([*self._views.items(), (arrivals, view)][-_KEPT_VIEWS:])
        return self._views[arrivals]

    def _is_known(self, cars: Evs, slot: int) -> Bools:
        """The homes that know their car's energy when `slot` begins."""
        return ~self._unforeseen | ((cars.arrive <= slot) & (cars.leave > slot)).any(axis=0)

    def initial_state(self) -> State:
        state = super().initial_state()
        return {**state, self.level: np.where(self._is_known(self, 0), state["energy_kwh"], self.charger.target_kwh)}

    # Planning

    def _seen(self, outlook: Outlook, state: State) -> State:
        return state if outlook.known_at is None else {**state, "energy_kwh": state[self.level]}

    def reach_kw(self, outlook: Outlook, side: int) -> Floats:
        return self.as_known(outlook.known_at).reach_kw(outlook, side)

    def parts(self, outlook: Outlook, state: State) -> list[Part]:
        return self.as_known(outlook.known_at).parts(outlook, self._seen(outlook, state))

    def setpoints(self, outlook: Outlook, state: State, kw: Floats) -> Floats:
        """A car that the plan does not know of waits for the next one, as far as its departure allows."""
        cars = self.as_known(outlook.known_at)
        is_away = self._unforeseen & (cars.calendar(outlook.first, outlook.stop).present == 0)
        return np.where(is_away, 0.0, cars.setpoints(outlook, self._seen(outlook, state), kw))

    # Delivery and its rehearsal

    def wish(self, now: Now, state: State, setpoint: Floats | None) -> Floats:
        return self.as_known(now.known_at).wish(now, state, setpoint)

    def step_down(self, now: Now, state: State, kw: Floats) -> Floats:
        return self.as_known(now.known_at).step_down(now, state, kw)

    def advance(self, now: Now, state: State, kw: Floats) -> State:
        cars = self.as_known(now.known_at)
        after = cars.advance(now, state, kw)
        was_in = ((cars.arrive < now.slot + 1) & (cars.leave > now.slot)).any(axis=0)
        left_with = np.where(was_in, after["energy_kwh"] + after["used_kwh"], state[self.level])
        return {**after, self.level: np.where(self._is_known(cars, now.slot + 1), after["energy_kwh"], left_with)}
