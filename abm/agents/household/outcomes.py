"""What a group's homes are told of a delivered slot."""

from collections.abc import Sequence

import numpy as np

from abm.assets.device import State
from abm.assets.dispatch import Dispatch
from abm.core.arrays import Floats
from abm.core.mind import Outcome
from abm.simulation.records import Delivery


def group_outcome(
    delivery: Delivery, dispatch: Dispatch, states: Sequence[State], columns: slice, gained_eur: Floats
) -> Outcome:
    """With a value for each home. `columns` picks those from all meters, and from all accounts' `gained_eur`."""
    now, nothing = dispatch.now, np.zeros_like(dispatch.net_kw)
    flows = {device.name: kw for device, kw in zip(dispatch.devices, dispatch.kw, strict=True)}
    flows |= {"load_kw": now.load_kw, "pv_kw": now.pv_kw, "held_back_kw": nothing}
    for name in ("unserved_kwh", "discomfort_kh"):
        flows[name] = sum((state[name] for state in states if name in state), nothing)
    for name in sorted(delivery.entries.keys() & {"held_back_kw", "shared_kw"}):
        flows[name] = np.asarray(delivery.entries[name])[columns]
    prices = {"buy_eur_kwh": float(now.buy_eur_kwh), "sell_eur_kwh": float(now.sell_eur_kwh)} | delivery.prices
    copies = {name: np.array(values) for name, values in flows.items()}
    return Outcome(now.slot, dispatch.net_kw.copy(), gained_eur[columns].copy(), copies, prices)
