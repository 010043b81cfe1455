"""Who uses the community battery, and how much: all homes through their shares, or else the first aggregator."""

from functools import cached_property
from typing import Any

import numpy as np

from abm.agents.ces.operator import Use
from abm.agents.states import SlotStates
from abm.assets.compiled import total
from abm.core.arrays import Floats, Ints
from abm.grid.feeder import Feeder
from abm.scenario.ces import Ces
from abm.scenario.inputs import Inputs

_WHOLE = np.ones(1)


class Users:
    """`factors` is each home's part of the battery when the period starts, or None if it is not divided."""

    def __init__(self, model: Any, inputs: Inputs, spec: Ces, factors: Floats | None) -> None:
        self._model, self._capacity_kwh, self._factors = model, spec.battery.capacity_kwh, factors
        self.names = list(inputs.scenario._aggregators)[:1] if factors is None else inputs.names

    @cached_property
    def _accounts(self) -> Ints:
        return np.array([self._model.ledger.account(name) for name in self.names])

    def held(self, feeder: Feeder, states: SlotStates) -> tuple[Floats, Floats, Floats]:
        """For each user: its power in a slot, its energy after it, and its part of the whole."""
        if feeder.ces:
            return feeder.ces.net_kw, states.charge["energy_kwh"], _WHOLE
        places = [[device.name for device in dispatch.devices].index("share") for dispatch in feeder.homes]
        kw = np.concatenate([dispatch.kw[place] for dispatch, place in zip(feeder.homes, places, strict=True)])
        held = [own[place] for own, place in zip(states.homes, places, strict=True)]
        parts = np.concatenate([state["part"] for state in held]) if "part" in held[0] else self._factors
        assert parts is not None
        return kw, np.concatenate([state["energy_kwh"] for state in held]), parts

    def use(self, feeder: Feeder, states: SlotStates) -> Use:
        """What the operator's policy is told of a delivered slot, to charge for it."""
        kw, _, parts = self.held(feeder, states)
        kwh = kw * feeder.step_h
        charged_kwh = np.maximum(kwh, 0.0)
        return Use(feeder.slot, feeder.step_h, self.names, parts * self._capacity_kwh, charged_kwh, charged_kwh - kwh)

    def paying(self, eur: Floats, payee: str) -> Floats:
        """What each account of the ledger gains if the users pay these sums to `payee`."""
        ledger = self._model.ledger
        gained = np.zeros(len(ledger.accounts))
        gained[self._accounts], gained[ledger.account(payee)] = -eur, total(eur)
        return gained
