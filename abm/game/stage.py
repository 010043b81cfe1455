"""Playing a round on the simulation. Players' decisions reach it through plug-ins, as a user's own code would."""

from collections.abc import Mapping, Sequence
from contextlib import ExitStack
from copy import deepcopy
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from abm.agents.household.strategies import Power, Strategy
from abm.agents.neighbourhood import Neighbourhood
from abm.analysis.audited_run import AuditedRun
from abm.assets.device import Outlook, State
from abm.core.arrays import Floats, Ints
from abm.core.registry import Registry
from abm.optimize.problem import Hinge
from abm.scenario.inputs import Inputs
from abm.simulation.tables import Tables

PLUGIN = "game"
"""The name by which a lesson's scenario chooses each of its plug-ins."""
Plugins = Sequence[tuple[Registry[Any], type]]
Orders = Mapping[str, Any]
"""The players' decisions as plug-ins need them: values for their class variables."""
_DAY = pd.Timestamp("2025-01-15", tz="UTC")


class PlayedRound:
    """A round as it was delivered and settled."""

    def __init__(self, model: Neighbourhood, tables: Tables) -> None:
        self.tables, ledger = tables, model.ledger
        self._accounts, self._by_item = ledger.accounts, dict(zip(ledger.items, ledger.by_item.T.copy(), strict=True))

    def homes(self, column: str) -> Floats:
        """A column of the households' table, as (hours, homes)."""
        return self.tables.households[column].to_numpy().reshape(len(self.tables.community), -1)

    def street(self, column: str) -> Floats:
        return self.tables.community[column].to_numpy()

    def received_eur(self, account: str, *items: str) -> float:
        """What an account of the ledger received for these items, less what it paid."""
        place = self._accounts.index(account)
        return float(sum(self._by_item[item][place] for item in items))


class Stage:
    """One round's scenario, which can be played with different orders, one at a time."""

    def __init__(self, inputs: Inputs, plugins: Plugins) -> None:
        self._inputs = inputs
        self._plugins = [(registry, type(plugin.__name__, (plugin,), {})) for registry, plugin in plugins]
        self._rewound: tuple[Neighbourhood, dict[str, Any]] | None = None

    def play(self, orders: Orders) -> PlayedRound:
        """A whole run, as `abm.run` makes it. It raises if the audit fails."""
        self._give(orders)
        model = self._model()
        return PlayedRound(model, *AuditedRun(model).in_memory(lambda done, total: None)._in_parts())

    def replay(self, orders: Orders) -> PlayedRound:
        """The same without the audit, on a model that is set back to its start. That is several times as quick."""
        self._give(orders)
        if self._rewound is None:
            self._rewound = (model := self._model()), deepcopy(model.state())
        model, start = self._rewound
        model.restore(deepcopy(start))
        return PlayedRound(model, *model.parts())

    def _give(self, orders: Orders) -> None:
        for _, plugin in self._plugins:
            for name, value in orders.items():
                setattr(plugin, name, value)

    def _model(self) -> Neighbourhood:
        with ExitStack() as stack:
            for registry, plugin in self._plugins:
                stack.enter_context(registry.lending({PLUGIN: plugin}))
            return Neighbourhood(self._inputs)


class Scheduled(Strategy):
    """Runs each seat's car or battery as its player has decided, as far as physics and the grid operator allow."""

    kw: ClassVar[Mapping[str, Floats]]
    """For each seat, the power in each hour."""

    def plan(self, outlook: Outlook, states: dict[str, State], terms: list[Hinge]) -> Power:
        kw = np.column_stack([self.kw[seat] for seat in self.group.names])[outlook.first : outlook.stop]
        return {device: kw for device in ("ev", "battery") if device in self.group.device}


def period(hours: Ints) -> dict[str, str]:
    """The scenario's section for these hours. Those from 24 on are the next morning's."""
    start, end = (_DAY + pd.Timedelta(hours=hour) for hour in (hours[0], hours[-1] + 1))
    return {"start": f"{start:%Y-%m-%d %H:%M}", "end": f"{end:%Y-%m-%d %H:%M}"}


def hourly(hours: Ints, unit: str, columns: Mapping[str, Any]) -> dict[str, Any]:
    """A scenario's series, with a value for each of `hours` in each column."""
    times = _DAY + pd.to_timedelta(hours, "h")
    return {"file": pd.DataFrame(columns, index=times, dtype=float), "unit": unit, "stamps": "start"}
