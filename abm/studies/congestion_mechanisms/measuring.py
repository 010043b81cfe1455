"""What the study takes from a run's full tables, before they are dropped."""

from typing import Any

import numpy as np
import pandas as pd

from abm.simulation.results import Results
from abm.timeseries.clock import DAY_S

_SAME_PRICE_EUR_KWH = 1e-9


def measure(results: Results) -> dict[str, Any]:
    street, grid = results.community, results.scenario.period.grid
    price = street["price_eur_kwh"].to_numpy()
    homes = results.households
    last = homes.iloc[-len(results.homes) :].reset_index(drop=True)
    supply = street.get("supply_eur_kwh", street["buy_eur_kwh"])
    tariff_gap = max(abs(side - price).max() for side in (supply, street["sell_eur_kwh"]))
    return {
        "net_kw": street["net_kw"].round(4).tolist(),
        "over_rating_kwh": _over_rating_kwh(results, grid.step_h),
        "stored_gain_kwh": _stored_gain_kwh(results, last),
        "stored_heat_gain_kwh": _gain(last.get("heat_stored_kwh"), results.homes.get("heat_initial_kwh")),
        "last_price_eur_kwh": max(price[-grid.slots_in(DAY_S) :].mean(), 0.0),
        "wear_cost_eur": _wear_eur(results, grid.step_h),
        "tariff_is_market_price": bool(tariff_gap < _SAME_PRICE_EUR_KWH),
    }


def _over_rating_kwh(results: Results, step_h: float) -> float:
    rating_kw = results.summary["dso"]["transformer_kw"]
    return float((results.community["net_kw"].abs() - rating_kw).clip(lower=0).sum() * step_h)


def _gain(end_kwh: pd.Series | None, start_kwh: pd.Series | None, efficiency: pd.Series | float = 1.0) -> float:
    return 0.0 if end_kwh is None or start_kwh is None else float(((end_kwh - start_kwh) * efficiency).sum())


def _stored_gain_kwh(results: Results, last: pd.DataFrame) -> float:
    """How much more all batteries and cars could deliver at the period's end than at its start."""
    homes = results.homes
    own_kwh = last["energy_kwh"] - last.get("share_energy_kwh", 0.0)  # Shares count with the community battery.
    gain_kwh = _gain(own_kwh, homes.get("battery_initial_kwh"), homes.get("battery_discharge_efficiency", 1.0))
    # A car without a capacity stores nothing: its level only counts what it has drawn.
    storing = homes["group"].isin([g.name for g in results.scenario.households if g.ev and g.ev.capacity_kwh])
    efficiency = storing * homes.get("ev_discharge_efficiency", 1.0)
    gain_kwh += _gain(last.get("ev_energy_kwh"), homes.get("ev_initial_kwh"), efficiency)
    if ces := results.summary["ces"]:
        gain_kwh += (results.community["ces_energy_kwh"].iloc[-1] - ces["initial_kwh"]) * ces["discharge_efficiency"]
    return gain_kwh


def _wear_eur(results: Results, step_h: float) -> float:
    """The wear of cars that discharge, which is in their owners' plans but on no bill."""
    if "ev_kw" not in results.households:
        return 0.0
    rates = {group.name: group.ev.wear_eur_kwh if group.ev else 0.0 for group in results.scenario.households}
    ev_kw = results.households["ev_kw"].to_numpy().reshape(-1, len(results.homes))
    discharged_kwh = np.maximum(-ev_kw, 0.0).sum(axis=0) * step_h
    return float((discharged_kwh * results.homes["group"].map(rates).to_numpy(dtype=float)).sum())
