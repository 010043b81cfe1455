"""The local prices that members may count on, and for how much energy.

A price alone would send every battery to the same slot, where the neighbours' surplus or deficit would run out. So
each member counts on the local price only for its own part of what there is, and on its tariff beyond that.
"""

from collections.abc import Callable

import numpy as np

from abm.core.arrays import Floats, Ints
from abm.sharing.pool import Pool, ratio, spread

_TRIED = np.array([0.0, 0.25, 0.5, 0.9, 1.0])
"""Parts of the unmatched energy that one side might take up. Some rules' prices turn against it as it does."""
_FINEST_PART = 1e-5
_GLADLY_EUR_KWH = 1e-3
"""A price that settles the tie between sharing for nothing and curtailing."""
ROOM, GAIN = range(2)

Share = Callable[[Pool], tuple[Floats, Floats]]


def prospects(share: Share, slot: Ints, kwh: Floats, prices: Floats, claims: Floats) -> Floats:
    """What members may count on, as an array of (side, `ROOM` or `GAIN`, slots, members).

    The sides are buying and selling. `ROOM` is the kWh that a member can expect to trade locally, and `GAIN` what it
    gains on each. `kwh` are the flows that the members intend, and `prices` their prices of import and export.

    Energy that the rule `share` leaves unmatched is offered to the other side, in proportion to `claims` (side, slots,
    members). Only as much is offered as still raises that side's gain.
    """
    buy, sell = prices
    pool = Pool.of(slot, kwh, buy, sell)
    matched = share(pool)[0].clip(min=0).sum(axis=1, keepdims=True)
    unmatched = np.array([pool.supply_kwh, pool.demand_kwh]) - matched
    signs = np.array([1.0, -1.0])[:, None, None]
    extra = _TRIED[:, None, None, None] * spread(np.where(unmatched > 1e-9, unmatched, 0.0), claims)
    tried = kwh + signs * extra
    copies = 2 * len(_TRIED)
    pools = Pool.of(np.tile(slot, copies), tried.reshape(-1, kwh.shape[1]), *np.tile(prices, (1, copies, 1)))
    shared, eur = (np.reshape(each, tried.shape) for each in share(pools))
    shared, wanted = (signs * shared).clip(min=0), (signs * tried).clip(min=0)
    gains = np.where(shared > 0, signs * shared * prices - eur, 0.0)
    best = (gains.sum(axis=3, keepdims=True) - 1e-9 * _TRIED[:, None, None, None]).argmax(axis=0)[None]
    room, gains = (np.take_along_axis(each, best, 0)[0] for each in (np.where(extra > 0, wanted, shared), gains))
    return _convex(room, ratio(gains, room), buy - sell)


def under_contract(contracts: Floats, prices: Floats) -> Floats:
    """As `prospects`, after an auction. `contracts` holds each member's kWh and their price.

    A member who falls short loses its own gain and must pay the other side's, so both count towards `GAIN`.
    """
    (kwh, paid), (buy, sell) = contracts, prices
    room, gain = np.array([kwh, -kwh]).clip(min=0), np.array([buy - paid, paid - sell])
    others = ratio((room * gain.clip(min=0)).sum(axis=2, keepdims=True), room.sum(axis=2, keepdims=True))[::-1]
    return _convex(room, (room > 0) * (gain + others), buy - sell)


def worth_exporting(share: Share, slot: Ints, kwh: Floats, spare_kwh: Floats, prices: Floats) -> Floats:
    """How much of their `spare_kwh`, which they would curtail, members should export on top of the flows `kwh`.

    All give the same part of it: the one that saves the community most.
    """

    def saving_eur(part: Floats) -> tuple[Floats, Floats]:
        """The saving, and the demand that stays unmatched."""
        pool = Pool.of(slot, kwh - part * spare_kwh, *prices)
        shared = share(pool)[0]
        eur = shared * np.where(shared > 0, *prices) + part * spare_kwh * prices[1]
        return eur.sum(axis=1, keepdims=True), pool.demand_kwh - shared.clip(min=0).sum(axis=1, keepdims=True)

    whole = Pool.of(slot, kwh - spare_kwh, *prices)
    total_kwh = spare_kwh.sum(axis=1, keepdims=True)
    low = ratio(whole.demand_kwh - whole.supply_kwh + total_kwh, total_kwh).clip(0.0, 1.0)
    # That covers the demand. But a rule may keep some of it from the buyers, and then more can be worth exporting.
    high = np.where((saving_eur(low)[1] > 1e-9) & (total_kwh > 0), 1.0, low)
    while (high - low).max() > _FINEST_PART:
        middle = (low + high) / 2
        rises = saving_eur(middle + _FINEST_PART / 4)[0] > saving_eur(middle)[0] + 1e-13
        low, high = np.where(rises, middle, low), np.where(rises, high, middle)
    return high * spare_kwh


def rather_than_curtail(local: Floats, export_kwh: Floats, prices: Floats) -> Floats:
    """The prospects `local`, changed so that members count on a price above zero for `export_kwh`.

    No buyer counts on less in those slots, or it would curtail its own PV to be paid for taking a neighbour's.
    """
    (buy, sell), (buying, selling), given = prices, local.copy(), export_kwh > 0
    room = np.maximum(selling[ROOM], export_kwh)
    least = np.minimum(_GLADLY_EUR_KWH, buy)
    gain = np.maximum(ratio(selling[ROOM] * selling[GAIN], room), least - sell)
    selling[:] = np.where(given, [room, gain], selling)
    most = buy - np.where(given, sell + gain, least)
    buying[GAIN] = np.where(given.any(axis=1, keepdims=True), np.minimum(buying[GAIN], most), buying[GAIN])
    return np.array([buying, selling])


def _convex(room: Floats, gain: Floats, gap: Floats) -> Floats:
    """Cap the gains so that no member expects to buy for less than it can sell. Its plan would not be convex."""
    gain = gain.clip(0.0, gap := gap.clip(min=0))
    return np.stack([room, gain * np.minimum(ratio(gap, gain.sum(axis=0), 1.0), 1.0)], axis=1)
