"""The power flow in format 1: generators run, taps stand still, only lines count, and nobody pays for losses."""

from typing import Any

import numpy as np
import pyarrow as pa

from abm.analysis.network import NetworkAnalysis
from abm.analysis.network_totals import NetworkTotals
from abm.core.arrays import Bools
from abm.grid.network import REGULATOR, LoadPoint, NetworkBuilder
from abm.grid.power_flow import PowerFlow
from abm.legacy import FORMAT_1


@FORMAT_1.replaces(NetworkBuilder)
class PlainNetworkBuilder(NetworkBuilder):
    def _load_points(self) -> list[LoadPoint]:
        return [
            LoadPoint(int(load["id"]), int(load["node"]), "abc") for load in self.elements.parts.get("sym_load", ())
        ]

    def _busbar(self) -> int:
        parts = self.elements.parts
        return int(parts["transformer"]["to_node"][0] if "transformer" in parts else parts["source"]["node"][0])

    def _runs(self, kind: str) -> bool:
        return kind != "sym_load" or super()._runs(kind)

    def _why_unused(self, kind: str) -> str | None:
        return "format 1 leaves taps as they are" if kind == REGULATOR else super()._why_unused(kind)

    def _note_unrated(self, kind: str, cables: Any) -> None:
        if kind == "line":
            super()._note_unrated(kind, cables)
        else:
            self.elements.note(f"format 1 counts neither the loading nor the losses of {kind}s. Write `format: 2`.")


@FORMAT_1.replaces(PowerFlow)
class PlainPowerFlow(PowerFlow):
    _CABLES, _TRANSFORMERS = ("line",), ("transformer",)


@FORMAT_1.replaces(NetworkTotals)
class PlainNetworkTotals(NetworkTotals):
    def _name_columns(self) -> list[str]:
        """Transformers are reported only if the scenario says something about them."""
        return super()._name_columns() if self._spec.thermal or self._spec.transformer_limits_kva else []

    def totals(self) -> dict[str, float]:
        """A figure that is not known is zero."""
        peaks = {name: float(np.nan_to_num(peak)) for name, peak in self._peaks.items()}
        return {"losses_kwh": self._losses_kwh, **peaks, **self._slots} | super().totals()


@FORMAT_1.replaces(NetworkAnalysis)
class UnpaidLosses(NetworkAnalysis):
    """The losses are paid for only if they have a price of their own, and a cable without a rating is unloaded."""

    @property
    def _pays(self) -> bool:
        return self._network.spec.loss_price_eur_kwh is not None

    def rules(self) -> dict[str, Any]:
        return {name: rule for name, rule in super().rules().items() if self._pays or name != "loss_price_eur_kwh"}

    def _counted_cables(self) -> Bools:
        return np.ones(len(self._flow.cables), dtype=bool)

    def _pay(self, community: pa.Table, ledger: pa.Table) -> pa.Table:
        return super()._pay(community, ledger) if self._pays else ledger

    def totals(self) -> dict[str, float]:
        return super().totals() if self._pays else self._totals.totals()
