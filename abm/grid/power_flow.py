"""Voltages, cable loading and losses, for many slots in one call to power-grid-model."""

from typing import NamedTuple

import numpy as np

from abm.core.arrays import Floats
from abm.core.errors import InputError
from abm.core.extras import import_extra
from abm.grid.network import Network, components


class Flows(NamedTuple):
    """A row for each slot. All are NaN where the flow did not converge, as the network cannot carry that load."""

    voltage_pu: Floats
    """A column for each connection."""
    cable_loading: Floats
    """The highest of any cable, as a part of its ampacity."""
    worst_cable: Floats
    """That cable's id."""
    losses_kw: Floats


class PowerFlow:
    def __init__(self, network: Network, name: str) -> None:
        """`name` is what messages call the network."""
        pgm = import_extra("power_grid_model", "grid", "The power flow")
        validation = import_extra("power_grid_model.validation", "grid", "The power flow")
        parts, count = network.components, len(network.nodes)
        self._ids = max(int(array["id"].max(initial=0)) for array in parts.values()) + 1 + np.arange(count)
        loads = components(
            "sym_load", count, id=self._ids, node=network.nodes, status=1, type=0, p_specified=0, q_specified=0
        )
        data = parts | {"sym_load": loads}
        if faults := validation.validate_input_data(data, pgm.CalculationType.power_flow):
            raise InputError(f"{name}: {faults[0]} (ids {list(faults[0].ids or [])[:5]}). Mend the network.")
        self._model = pgm.PowerGridModel(data)
        place = {node: index for index, node in enumerate(parts["node"]["id"].tolist())}
        self._places = [place[node] for node in network.nodes]
        self._cables = parts["line"]["id"] if "line" in parts else np.zeros(0)
        self._wanted = {"node": ["u_pu"]} | {
            kind: ["loading", "p_from", "p_to"] for kind in ("line", "transformer") if len(parts.get(kind, ()))
        }
        unloaded = self.solve(np.zeros((1, count)), np.zeros((1, count))).voltage_pu[0]
        if not (unloaded > 0).all():
            node = network.nodes[int(np.argmin(unloaded > 0))]
            raise InputError(f"{name}: node {node} has no supply, even without load. Connect it to the source.")

    def solve(self, kw: Floats, kvar: Floats) -> Flows:
        """Both are (slots, connections), and positive for consumption."""
        power = {"p_specified": kw, "q_specified": kvar}
        update = {name: np.ascontiguousarray(1000 * values) for name, values in power.items()}
        update["id"] = np.tile(self._ids.astype(np.int32), (len(kw), 1))
        found = self._model.calculate_power_flow(
            update_data={"sym_load": update}, output_component_types=self._wanted, continue_on_batch_error=True
        )
        branches = [found[kind] for kind in self._wanted if kind != "node"]
        losses_kw = sum(
            ((branch["p_from"] + branch["p_to"]).sum(axis=1) / 1000 for branch in branches), np.zeros(len(kw))
        )
        loading, worst = np.zeros(len(kw)), np.full(len(kw), np.nan)
        if "line" in self._wanted:
            loadings = np.nan_to_num(found["line"]["loading"])
            loading, worst = loadings.max(axis=1), self._cables[loadings.argmax(axis=1)].astype(float)
        flows = Flows(found["node"]["u_pu"][:, self._places], loading, worst, losses_kw)
        if error := self._model.batch_error:
            for values in flows:
                values[error.failed_scenarios] = np.nan
        return flows
