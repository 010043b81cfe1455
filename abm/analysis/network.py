"""A run's power flow. No actor responds to it, so it is worked out from the tables, a part of the run at a time."""

import numpy as np
import pyarrow as pa

from abm.core.arrays import Floats
from abm.core.errors import InputError
from abm.grid.network import NetworkSpec, own_network, radial_feeder, reactive_share
from abm.grid.power_flow import PowerFlow
from abm.scenario.inputs import Inputs
from abm.simulation.tables import Tables


class NetworkAnalysis:
    def __init__(self, inputs: Inputs, spec: NetworkSpec) -> None:
        scenario, self.spec, self.step_h, self.homes = inputs.scenario, spec, inputs.grid.step_h, len(inputs.names)
        try:
            if inputs.network_text is None:
                network = radial_feeder(spec, self.homes, scenario.dso.transformer_kw if scenario.dso else None)
            else:
                network = own_network(spec, inputs.network_text, inputs.names)
            self._power_flow = PowerFlow(network, spec.file or "the generated feeder")
        except InputError as error:
            raise InputError(f"{scenario.where('power_flow')}: {error}") from None
        self._losses_kwh, self._loading, self._voltages_pu = 0.0, 0.0, np.zeros(0)
        self._slots = dict.fromkeys(("voltage_violation_slots", "cable_overload_slots", "unsolved_flow_slots"), 0)

    def extend(self, tables: Tables) -> Tables:
        """The tables with the power flow's columns."""

        def column(name: str) -> Floats:
            return tables.households[name].to_numpy().reshape(-1, self.homes)

        homes_kw = column("net_kw")
        if "share_charge_kw" in tables.households.column_names:  # A share is billed at home, but stands elsewhere.
            homes_kw = homes_kw - column("share_charge_kw") + column("share_discharge_kw")
        ces_kw = tables.community["net_kw"].to_numpy() - homes_kw.sum(axis=1)
        kvar = (column("load_kw") + column("flexible_kw").clip(min=0)) * reactive_share(self.spec)
        flows = self._power_flow.solve(np.column_stack([homes_kw, ces_kw]), np.column_stack([kvar, 0 * ces_kw]))
        voltages = flows.voltage_pu[:, :-1]
        community = tables.community
        for name, values in {
            "min_voltage_pu": voltages.min(axis=1),
            "max_voltage_pu": voltages.max(axis=1),
            "cable_loading": flows.cable_loading,
            "worst_cable": flows.worst_cable,
            "losses_kw": flows.losses_kw,
        }.items():
            community = community.append_column(name, pa.array(values))
        households = tables.households.append_column("voltage_pu", pa.array(voltages.ravel()))
        return tables._replace(households=households, community=community)

    def add(self, tables: Tables) -> None:
        """Count tables that `extend` has made."""
        low, high, loading, losses_kw = (
            tables.community[name].to_numpy()
            for name in ("min_voltage_pu", "max_voltage_pu", "cable_loading", "losses_kw")
        )
        solved = ~np.isnan(losses_kw)
        self._slots["unsolved_flow_slots"] += int((~solved).sum())
        self._slots["voltage_violation_slots"] += int(
            (~solved | (np.maximum(1 - low, high - 1) > self.spec.voltage_band)).sum()
        )
        self._slots["cable_overload_slots"] += int((loading > 1).sum())
        if solved.any():
            self._losses_kwh += float(losses_kw[solved].sum()) * self.step_h
            self._loading = max(self._loading, float(loading[solved].max()))
            seen = np.concatenate([self._voltages_pu, low[solved], high[solved]])
            self._voltages_pu = np.array([seen.min(), seen.max()])

    def totals(self) -> dict[str, float]:
        low, high = self._voltages_pu.tolist() or (0.0, 0.0)
        extremes = {"min_voltage_pu": low, "max_voltage_pu": high, "peak_cable_loading": self._loading}
        return {"losses_kwh": self._losses_kwh, **extremes, **self._slots}
