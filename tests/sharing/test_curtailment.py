"""At a negative feed-in price, members curtail only what no neighbour takes."""

import numpy as np
import pytest

from tests.sharing.communities import FORMULAS, RULES
from tests.support import LOSSLESS, column, run, scenario, series

TARIFF = {"buy": 0.28, "sell": -0.04}


def street(rule, buyer, *sellers, hours=1, **sections):
    homes = [{"name": f"seller{place}", "load": 0} | each for place, each in enumerate(sellers)]
    return scenario(
        hours, households=[{"name": "buyer"} | buyer, *homes], tariff=TARIFF, sharing={"rule": rule}, **sections
    )


def sun(kw, curtailable=True):
    return {"pv": {"power": kw, "curtailable": curtailable}}


@pytest.mark.parametrize("rule", RULES)
def test_the_sun_that_a_neighbour_takes_is_shared(rule):
    """The static key gives the buyer half of the export, and the other half is worth its cost."""
    results = run(street(rule, {"load": 3}, sun(8)))
    assert results.totals["shared_kwh"] == pytest.approx(3, abs=1e-3)
    assert results.totals["curtailed_kwh"] == pytest.approx(2 if rule == "static_key" else 5, abs=1e-3)


def test_both_gain_at_the_mid_market_price():
    assert list(run(street("mid_market", {"load": 3}, sun(3))).homes["bill_eur"]) == pytest.approx([0.36, -0.36])


@pytest.mark.parametrize("rule", [rule for rule in RULES if rule != "static_key"])
def test_sellers_fill_what_others_leave_and_keep_to_their_limits(rule):
    sellers = sun(1, False), sun(0.5), sun(1.5), sun(9) | {"export_limit_kw": 6}
    results = run(street(rule, {"load": 5}, *sellers, market={"price": 0.1}))
    assert column(results, "net_kw") == pytest.approx([5, -1, -0.25, -0.75, -3])
    assert results.totals["imbalance_kwh"] < 1e-6


def test_a_neighbours_battery_takes_what_would_be_curtailed():
    battery = {"capacity_kwh": 4, "power_kw": 4, "soc_initial": 0, **LOSSLESS}
    buyer = {"load": series([1, 3]), "battery": battery}
    results = run(street("mid_market", buyer, sun(series([7, 0])), hours=2))
    assert (results.totals["shared_kwh"], results.totals["curtailed_kwh"]) == pytest.approx((4, 3))


@pytest.mark.parametrize("forecast", ["perfect", "naive"])
@pytest.mark.parametrize(("seed", "rule"), list(enumerate(RULES)))
def test_a_street_beats_no_control_and_pays_only_for_its_joint_import(seed, rule, forecast):
    """That is the bound. It is out of reach of a static key, and of an auction on wrong forecasts."""
    sellers = [{"count": 2, "pv": {"kwp": kwp, "curtailable": True}} for kwp in (1, 2 + seed)]
    homes = [each | {"name": name} for name, each in zip("abc", [{"count": 3}, *sellers], strict=True)]
    period = {"start": "2025-06-02", "end": "2025-06-04", "step": "1h"}
    source = scenario(
        households=homes, period=period, tariff=TARIFF, sharing={"rule": rule}, forecast=forecast, seed=seed
    )
    optimal, plain = run(source), run(source, {f"households.{place}.control.strategy": "none" for place in (1, 2)})
    eur, plain_eur = (each.totals["household_bills_eur"] for each in (optimal, plain))
    assert eur <= plain_eur + 1e-6
    if rule != "static_key" and (rule in FORMULAS or forecast == "perfect"):
        assert eur == pytest.approx(0.28 * np.maximum(plain.community["net_kw"], 0).sum(), abs=1e-6)
