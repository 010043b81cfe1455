"""PV inverters that follow volt-watt and volt-var curves, and the voltages at which they and the network agree."""

from functools import cache
from typing import NamedTuple

import numpy as np
from threadpoolctl import ThreadpoolController

from abm.assets.device import TOLERANCE
from abm.core.arrays import Floats
from abm.grid.feeder import Feeder
from abm.grid.power_flow import PowerFlow

_TOLERANCE_PU, _MAX_ROUNDS, _SMALLEST_STEP = 1e-8, 200, 1 / 64
_threads = cache(ThreadpoolController)


class OperatingPoint(NamedTuple):
    kw: Floats
    """(slots, meters, phases), once the inverters have answered."""
    kvar: Floats
    curtailed_kw: Floats
    """(slots, homes): what volt-watt takes from each home's PV."""


class InverterCurves:
    """An inverter reads the mean voltage of its phases. It exchanges reactive power only while it generates."""

    def __init__(self, power_flow: PowerFlow) -> None:
        self._flow, network = power_flow, power_flow.network
        self._network, self._homes = network, np.flatnonzero(network.inverter_kw > 0)
        self._rating_kw = network.inverter_kw[self._homes]
        self._shares = network.device_shares.get("pv", network.shares)[self._homes]
        count = len(self._homes)
        unit = np.zeros((count + 1, *network.shares.shape))
        unit[np.arange(count) + 1, self._homes] = 0.01 * self._shares
        by_kw, by_kvar = self._read(unit, 0 * unit), self._read(0 * unit, unit)
        self._per_kw, self._per_kvar = ((read[1:] - read[0]).T / 0.01 for read in (by_kw, by_kvar))

    def _read(self, kw: Floats, kvar: Floats) -> Floats:
        return (self._flow.voltages(kw, kvar)[:, self._homes] * self._shares).sum(axis=2)

    def _answer(self, voltage_pu: Floats, pv_kw: Floats, capping: bool) -> tuple[Floats, Floats]:
        """The kW and kvar that the inverters add to their meters' import at these voltages."""
        watt, var = self._network.spec.volt_watt, self._network.spec.volt_var
        kw = kvar = np.zeros_like(pv_kw)
        if watt and capping:
            kw = (pv_kw - self._rating_kw * np.interp(voltage_pu, watt.voltage_pu, watt.power)).clip(min=0)
        if var:
            kvar = -self._rating_kw * np.interp(voltage_pu, var.voltage_pu, var.reactive) * (pv_kw > TOLERANCE)
        return kw, kvar

    def _with(self, power: Floats, added: Floats) -> Floats:
        power = power.copy()
        power[:, self._homes] += added[..., None] * self._shares
        return power

    def settle(self, kw: Floats, kvar: Floats, pv_kw: Floats, capping: bool = True) -> OperatingPoint:
        """The flows once every inverter is on its curves, given those of `Network.powers` with the homes' `pv_kw`.

        Without `capping`, `pv_kw` has been through volt-watt already. Answering each voltage in turn would swing on a
        weak network, so this is Newton's method on the voltages that the inverters read, with shorter steps at kinks.
        """
        own_kw = pv_kw[:, self._homes]
        best = np.ones_like(own_kw)
        tried, move = best.copy(), np.zeros_like(best)
        error, step = np.full(len(best), np.inf), np.ones(len(best))
        rows = np.flatnonzero((own_kw > TOLERANCE).any(axis=1))
        for _ in range(_MAX_ROUNDS):
            if not len(rows):
                break
            added = self._answer(tried[rows], own_kw[rows], capping)
            read = self._read(self._with(kw[rows], added[0]), self._with(kvar[rows], added[1]))
            # A flow without a solution has a voltage that is far too high or far too low.
            read = np.where(np.isnan(read), 1 - 0.5 * np.sign(kw[rows].sum(axis=(1, 2)))[:, None], read)
            gap = read - tried[rows]
            size = np.sqrt((gap**2).mean(axis=1))
            better = (size < error[rows]) | (step[rows] <= _SMALLEST_STEP)
            taken = rows[better]
            best[taken], error[taken] = tried[taken], size[better]
            step[rows] = np.where(better, 1.0, step[rows] / 2)
            move[taken] = self._newton(best[taken], own_kw[taken], gap[better], capping)
            tried[rows] = best[rows] + step[rows, None] * move[rows]
            # The answer is final if the inverters would give the same one at the voltages that it leads to.
            again = self._answer(read, own_kw[rows], capping)
            same = better & np.all([(a == b).all(axis=1) for a, b in zip(added, again, strict=True)], axis=0)
            rows = rows[(error[rows] > _TOLERANCE_PU) & ~same]
        more_kw, more_kvar = self._answer(best, own_kw, capping)
        curtailed_kw = np.zeros_like(pv_kw)
        curtailed_kw[:, self._homes] = more_kw
        return OperatingPoint(self._with(kw, more_kw), self._with(kvar, more_kvar), curtailed_kw)

    def _newton(self, voltage_pu: Floats, pv_kw: Floats, gap: Floats, capping: bool) -> Floats:
        here, above = (self._answer(voltage_pu + rise, pv_kw, capping) for rise in (0.0, 1e-7))
        kw_slope, kvar_slope = ((after - before)[:, None] / 1e-7 for before, after in zip(here, above, strict=True))
        if not (kw_slope.any() or kvar_slope.any()):
            return gap
        jacobian = np.eye(len(self._homes)) - self._per_kw * kw_slope - self._per_kvar * kvar_slope
        with _threads().limit(limits=1, user_api="blas"):  # Rounding must not depend on the number of threads.
            return np.linalg.solve(jacobian, gap[..., None])[..., 0]

    def curtail(self, feeder: Feeder) -> None:
        """Let volt-watt act on a slot in which everyone else has decided."""
        homes = feeder.columns()
        if not (homes["pv_kw"] > TOLERANCE).any():
            return
        ces_kw = np.array([feeder.net_kw - homes["net_kw"].sum()])
        cuts = self.settle(*self._network.powers(homes, ces_kw), homes["pv_kw"]).curtailed_kw[0]
        edges = np.cumsum([len(group.net_kw) for group in feeder.homes])[:-1]
        with feeder.by_physics():
            for group, cut in zip(feeder.homes, np.split(cuts, edges), strict=True):
                if cut.any():
                    group.cut([device.name for device in group.devices].index("curtailment"), -1, cut)
