"""Billing each meter by its tariff, for its supplier, the DSO and the government. They decide nothing here."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from abm.agents.context import RunContext
from abm.core.arrays import Ints
from abm.market.ledger import DSO, GOVERNMENT, RETAILER, Payment
from abm.market.retail import Retail
from abm.market.tariff import TariffInputs
from abm.simulation.participant import Participant
from abm.simulation.records import Day

_DESCRIBED = ("vat", "network_fixed_eur_year", "net_metering", "capacity_eur_kw_month", "capacity_min_kw")


class Suppliers(Participant):
    """The meters are the homes', and then those of the `others`, each with its supplier's name."""

    key = "retail"

    def __init__(self, context: RunContext, others: Mapping[str, str]) -> None:
        self._context, inputs = context, context.inputs
        meters: list[tuple[str, TariffInputs, str]] = [
            (name, tariff, inputs.scenario._supplier(group.spec.name))
            for group, tariff in zip(inputs.groups, inputs.tariffs, strict=True)
            for name in group.names
        ]
        meters += [(name, inputs.tariff, supplier) for name, supplier in others.items()]
        alike: dict[tuple[int, str], list[int]] = {}
        for place, (_, tariff, supplier) in enumerate(meters):
            alike.setdefault((id(tariff), supplier), []).append(place)
        self._billed: list[tuple[Ints, Retail]] = []
        for places in alike.values():
            accounts, (_, tariff, supplier) = [context.ledger.account(meters[p][0]) for p in places], meters[places[0]]
            self._billed.append((np.array(places), Retail(np.array(accounts), supplier, tariff, inputs.grid)))

    def payments(self, day: Day) -> Iterator[Payment]:
        for places, retail in self._billed:
            yield from retail.payments(day.slots, day.meters_kw.take(places, axis=1), day.is_whole)

    def columns(self, day: Day) -> None:
        day.community |= self._context.inputs.tariff.columns(day.slots, with_levies=False)

    def totals(self) -> dict[str, float]:
        scenario, ledger = self._context.inputs.scenario, self._context.ledger
        tariffs = [scenario.tariff, *(g.tariff.over(scenario.tariff) for g in scenario.households if g.tariff)]
        totals = {} if scenario.market else {"retailer_profit_eur": ledger.balance(RETAILER)}
        if any(each.network_fee is not None or each.network_fixed_eur_year or each.capacity for each in tariffs):
            totals["dso_profit_eur"] = ledger.balance(DSO)
        if any(each.vat or each.energy_tax is not None for each in tariffs):
            totals["taxes_eur"] = ledger.balance(GOVERNMENT)
        return totals

    def describe(self) -> dict[str, Any]:
        inputs = self._context.inputs
        own = {g.spec.name: t for g, t in zip(inputs.groups, inputs.tariffs, strict=True) if t is not inputs.tariff}
        return {"tariff": _described(inputs.tariff), "group_tariffs": {n: _described(t) for n, t in own.items()}}

    def state(self) -> dict[str, Any]:
        first, *further = (retail.state() for _, retail in self._billed)
        return first | {"further": further}

    def restore(self, state: dict[str, Any]) -> None:
        for (_, retail), own in zip(self._billed, [state, *state.get("further", [])], strict=True):
            retail.restore(own)


def _described(tariff: TariffInputs) -> dict[str, Any]:
    return {name: getattr(tariff, name) for name in _DESCRIBED}
