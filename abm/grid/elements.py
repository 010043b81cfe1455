"""A network's elements as power-grid-model's input arrays, before any home stands in it."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from types import ModuleType
from typing import Any

import numpy as np

from abm.core.extras import import_extra
from abm.grid.network_spec import NetworkSpec

CABLES = ("line", "asym_line", "generic_branch")
TRANSFORMERS = ("transformer", "three_winding_transformer")
BRANCHES = (*CABLES, *TRANSFORMERS, "link")
LOW_VOLTAGE_V, IDEAL_SOURCE_VA = 1000, 1e15
# Usual for a distribution transformer: short-circuit voltage, and copper losses at its rating.
_SHORT_CIRCUIT, _COPPER_LOSS, _MEDIUM_VOLTAGE_V = 0.04, 0.012, 10_000.0
_WYE_N, _DELTA = 1, 2


@dataclass
class Elements:
    name: str
    """What messages call the network."""
    parts: dict[str, Any]
    """An array for each kind of element. None is empty."""
    labels: dict[int, int] = field(default_factory=dict)
    """The number by which users know an element, where that is not its id."""
    length_m: dict[int, float] = field(default_factory=dict)
    """The length of cables by id, if it is known."""
    positions: dict[int, tuple[float, float]] = field(default_factory=dict)
    """The place of nodes on a map by id, if it is known."""
    notes: list[str] = field(default_factory=list)
    held_source: int | None = None
    """The row of a source that holds the positive-sequence voltage at its node, in spite of its impedance."""

    def label(self, element: int) -> int:
        return self.labels.get(int(element), int(element))

    def listed(self, ids: Iterable[int]) -> str:
        """Some elements' numbers, for a message."""
        return listed([self.label(element) for element in ids])

    def note(self, text: str) -> None:
        self.notes.append(f"{self.name}: {text}")


def listed(numbers: list[Any]) -> str:
    return ", ".join(map(str, numbers[:5])) + (f" and {len(numbers) - 5:,} more" if len(numbers) > 5 else "")


def engine(module: str = "") -> ModuleType:
    """power-grid-model, or one of its modules."""
    return import_extra(f"power_grid_model.{module}".rstrip("."), "grid", "The power flow")


def components(kind: str, count: int, **values: Any) -> Any:
    array = engine().initialize_array("input", kind, count)
    for name, value in values.items():
        array[name] = value
    return array


def by_name(dataset: dict[Any, Any]) -> dict[str, Any]:
    """A dataset with plain names as its keys, and without its empty arrays."""
    return {str(getattr(kind, "value", kind)): array for kind, array in dataset.items() if len(array)}


def ends(kind: str) -> dict[str, tuple[str, str]]:
    """For each end of a kind of branch: the suffix of its results, with the fields of its node and its switch."""
    if kind == "three_winding_transformer":
        return {end: (f"node_{end}", f"status_{end}") for end in "123"}
    return {end: (f"{end}_node", f"{end}_status") for end in ("from", "to")}


def radial_feeder(spec: NetworkSpec, homes: int, transformer_kw: float | None, unbalanced: bool) -> Elements:
    """Node 0 is the busbar, node n has the n-th load point, and cable `homes + n` leads to it."""
    nodes, km = np.arange(1, homes + 1), spec.spacing_m / 1000
    free, closed = 2 * homes + 1, {"from_status": 1, "to_status": 1}
    route = {"id": homes + nodes, "from_node": (nodes - spec.feeders).clip(min=0), "to_node": nodes, **closed}
    cable = {"r1": spec.resistance_ohm_km * km, "x1": spec.reactance_ohm_km * km, "c1": 0, "tan1": 0}
    parts = {
        "node": components("node", homes + 1, id=np.arange(homes + 1), u_rated=spec.voltage_v),
        "line": components("line", homes, i_n=spec.ampacity_a, **route, **cable),
        "source": components("source", 1, id=free, node=0, status=1, u_ref=spec.source_pu, sk=IDEAL_SOURCE_VA),
        "sym_load": components("sym_load", homes, id=free + 2 + nodes, node=nodes, status=1),
    }
    if transformer_kw:
        rating_va, upstream = 1000 * transformer_kw, free + 1
        parts["node"] = np.concatenate([parts["node"], components("node", 1, id=upstream, u_rated=_MEDIUM_VOLTAGE_V)])
        parts["source"]["node"] = upstream
        sides = {"from_node": upstream, "to_node": 0, "u1": _MEDIUM_VOLTAGE_V, "u2": spec.voltage_v, **closed}
        losses = {"sn": rating_va, "uk": _SHORT_CIRCUIT, "pk": _COPPER_LOSS * rating_va, "i0": 0, "p0": 0}
        fixed = dict.fromkeys(("tap_side", "tap_pos", "tap_min", "tap_max", "tap_nom", "tap_size"), 0)
        # Dyn5 is the usual winding. A balanced flow does not depend on it.
        windings = {"winding_from": _DELTA if unbalanced else _WYE_N, "winding_to": _WYE_N, "clock": 5 * unbalanced}
        parts["transformer"] = components("transformer", 1, id=free + 2, **windings, **sides, **losses, **fixed)
    return Elements("The generated feeder", parts, length_m=dict.fromkeys((homes + nodes).tolist(), spec.spacing_m))
