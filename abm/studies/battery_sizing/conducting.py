"""From a scenario's net power to the study's tables."""

from itertools import count

import numpy as np
import pandas as pd

from abm.scenario.schema import Scenario
from abm.studies.battery_sizing import flows, sensitivity
from abm.studies.battery_sizing.meters import Meters, read_meters
from abm.studies.battery_sizing.parameters import FINEST_STEP_S, Parameters
from abm.studies.battery_sizing.shaving import RULES, CaseOutcome, Fleet
from abm.studies.battery_sizing.sizing import (
    Sizing,
    homes_table,
    npv_table,
    oversizing_table,
    regression,
    yearly_avoided_kwh,
)
from abm.studies.study import Brief, Findings
from abm.timeseries.clock import parse_duration

_QUICK_STEP_S = 900
_READING_STEPS = 10
_NO_FURTHER_LOAD = {"name", "count", "load", "net", "pv", "connection_kw", "peak_limit_kw", "battery", "control"}


def conduct(brief: Brief[Parameters]) -> Findings:
    scenario, parameters = brief.scenario, brief.parameters
    total = _READING_STEPS + 1 + len(RULES) + sensitivity.CASES * parameters.sensitivities
    steps = count(_READING_STEPS + 1)

    def done() -> None:
        brief.progress(next(steps), total)

    if brief.scheduler:
        brief.notify("This study runs in one process, so it does not use the scheduler.")
    step_s = None if parameters.step is None else parse_duration(parameters.step).seconds
    finest_s = _QUICK_STEP_S if brief.quick else FINEST_STEP_S
    meters = read_meters(scenario, step_s, finest_s, lambda share: brief.progress(int(share * _READING_STEPS), total))

    sizing = Sizing(parameters, yearly_avoided_kwh(meters, parameters))
    homes = homes_table(meters, sizing)
    tables = {"table": homes, "npv": npv_table(meters, sizing), "oversizing": oversizing_table(sizing)}
    tables["regression"], fit = regression(homes)
    done()

    fleet = Fleet(meters, sizing.optimal_kwh, parameters, scenario.seed)
    outcomes = {flows.NONE: CaseOutcome(meters.joint_kw, np.zeros(len(meters.joint_kw)), 0.0, np.inf, {})}
    for strategy in RULES:
        outcomes[strategy] = fleet.outcome(strategy)
        done()
    tables["peaks"] = flows.peaks_table(meters, outcomes, fleet.lowest_possible_kw())
    tables["load_duration"] = flows.duration_table(outcomes)
    tables["evenings"] = flows.evenings_table(meters, outcomes)
    tables["days"] = flows.days_table(meters, outcomes)
    tables["ageing"], tables["cycles"] = flows.ageing_tables(meters, outcomes, parameters)
    if parameters.sensitivities:
        tables["sensitivity"] = sensitivity.parameters_table(meters, sizing, done)
        tables["storage"] = sensitivity.storage_table(meters, sizing, scenario.seed, done)
        tables["margins"] = sensitivity.margins_table(meters, sizing, scenario.seed, done)

    cautions = [*_about_inputs(scenario, meters), *meters.provenance.warnings, *_about_results(tables, sizing, fleet)]
    facts = {"step_s": meters.grid.step_s, "days": int(meters.kept.sum()), "timezone": meters.grid.timezone}
    provenance = meters.provenance
    return Findings(tables, provenance.synthetic, provenance.hashes, facts | {"regression": fit}, cautions)


def _about_inputs(scenario: Scenario, meters: Meters) -> list[str]:
    cautions = []
    devices = {key for group in scenario.households for key, value in group if value and key not in _NO_FURTHER_LOAD}
    if devices:
        cautions.append(
            f"The study takes load and PV alone, and leaves out the scenario's {', '.join(sorted(devices))}. "
            "To count them, give their power as part of `load` or `net`."
        )
    if scenario.resample:
        cautions.append("The study takes the data as it is, and does not apply `resample`.")
    months = meters.grid.dates[meters.kept].month.nunique()
    if months < 12:
        cautions.append(
            f"The data covers {meters.kept.sum()} day(s) in {months} month(s), and is scaled to a year. "
            "Without all seasons, the sizes and the peaks are not those of a year."
        )
    if meters.grid.step_s > 900:
        cautions.append(
            f"A step of {meters.grid.step_s // 60} minutes hides short peaks and short cycles, "
            "so it understates the peak and a battery's benefit."
        )
    return cautions


def _about_results(tables: dict[str, pd.DataFrame], sizing: Sizing, fleet: Fleet) -> list[str]:
    cautions, larger = [], "so their optimum may be larger. Raise it with --param max_size_kwh."
    if sizing.at_largest:
        cautions.append(f"{sizing.at_largest} home(s) choose the largest size that was tried, {larger}")
    elif "sensitivity" in tables and tables["sensitivity"]["buyers_at_largest_size"].any():
        cautions.append(f"In the sensitivity analysis some homes choose the largest size that was tried, {larger}")
    if sizing.buys.any() and tables["regression"].empty:
        cautions.append("There is no regression: it needs four buyers that differ in size, consumption and PV.")
    peaks = tables["peaks"]
    for row in peaks[peaks["peak_kw"] > peaks["limit_kw"] + 1e-4].itertuples():
        cautions.append(
            f"{row.strategy} did not hold the limit of {row.limit_kw:g} kW: it reached {row.peak_kw:.1f} kW."
        )
    if failed := sum(fleet.forecast_counts.get(key, 0) for key in ("failed_fits", "naive_fallbacks")):
        cautions.append(f"The hybrid's forecaster failed {failed} time(s), and fell back.")
    return cautions
