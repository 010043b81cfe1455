"""A network's limits as linear functions of the meters' flows, worked out once for a whole run."""

import math

import numpy as np

from abm.core.arrays import Floats
from abm.grid.feeder import Feeder
from abm.grid.network import REGULATOR
from abm.grid.power_flow import PowerFlow

SLIGHT = 0.05
"""An effect on a limit that is under this part of the largest one does not make a meter answer for that limit."""
_PLANNING_MARGIN = 0.02
_MOST_PER_KVAR = 5.0
"""A kvar uses up at most so many times the room of a kW: the ratio of a transformer's reactance to its resistance."""


class Sensitivities:
    """The rows are those of `PowerFlow.limits`, and then `limit_kw` on the sum of the meters, for import and export.

    Each row is in kW at the meter that affects it most. The slopes are those of the network without homes. `meters` is
    how many there are: the homes', and then any that stand at the community battery's node.
    """

    def __init__(self, flow: PowerFlow, limit_kw: float, meters: int) -> None:
        self.flow, self.limit_kw, network = flow, limit_kw, flow.network
        self.homes = homes = len(network.names)
        columns, idle = np.minimum(np.arange(meters), homes), np.zeros(homes + 1)

        def slopes(device: str | None) -> Floats:
            per_kw = flow.linearise(idle, device=device).per_kw
            return np.vstack([per_kw, np.ones(homes + 1), -np.ones(homes + 1)])

        own, by_device = slopes(None), {device: slopes(device) for device in network.device_shares}
        largest = abs(np.array([own, *by_device.values()])[..., columns]).max(axis=(0, 2))
        # A branch that feeds no meter feels them only through the voltage, and by rounding.
        self._scale = np.where(largest > 1e-7, largest, np.inf)
        self.effect = own[:, columns] / self._scale[:, None]
        """(rows, meters): the room that one more kW of import uses up, on the meter's own phases."""
        self.by_device = {name: each[:, columns] / self._scale[:, None] for name, each in by_device.items()}
        """The same for each kind of device that is on other phases."""
        self.at_battery = own[:, -1] / self._scale
        """(rows,): the same at the community battery's node."""
        effects = np.hstack([self.effect, *self.by_device.values()])
        self.side = np.where(effects.max(axis=1) >= -effects.min(axis=1), 1, -1)
        """Whether it is import (1) or export (-1) that breaks each limit."""
        nothing = np.zeros((1, *network.shares.shape))
        self.idle_kw = self.room_kw(nothing, nothing)[0]
        """The room of the network without homes."""
        self.planning_kw = self._planning_kw()
        """What `effect` times the flows may come to in a plan."""
        spec = network.spec
        is_plain = not (by_device or spec.volt_var or REGULATOR in network.elements.parts) and spec.voltage_band <= 0.1
        # Slopes change as the voltage does across its band, and a voltage also turns, which no straight line shows.
        doubt_kw = 2 * spec.voltage_band * self.idle_kw + (0.01 if network.unbalanced else 0.003) / self._scale
        self._doubt_kw = np.r_[doubt_kw[:-2], 0, 0] if is_plain else None

    def estimate_kw(self, feeder: Feeder) -> tuple[Floats, Floats] | None:
        """The room that the straight lines say is used, and the most by which they may be wrong near a limit.

        None if they cannot tell: with tap regulators, volt-var, a wide voltage band, or devices on other phases.
        """
        if self._doubt_kw is None:
            return None
        kw, doubt_kw = feeder.meters_kw, self._doubt_kw
        reactive = math.tan(math.acos(self.flow.network.spec.power_factor))
        if not reactive and not any(device.name == "share" for each in feeder.homes for device in each.devices):
            return np.einsum("rm,m->r", self.effect, kw), doubt_kw
        homes, effect = feeder.columns(), self.effect[:, : self.homes]
        own_kw, kvar = homes["net_kw"][0], reactive * (homes["load_kw"] + homes["flexible_kw"].clip(min=0))[0]
        used_kw = np.einsum("rm,m->r", effect, own_kw) + self.at_battery * (kw.sum() - own_kw.sum())
        return used_kw, doubt_kw + _MOST_PER_KVAR * np.einsum("rm,m->r", abs(effect), abs(kvar))

    def room_kw(self, kw: Floats, kvar: Floats) -> Floats:
        """(slots, rows): what the AC power flow leaves of each limit, for the arrays of `Network.powers`."""
        total_kw = kw.sum(axis=(1, 2))
        room = np.column_stack([self.flow.room(kw, kvar), self.limit_kw - total_kw, self.limit_kw + total_kw])
        return np.where(np.isfinite(self._scale), room / self._scale, 1e9)

    def _planning_kw(self) -> Floats:
        """Limits bend: a kW takes more current, and costs more voltage, as the voltage sags. So each line is drawn
        through the AC power flow in which all homes take the same, and as much as the first limit allows."""
        network, planning_kw = self.flow.network, self.idle_kw.copy()
        homes = np.arange(self.homes + 1) < self.homes
        for side in (1, -1):
            per_kw = side * self.effect[:, : self.homes].sum(axis=1)
            rows = (self.side == side) & (per_kw > SLIGHT) & (self.idle_kw > 0)
            each_kw = (self.idle_kw[rows] / per_kw[rows]).min(initial=self.limit_kw)
            kw = (side * each_kw * homes[:, None] * network.shares)[None]
            used_kw = self.idle_kw - self.room_kw(kw, kw.clip(min=0) * math.tan(math.acos(network.spec.power_factor)))
            bend = np.nan_to_num(used_kw[0, rows] / (each_kw * per_kw[rows]), nan=1.0)
            planning_kw[rows] /= bend.clip(0.8, 2.0)
        planning_kw[:-2] -= _PLANNING_MARGIN * abs(planning_kw[:-2])
        planning_kw[-2:] = self.limit_kw
        return planning_kw
