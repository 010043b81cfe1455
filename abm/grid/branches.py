"""The cables and transformers of a network, each with its rating, and their part of power-grid-model's results."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from abm.core.arrays import Floats
from abm.grid.elements import Elements, ends

Output = Mapping[str, Mapping[str, Floats]]
"""Results by kind of element and by quantity, as (slots, elements) or (slots, elements, phases)."""


class Branches:
    """All elements of some `kinds`, in one row."""

    def __init__(self, elements: Elements, kinds: tuple[str, ...]) -> None:
        self._parts = {kind: elements.parts[kind] for kind in kinds if kind in elements.parts}
        self.ids = [element for rows in self._parts.values() for element in rows["id"].tolist()]
        self.labels = [elements.label(element) for element in self.ids]
        """The numbers by which users know them."""
        nodes = elements.parts["node"]
        volts = dict(zip(nodes["id"].tolist(), nodes["u_rated"].tolist(), strict=True))
        self._rated_a = {kind: _rated_a(kind, rows, volts) for kind, rows in self._parts.items()}

    def __len__(self) -> int:
        return len(self.ids)

    @property
    def rated(self) -> np.ndarray:
        """Which of them have a rating."""
        return np.array([ok for by_end in self._rated_a.values() for ok in np.isfinite(by_end[0])], dtype=bool)

    @property
    def rating_kva(self) -> Floats:
        """Of transformers."""
        return np.array([va for r in self._parts.values() for va in r["sn" if "sn" in r.dtype.names else "sn_1"]]) / 1e3

    def wanted(self, quantities: str) -> dict[str, list[str]]:
        """The results to ask for, out of `p`, `q` and `i`."""
        return {kind: [f"{name}_{end}" for name in quantities for end in ends(kind)] for kind in self._parts}

    def _at_ends(self, found: Output, kind: str, quantity: str) -> Floats:
        """(ends, slots, elements, phases)."""
        return np.array([np.atleast_3d(found[kind][f"{quantity}_{end}"]) for end in ends(kind)])

    def _worst(self, kind: str, at_ends: Floats) -> Floats:
        """The highest of the ends. A transformer's windings mix the phases, so by phase only its low side counts."""
        if kind == "transformer" and at_ends.shape[3] > 1:
            rows = self._parts[kind]
            first_is_low = (rows["u1"] < rows["u2"]).reshape(-1, *[1] * (at_ends.ndim - 3))
            return np.where(first_is_low, at_ends[0], at_ends[1])
        return at_ends.max(axis=0)

    def losses_kw(self, found: Output) -> list[Floats]:
        return [self._at_ends(found, kind, "p").sum(axis=(0, 3)).sum(axis=1) / 1000 for kind in self._parts]

    def loading(self, found: Output, slots: int, phases: int) -> Floats:
        """(slots, elements, phases): the current over the rated one, at the busiest end. NaN without a rating."""
        each = [
            self._worst(kind, self._at_ends(found, kind, "i") / rated_a[:, None, :, None])
            for kind, rated_a in self._rated_a.items()
        ]
        return np.hstack([np.zeros((slots, 0, phases)), *each])

    def room(self, found: Output, limit: Floats) -> list[Floats]:
        """For each kind, (slots, elements, phases, 2): the room forwards and backwards, as a part of the rating.

        The size of a current has a kink at zero, so no straight line follows it. Its active part has a sign, and may
        grow either way until the whole current is at `limit`. Forwards is into the first end.
        """
        rooms, first = [], 0
        for kind, rated_a in self._rated_a.items():
            p, q, i = (self._at_ends(found, kind, quantity) for quantity in "pqi")
            per_va = i / rated_a[:, None, :, None] / np.maximum(np.hypot(p, q), 1e-9)
            own, first = limit[first : first + p.shape[2], None], first + p.shape[2]
            left = own**2 - (q * per_va) ** 2
            most, active = np.sign(left) * np.sqrt(abs(left)), p * per_va
            active[1:] *= -1
            rooms.append(-self._worst(kind, np.stack([active - most, -active - most], axis=-1)))
        return rooms


def _rated_a(kind: str, rows: Any, volts: dict[int, float]) -> Floats:
    """(ends, elements)."""
    if kind in ("line", "asym_line"):
        return np.array([rows["i_n"]] * 2)
    if kind == "three_winding_transformer":
        return np.array([rows[f"sn_{end}"] / rows[f"u{end}"] for end in "123"]) / np.sqrt(3)
    if kind == "transformer":
        return rows["sn"] / np.array([rows["u1"], rows["u2"]]) / np.sqrt(3)
    at_ends = [[volts[node] for node in rows[field].tolist()] for field, _ in ends(kind).values()]
    return rows["sn"] / np.array(at_ends) / np.sqrt(3)
