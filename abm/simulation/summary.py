"""What a finished model has to say beside its tables: summary.json, and a row for each home."""

import platform
from importlib import metadata
from typing import Any

import numpy as np
import pandas as pd

from abm import __version__
from abm.agents.aggregator.agent import Aggregator
from abm.agents.aggregator.expectations import joint_forecasts
from abm.agents.household.group import HouseholdGroup
from abm.assets.battery import Batteries
from abm.assets.ev import Evs
from abm.assets.heat_pump import Buffers, HeatPumps
from abm.forecast import Forecast, ForecastSpec
from abm.forecast.tally import Tally
from abm.scenario.inputs import Inputs
from abm.scenario.schema import Scenario
from abm.simulation.model import Neighbourhood
from abm.simulation.results import FORMAT

_UNSERVED_EUR_KWH = 0.5
_LIBRARIES = ("mesa", "simpy", "numpy", "pandas", "statsmodels", "numba", "pvlib")
_EV_FACTS = (
    "power_kw",
    "discharge_kw",
    "charge_efficiency",
    "discharge_efficiency",
    "min_kwh",
    "max_kwh",
    "initial_kwh",
)
BATTERY_FACTS = (
    "capacity_kwh",
    "power_kw",
    "charge_efficiency",
    "discharge_efficiency",
    "min_kwh",
    "max_kwh",
    "initial_kwh",
)


def summarise(model: Neighbourhood) -> dict[str, Any]:
    inputs, context, sharing = model.inputs, model.context, model.community.sharing
    scenario, provenance = inputs.scenario, inputs.provenance
    forecasts = {name: forecast.errors() | forecast.counts() for name, forecast in context.forecasts.items()}
    if any(counts.get("naive_start") for counts in forecasts.values()):
        model.say("There was too little data before the period, so forecasts started naive.")
    counts = dict(context.counts) | {
        "solves_at_time_limit": context.solver.counts["time_limit"],
        "failed_fits": sum(counts.get("failed_fits", 0) for counts in forecasts.values()),
        "naive_forecasts": sum(c.get("naive_start", 0) + c.get("naive_fallbacks", 0) for c in forecasts.values()),
        "filled_slots": provenance.filled_slots,
    }
    if model.community.aggregator:
        forecasts |= _bid_errors(inputs, model.community.aggregators)
    units = {"bids.load": "kW", "bids.pv": "kW", "bids.price": "EUR/kWh"} | context.units
    versions = {"prosumer-abm": __version__, "python": platform.python_version()}
    versions |= {name: metadata.version(name) for name in _LIBRARIES}
    return {
        "format": FORMAT,
        "name": scenario.name,
        "description": scenario.description,
        "synthetic": provenance.synthetic,
        **describe_rules(model),
        "households": len(inputs.names),
        "seed": scenario.seed,
        "solver": scenario.solver,
        "totals": model.totals.summary(model.ledger) | (sharing.totals() if sharing else {}),
        "counts": counts,
        "solves": dict(sorted(context.solver.counts.items())),
        "forecasts": {name: facts | {"unit": units[name]} for name, facts in forecasts.items() if any(facts.values())},
        "notes": model.notes,
        "inputs": provenance.series,
        "input_hashes": provenance.hashes | dict(sorted(provenance.plugin_files.hashes.items())),
        "versions": versions | model.earlier_versions | context.solver.versions(),
    }


def describe_rules(model: Neighbourhood) -> dict[str, Any]:
    """The sections of the summary that are known from the start, and that the audit holds the tables against."""
    inputs = model.inputs
    grid, tariff, market = inputs.grid, inputs.tariff, inputs.scenario.market
    retail = ("vat", "network_fixed_eur_year", "net_metering", "capacity_eur_kw_month", "capacity_min_kw")
    rules = {
        "period": {
            "start": grid.start.isoformat(),
            "end": grid.end.isoformat(),
            "step_s": grid.step_s,
            "slots": grid.size,
            "timezone": grid.timezone,
        },
        "tariff": {name: getattr(tariff, name) for name in retail},
        "group_tariffs": {
            group.spec.name: {name: getattr(own, name) for name in retail}
            for group, own in zip(inputs.groups, inputs.tariffs, strict=True)
            if own is not tariff
        },
        "unserved": describe_unserved(inputs.scenario),
        "market": None,
        "ces": describe_ces(model),
        "dso": _describe_dso(model),
        "actors": {
            actor.name: {"has_meter": any(m.actor is actor for m in model.community.meters)}
            for actor in model.community.own
        },
    }
    if inputs.scenario.sharing:
        rules["sharing"] = inputs.scenario.sharing.model_dump(exclude={"options"})
    if market and inputs.market:
        rules["market"] = {
            "product_s": inputs.market.product_s,
            **{name: getattr(market, name) for name in ("own_min_bid_kw", "imbalance", "allow_selling")},
        }
    if inputs.scenario.aggregators:
        rules["aggregators"] = {
            each.name: {
                "groups": [g.data.spec.name for g in each.groups],
                "actors": [m.name for m in each.portfolio.meters],
            }
            for each in model.community.aggregators
        }
    if (ces := model.community.ces) and ces.charges:
        rules["storage_fees"] = ces.spec.model_dump(include={"operator", "rent_eur_kwh_year", "fee_eur_kwh"})
    return rules


