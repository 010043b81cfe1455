"""Booking an energy community's payments from the tables.

Suppliers bill each meter in full. For the shared kWh they, the DSO and the government then refund what is not due.
"""

from collections.abc import Mapping

import numpy as np

from abm.core.arrays import Floats
from abm.market.ledger import COMMUNITY, DSO, GOVERNMENT, SHARING_ITEMS, Ledger
from abm.market.settlement import worth
from abm.scenario.inputs import Inputs

_ENERGY, _REFUND, _SETTLEMENT = SHARING_ITEMS


def settle_sharing(ledger: Ledger, inputs: Inputs, slots: slice, homes: Mapping[str, Floats]) -> None:
    """Book the payments for some slots. `homes` holds the (slots, homes) columns of the households' table."""
    scenario, first = inputs.scenario, 0
    assert scenario.sharing is not None
    ledger.post(ledger.households, COMMUNITY, _ENERGY, homes["sharing_payment_eur"].sum(axis=0))
    ledger.post(ledger.households, COMMUNITY, _SETTLEMENT, homes["sharing_settlement_eur"].sum(axis=0))
    wholesale_eur: dict[str, float] = {}
    for group, tariff in zip(inputs.groups, inputs.tariffs, strict=True):
        accounts, supplier = np.arange(first, first := first + len(group.names)), scenario._supplier(group.spec.name)
        kwh = homes["shared_kw"][:, accounts] * inputs.grid.step_h
        prices = tariff.columns(slots, with_levies=True)
        supply, fee, tax = (
            worth(prices[f"{name}_eur_kwh"][:, None], kwh) for name in ("supply", "network_fee", "energy_tax")
        )
        fee, tax = fee * scenario.sharing.network_fee_reduction, tax * scenario.sharing.energy_tax_reduction
        ledger.post(supplier, accounts, _REFUND, supply - worth(tariff.sell[slots, None], -kwh))
        ledger.post(DSO, accounts, _REFUND, fee)
        ledger.post(GOVERNMENT, accounts, _REFUND, tax + (supply + fee + tax) * tariff.vat)
        if inputs.market:
            eur = float((inputs.market.price[slots, None] * kwh).sum())
            wholesale_eur[supplier] = wholesale_eur.get(supplier, 0.0) + eur
    # An aggregator trades its customers' whole flow, so it is owed the market price for what came from another's.
    for supplier, eur in wholesale_eur.items() if len(wholesale_eur) > 1 else ():
        ledger.post(COMMUNITY, supplier, _ENERGY, eur)
