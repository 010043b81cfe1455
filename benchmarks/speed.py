"""Planning and whole runs, against the textbook script and PyPSA."""

import tempfile
from collections import deque
from functools import partial
from pathlib import Path
from unittest import mock

import numpy as np

import abm
from abm.agents.neighbourhood import Neighbourhood
from abm.core.arrays import Floats
from abm.optimize.problem import Problem, Store
from abm.optimize.solver import Solver, SolverName
from abm.scenario.inputs import read_inputs
from benchmarks import cases, rolling_pypsa, textbook
from benchmarks.measure import abm_run, agree, report, timed

SAMPLE_EVERY_DAYS = 14
PYPSA_DAYS = 7
SAMPLE_HOURS = 336


class Replans:
    """The situations in which the first group's HEMS planned during a run, to be planned again under a stopwatch."""

    def __init__(self, path: Path, overrides: dict[str, object] | None = None) -> None:
        model = Neighbourhood(read_inputs(abm.load_scenario(path, overrides)))
        self.group = model.groups[0]
        with mock.patch.object(self.group.strategy, "plan", wraps=self.group.strategy.plan) as plan:
            deque(model.parts(), maxlen=0)
        self.calls = [call.args for call in plan.call_args_list]

    def bills(self, days: range, solver: SolverName = "auto") -> Floats:
        """From each outlook to its schedule, and that schedule's bill: (days, homes)."""
        self.group.context.solver, bills = Solver(solver), []
        for outlook, *rest in (self.calls[day] for day in days):
            net_kw = sum(self.group.strategy.plan(outlook, *rest).values(), outlook.base_kw)
            bills.append((net_kw * np.where(net_kw > 0, outlook.buy_eur_kwh, outlook.sell_eur_kwh)).sum(axis=0))
        return np.array(bills)


def households(path: Path) -> None:
    replans = Replans(path)
    spec = replans.group.data.spec
    assert spec.battery and spec.connection_kw
    days = range(0, len(replans.calls), SAMPLE_EVERY_DAYS)
    outlooks = [replans.calls[day][0] for day in days]
    appliance = spec.appliances[0].profile_kw(3600)
    equipment = (spec.battery, spec.connection_kw, appliance[0], len(appliance))
    theirs_s, theirs = timed(
        lambda: [
            textbook.household_day(base_kw, outlook.buy_eur_kwh[:, 0], outlook.sell_eur_kwh[:, 0], *equipment)
            for outlook in outlooks
            for base_kw in outlook.base_kw.T
        ]
    )
    ours_s, ours = timed(partial(replans.bills, days), repeats=5)
    detail = f"{theirs_s / len(theirs) * 1e3:.1f} ms against {ours_s / len(theirs) * 1e3:.3f} ms a household-day"
    report("household planning, against the textbook script", theirs_s / ours_s, detail, least=100)
    agree(f"every {SAMPLE_EVERY_DAYS}th day", ours.ravel(), theirs, 2e-3)
    for solver in ("gurobi", "highs"):
        milp_s, _ = timed(partial(replans.bills, days, solver))
        report(f"  with solver: {solver}", theirs_s / milp_s, f"{milp_s / len(theirs) * 1e3:.2f} ms a household-day")
    script_s, run = theirs_s * len(replans.calls) / len(days), abm_run(path, repeats=3)
    detail = f"{script_s:.0f} s, scaled from the sample, against {run.seconds:.1f} s"
    report("home-batteries, whole process", script_s / run.seconds, detail, least=15)


def against_pypsa(path: Path) -> None:
    replans = Replans(path, {"households.0.appliances": [], "households.0.count": 1})
    spec, days = replans.group.data.spec, [call[0] for call in replans.calls[:PYPSA_DAYS]]
    assert spec.battery and spec.connection_kw
    series = [
        np.concatenate([getattr(day, name)[:, 0] for day in days])
        for name in ("base_kw", "buy_eur_kwh", "sell_eur_kwh")
    ]
    theirs_s, theirs = timed(partial(rolling_pypsa.daily_bills, *series, spec.battery, spec.connection_kw))
    ours_s, ours = timed(partial(replans.bills, range(PYPSA_DAYS)), repeats=5)
    detail = f"{theirs_s / PYPSA_DAYS * 1e3:.0f} ms against {ours_s / PYPSA_DAYS * 1e3:.2f} ms a day"
    report("one home's battery, against PyPSA's rolling horizon", theirs_s / ours_s, detail)
    agree(f"the first {PYPSA_DAYS} days", ours.ravel(), theirs, 2e-3)


def aggregator(arbitrage: Path, peak_shaving: Path) -> None:
    inputs = read_inputs(abm.load_scenario(arbitrage))
    assert inputs.market and inputs.scenario.ces
    homes, battery, start = inputs.groups[0], inputs.scenario.ces.battery, inputs.history
    series = np.column_stack([homes.load_kw.sum(axis=1), homes.total_pv_kw(), inputs.market.price_with_history])
    fit_s, fitted = timed(partial(textbook.fit, series[start - 14 * 24 : start]))
    sample_s, plans = timed(lambda: list(textbook.trade(fitted, series[start : start + SAMPLE_HOURS], battery)))
    script_s, run = fit_s + sample_s * inputs.grid.size / SAMPLE_HOURS, abm_run(arbitrage, repeats=3)
    detail = f"{script_s:.0f} s, scaled from the sample, against {run.seconds:.1f} s"
    report("arbitrage-sarima, whole process", script_s / run.seconds, detail, least=15)

    base_kw, price, stored_kwh, theirs = (np.array(part).T for part in zip(*plans, strict=True))
    size, power = battery.capacity_kwh, battery.power_kw
    store = Store(stored_kwh, battery.soc_min * size, battery.soc_max * size, power, power)
    store.charge_efficiency, store.discharge_efficiency = battery.charge_efficiency, battery.discharge_efficiency
    store.end_kwh, store.end_below_price, store.end_above_price = stored_kwh, 10.0, 10.0
    battery_kw = Solver().solve(Problem(1.0, base_kw, price, [], [store])).kw[0]
    agree(f"the script's first {SAMPLE_HOURS} plans", (price * (base_kw + battery_kw)).sum(axis=0), theirs, 2e-2)

    full = abm_run(peak_shaving, repeats=2)
    report("peak-shaving, against arbitrage-sarima", full.seconds / run.seconds, f"{full.seconds:.1f} s", most=5)


def main() -> None:
    with tempfile.TemporaryDirectory() as scratch:
        folder = cases.MEASURED if cases.MEASURED.is_dir() else cases.write_stand_ins(Path(scratch))
        print(f"On {'measured' if folder == cases.MEASURED else 'synthetic'} data.")
        households(folder / "home-batteries.yaml")
        against_pypsa(folder / "home-batteries.yaml")
        aggregator(folder / "arbitrage-sarima.yaml", folder / "peak-shaving.yaml")
