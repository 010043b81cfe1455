"""Households' bills, worked by hand."""

import numpy as np
import pytest

from abm.core.errors import InputError
from tests.support import LOSSLESS, column, run, scenario, series

BATTERY = {"capacity_kwh": 2, "power_kw": 2, "soc_initial": 0, **LOSSLESS}


def payments(results):
    """Each item's sum, by who paid whom."""
    rows = results.ledger.replace(dict.fromkeys(results.homes["household"], "home"))
    return rows.groupby(["item", "payer", "payee"])["amount"].sum().to_dict()


def spanning(start, end, load, tariff, timezone="UTC", **home):
    period = {"start": start, "end": end, "timezone": timezone}
    return scenario(home={"load": load, **home}, period=period, tariff=tariff)


def test_each_levy_reaches_its_payee():
    tariff = {"buy": 0.1, "sell": 0.05, "energy_tax": 0.08, "network_fee": 0.02, "vat": 0.25}
    home = {"load": 1.0, "pv": {"power": series([0] * 20 + [3] * 4)}}
    results = run(scenario(24, home, tariff=tariff | {"network_fixed_eur_year": 365}))
    assert payments(results) == pytest.approx(
        {
            ("energy", "home", "retailer"): 2.0,
            ("energy_tax", "home", "government"): 1.6,
            ("network_fee", "home", "dso"): 0.4,
            ("network_fixed", "home", "dso"): 1.0,
            ("vat", "home", "government"): 1.25,
            ("feed_in", "retailer", "home"): 0.4,
        }
    )
    assert results.community.loc[0, ["buy_eur_kwh", "supply_eur_kwh"]].tolist() == pytest.approx([0.25, 0.1])
    names = ("household_bills_eur", "taxes_eur", "dso_profit_eur", "retailer_profit_eur")
    assert [results.totals[name] for name in names] == pytest.approx([5.85, 2.85, 1.4, 1.6])


def test_the_hems_plans_on_the_all_in_price():
    home = {"battery": BATTERY, "control": {"terminal": "equal"}}
    tariff = {"buy": series([0.2, 0.1])}
    assert column(run(scenario(2, home, tariff=tariff)), "net_kw") == pytest.approx([1, 1])
    with_fee = tariff | {"network_fee": series([0.0, 0.2])}
    assert column(run(scenario(2, home, tariff=with_fee)), "net_kw") == pytest.approx([2, 0])


@pytest.mark.parametrize(("export_kw", "bill_eur"), [(1, 3 * 0.3), (4, 0.0), (6, -2 * 0.05)])
def test_net_metering_bills_the_balance_and_pays_a_surplus_the_feed_in_price(export_kw, bill_eur):
    tariff = {"buy": 0.1, "sell": 0.05, "energy_tax": 0.1, "network_fee": 0.05, "vat": 0.2, "net_metering": True}
    results = run(scenario(2, {"load": series([4, 0]), "pv": {"power": series([0, export_kw])}}, tariff=tariff))
    assert results.totals["household_bills_eur"] == pytest.approx(bill_eur)
    netted = min(export_kw, 4)
    refunds = [payments(results)["net_metering", payer, "home"] for payer in ("retailer", "government", "dso")]
    assert refunds == pytest.approx([0.05 * netted, 0.15 * netted, 0.05 * netted])


def test_net_metering_closes_at_the_local_new_year():
    start = "2024-12-31 21:00"  # UTC. The year turns after two slots.
    load, pv = series([1, 0, 5, 0], start), {"power": series([0, 3, 0, 1], start)}
    tariff = {"buy": 0.3, "sell": 0.1, "net_metering": True}
    results = run(spanning("2024-12-31 22:00", "2025-01-01 02:00", load, tariff, "Europe/Amsterdam", pv=pv))
    assert results.totals["household_bills_eur"] == pytest.approx(-2 * 0.1 + 4 * 0.3)
    assert results.ledger.query("item == 'net_metering'")["day"].dt.year.tolist() == [2024, 2025]


