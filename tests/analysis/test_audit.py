"""Every check of the audit holds on true results, and fails on results that are corrupted."""

from copy import deepcopy
from functools import cache
from types import SimpleNamespace

import pandas as pd
import pyarrow as pa
import pytest

from abm.analysis.audit import Audit
from abm.simulation.tables import Tables
from tests.support import run, scenario, series

HOME = {
    "count": 2,
    "load": 1.0,
    "pv": {"power": series([0] * 10 + [6] * 4 + [0] * 34)},
    "battery": {"capacity_kwh": 4, "power_kw": 2},
    "ev": {"daily_kwh": 15, "power_kw": 11},
}
TARIFF = {
    "buy": {"time_of_use": {"00:00": 0.15, "07:00": 0.2, "23:00": 0.1}},
    "sell": 0.05,
    **{"energy_tax": 0.1, "network_fee": 0.03, "vat": 0.2, "network_fixed_eur_year": 100},
    **{"net_metering": True, "capacity": {"eur_kw_month": 0.1}},
}
CES = {"battery": {"capacity_kwh": 6, "power_kw": 3}}
MARKET = {"price": {"time_of_use": {"07:00": 0.2, "23:00": 0.1}}, "short": 0.4, "co2": 0.3, "imbalance": "single"}
RULES = {"product": "2h", "min_bid_kw": 0.5, "allow_selling": False, "day_ahead": {"price": 0.1}}


@cache
def true_results(case):
    if case == "shares":
        return run(scenario(48, HOME, ces=CES | {"shares": {"rule": "equal"}}))
    if case == "heat":
        pump = {"power_kw": 3, "heat_loss_kw_k": 0.1, "buffer": {"capacity_kwh": 5}}
        house = pump | {"buffer": None, "building": {"capacity_kwh_k": 4}}
        homes = [{"load": 1.0, "count": 2, "heat_pump": pump}, {"name": "house", "load": 1.0, "heat_pump": house}]
        return run(scenario(24, households=homes, temperature=5))
    if case == "both stores":
        stores = {"buffer": {"capacity_kwh": 5}, "building": {"capacity_kwh_k": 4}}
        return run(scenario(24, {"heat_pump": {"power_kw": 3, "heat_loss_kw_k": 0.1} | stores}, temperature=5))
    name, version = ("flex_market", 1) if case == "slot_auction" else (case, 2)
    dso = {"transformer_kw": 14, "mechanism": name}
    return run(scenario(48, HOME, tariff=TARIFF, ces=CES, market=MARKET | RULES, dso=dso, format=version))


def copy_of(case):
    results = true_results(case)
    tables = {name: getattr(results, name).copy() for name in (*Tables._fields, "homes")}
    copy = SimpleNamespace(summary=deepcopy(results.summary), **tables)
    if case == "shares":
        copy.households["share_part"], copy.households["share_transfer_kwh"] = 0.5, 0.0
        copy.households["discomfort_kh"] = copy.homes["discomfort_kh"] = copy.summary["totals"]["discomfort_kh"] = 0.0
    return copy


def verdicts(results):
    audit = Audit(results.summary, results.homes)
    audit.add(Tables(*(pa.Table.from_pandas(getattr(results, name), preserve_index=False) for name in Tables._fields)))
    return {
        check["check"]: check["holds"] for check in audit.finish(results.summary["totals"], results.homes)["checks"]
    }


def put(table, column, value, row=3):
    def corrupt(results):
        getattr(results, table).loc[row, column] = value

    return corrupt


def both(*corruptions):
    return lambda results: [corrupt(results) for corrupt in corruptions]


def battery_faults(case, who, table, prefix):
    return [
        (case, f"{who}: stored energy follows the flows", put(table, f"{prefix}energy_kwh", 1.234)),
        (case, f"{who}: stored energy within limits", put(table, f"{prefix}energy_kwh", 99.0)),
        (case, f"{who}: power within limits", put(table, f"{prefix}charge_kw", 99.0)),
        (
            case,
            f"{who}: never charging and discharging at once",
            both(put(table, f"{prefix}charge_kw", 1.0), put(table, f"{prefix}discharge_kw", 1.0)),
        ),
    ]


def dim_below_the_floor(results):
    results.households.loc[3, ["held_back_kw", "net_kw"]] = 1.0, 4.0


