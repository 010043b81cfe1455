"""An energy community's payments.

Suppliers bill each meter in full. For the shared kWh they, the DSO and the government then refund what is not due.
"""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from abm.core.arrays import Floats
from abm.market.ledger import COMMUNITY, DSO, GOVERNMENT, SHARING_ITEMS, Payment, worth
from abm.scenario.inputs import Inputs

_ENERGY, _REFUND, _SETTLEMENT = SHARING_ITEMS
COLUMNS = ("shared_kw", "sharing_payment_eur", "sharing_settlement_eur")


def sharing_payments(
    inputs: Inputs, groups: Sequence[slice], slots: slice, homes: Mapping[str, Floats]
) -> Iterator[Payment]:
    """`homes` holds the `COLUMNS` of some slots, as (slots, homes), and `groups` says where each group is in them."""
    scenario, everyone = inputs.scenario, np.arange(groups[-1].stop)
    assert scenario.sharing is not None
    yield Payment(everyone, COMMUNITY, _ENERGY, homes["sharing_payment_eur"].sum(axis=0))
    yield Payment(everyone, COMMUNITY, _SETTLEMENT, homes["sharing_settlement_eur"].sum(axis=0))
    wholesale_eur: dict[str, float] = {}
    for group, own, tariff in zip(inputs.groups, groups, inputs.tariffs, strict=True):
        accounts, supplier = everyone[own], scenario._supplier(group.spec.name)
        kwh = homes["shared_kw"][:, own] * inputs.grid.step_h
        prices = tariff.columns(slots, with_levies=True)
        supply, fee, tax = (
            worth(prices[f"{name}_eur_kwh"][:, None], kwh) for name in ("supply", "network_fee", "energy_tax")
        )
        fee, tax = fee * scenario.sharing.network_fee_reduction, tax * scenario.sharing.energy_tax_reduction
        yield Payment(supplier, accounts, _REFUND, supply - worth(tariff.sell[slots, None], -kwh))
        yield Payment(DSO, accounts, _REFUND, fee)
        yield Payment(GOVERNMENT, accounts, _REFUND, tax + (supply + fee + tax) * tariff.vat)
        if inputs.market:
            eur = float((inputs.market.price[slots, None] * kwh).sum())
            wholesale_eur[supplier] = wholesale_eur.get(supplier, 0.0) + eur
    # An aggregator trades its customers' whole flow, so it is owed the market price for what came from another's.
    for supplier, eur in wholesale_eur.items() if len(wholesale_eur) > 1 else ():
        yield Payment(COMMUNITY, supplier, _ENERGY, eur)
