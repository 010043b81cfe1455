"""Dynamic operating envelopes: each home's highest import and export, from the limits of the whole network."""

from collections.abc import Callable

import numpy as np

from abm.assets.device import Device, Priority
from abm.core.arrays import Floats
from abm.grid.feeder import Feeder
from abm.grid.sensitivities import SLIGHT, Sensitivities
from abm.mechanisms.base import MECHANISMS, Announcement, Mechanism
from abm.mechanisms.dividing import share
from abm.mechanisms.network_guard import NetworkGuard
from abm.optimize.problem import Hinge

_LOST = 0.99
"""A plan counts this fraction of the feed-in price as lost beyond the export envelope. It is below one so that homes
do not plan to curtail before the DSO makes them."""


@MECHANISMS.register("envelopes")
class Envelopes(Mechanism):
    """Gives each home a limit on import and on export, twice.

    When homes plan, `terms` divides the capacity on the basis of forecasts. In delivery, `enforce` divides it again on
    the basis of what the devices really ask for.
    """

    @property
    def planning_limit_kw(self) -> float:
        return self.dso.limit_kw

    def see_network(self, lines: Sensitivities) -> None:
        self._lines, self._guard = lines, NetworkGuard(lines, self.dso.envelopes.sharing)
        effects = np.array([lines.effect, *lines.by_device.values()])
        self._worst = {side: (side * effects).max(axis=0).clip(min=0) for side in (1, -1)}
        """By side, the most room that a kW at each meter uses up, whichever of its devices takes it."""

    def terms(self, announce: Callable[[], Announcement]) -> list[list[Hinge]]:
        expected = announce()
        expected_kw = expected.meters_kw()
        terms: list[list[Hinge]] = [[] for _ in expected.planners]
        for side in (1, -1):
            base_kw, most_kw = side * expected_kw, side * expected_kw
            for planner in expected.planners:
                base_kw[:, planner.meters] += planner.fixed_kw() if side > 0 else 0.0
                most_kw[:, planner.meters] += planner.reach_kw(side)
            # Load is never shed, but PV can be curtailed.
            least_kw = base_kw if side > 0 else base_kw.clip(max=0)
            envelopes_kw = self._divide(side, least_kw, np.maximum(most_kw, least_kw))
            for hinges, planner in zip(terms, expected.planners, strict=True):
                outlook, kw, own_kw = planner.outlook, envelopes_kw[:, planner.meters], base_kw[:, planner.meters]
                if np.isfinite(kw).any():
                    hinges.append(Hinge(side * np.maximum(kw, own_kw), outlook.penalty * Priority.ENVELOPE, side))
                if (kw < own_kw).any():
                    lost_eur_kwh = _LOST * outlook.sell_eur_kwh.clip(min=0)
                    hinges.append(Hinge(side * np.where(kw < own_kw, kw, np.inf), lost_eur_kwh, side))
        return terms

    def _divide(self, side: int, least_kw: Floats, most_kw: Floats) -> Floats:
        """(slots, meters): the envelopes of import (`side` 1) or export (-1). Infinite where a meter needs no limit."""
        lines, rows = self._lines, self._lines.side == side
        effect = self._worst[side][rows]
        used_kw = np.einsum("tm,rm->tr", least_kw, side * lines.effect[rows])
        excess_kw = used_kw + np.einsum("tm,rm->tr", most_kw - least_kw, effect) - lines.planning_kw[rows]
        # A car could charge in any slot but wants few. By throughput, near ones would hold the room all night long.
        sharing = "equal" if side > 0 and self.dso.envelopes.sharing == "throughput" else self.dso.envelopes.sharing
        kw = share(sharing, effect * (effect > SLIGHT), excess_kw, least_kw, most_kw)
        return np.where(kw < most_kw - 1e-9, kw, np.inf)

    def enforce(self, feeder: Feeder) -> None:
        room_kw, held_kw = self._guard.hold_back(feeder)
        feeder.envelopes = feeder.meters_kw, room_kw, held_kw

    def table_entries(self, feeder: Feeder) -> dict[str, Floats | float]:
        """The slot's envelopes. A meter that was not held back gets its flow plus an equal part of what is left."""
        assert feeder.envelopes is not None
        kw, room_kw, held_kw = feeder.envelopes
        # A limit gets steeper as the voltage sags: by 1 / (1 - 2 * band) at the band's edge.
        room_kw = room_kw.clip(min=0) * max(1 - 2 * self._lines.flow.network.spec.voltage_band, 0.1)
        entries: dict[str, Floats | float] = {}
        for side, name, own_kw in zip((1, -1), ("import", "export"), held_kw, strict=True):
            effect = self._worst[side]
            part_kw = room_kw / np.maximum(effect.sum(axis=1), 1e-12)
            more_kw = np.where(effect > SLIGHT, part_kw[:, None], np.inf).min(axis=0)
            entries[f"{name}_envelope_kw"] = np.where(np.isfinite(own_kw), own_kw, side * kw + more_kw)
        return entries

    def summary_facts(self, battery: Device | None) -> dict[str, object]:
        return super().summary_facts(battery) | {"volt_watt": self._lines.flow.network.spec.volt_watt is not None}
