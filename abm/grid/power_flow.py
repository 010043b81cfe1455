"""The AC power flow of a network, and its limits as linear constraints, for many slots in one call."""

from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from abm.core.arrays import Floats
from abm.core.errors import InputError, suggest
from abm.grid.branches import Branches
from abm.grid.elements import CABLES, IDEAL_SOURCE_VA, TRANSFORMERS, by_name, components, engine
from abm.grid.network import REGULATOR, Network

_NUDGE_KW = 0.02
_LAST_STEP_PU, _LAST_STEP_WITH_LINKS_PU = 1e-8, 1e-5
"""Newton's method ends on a smaller step, whose square is about the error left. A link has next to no impedance, so
with one the rounding alone can exceed the usual value."""
_ROTATION = np.exp(2j * np.pi / 3 * np.arange(3))


class Flows(NamedTuple):
    """A row for each slot. All are NaN where the flow did not converge, as the network cannot carry that load."""

    voltage_pu: Floats
    """(slots, meters, phases)."""
    node_voltage_pu: Floats
    """(slots, nodes, phases). Zero at a node without supply."""
    cable_loading: Floats
    """(slots, cables), as a part of the rated current. NaN for a cable without a rating."""
    transformer_loading: Floats
    """(slots, transformers), as a part of the rated current."""
    losses_kw: Floats
    unbalance: Floats
    """The negative-sequence voltage over the positive-sequence one, at the meter where that is highest."""
    transformer_rms_loading: Floats
    """(slots, transformers): the root mean square of the phases' loadings. `transformer_loading` is their highest."""


class NetworkLimit(NamedTuple):
    """One row of `PowerFlow.room`."""

    kind: str
    """`voltage`, `cable` or `transformer`."""
    element: int
    """The number of the node, cable or transformer."""
    side: str
    """`low` or `high` for a voltage. Else `forward`, from the branch's first end to its other, or `backward`."""
    phase: str
    """`a`, `b` or `c`, or `abc` in a balanced network."""


class Linearised(NamedTuple):
    """Near the operating point, a change in the meters' kW is within all limits if `per_kw @ change <= room`."""

    room: Floats
    """(limits,): what is left under each, in per unit of voltage or of the rated current. Negative if it is broken."""
    per_kw: Floats
    """(limits, meters): the room that one more kW of import at a meter uses up."""


