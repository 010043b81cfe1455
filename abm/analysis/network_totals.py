"""The network's totals, each transformer's loading and ageing, and the worst that each node and cable has seen."""

from collections import Counter
from collections.abc import Sequence
from typing import Any, NamedTuple, Self

import numpy as np
import pyarrow.compute as pc

from abm.core.arrays import Floats
from abm.grid.layout import layout
from abm.grid.network_spec import Thermal
from abm.grid.power_flow import Flows, PowerFlow
from abm.grid.thermal import HotSpot
from abm.market.ledger import DSO
from abm.scenario.inputs import Inputs
from abm.simulation.tables import Tables

_AMBIENT_C = 20.0
MOST_NODES_DRAWN = 5000


class Extremes(NamedTuple):
    """Over some slots. NaN where nothing is known."""

    low_pu: Floats
    high_pu: Floats
    loading: Floats
    """Of the cables, and then of the transformers."""

    @classmethod
    def of(cls, flows: Flows) -> Self:
        voltages, loading = flows.node_voltage_pu, np.hstack([flows.cable_loading, flows.transformer_loading])
        return cls(np.fmin.reduce(voltages, (0, 2)), np.fmax.reduce(voltages, (0, 2)), np.fmax.reduce(loading))

    @classmethod
    def over(cls, several: Sequence["Extremes"]) -> Self:
        low, high, loading = zip(*several, strict=True)
        return cls(np.fmin.reduce(low), np.fmax.reduce(high), np.fmax.reduce(loading))


