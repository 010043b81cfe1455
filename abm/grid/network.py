"""The low-voltage network, as power-grid-model's input: a generated radial feeder, or the user's own file."""

import math
from typing import Annotated, Any, NamedTuple, Self

import numpy as np
from pydantic import Field, StrictInt, model_validator

from abm.core.errors import InputError, suggest
from abm.core.extras import import_extra
from abm.core.spec import Count, Efficiency, Fraction, NonNegative, Positive, Spec, fault

_GENERATED = ("feeders", "spacing_m", "resistance_ohm_km", "reactance_ohm_km", "ampacity_a", "voltage_v", "source_pu")
# Usual for a distribution transformer: short-circuit voltage, and copper losses at its rating.
_SHORT_CIRCUIT, _COPPER_LOSS, _MEDIUM_VOLTAGE_V = 0.04, 0.012, 10_000.0


class NetworkSpec(Spec):
    """Balanced three-phase power flow in every slot. It needs the `grid` extra. `{}` gives a generated feeder."""

    file: str | None = None
    """Your network, in power-grid-model's JSON input format."""
    nodes: dict[str, StrictInt] | None = None
    """With `file`: the node of each household, by name. By default, homes take the file's `sym_load`s in turn."""
    ces_node: StrictInt | None = None
    """With `file`: the community battery's node. By default, the first transformer's low side, or the source's."""
    feeders: Count = 1
    """The generated cables that leave the transformer. Homes are dealt out to them in turn."""
    spacing_m: Positive = 20.0
    """The length of cable from one home to the next."""
    resistance_ohm_km: Positive = 0.206
    """Of one phase. The default is that of 150 mm2 of aluminium."""
    reactance_ohm_km: NonNegative = 0.08
    """Of one phase."""
    ampacity_a: Positive = 260.0
    """The current at which a cable is fully loaded."""
    voltage_v: Annotated[Positive, Field(le=1000)] = 400.0
    """The rated voltage between phases."""
    source_pu: Annotated[float, Field(ge=0.8, le=1.2)] = 1.0
    """The voltage of the grid above, as a part of its rated one."""
    power_factor: Efficiency = 1.0
    """Of households' consumption, inductive. PV and batteries run at 1."""
    voltage_band: Fraction = 0.1
    """How far a voltage may be from the rated one before the slot counts as a violation."""

    @model_validator(mode="after")
    def _one_kind(self) -> Self:
        for key in _GENERATED if self.file else ("nodes", "ces_node"):
            if getattr(self, key) != type(self).model_fields[key].default:
                raise fault(key, f"applies only {'without' if self.file else 'with'} `file`. Remove it.")
        return self


class Network(NamedTuple):
    """Components without the neighbourhood's loads, and the node of each home and then of the community battery."""

    components: dict[str, Any]
    nodes: list[int]


def components(kind: str, count: int, **values: Any) -> Any:
    array = import_extra("power_grid_model", "grid", "The power flow").initialize_array("input", kind, count)
    for name, value in values.items():
        array[name] = value
    return array


def radial_feeder(spec: NetworkSpec, homes: int, transformer_kw: float | None) -> Network:
    """Node 0 is the busbar, node n is the n-th home, and cable `homes + n` leads to it."""
    nodes, km = np.arange(1, homes + 1), spec.spacing_m / 1000
    free, closed = 2 * homes + 1, {"from_status": 1, "to_status": 1}
    cable = {
        "r1": spec.resistance_ohm_km * km,
        "x1": spec.reactance_ohm_km * km,
        "c1": 0,
        "tan1": 0,
        "i_n": spec.ampacity_a,
    }
    parts = {
        "node": components("node", homes + 1, id=np.arange(homes + 1), u_rated=spec.voltage_v),
        "line": components(
            "line",
            homes,
            id=homes + nodes,
            from_node=(nodes - spec.feeders).clip(min=0),
            to_node=nodes,
            **closed,
            **cable,
        ),
        "source": components("source", 1, id=free, node=0, status=1, u_ref=spec.source_pu, sk=1e15),
    }
    if transformer_kw:
        rating_va, upstream = 1000 * transformer_kw, free + 1
        parts["node"] = np.concatenate([parts["node"], components("node", 1, id=upstream, u_rated=_MEDIUM_VOLTAGE_V)])
        parts["source"]["node"] = upstream
        sides = {"from_node": upstream, "to_node": 0, "u1": _MEDIUM_VOLTAGE_V, "u2": spec.voltage_v, **closed}
        losses = {"sn": rating_va, "uk": _SHORT_CIRCUIT, "pk": _COPPER_LOSS * rating_va, "i0": 0, "p0": 0}
        fixed = dict.fromkeys(("clock", "tap_side", "tap_pos", "tap_min", "tap_max", "tap_nom", "tap_size"), 0)
        parts["transformer"] = components(
            "transformer", 1, id=free + 2, winding_from=1, winding_to=1, **sides, **losses, **fixed
        )
    return Network(parts, [*nodes.tolist(), 0])


def own_network(spec: NetworkSpec, text: str, names: list[str]) -> Network:
    """The network in `text`. The neighbourhood replaces its symmetric loads, and all else in it stays as it is."""
    utils = import_extra("power_grid_model.utils", "grid", "The power flow")
    errors = import_extra("power_grid_model.errors", "grid", "The power flow")
    try:
        parts = {str(getattr(kind, "value", kind)): array for kind, array in utils.json_deserialize(text).items()}
    except errors.PowerGridError as error:
        cause = str(error).strip().splitlines()[0]
        raise InputError(f"{spec.file} is not power-grid-model JSON: {cause} Write it with json_serialize.") from None
    for kind in ("node", "source"):
        if not len(parts.get(kind, ())) or "id" not in parts[kind].dtype.names or parts[kind].ndim > 1:
            raise InputError(f"{spec.file} has no {kind}. Give an input dataset with nodes, lines and a source.")
    if "u_rated" not in parts["node"].dtype.names:
        raise InputError(f"{spec.file} is not an input dataset. Give the network, not its results or updates.")
    loads = parts.pop("sym_load", None)
    nodes = _named_nodes(spec, names) if spec.nodes else [] if loads is None else loads["node"][: len(names)].tolist()
    if len(nodes) < len(names):
        raise InputError(f"{spec.file} has {len(nodes)} sym_loads for {len(names)} homes. Add some, or give `nodes`.")
    busbar = parts["transformer"]["to_node"][0] if len(parts.get("transformer", ())) else parts["source"]["node"][0]
    nodes.append(int(busbar) if spec.ces_node is None else spec.ces_node)
    if unknown := set(nodes) - set(parts["node"]["id"].tolist()):
        raise InputError(f"{spec.file} has no node {min(unknown)}. Check `nodes` and `ces_node`.")
    return Network(parts, nodes)


def _named_nodes(spec: NetworkSpec, names: list[str]) -> list[int]:
    nodes = spec.nodes or {}
    for name in nodes.keys() - set(names):
        raise InputError(f"`nodes` names '{name}', which is no household. {suggest(name, names[:50])}")
    for name in names:
        if name not in nodes:
            raise InputError(f"`nodes` has no node for the household '{name}'. Give every household one.")
    return [nodes[name] for name in names]


def reactive_share(spec: NetworkSpec) -> float:
    """kvar for each kW consumed."""
    return math.tan(math.acos(spec.power_factor))