def test_under_net_metering_a_lossy_battery_rests():
    home = {"load": series([0, 3]), "pv": {"power": series([2, 0])}, "battery": BATTERY | {"charge_efficiency": 0.9}}
    tariff = {"buy": 0.3, "sell": 0.05}
    assert column(run(scenario(2, home, tariff=tariff)), "charge_kw") == pytest.approx([2, 0])
    assert column(run(scenario(2, home, tariff=tariff | {"net_metering": True})), "charge_kw") == pytest.approx([0, 0])


@pytest.mark.parametrize(("first_day_kw", "curtailed_kwh"), [(1.0, 0.0), (0.0, 2.0)])
def test_only_a_home_in_surplus_curtails_at_a_negative_feed_in_price(first_day_kw, curtailed_kwh):
    pv = {"power": series([0] * 47 + [2]), "curtailable": True}
    home = {"load": series([first_day_kw] * 24 + [0] * 24), "pv": pv}
    results = run(scenario(48, home, tariff={"buy": 0.3, "sell": -0.05, "net_metering": True}))
    assert results.totals["curtailed_kwh"] == pytest.approx(curtailed_kwh)


def test_capacity_is_billed_on_each_months_peak_pro_rata():
    load = np.ones(48)
    load[5] = 6
    tariff = {"buy": 0.0, "vat": 0.1, "capacity": {"eur_kw_month": 31 * 28, "min_kw": 2.5}}
    results = run(spanning("2025-01-31", "2025-02-02", series(load, "2025-01-31"), tariff))
    assert results.ledger.query("item == 'capacity'")["amount"].tolist() == pytest.approx([6 * 28, 2.5 * 31])
    assert results.totals["household_bills_eur"] == pytest.approx(1.1 * (6 * 28 + 2.5 * 31))


@pytest.mark.parametrize("solver", ["auto", "highs"])
@pytest.mark.parametrize(("eur_kw", "expected_kw"), [(0.29, [8, 0, 0, 0]), (0.31, [2, 2, 2, 2])])
def test_the_peak_is_priced_once_and_not_per_slot(solver, eur_kw, expected_kw):
    # Each kW off the peak takes 1 kWh out of the cheap slot, at 0.3 more.
    home = {"load": 0.0, "ev": {"daily_kwh": 8, "power_kw": 8, "window": ["00:00", "04:00"]}}
    tariff = {"buy": series([0.1, 0.4, 0.4, 0.4]), "capacity": {"eur_kw_month": eur_kw * 744 / 4}}
    assert column(run(scenario(4, home, tariff=tariff, solver=solver)), "net_kw") == pytest.approx(expected_kw)


@pytest.mark.parametrize(("start", "second_kw"), [("2025-01-06", [5, 3, 0, 0]), ("2025-01-31", [2, 2, 2, 2])])
def test_a_peak_that_is_paid_for_is_used_until_the_month_ends(start, second_kw):
    # The second plan is made an hour before midnight, so only its rehearsal can know of the peak in that hour.
    load = series([0] * 23 + [5] + [0] * 24, start)
    ev = {"daily_kwh": 8, "power_kw": 8, "window": ["00:00", "04:00"]}
    tariff = {"buy": 0.3, "capacity": {"eur_kw_month": 100}}
    source = spanning(start, (load.index[-1] + load.index.freq).isoformat(), load, tariff, ev=ev)
    results = run(source | {"market": {"price": 0.1}})
    assert column(results, "net_kw")[24:28] == pytest.approx(second_kw)


def test_a_forecast_error_does_not_raise_the_peak():
    load = series([0] * 24 + [1.5, 0, 0, 0] + [0] * 20, "2025-01-05")
    home = {"load": load, "ev": {"daily_kwh": 6, "power_kw": 8, "window": ["00:00", "04:00"]}}
    tariff = {"buy": 0.3, "capacity": {"eur_kw_month": 100, "min_kw": 3}}
    results = run(scenario(24, home, tariff=tariff, forecast="naive"))
    assert column(results, "net_kw")[:4] == pytest.approx([3, 3, 1.5, 0])
    assert results.totals["unserved_kwh"] == 0


def test_vat_is_a_fraction():
    with pytest.raises(InputError, match=r"tariff\.vat"):
        run(scenario(tariff={"buy": 0.3, "vat": 21}))