class NetworkTotals:
    def __init__(self, inputs: Inputs, flow: PowerFlow) -> None:
        self._inputs, self._flow, self._spec = inputs, flow, flow.network.spec
        self.columns, thermal = self._name_columns(), self._spec.thermal or Thermal()
        self._heat = HotSpot(thermal, inputs.grid.step_s / 60)
        self._ambient_c = np.full(inputs.grid.size, _AMBIENT_C if thermal.ambient_c is None else thermal.ambient_c)
        if thermal.ambient_c is None and inputs.scenario.temperature is not None and inputs.temperature_c is not None:
            self._ambient_c = inputs.temperature_c[inputs.history :]
        self._slot, self._losses_kwh, self.cost_eur = 0, 0.0, 0.0
        self._slots: Counter[str] = Counter()
        self._peaks: dict[str, float] = {}
        self._extremes: list[Extremes] = []
        self._each = {name: np.zeros(len(self.columns)) for name in ("overload_slots", "loss_of_life_h")}
        self._each["peak_hot_spot_c"] = np.full(len(self.columns), -np.inf)

    def _name_columns(self) -> list[str]:
        """The community's column for each transformer's loading."""
        labels = self._flow.transformers.labels
        if len(set(labels)) < len(labels):  # pandapower numbers those with two and with three windings apart.
            return [f"transformer_{label}_{place}_loading" for place, label in enumerate(labels)]
        return [f"transformer_{label}_loading" for label in labels] if len(labels) != 1 else ["transformer_loading"]

    def add(self, tables: Tables, extremes: Extremes, rms_loading: Floats) -> None:
        street = {name: tables.community[name].to_numpy() for name in tables.community.column_names}
        low, high, solved = street["min_voltage_pu"], street["max_voltage_pu"], ~np.isnan(street["losses_kw"])
        self._extremes = [Extremes.over([*self._extremes, extremes])]
        self._losses_kwh += float(street["losses_kw"][solved].sum()) * self._inputs.grid.step_h
        for row in tables.ledger.filter(pc.field("item") == "losses").to_pylist():
            self.cost_eur += row["amount"] if row["payer"] == DSO else -row["amount"]
        broken = {
            "voltage_violation_slots": ~solved | (np.maximum(1 - low, high - 1) > self._spec.voltage_band),
            "cable_overload_slots": street["cable_loading"] > 1,
            "unsolved_flow_slots": ~solved,
        }
        if self.columns:
            broken["transformer_overload_slots"] = self._add_transformers(street, rms_loading)
        self._slots.update({name: int(slots.sum()) for name, slots in broken.items()})
        for name in ("min_voltage_pu", "max_voltage_pu", "cable_loading", "transformer_loading", "voltage_unbalance"):
            if name in street:
                key, worst = name if name.endswith("_pu") else f"peak_{name}", np.fmin if "min" in name else np.fmax
                self._peaks[key] = float(worst.reduce(street[name], initial=self._peaks.get(key, np.nan)))

    def _add_transformers(self, street: dict[str, Floats], rms_loading: Floats) -> np.ndarray:
        """Gives the slots in which some transformer is over its limit."""
        loading, each = np.column_stack([street[name] for name in self.columns]), self._each
        slots = slice(self._slot, self._slot + len(loading))
        self._slot, over = slots.stop, loading > self._flow.transformer_limits
        # A slot without a solution has no known load. It is passed over, and does not count as one of cooling.
        if (solved := ~np.isnan(loading).any(axis=1)).any():
            hot_c, aged_h = self._heat.advance(loading[solved], rms_loading[solved], self._ambient_c[slots][solved])
            each["peak_hot_spot_c"] = np.maximum(each["peak_hot_spot_c"], hot_c.max(axis=0))
            each["loss_of_life_h"] += aged_h.sum(axis=0)
        each["overload_slots"] += over.sum(axis=0)
        return np.asarray(over.any(axis=1))

    def totals(self) -> dict[str, float]:
        """A figure that is not known is left out."""
        peaks = {name: peak for name, peak in self._peaks.items() if np.isfinite(peak)}
        totals = {"losses_kwh": self._losses_kwh, **peaks, **self._slots}
        if len(self._flow.cables) and not self._flow.cables.rated.any():
            del totals["cable_overload_slots"]
        if self._heat.state is not None:
            totals["peak_hot_spot_c"] = float(self._each["peak_hot_spot_c"].max())
            totals["transformer_loss_of_life_h"] = float(self._each["loss_of_life_h"].max())
        return totals

    def describe(self) -> dict[str, Any]:
        """Plain lists: `transformers`, and for a network that is small enough to draw, `nodes` and `branches`."""
        flow, (worst,) = self._flow, self._extremes
        elements, transformers = flow.network.elements, flow.transformers
        found: dict[str, Any] = {}
        if self.columns:
            facts = {
                "rating_kva": transformers.rating_kva,
                "limit_kva": transformers.rating_kva * flow.transformer_limits,
            }
            facts |= {"peak_loading": worst.loading[len(flow.cables) :], **self._each}
            found["transformers"] = {"id": transformers.labels} | {name: _plain(own) for name, own in facts.items()}
        if len(ids := elements.parts["node"]["id"].tolist()) > MOST_NODES_DRAWN:
            return found
        drawn, homes = layout(elements), Counter(flow.network.nodes[:-1])
        branches, firsts, seconds = np.array(drawn.pop("edges"), dtype=int).reshape(-1, 3).T.tolist()
        loading = dict(zip([*flow.cables.ids, *transformers.ids], _plain(worst.loading), strict=True))
        kinds = dict.fromkeys(flow.cables.ids, "cable") | dict.fromkeys(transformers.ids, "transformer")
        found["nodes"] = {
            "id": [elements.label(node) for node in ids],
            "homes": [homes[node] for node in ids],
            "rated_v": _plain(elements.parts["node"]["u_rated"]),
            "min_voltage_pu": _plain(worst.low_pu),
            "max_voltage_pu": _plain(worst.high_pu),
            **{name: drawn.pop(name) for name in ("x", "y", "distance")},
        }
        found["branches"] = {
            "id": [elements.label(branch) for branch in branches],
            "kind": [kinds.get(branch, "link") for branch in branches],
            "from": firsts,
            "to": seconds,
            "peak_loading": [loading.get(branch) for branch in branches],
        }
        return found | drawn


def _plain(values: Floats) -> list[float | None]:
    return [value if np.isfinite(value) else None for value in values.tolist()]