def describe_unserved(scenario: Scenario) -> dict[str, Any]:
    """The price of unserved energy, and whether a slot's price of import takes its place where that is higher."""
    stated = scenario.unserved_eur_kwh
    return {"eur_kwh": _UNSERVED_EUR_KWH if stated is None else stated, "at_least_tariff": stated is None}


def _describe_dso(model: Neighbourhood) -> dict[str, Any] | None:
    if (dso := model.community.dso) is None:
        return None
    spec, mechanism = dso.spec, dso.mechanism
    facts = {name: getattr(spec, name) for name in ("transformer_kw", "limit_kw", "mechanism", "backstop")}
    facts |= {"item": mechanism.item} if dso.pays else {}
    batteries = (aggregator.ces.battery for aggregator in model.community.aggregators if aggregator.ces)
    return facts | mechanism.summary_facts(next(batteries, None))


def _bid_errors(inputs: Inputs, aggregators: list[Aggregator]) -> dict[str, dict[str, Any]]:
    """The errors of the neighbourhood's load, PV and price as forecast at gate closure, beside the naive ones."""
    aggregator, forecasts = aggregators[0], joint_forecasts([each.expectations for each in aggregators])
    load = sum(group.load_kw.sum(axis=1) for group in inputs.groups)
    pv = sum((group.total_pv_kw() for group in inputs.groups), np.zeros_like(load))
    series = {"load": load, "pv": pv, "price": aggregator.market.price_with_history}
    actual = np.column_stack(list(series.values()))
    naive = Forecast(
        ForecastSpec(method="naive"), actual, inputs.grid, history=inputs.history, seed=0, names=list(series)
    )
    gates = aggregator.context.products.gates.tolist()
    rival = np.array([naive.predict(gate, slot + 1)[-1] for slot, gate in enumerate(gates)])
    errors = {}
    for column, name in enumerate(series):
        tally, truth = Tally({}), actual[inputs.history :, column]
        tally.add_errors(forecasts[:, column] - truth, rival[:, column] - truth)
        errors[f"bids.{name}"] = {"method": getattr(inputs.scenario.forecast, name).method, **tally.errors()}
    return errors


def describe_ces(model: Neighbourhood) -> dict[str, float] | None:
    return _facts(model.community.ces.battery, 0) if model.community.ces else None


def describe_equipment(model: Neighbourhood) -> pd.DataFrame:
    equipment = pd.concat([_equipment(group) for group in model.community.groups], ignore_index=True)
    equipment = equipment.fillna(
        {name: float(name.endswith(("efficiency", "time_constant_h"))) for name in equipment.columns[2:]}
    )
    if dso := model.community.dso:
        facts = [dso.mechanism.home_facts(group.devices, len(group.names)) for group in model.community.groups]
        for name in facts[0]:
            equipment[name] = np.concatenate([own[name] for own in facts])
    if model.community.sharing:
        equipment["is_member"] = model.community.sharing.members.is_member
    return equipment


def describe_homes(model: Neighbourhood) -> pd.DataFrame:
    """A row for each home: its bill and totals, and the equipment that the audit holds its flows against."""
    equipment = describe_equipment(model)
    shared = model.community.sharing.by_home() if model.community.sharing else {}
    totals = pd.DataFrame({"bill_eur": model.ledger.bills, **model.totals.homes, **shared})
    return pd.concat([equipment.iloc[:, :2], totals, equipment.iloc[:, 2:]], axis=1)


def _equipment(group: HouseholdGroup) -> pd.DataFrame:
    columns: dict[str, Any] = {"household": group.names, "group": group.data.spec.name}
    columns["connection_kw"] = group.connection_kw
    columns["pv_kwp"] = [(home.pv and home.pv.kwp) or 0.0 for home in group.data.homes]
    for device in group.devices:
        if isinstance(device, Batteries):
            columns |= {f"{device.name}_{name}": values for name, values in _facts(device, slice(None)).items()}
        elif isinstance(device, Evs):
            charger = vars(device.charger) | {"initial_kwh": device.initial_state()["energy_kwh"]}
            columns |= {f"ev_{name}": charger[name] for name in _EV_FACTS}
        elif isinstance(device, Buffers):
            columns |= {"buffer_initial_kwh": device.normal_kwh, "buffer_time_constant_h": device.time_constant_h}
            columns["heat_initial_kwh"] = columns["heat_initial_kwh"] + device.normal_kwh
        elif isinstance(device, HeatPumps):
            columns |= {"heat_initial_kwh": device.normal_kwh, "heat_time_constant_h": device.time_constant_h}
            columns["heat_capacity_kwh_k"] = building_kwh_k(group)
    return pd.DataFrame(columns)


def building_kwh_k(group: HouseholdGroup) -> list[float]:
    """The heat that warms each home by a kelvin, or zero if its heat pump has no `building`."""
    buildings = [home.heat_pump.building if home.heat_pump else None for home in group.data.homes]
    return [building.capacity_kwh_k if building else 0.0 for building in buildings]


def _facts(battery: Batteries, homes: int | slice) -> dict[str, Any]:
    return {name: getattr(battery, name)[homes].tolist() for name in BATTERY_FACTS}
