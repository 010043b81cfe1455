"""The totals that no bill shows: the change in stored energy, the cost of unserved energy, and how warm homes were.

A run can lower its bills by ending with empty batteries, by leaving cars uncharged or by keeping homes cold. These
totals come from the finished model and its tables, so a checkpoint need not hold them.
"""

import numpy as np

from abm.agents.household.records import building_kwh_k
from abm.agents.neighbourhood import Neighbourhood
from abm.agents.physics import describe_unserved
from abm.assets.battery import Batteries
from abm.assets.ev import Evs
from abm.assets.heat_pump import HeatPumps
from abm.simulation.tables import Tables


class Unbilled:
    """Takes the tables a few whole days at a time."""

    def __init__(self, model: Neighbourhood) -> None:
        self._model, self._rule = model, describe_unserved(model.inputs.scenario)
        self._buildings = sum(np.count_nonzero(building_kwh_k(group)) for group in model.groups)
        self._unserved_eur = self._kelvin_slots = 0.0

    def add(self, part: Tables) -> None:
        slots, own_prices = len(part.community), "buy_eur_kwh" in part.households.column_names
        buy = (part.households if own_prices else part.community)["buy_eur_kwh"].to_numpy()
        price = np.maximum(self._rule["eur_kwh"], buy if self._rule["at_least_tariff"] else np.zeros_like(buy))
        unserved_kwh = part.households["unserved_kwh"].to_numpy()
        if not own_prices:
            unserved_kwh = unserved_kwh.reshape(slots, -1).sum(axis=1)
        self._unserved_eur += float((price * unserved_kwh).sum())
        if self._buildings:
            self._kelvin_slots += float(part.households["indoor_offset_k"].to_numpy().sum())

    def totals(self) -> dict[str, float]:
        totals = {"unserved_cost_eur": self._unserved_eur, **self._stock_changes()}
        if self._buildings:
            totals["mean_indoor_offset_k"] = self._kelvin_slots / (self._buildings * self._model.inputs.grid.size)
        return {name: float(value) for name, value in totals.items()}

    def _stock_changes(self) -> dict[str, float]:
        """Heat has a total of its own, as a kWh of it takes only a part of a kWh of electricity."""
        model, states, changes = self._model, self._model.street.states, {"stock_change_kwh": 0.0}
        stores = [pair for group in model.groups for pair in zip(group.devices, states[group].devices, strict=True)]
        if storage := model.ces and model.ces._storage:
            stores.append((storage.battery, states[storage]))
        for device, state in stores:
            if isinstance(device, Batteries | Evs):
                total, level = "stock_change_kwh", "energy_kwh"
            elif isinstance(device, HeatPumps):
                total, level = "heat_stock_change_kwh", "stored_kwh"
            else:
                continue
            changes[total] = changes.get(total, 0.0) + (state[level] - device.initial_state()[level]).sum()
        return changes