class PowerFlow:
    """Powers are in kW and kvar, and positive for import. Meters are the homes', and last the community battery's.

    `kw` is (slots, meters), or (slots, homes) with the battery idle, and spreads over each meter's own phases. Where
    devices are on other phases, give (slots, meters, phases) from `network.powers`. `kvar` is alike, and zero by
    default. Nothing is remembered from one call to the next.
    """

    _CABLES: tuple[str, ...] = CABLES
    _TRANSFORMERS: tuple[str, ...] = TRANSFORMERS

    def __init__(self, network: Network) -> None:
        self.network, elements = network, network.elements
        parts, count = elements.parts, len(network.nodes)
        self._load = "asym_load" if network.unbalanced else "sym_load"
        first = max(int(rows["id"].max()) for rows in parts.values()) + 1
        self._ids = np.arange(first, first + count, dtype=np.int32)
        idle = {"status": 1, "type": 0, "p_specified": 0, "q_specified": 0}
        meters = components(self._load, count, id=self._ids, node=network.nodes, **idle)
        self._data = parts | {self._load: np.concatenate([parts.get(self._load, meters[:0]), meters])}
        if elements.held_source is not None and not network.unbalanced:  # Its impedance then has no effect at all.
            self._data["source"] = parts["source"].copy()
            self._data["source"]["sk"] = IDEAL_SOURCE_VA
        self._place_of = {node: index for index, node in enumerate(parts["node"]["id"].tolist())}
        self._places = np.array([self._place_of[node] for node in network.nodes])
        self._validate()
        self.cables, self.transformers = Branches(elements, self._CABLES), Branches(elements, self._TRANSFORMERS)
        self.transformer_limits = self._transformer_limits()
        """Each transformer's limit, as a part of its rating."""
        self._check_supply()

    def _validate(self) -> None:
        pgm, elements = engine(), self.network.elements
        try:
            validate = engine("validation").validate_input_data
            for found in validate(self._data, pgm.CalculationType.power_flow, not self.network.unbalanced) or ():
                ids = [each[-1] if isinstance(each, tuple) else each for each in found.ids or ()]
                raise InputError(f"{elements.name}: {found} (ids {elements.listed(ids)}). Mend the network.")
            self._model = pgm.PowerGridModel(self._data)
            self._calculate(*self._by_phase(np.zeros((1, len(self._ids))), None), {"node": ["u_pu"]})
            cause = self._model.batch_error and self._model.batch_error.error_messages[0]
        except engine("errors").PowerGridError as error:
            cause = str(error)
        if cause:
            raise InputError(
                f"{elements.name} cannot be solved even without homes: {cause.strip().splitlines()[0]} "
                "Check its impedances, windings, regulators and background loads."
            )

    def _check_supply(self) -> None:
        network, elements = self.network, self.network.elements
        live = (self.solve(np.zeros((1, len(self._ids)))).node_voltage_pu[0] > 0).all(axis=1)
        for meter in np.flatnonzero(~live[self._places]):
            who = f"the household '{network.names[meter]}'" if meter < len(network.names) else "`ces_node`"
            raise InputError(
                f"{elements.name}: node {elements.label(network.nodes[meter])} has no supply, even without load. "
                f"Connect it to the source, or move {who}."
            )
        self.notes = list(elements.notes)
        """What users should know of how the network was understood."""
        if not live.all():
            dead = elements.listed(elements.parts["node"]["id"][~live])
            self.notes.append(f"{elements.name}: node {dead} has no supply. No home stands there.")

    def _transformer_limits(self) -> Floats:
        labels, stated = list(map(str, self.transformers.labels)), self.network.spec.transformer_limits_kva or {}
        for label in sorted(stated.keys() - set(labels)):
            raise InputError(
                f"`transformer_limits_kva` names '{label}', which is no transformer. {suggest(label, labels)}"
            )
        ratings = self.transformers.rating_kva
        return np.array([stated.get(label, kva) / kva for label, kva in zip(labels, ratings, strict=True)])

    def _by_phase(self, kw: Floats, kvar: Floats | None) -> tuple[Floats, Floats]:
        def spread(power: Floats) -> Floats:
            power = np.asarray(power, dtype=float)
            if power.ndim == 3:
                return power
            if power.shape[1] == len(self.network.names):
                power = np.column_stack([power, np.zeros(len(power))])
            return power[..., None] * self.network.shares

        kw = spread(kw)
        return kw, np.zeros_like(kw) if kvar is None else spread(kvar)

    def _calculate(self, kw: Floats, kvar: Floats, wanted: dict[str, list[str]], taps: Any = None) -> dict[str, Any]:
        """`taps` holds the transformers at stated positions. Without it, regulators move them."""
        unbalanced = self.network.unbalanced
        loads: dict[str, Any] = {"id": np.tile(self._ids, (len(kw), 1))}
        for name, power in (("p_specified", kw), ("q_specified", kvar)):
            loads[name] = np.ascontiguousarray(1000 * (power if unbalanced else power[..., 0]))
        held = {
            kind: {name: np.tile(values, (len(kw), 1)) for name, values in columns.items()}
            for kind, columns in (taps or {}).items()
        }
        update, regulates = {self._load: loads, **held}, REGULATOR in self._data and taps is None
        if unbalanced and self.network.elements.held_source is not None:
            update["source"] = self._hold_source(update, regulates)
        return self._run(update, wanted, regulates)

    def _hold_source(self, update: dict[str, Any], regulates: bool) -> dict[str, Any]:
        """For each slot, the voltage behind the source's impedance that leaves the stated one at its node."""
        source, slots = self._data["source"][self.network.elements.held_source], len(update[self._load]["id"])
        behind = {"id": np.full((slots, 1), source["id"]), "u_ref": np.full((slots, 1), source["u_ref"])}
        last_sag = np.full((slots, 1), np.inf)
        while True:
            nodes = self._run(update | {"source": behind}, {"node": ["u_pu", "u_angle"]}, regulates)["node"]
            sag = source["u_ref"] - _sequence(nodes, [self._place_of[source["node"]]], 1)
            improves = (abs(sag) > _LAST_STEP_PU) & (abs(sag) < 0.99 * last_sag)
            if not improves.any():
                return behind
            behind["u_ref"][improves] += sag[improves]
            last_sag = np.where(improves, abs(sag), 0)

    def _run(self, update: dict[str, Any], wanted: dict[str, list[str]], regulates: bool) -> dict[str, Any]:
        is_single = len(update[self._load]["id"]) == 1  # Whole rows are then quicker to ask for.
        found = self._model.calculate_power_flow(
            symmetric=not self.network.unbalanced,
            error_tolerance=_LAST_STEP_WITH_LINKS_PU if "link" in self._data else _LAST_STEP_PU,
            update_data=update,
            output_component_types=list(wanted) if is_single else wanted,
            continue_on_batch_error=True,
            tap_changing_strategy="any_valid_tap" if regulates else "disabled",
        )
        found = {kind: {name: own[name] for name in wanted[kind]} for kind, own in by_name(found).items()}
        if error := self._model.batch_error:
            for values in (values for columns in found.values() for values in columns.values()):
                values[error.failed_scenarios] = np.nan if values.dtype.kind == "f" else -128
        return found

    def voltages(self, kw: Floats, kvar: Floats | None = None) -> Floats:
        """Only the `voltage_pu` of `solve`, which is quicker."""
        found = self._calculate(*self._by_phase(kw, kvar), {"node": ["u_pu"]})
        return np.atleast_3d(found["node"]["u_pu"])[:, self._places]

    def solve(self, kw: Floats, kvar: Floats | None = None) -> Flows:
        unbalanced, slots = self.network.unbalanced, len(kw)
        wanted = (
            {"node": ["u_pu", *["u_angle"] * unbalanced]} | self.cables.wanted("pi") | self.transformers.wanted("pi")
        )
        found = self._calculate(*self._by_phase(kw, kvar), wanted)
        nodes = np.atleast_3d(found["node"]["u_pu"])
        meters, unbalance = nodes[:, self._places], 0 * nodes[:, 0, 0]
        losses_kw = sum([*self.cables.losses_kw(found), *self.transformers.losses_kw(found)], unbalance)
        if unbalanced:
            positive, negative = (_sequence(found["node"], self._places, turn) for turn in (1, 2))
            unbalance = (negative / np.maximum(positive, 1e-9)).max(axis=1)
        cables, transformers = (each.loading(found, slots, nodes.shape[2]) for each in (self.cables, self.transformers))
        rms = np.sqrt((transformers**2).mean(axis=2))
        return Flows(meters, nodes, cables.max(axis=2), transformers.max(axis=2), losses_kw, unbalance, rms)

    @cached_property
    def _watched(self) -> tuple[np.ndarray, np.ndarray]:
        """The nodes and phases that homes are connected to."""
        homes, phases = np.nonzero(self.network.connected[:-1])
        nodes, phases = np.unique([self._places[homes], phases], axis=1)
        return nodes, phases

    @cached_property
    def limits(self) -> list[NetworkLimit]:
        """Both sides of the voltage band where homes are connected, and of each rated cable and each transformer."""
        elements, phases = self.network.elements, ("a", "b", "c") if self.network.unbalanced else ("abc",)
        rows = [
            NetworkLimit("voltage", elements.label(elements.parts["node"]["id"][node]), side, phases[phase])
            for node, phase in zip(*self._watched, strict=True)
            for side in ("low", "high")
        ]
        return rows + [
            NetworkLimit(kind, label, side, phase)
            for kind, branches in (("cable", self.cables), ("transformer", self.transformers))
            for label in np.array(branches.labels)[branches.rated].tolist()
            for phase in phases
            for side in ("forward", "backward")
        ]

    def room(self, kw: Floats, kvar: Floats | None = None) -> Floats:
        """(slots, limits): what the AC power flow leaves under each of `limits`. Negative where one is broken."""
        return self._room(*self._by_phase(kw, kvar))

    def _room(self, kw: Floats, kvar: Floats, taps: Any = None) -> Floats:
        wanted = {"node": ["u_pu"]} | self.cables.wanted("pqi") | self.transformers.wanted("pqi")
        found, band = self._calculate(kw, kvar, wanted, taps), self.network.spec.voltage_band
        nodes, phases = self._watched
        rise = np.atleast_3d(found["node"]["u_pu"])[:, nodes, phases] - 1
        rooms = [np.stack([band + rise, band - rise], axis=-1)]
        for branches, limit in ((self.cables, np.ones(len(self.cables))), (self.transformers, self.transformer_limits)):
            if len(branches):
                rooms.append(np.concatenate(branches.room(found, limit), axis=1)[:, branches.rated])
        return np.hstack([room.reshape(len(kw), -1) for room in rooms])

    def linearise(self, kw: Floats, kvar: Floats | None = None, device: str | None = None) -> Linearised:
        """The `limits` around one slot's flows, which come without the axis of slots. NaN if that slot has no solution.

        The change is on each meter's own phases, or on those of a `device` such as `pv`. Reactive powers and taps stay
        as they are. It takes one power flow for each meter.
        """
        kw, kvar = self._by_phase(np.asarray(kw)[None], None if kvar is None else np.asarray(kvar)[None])
        shares = self.network.device_shares.get(device or "", self.network.shares)
        nudged = kw + _NUDGE_KW * np.eye(len(shares) + 1, len(shares), -1)[..., None] * shares
        room = self._room(nudged, np.broadcast_to(kvar, nudged.shape), self._taps(kw, kvar))
        return Linearised(room[0], (room[0] - room[1:]).T / _NUDGE_KW)

    def _taps(self, kw: Floats, kvar: Floats) -> dict[str, dict[str, Any]]:
        """Where the regulators put the taps in one slot."""
        if (regulators := self._data.get(REGULATOR)) is None:
            return {}
        positions = self._calculate(kw, kvar, {REGULATOR: ["tap_pos"]})[REGULATOR]["tap_pos"][0]
        ids = regulators["regulated_object"]
        own = {kind: np.isin(ids, self._data[kind]["id"]) for kind in TRANSFORMERS if kind in self._data}
        return {kind: {"id": ids[rows], "tap_pos": positions[rows]} for kind, rows in own.items() if rows.any()}


def _sequence(nodes: dict[str, Floats], places: Any, turn: int) -> Floats:
    """(slots, places): the size of the positive-sequence voltage at `turn` 1, and of the negative one at 2."""
    phasors = nodes["u_pu"][:, places] * np.exp(1j * nodes["u_angle"][:, places])
    return abs((phasors * _ROTATION**turn).mean(axis=2))
