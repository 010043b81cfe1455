"""The devices of format 1."""

from collections.abc import Sequence

import numpy as np

from abm.assets.appliance import Interruptibles
from abm.assets.battery import Batteries, CommunityBattery, Shares
from abm.assets.charging import SLACK, Charging
from abm.assets.device import Now, Outlook, Site, State
from abm.assets.ev import Ev, Evs
from abm.assets.heat_pump import HeatPumps
from abm.assets.redivision import RedividedShares
from abm.assets.unforeseen import UnforeseenEvs
from abm.core.arrays import Floats
from abm.legacy import FORMAT_1
from abm.optimize.problem import RuledStore


@FORMAT_1.replaces(Batteries)
class OpenEndedBatteries(Batteries):
    """`terminal` applies in the last plan too, so the period need not end with the energy that it began with."""

    def _aim(self, store: RuledStore, outlook: Outlook) -> None:
        self._apply_terminal(store, outlook)


@FORMAT_1.replaces(Shares)
class OpenEndedShares(Shares, OpenEndedBatteries):
    pass


@FORMAT_1.replaces(RedividedShares)
class OpenEndedRedividedShares(RedividedShares, OpenEndedBatteries):
    pass


@FORMAT_1.replaces(CommunityBattery)
class OpenEndedCommunityBattery(CommunityBattery, OpenEndedBatteries):
    pass


class WholeSlotCharging(Charging):
    """It never charges for part of a slot, and `v2h` is planned for the inflexible load alone."""

    def _discharge_kw(self, outlook: Outlook, present: Floats) -> Floats:
        kw = super()._discharge_kw(outlook, present)
        if self.never_exports is None:
            return kw
        return np.where(self.never_exports, np.minimum(kw, outlook.base_kw.clip(min=0)), kw)

    def _store(self, outlook: Outlook, state: State) -> RuledStore:
        store = super()._store(outlook, state)
        store.never_exports, store.top_up_kwh = False, np.nan
        return store

    def _least_kw(self, present: Floats, energy: Floats) -> Floats:
        return present * self.charger.min_power_kw

    def step_down(self, now: Now, state: State, kw: Floats) -> Floats:
        """It also avoids a power that leaves a remainder too small to be charged later."""
        charger, energy = self.charger, state["energy_kwh"]
        stays, row = self._at(now.slot)
        least_kw = self._least_kw(stays.present[row], energy)
        leaving_room_kw = (charger.max_kwh - energy) / self._kwh_per_kw - charger.min_power_kw
        stranded = (kw > leaving_room_kw + SLACK) & (energy + kw * self._kwh_per_kw < charger.target_kwh - SLACK)
        lower_kw = np.where(leaving_room_kw >= least_kw - SLACK, leaving_room_kw, 0.0)
        in_time = energy + lower_kw * self._kwh_per_kw >= stays.floor_kwh[row] - SLACK
        # Waiting helps only if one later slot can do it all.
        helps = (lower_kw > 0) | (charger.target_kwh - energy <= charger.power_kw * self._kwh_per_kw + SLACK)
        return super().step_down(now, state, np.where(stranded & in_time & helps & (kw > 0), lower_kw, kw))


@FORMAT_1.replaces(Interruptibles)
class WholeSlotInterruptibles(Interruptibles, WholeSlotCharging):
    pass


@FORMAT_1.replaces(Evs)
class ShortSightedEvs(Evs, WholeSlotCharging):
    """A car's energy has no worth beyond a plan's horizon."""

    def __init__(self, site: Site, specs: Sequence[Ev | None]) -> None:
        super().__init__(site, specs)
        self.looks_beyond = False


@FORMAT_1.replaces(UnforeseenEvs)
class ShortSightedUnforeseenEvs(UnforeseenEvs, ShortSightedEvs):
    _foreseen = ShortSightedEvs


@FORMAT_1.replaces(HeatPumps)
class ThriftyHeatPumps(HeatPumps):
    """Unless `keep_mean` is set, plans save money by keeping the home colder."""

    _keeps_mean_by_default = False