RULE, CAP = "the DSO pays by its mechanism's rule", "the DSO's price is within its cap"
FAULTS = [
    *battery_faults("limit", "home batteries", "households", ""),
    *battery_faults("limit", "community battery", "community", "ces_"),
    *battery_faults("shares", "shares", "households", "share_"),
    ("limit", "cars: stored energy follows the flows and trips", put("households", "ev_trip_kwh", 0.1)),
    ("limit", "cars: stored energy within limits", put("households", "ev_energy_kwh", 99.0)),
    ("limit", "cars: power within limits", put("households", "ev_kw", -1.0)),
    ("heat", "heat pumps: stored heat follows supply and demand", put("households", "heat_kw", 9.0)),
    ("both stores", "heat pumps: stored heat follows supply and demand", put("households", "heat_kw", 9.0)),
    ("both stores", "buffers: stored heat follows supply and demand", put("households", "buffer_kw", 9.0)),
    ("both stores", "buffers: stored heat within limits", put("households", "buffer_stored_kwh", 5.1)),
    ("limit", "stock_change_kwh follows from the tables", put("households", "ev_energy_kwh", 1.234, row=95)),
    ("limit", "stock_change_kwh follows from the tables", put("community", "ces_energy_kwh", 1.234, row=47)),
    ("shares", "stock_change_kwh follows from the tables", put("households", "energy_kwh", 99.0, row=95)),
    ("heat", "heat_stock_change_kwh follows from the tables", put("households", "heat_stored_kwh", 9.0, row=71)),
    ("heat", "mean_indoor_offset_k follows from the tables", put("households", "heat_stored_kwh", 9.0, row=5)),
    ("limit", "unserved_cost_eur follows from the tables", put("households", "unserved_kwh", 99.0)),
    ("limit", "each home's power balances", put("households", "load_kw", 1.001)),
    ("limit", "each home's power balances", put("households", "load_kw", float("nan"))),
    ("limit", "the transformer's power balances", put("community", "net_kw", 1.234)),
    ("shares", "the shares add up to the community battery", put("community", "ces_energy_kwh", 1.234)),
    ("shares", "the shares' parts add up to one", put("households", "share_part", 0.6)),
    ("shares", "shares: stored energy within limits", put("households", "share_part", 0.0, row=27)),
    ("shares", "transfers between shares add up to zero", put("households", "share_transfer_kwh", 0.1)),
    ("shares", "shares: stored energy follows the flows", put("households", "share_transfer_kwh", 0.1)),
    ("limit", "the all-in price is the sum of its parts", put("community", "buy_eur_kwh", 0.1)),
    ("limit", "the ledger names only known accounts", put("ledger", "payee", "nobody")),
    ("limit", "each home's payments follow its meter", put("ledger", "item", "vat", row=0)),
    ("limit", "each actor's payments follow bills and trades", put("ledger", "payee", "dso", row=0)),
    ("limit", "profits follow from the ledger", put("ledger", "amount", 99.0, row=0)),
    ("limit", "each home's totals follow from the tables", put("homes", "bill_eur", 0.0, row=0)),
    ("limit", "each home's totals follow from the tables", put("homes", "held_back_kwh", 99.0, row=0)),
    ("limit", "each bid holds for its whole product", put("community", "bid_kw", 99.0)),
    ("limit", "no trade is below the minimum size", put("community", "day_ahead_kw", 0.4)),
    ("limit", "nothing is sold", put("community", "bid_kw", -1.0)),
    ("limit", "imbalance has one price", put("community", "long_eur_kwh", 0.0)),
    ("limit", "what is held back adds up", put("households", "held_back_kw", 99.0)),
    ("dynamic_price", RULE, put("community", "ces_dso_payment_eur", 9.0)),
    ("dynamic_price", CAP, put("community", "network_price_eur_kwh", -0.6)),
    ("dimming", RULE, put("households", "dso_payment_eur", 0.0)),
    ("limit", "each position is the sum of its trades", put("trades", "kw", 99.0)),
    ("limit", "each trade has its market's price", put("trades", "price_eur_kwh", 9.0)),
    ("limit", "each trade was made before its delivery", put("trades", "traded", pd.Timestamp("2030", tz="UTC"))),
    ("dimming", "nobody is dimmed below the floor", dim_below_the_floor),
    ("flex_market", RULE, put("households", "dso_payment_eur", 9.0)),
    ("flex_market", CAP, put("community", "flexibility_price_eur_kwh", 0.6)),
    ("flex_market", "what is due follows from the baseline", put("households", "flexibility_due_eur", 9.0)),
    ("flex_market", "delivery is checked at the meter", put("households", "flexibility_short_kw", 99.0)),
    ("slot_auction", RULE, put("households", "dso_payment_eur", 9.0)),
    ("slot_auction", "no accepted offer is above the price", put("households", "flexibility_cost_eur", 9.0)),
]
CASES = sorted({case for case, *_ in FAULTS})
OF_A_TOTAL = " follows from the tables"


@pytest.mark.parametrize(("case", "claim", "corrupt"), FAULTS, ids=[claim for _, claim, _ in FAULTS])
def test_a_corrupted_table_fails_its_check(case, claim, corrupt):
    results = copy_of(case)
    corrupt(results)
    assert not verdicts(results)[claim]


@pytest.mark.parametrize("case", CASES)
def test_true_results_pass_and_no_check_is_left_untried(case):
    found = verdicts(copy_of(case))
    assert all(found.values())
    assert {claim for claim in found if not claim.endswith(OF_A_TOTAL)} <= {claim for _, claim, _ in FAULTS}


@pytest.mark.parametrize("case", CASES)
def test_corrupted_totals_fail_their_checks(case):
    results = copy_of(case)
    results.summary["totals"] = {name: value + 0.01 for name, value in results.summary["totals"].items()}
    of_totals = [holds for claim, holds in verdicts(results).items() if claim.endswith(OF_A_TOTAL)]
    assert len(of_totals) > 6
    assert not any(of_totals)


@pytest.mark.parametrize("case", ["dynamic_price", "dimming", "flex_market"])
def test_no_item_can_go_missing_from_the_ledger(case):
    items = set(true_results(case).ledger["item"])
    assert items >= {"vat", "capacity", "net_metering", "day_ahead_purchase", true_results(case).summary["dso"]["item"]}
    for item in items:
        results = copy_of(case)
        results.ledger = results.ledger[results.ledger["item"] != item]
        found = verdicts(results)
        assert not found["each actor's payments follow bills and trades"], item


def test_a_flow_at_the_transformers_rating_for_days_passes():
    totals = run(scenario(24 * 5, {"load": 10}, dso={"transformer_kw": 10})).totals
    assert (totals["incident_slots"], totals["over_limit_kwh"]) == (120, 0)
