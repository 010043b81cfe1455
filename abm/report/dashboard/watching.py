"""Noting what a run's tables do not keep: the homes' plans, what the DSO held back, and each slot's money."""

from collections import defaultdict
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from abm.agents.household.group import HouseholdGroup
from abm.agents.neighbourhood import Neighbourhood
from abm.assets.device import Outlook
from abm.optimize.problem import Hinge
from abm.report.run_data import HOUSEHOLDS
from abm.simulation.clock import Phase, Process
from abm.simulation.participant import Participant
from abm.simulation.records import Delivery

_DUST_EUR = 1e-9


class Notes:
    """Arrays are (slots, groups) or (slots,), and NaN means none."""

    def __init__(self, slots: int, groups: int) -> None:
        def blank(*shape: int) -> np.ndarray:
            return np.full((slots, *shape), np.nan)

        self.load_forecast_kw, self.pv_forecast_kw = blank(groups), blank(groups)
        """What the schedule in force was made for."""
        self.load_kw, self.pv_kw = blank(groups), blank(groups)
        """What came, before any PV was curtailed."""
        self.scheduled_kw, self.devices_kw = blank(groups), blank(groups)
        self.envelopes_kw = blank(groups, 2)
        """The tightest and the widest bound on a home's import."""
        self.ces_planned_kw, self.relief_kw = blank(), blank()


class Watcher(Participant):
    """It joins a run and only reads, so the run is that of `abm run`. `after_slot` is told how many slots are done."""

    key = "watcher"

    def __init__(self, run: Neighbourhood, after_slot: Callable[[int], None]) -> None:
        self._run, self._after_slot = run, after_slot
        self.notes = Notes(run.inputs.grid.size, len(run.groups))
        self._names = [HOUSEHOLDS] * len(run.inputs.names) + run.ledger.accounts[len(run.inputs.names) :]
        self._eur: dict[tuple[int, str, str, str], float] = defaultdict(float)
        """By slot, payer, payee and item."""
        for group in run.groups:
            _overhear(group, "adopt", partial(self._planned, group.index))
            if run.dso and run.dso.mechanism.divides_limit:
                _overhear(group, "terms", partial(self._bounded, group.index))
        run.join(self)

    def live(self) -> Process:
        run = self._run
        for slot in range(run.inputs.grid.size):
            yield run.clock.until(slot, Phase.METER, self.turn)
            self._note_flows(run.delivery)
            for payer, payee, item, eur in run.books.payments(run.delivery):
                for payer_at, payee_at, amount in zip(*run.ledger.rows(payer, payee, eur), strict=True):
                    self._eur[slot, self._names[payer_at], self._names[payee_at], item] += amount
            self._after_slot(slot + 1)

    def slot_payments(self, ledger: pd.DataFrame) -> pd.DataFrame:
        """A row for each `slot`, `payer`, `payee` and `item`, with its `amount`. The households count as one.

        A day's last slot also has whatever else the run's `ledger` holds for that day.
        """
        grid, names = self._run.inputs.grid, dict(zip(self._run.ledger.accounts, self._names, strict=True))
        last_slots = np.repeat(grid.day_edges[1:] - 1, np.diff(grid.day_edges))
        by_date, rest = dict(zip(grid.dates, grid.day_edges[1:] - 1, strict=True)), defaultdict[Any, float](float)
        booked: list[Any] = [
            (by_date[day], names[a], names[b], *more) for day, a, b, *more in ledger.itertuples(index=False)
        ]
        shown: list[Any] = [(last_slots[slot], *key, -eur) for (slot, *key), eur in self._eur.items()]
        for slot, payer, payee, item, eur in booked + shown:
            rest[int(slot), *sorted((payer, payee)), item] += eur if payer < payee else -eur
        eur_by = self._eur.copy()
        for (slot, first, second, item), eur in rest.items():
            if abs(eur) > _DUST_EUR:
                eur_by[(slot, first, second, item) if eur > 0 else (slot, second, first, item)] += abs(eur)
        rows = [(*key, eur) for key, eur in eur_by.items()]
        return pd.DataFrame(rows, columns=["slot", "payer", "payee", "item", "amount"])

    def _planned(self, column: int, _: None, now: int, outlook: Outlook, *rest: Any) -> None:
        self.notes.load_forecast_kw[outlook.first : outlook.stop, column] = outlook.load_kw.sum(axis=1)
        self.notes.pv_forecast_kw[outlook.first : outlook.stop, column] = outlook.pv_kw.sum(axis=1)

    def _bounded(self, column: int, terms: list[Hinge], outlook: Outlook, *rest: Any) -> None:
        self.notes.envelopes_kw[outlook.first :, column] = np.nan
        for kw in (np.broadcast_to(hinge.at_kw, outlook.load_kw.shape) for hinge in terms if hinge.side > 0):
            bounds = np.where(np.isfinite(kw), kw, np.nan)
            extremes = [np.fmin.reduce(bounds, axis=1), np.fmax.reduce(bounds, axis=1)]
            self.notes.envelopes_kw[outlook.first : outlook.stop, column] = np.transpose(extremes)

    def _note_flows(self, delivery: Delivery) -> None:
        notes, feeder, run = self.notes, delivery.feeder, self._run
        for group, dispatch in zip(run.groups, feeder.homes, strict=True):
            at = feeder.slot, group.index
            notes.load_kw[at], notes.pv_kw[at] = dispatch.now.load_kw.sum(), dispatch.now.pv_kw.sum()
            notes.scheduled_kw[at], notes.devices_kw[at] = _scheduled_kw(group, feeder.slot), np.sum(dispatch.kw)
        if run.aggregators and run.ces and run.ces._storage:
            notes.ces_planned_kw[feeder.slot] = run.ces._storage.planned_kw[feeder.slot]
        notes.relief_kw[feeder.slot] = feeder.relief_kw


def _scheduled_kw(group: HouseholdGroup, slot: int) -> float:
    if (schedule := group.schedules.at(slot)) is None:
        return np.nan
    if group.context.is_watched:
        return float(group.schedules.announced_kw(slot, slot + 1)[0])
    return float(schedule.kw[slot - schedule.first].sum())


def _overhear(owner: object, method: str, listener: Callable[..., None]) -> None:
    """After each call of this one object's `method`, `listener` gets the result and the positional arguments."""
    original = getattr(owner, method)

    def overheard(*arguments: Any, **options: Any) -> Any:
        result = original(*arguments, **options)
        listener(result, *arguments)
        return result

    setattr(owner, method, overheard)
