"""One home under one tariff: its sizings at every cost ratio, as columns of the study's tables."""

import hashlib
import json
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, is_dataclass
from pathlib import Path
from typing import Any

import numpy as np

from abm import __version__
from abm.core.errors import SolverError
from abm.core.storage import write_text
from abm.optimize.solver import Solver, SolverName
from abm.studies.pv_battery_sizing.home import Home, Operation, Sizing
from abm.studies.pv_battery_sizing.investment import Investment
from abm.studies.pv_battery_sizing.operating import baseline
from abm.studies.pv_battery_sizing.parameters import Parameters
from abm.studies.pv_battery_sizing.plain import solve_plain
from abm.studies.pv_battery_sizing.search import Search

Tables = dict[str, Any]
"""JSON data from which pandas makes a DataFrame, by the table's name."""


@dataclass(frozen=True)
class Case:
    home: Home
    own_tariff: bool
    parameters: Parameters
    solver: SolverName

    def tables(self, folder: Path, cancelled: Callable[[], bool]) -> Tables:
        """From `folder`, if the very same case was finished before."""
        path = folder / f"{_digest((self, __version__))}.json"
        with suppress(OSError, ValueError):
            return dict(json.loads(path.read_text(encoding="utf-8")))
        tables = self._solve(cancelled)
        if not cancelled():
            write_text(path, json.dumps(tables))
        return tables

    def _solve(self, cancelled: Callable[[], bool]) -> Tables:
        home, parameters = self.home, self.parameters
        investments = [Investment(parameters, ratio) for ratio in parameters.cost_ratios]
        if parameters.method == "milp":
            sizings = [solve_plain(home, each, Solver(self.solver)) for each in investments if not cancelled()]
            tried = []
        else:
            search = Search(home, parameters, cancelled)
            sizings, tried = search.sizings(investments), search.tried()
        before_eur = home.cost_eur(baseline(home)) / home.years
        tariff = {"tariff": "scenario" if self.own_tariff else "flat", "sell_eur_kwh": round(home.sell.mean(), 9)}
        tables: Tables = {"table": [], "cash_flow": [], "tried": []}
        for investment, sizing in zip(investments, sizings, strict=False):
            row = _row(home, investment, sizing, before_eur)
            key = {"household": home.name, **tariff, "cost_ratio": investment.cost_ratio}
            tables["table"].append(key | row)
            flow = investment.cumulative_eur(sizing.operation.sizes, row["saving_eur_per_year"])
            tables["cash_flow"] += [key | {"year": year, "cumulative_eur": eur} for year, eur in enumerate(flow)]
        for sizes, cost_eur, bound_eur in sorted(tried):
            savings = {
                "saving_eur_per_year": before_eur - cost_eur / home.years,
                "saving_bound_eur_per_year": before_eur - min(bound_eur, cost_eur) / home.years,
            }
            tables["tried"].append({"household": home.name, **tariff, **sizes._asdict(), **savings})
        if self.own_tariff and sizings:
            tables["operation"] = _operation(home, sizings[0].operation)
        return tables


def _digest(value: Any) -> str:
    if is_dataclass(value):
        value = tuple(vars(value).values())
    if isinstance(value, tuple):
        value = [_digest(each) for each in value]
    return hashlib.sha256(value.tobytes() if isinstance(value, np.ndarray) else repr(value).encode()).hexdigest()


def _row(home: Home, investment: Investment, sizing: Sizing, before_eur: float) -> dict[str, Any]:
    operation, annuity = sizing.operation, float(investment.income.sum())
    after_eur, meter_kw = home.cost_eur(operation) / home.years, home.meter_kw(operation)
    indicators = investment.indicators(operation.sizes, before_eur - after_eur)
    npv_eur = indicators.pop("npv_eur")
    gap_eur = annuity * before_eur - sizing.bound_eur - npv_eur
    stake_eur = max(indicators["outflow_eur"] + annuity * abs(before_eur), 1.0)
    if not -0.01 - 1e-6 * stake_eur <= gap_eur < np.inf:
        raise SolverError(
            f"The sizing of {home.name} contradicts its own bound. Please report this, with the scenario."
        )
    gap_eur, yearly = max(gap_eur, 0.0), home.step_h / home.years
    return {
        **operation.sizes._asdict(),
        "npv_eur": npv_eur,
        "gap_eur": gap_eur,
        "gap_pct": 100 * gap_eur / stake_eur,
        "timed_out": bool(sizing.timed_out),
        **indicators,
        "base_cost_eur_per_year": before_eur,
        "saving_eur_per_year": before_eur - after_eur,
        "import_kwh_per_year": meter_kw.clip(min=0).sum() * yearly,
        "export_kwh_per_year": (-meter_kw).clip(min=0).sum() * yearly,
        "curtailed_kwh_per_year": operation.curtailed_kw.sum() * yearly,
        "peak_import_kw": max(meter_kw.max(), 0.0),
        "peak_export_kw": max(-meter_kw.min(), 0.0),
    }


def _operation(home: Home, operation: Operation) -> dict[str, list[float]]:
    sizes, step_h = operation.sizes, home.step_h
    columns = {
        "load_kw": home.base_kw,
        "pv_kw": sizes.pv_kw * home.pv_yield - operation.curtailed_kw,
        "curtailed_kw": operation.curtailed_kw,
        "battery_kw": operation.battery_kw,
        "battery_energy_kwh": home.battery.scaled(sizes.battery_kwh).energy_kwh(operation.battery_kw, step_h),
        "ev_kw": operation.ev_kw,
        "ev_energy_kwh": home.ev.energy_kwh(operation.ev_kw, step_h) if home.ev else np.zeros_like(home.base_kw),
        "net_kw": home.meter_kw(operation),
        "buy_eur_kwh": home.buy,
        "sell_eur_kwh": home.sell,
    }
    return {name: (values.round(9) + 0.0).tolist() for name, values in columns.items()}
