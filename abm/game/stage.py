"""Playing a round on the simulation. Players' decisions reach it through plug-ins, as a user's own code would."""

from collections.abc import Mapping, Sequence
from contextlib import ExitStack
from typing import Any, ClassVar, NamedTuple

import numpy as np
import pandas as pd

from abm.agents.household.strategies import STRATEGIES, Power, Strategy
from abm.analysis.audited_run import AuditedRun
from abm.assets.device import Outlook, State
from abm.core.arrays import Floats, Ints
from abm.core.registry import Registry
from abm.optimize.problem import Hinge
from abm.scenario.inputs import Inputs
from abm.simulation.model import Neighbourhood
from abm.simulation.tables import Tables

PLUGIN = "game"
"""The name by which a lesson's scenario chooses each of its plug-ins."""
Plugins = Sequence[tuple[Registry[Any], type]]
_DAY = pd.Timestamp("2025-01-15", tz="UTC")


class Run(NamedTuple):
    """A round as it was delivered and settled."""

    model: Neighbourhood
    tables: Tables

    def homes(self, column: str) -> Floats:
        """A column of the households' table, as (hours, homes)."""
        return self.tables.households[column].to_numpy().reshape(self.model.inputs.grid.size, -1)

    def street(self, column: str) -> Floats:
        return self.tables.community[column].to_numpy()

    def received_eur(self, *items: str) -> dict[str, float]:
        """For each account of the ledger: what it received for these items, less what it paid."""
        ledger = self.model.ledger
        eur = ledger.by_item[:, [ledger.items.index(item) for item in items]].sum(axis=1)
        return dict(zip(ledger.accounts, eur.tolist(), strict=True))


def simulate(inputs: Inputs, plugins: Plugins, audited: bool) -> Run:
    """The plug-ins are registered only meanwhile, so one round is simulated at a time. A failed audit raises."""
    with ExitStack() as stack:
        for registry, plugin in plugins:
            stack.enter_context(registry.lending({PLUGIN: plugin}))
        model = Neighbourhood(inputs)
        if not audited:
            return Run(model, *model.parts())
        return Run(model, *AuditedRun(model).in_memory(lambda done, total: None)._in_parts())


def given(plugin: type, **orders: Any) -> type:
    """The plug-in, with these values for its class variables."""
    return type(plugin.__name__, (plugin,), orders)


class Scheduled(Strategy):
    """Runs each seat's car or battery as its player has decided, as far as physics and the grid operator allow."""

    kw: ClassVar[Mapping[str, Floats]]
    """For each seat, the power in each hour."""

    def plan(self, outlook: Outlook, states: dict[str, State], terms: list[Hinge]) -> Power:
        kw = np.column_stack([self.kw[seat] for seat in self.group.names])[outlook.first : outlook.stop]
        return {device: kw for device in ("ev", "battery") if device in self.group.device}


def following(kw: Mapping[str, Floats]) -> tuple[Registry[Any], type]:
    return STRATEGIES, given(Scheduled, kw=kw)


def period(hours: Ints) -> dict[str, str]:
    """The scenario's section for these hours. Those from 24 on are the next morning's."""
    start, end = (_DAY + pd.Timedelta(hours=hour) for hour in (hours[0], hours[-1] + 1))
    return {"start": f"{start:%Y-%m-%d %H:%M}", "end": f"{end:%Y-%m-%d %H:%M}"}


def hourly(hours: Ints, unit: str, columns: Mapping[str, Any]) -> dict[str, Any]:
    """A scenario's series, with a value for each of `hours` in each column."""
    times = _DAY + pd.to_timedelta(hours, "h")
    return {"file": pd.DataFrame(columns, index=times, dtype=float), "unit": unit, "stamps": "start"}
