"""The low-voltage network with the neighbourhood in it: who stands where, on which phases, and in whose place."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from abm.core.arrays import Bools, Floats
from abm.core.errors import InputError, suggest
from abm.grid.elements import BRANCHES, CABLES, LOW_VOLTAGE_V, TRANSFORMERS, Elements, ends, radial_feeder
from abm.grid.network_files import read_network
from abm.grid.network_spec import NetworkSpec, Phase, PhasedDevice

_SHARES = {"a": (1.0, 0.0, 0.0), "b": (0.0, 1.0, 0.0), "c": (0.0, 0.0, 1.0), "abc": (1 / 3,) * 3}
LOADS, GENERATORS = ("sym_load", "asym_load"), ("sym_gen", "asym_gen")
REGULATOR = "transformer_tap_regulator"


class ConnectedHome(NamedTuple):
    """What the network needs to know of a household."""

    name: str
    node: int | None = None
    phase: Phase | None = None
    device_phases: Mapping[PhasedDevice, Phase] | None = None
    inverter_kw: float = 0.0


class LoadPoint(NamedTuple):
    """A load of the network, whose place a home can take."""

    load: int
    node: int
    phase: str


@dataclass
class Network:
    """Its meters are the homes', and last the community battery's, whether or not there is one."""

    spec: NetworkSpec
    elements: Elements
    """All that the power flow uses, except the meters."""
    names: list[str]
    """The homes'."""
    nodes: list[int]
    """The id of each meter's node."""
    shares: Floats
    """(meters, phases): how a meter's flow spreads over the phases. A balanced network has one phase."""
    device_shares: dict[str, Floats]
    """The same for each kind of device that some home has on other phases."""
    inverter_kw: Floats
    """The rating of each home's PV inverter."""

    @property
    def unbalanced(self) -> bool:
        return self.shares.shape[1] > 1

    @property
    def connected(self) -> Bools:
        """(meters, phases): where something of a meter's is connected."""
        return np.any([self.shares, *self.device_shares.values()], axis=0)

    def powers(self, homes: Mapping[str, Floats], ces_kw: Floats) -> tuple[Floats, Floats]:
        """kW and kvar as (slots, meters, phases), from (slots, homes) columns and the community battery's flow.

        The columns are `net_kw` without any share of the community battery, `load_kw`, `flexible_kw`, and the
        `pv_kw`, `battery_kw`, `ev_kw` and `heat_pump_kw` that there are.
        """
        consumed = homes["load_kw"] + homes["flexible_kw"].clip(min=0)
        kw = np.column_stack([homes["net_kw"], ces_kw])[..., None] * self.shares
        consumed_kw = np.column_stack([consumed, 0 * ces_kw])[..., None] * self.shares
        for device, shares in self.device_shares.items():
            if (own_kw := homes.get(f"{device}_kw")) is not None:
                move = (shares - self.shares)[:-1]
                kw[:, :-1] += (-own_kw if device == "pv" else own_kw)[..., None] * move
                if device in ("ev", "heat_pump"):
                    consumed_kw[:, :-1] += own_kw.clip(min=0)[..., None] * move
        return kw, consumed_kw * math.tan(math.acos(self.spec.power_factor))


