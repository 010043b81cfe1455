"""Whose appliance waits, when a limit has room for only some."""

from itertools import permutations

import numpy as np
import pytest

from tests.support import column, run, scenario

WASHER = {"name": "washer", "power_kw": 2, "duration": "1h", "window": ["08:00", "14:00"]}
TARIFF = {"buy": {"time_of_use": {"00:00": 0.1, "09:00": 0.5, "10:00": 0.3}}}


def home(name, count=1, **washer):
    return {"name": name, "count": count, "load": 0, "appliances": [WASHER | washer], "control": {"strategy": "none"}}


def street(days, homes, room=1, **sections):
    sections = {"dso": {"transformer_kw": 2 * room + 0.5, "mechanism": "limit"}} | sections
    return run(scenario(24 * days, households=homes, tariff=TARIFF, **sections))


def bills(results):
    return results.homes.set_index("household")["bill_eur"].sort_index().tolist()


@pytest.mark.parametrize(("homes", "room", "day_eur"), [(2, 1, 1.2), (3, 2, 1.4), (5, 3, 2.6)])
def test_like_homes_take_turns(homes, room, day_eur):
    assert bills(street(homes, [home("a", homes)], room)) == pytest.approx([day_eur] * homes)


def test_they_take_turns_beside_homes_whose_appliances_run_at_other_times():
    homes = [home("a", 2), home("b", 1, window=["20:00", "24:00"])]
    assert bills(street(4, homes))[:2] == pytest.approx([2.4, 2.4])


def test_a_weekly_overload_does_not_always_meet_the_same_home():
    kw = column(street(15, [home("a", 7, days="mon")], room=6), "net_kw")
    assert len({*np.nonzero(kw[9::24])[1]}) == 3


@pytest.mark.parametrize("by_node", [False, True])
def test_the_order_of_the_groups_decides_no_bill(by_node):
    if by_node:
        pytest.importorskip("power_grid_model")
    network = {"power_flow": {}, "dso": {"transformer_kw": 2.5, "backstop": True, "by_node": True}} if by_node else {}
    found = [bills(street(2, [*order], **network)) for order in permutations(map(home, "abc"))]
    assert np.ptp(found, axis=0) == pytest.approx(0, abs=1e-9)
    assert sum(found[0]) == pytest.approx(2 * 2 * (0.1 + 0.5 + 0.3))


def test_the_order_of_a_homes_appliances_decides_no_bill():
    washer, dryer = WASHER, WASHER | {"name": "dryer", "power_kw": 1}
    homes = [home("a") | {"appliances": order, "connection_kw": 2.5} for order in ([washer, dryer], [dryer, washer])]
    assert bills(street(1, homes[:1], room=9)) == pytest.approx(bills(street(1, homes[1:], room=9)))