class NetworkBuilder:
    """Puts homes in the network that `text` holds, or without one in a generated feeder with that transformer."""

    def __init__(
        self, spec: NetworkSpec, text: str | None, homes: Sequence[ConnectedHome], transformer_kw: float | None = None
    ) -> None:
        self.spec, self.homes, self._is_generated = spec, homes, text is None
        if text is None:
            phases = {phase for home in homes for phase in (home.phase, *(home.device_phases or {}).values())}
            unbalanced = bool(phases - {None, "abc"} or spec.unbalanced)
            self.elements = radial_feeder(spec, len(homes), transformer_kw, unbalanced)
        else:
            self.elements = read_network(text, spec.origin or "The network")

    def build(self) -> Network:
        spec, elements, homes = self.spec, self.elements, self.homes
        points = self._place()
        ces_node = self._busbar() if spec.ces_node is None else _node(elements, spec.ces_node, "`ces_node`")
        self._sort_out({point.load for point in points})
        phases = [*(home.phase or point.phase for home, point in zip(homes, points, strict=True)), "abc"]
        shares, device_shares = _shares(phases), {}
        for device in dict.fromkeys(device for home in homes for device in home.device_phases or ()):
            own = [*((home.device_phases or {}).get(device) for home in homes), None]
            device_shares[str(device)] = np.where(np.array([[phase is None] for phase in own]), shares, _shares(own))
        single = bool((np.array([shares, *device_shares.values()]) == 1).any())
        if single if spec.unbalanced is None else spec.unbalanced:
            _assume_zero_sequence(spec, elements, quiet=self._is_generated)
            if not single:
                elements.note(
                    "every home is on all three phases. Give groups a `phase`, such as in_turn, to unbalance it."
                )
        else:
            shares, device_shares = np.ones((len(shares), 1)), {}
        names, nodes = [home.name for home in homes], [*(point.node for point in points), ces_node]
        return Network(spec, elements, names, nodes, shares, device_shares, np.array([h.inverter_kw for h in homes]))

    def _load_points(self) -> list[LoadPoint]:
        """The low-voltage loads that are in service."""
        nodes = self.elements.parts["node"]
        high = set(nodes["id"][nodes["u_rated"] > LOW_VOLTAGE_V].tolist())
        points = []
        for kind in LOADS:
            for load in self.elements.parts.get(kind, ()):
                drawn = np.flatnonzero(np.nan_to_num(load["p_specified"]))
                phase = "abc"[drawn[0]] if kind == "asym_load" and len(drawn) == 1 else "abc"
                if load["status"] and load["node"] not in high:
                    points.append(LoadPoint(int(load["id"]), int(load["node"]), phase))
        return points

    def _place(self) -> list[LoadPoint]:
        """Homes with a node of their own replace a load there, if there is one. The others take the rest in turn."""
        named, names = self.spec.nodes or {}, [home.name for home in self.homes]
        for name in sorted(named.keys() - set(names)):
            raise InputError(f"`nodes` names '{name}', which is no household. {suggest(name, names[:50])}")
        free, placed = self._load_points(), {}
        for home in self.homes:
            if (label := named.get(home.name, home.node)) is not None:
                node = _node(self.elements, label, f"the node of the household '{home.name}'")
                placed[home.name] = point = next((p for p in free if p.node == node), LoadPoint(-1, node, "abc"))
                free = [other for other in free if other is not point]
        if len(free) < len(waiting := [name for name in names if name not in placed]):
            raise InputError(
                f"{self.elements.name} has {len(free)} free low-voltage loads for {len(waiting)} homes, so the "
                f"household '{waiting[len(free)]}' has no place. Lower `count`, or give groups a `node`."
            )
        placed |= dict(zip(waiting, free, strict=False))
        return [placed[name] for name in names]

    def _busbar(self) -> int:
        """The low side of the first transformer in service, whichever way round it is stated."""
        parts = self.elements.parts
        sides = [
            min((row[f"u{number}"], int(row[node])) for number, (node, _) in enumerate(ends(kind).values(), start=1))
            for kind in TRANSFORMERS
            for row in parts.get(kind, ())
            if all(row[status] for _, status in ends(kind).values())
        ]
        low = [node for volts, node in sides if volts <= LOW_VOLTAGE_V]
        return low[0] if low else int(parts["source"]["node"][parts["source"]["status"].argmax()])

    def _sort_out(self, replaced: set[int]) -> None:
        """Keep what the power flow uses, and say what becomes of everything else."""
        elements, kept = self.elements, dict[str, Any]()
        for kind, rows in elements.parts.items():
            if kind in (*LOADS, *GENERATORS):
                rows = rows[~np.isin(rows["id"], list(replaced)) & (rows["status"] != 0)]
                if len(rows) and not self._is_generated:
                    self._note_background(kind, rows)
                if len(rows) and self._runs(kind):
                    kept[kind] = rows
            elif why := self._why_unused(kind):
                elements.note(f"{kind} {elements.listed(rows['id'])} is left out, as {why}.")
            else:
                kept[kind] = rows
        elements.parts = kept
        for kind in CABLES:
            if kind in kept:
                self._note_unrated(kind, kept[kind])

    def _runs(self, kind: str) -> bool:
        """Whether that kind of load or generator runs beside the homes."""
        return self.spec.background

    def _why_unused(self, kind: str) -> str | None:
        return None if kind in ("node", "source", "shunt", *BRANCHES, REGULATOR) else "the power flow has no use for it"

    def _note_background(self, kind: str, rows: Any) -> None:
        what = "generators" if kind in GENERATORS else "loads that no home replaces"
        kw, fate = np.nansum(rows["p_specified"]) / 1000, "run at that power in every slot, day and night."
        if not self._runs(kind):
            taken = "are replaced by the homes' own PV" if kind in GENERATORS else "are left out"
            fate = f"{taken}. Set `background: true` to run them at that power in every slot."
        self.elements.note(f"its {what} ({kind} {self.elements.listed(rows['id'])}; {kw:,.1f} kW) {fate}")

    def _note_unrated(self, kind: str, cables: Any) -> None:
        rating = "sn" if kind == "generic_branch" else "i_n"
        if len(unrated := cables["id"][np.isnan(cables[rating])]):
            self.elements.note(
                f"{kind} {self.elements.listed(unrated)} has no rating, so its loading is unknown and no overload of "
                f"it is counted. Give it `{rating}` (in pandapower, `max_i_ka`)."
            )


def _shares(phases: Sequence[str | None]) -> Floats:
    """`in_turn` deals out a, b and c."""
    turns = np.cumsum([phase == "in_turn" for phase in phases]) - 1
    named = ["abc"[turn % 3] if phase == "in_turn" else phase for phase, turn in zip(phases, turns, strict=True)]
    return np.array([_SHARES[phase or "abc"] for phase in named])


def _node(elements: Elements, label: int, whose: str) -> int:
    for node in elements.parts["node"]["id"].tolist():
        if elements.label(node) == label:
            return int(node)
    raise InputError(f"{elements.name} has no node {label}. Check {whose}.")


def _assume_zero_sequence(spec: NetworkSpec, elements: Elements, quiet: bool) -> None:
    if "generic_branch" in elements.parts:
        raise InputError(f"{elements.name}: a generic_branch has no phases. Replace it, or set `unbalanced: false`.")
    if (lines := elements.parts.get("line")) is None:
        return
    if len(lacking := lines["id"][np.isnan(lines["r0"] + lines["x0"])]) and not quiet:
        elements.note(
            f"line {elements.listed(lacking)} states no zero-sequence impedance, so it is taken as "
            f"{spec.zero_sequence_ratio:g} times the normal one. State it, or set `zero_sequence_ratio`."
        )
    for name, factor in (("r", spec.zero_sequence_ratio), ("x", spec.zero_sequence_ratio), ("c", 1), ("tan", 1)):
        lines[f"{name}0"] = np.where(np.isnan(lines[f"{name}0"]), factor * lines[f"{name}1"], lines[f"{name}0"])
