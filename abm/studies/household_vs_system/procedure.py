"""The whole study: for each power system, the fixed point and then the three cases."""

import hashlib
import json
from collections.abc import Callable
from functools import partial
from pathlib import Path

import pandas as pd

from abm.core.errors import InputError
from abm.core.storage import replacing, write_json
from abm.optimize.solver import Solver
from abm.scenario.fingerprint import fingerprint
from abm.scenario.inputs import Inputs, read_inputs
from abm.studies.household_vs_system.cases import compare_cases
from abm.studies.household_vs_system.dispatch import SystemDispatch
from abm.studies.household_vs_system.equilibrium import SIZE_TOLERANCES, find_equilibrium
from abm.studies.household_vs_system.homes import Homes, choose_homes, lacks_pv_yield, omissions
from abm.studies.household_vs_system.illustrative import illustrative_system
from abm.studies.household_vs_system.investment import Investors
from abm.studies.household_vs_system.own_network import OwnNetwork
from abm.studies.household_vs_system.parameters import Parameters
from abm.studies.household_vs_system.power_system import PowerSystem
from abm.studies.household_vs_system.sample import Sample
from abm.studies.study import Brief, Findings
from abm.timeseries.grid import TimeGrid

Tables = dict[str, pd.DataFrame]
_HOUR_S = 3600


def conduct(brief: Brief[Parameters]) -> Findings:
    given, inputs = brief.parameters, read_inputs(brief.scenario)
    period, hashes = inputs.grid, dict(inputs.provenance.hashes)
    synthetic = [key for key in inputs.provenance.synthetic if key.startswith("households")]
    synthetic += [f"PV yield of {group.spec.name}" for group in inputs.groups if lacks_pv_yield(group)]
    if period.size * period.step_h < 2:
        raise InputError(f"{brief.scenario.where('period')}: the study needs two hours or more. Lengthen the period.")
    own = None if given.network is None else OwnNetwork(given.network, given.bus, period)
    hourly = TimeGrid(period.start, _HOUR_S, period.size * period.step_s // _HOUR_S, period.timezone)
    sample = Sample.of(own.grid if own else hourly, given.weeks)
    homes = choose_homes(inputs, sample, given.classes, given.prosumers)
    if own:
        systems, hashes[str(own.path)] = [own.cut(sample)], own.sha256()
    else:
        systems = [illustrative_system(name, inputs, homes) for name in dict.fromkeys(given.systems)]
        synthetic += [f"the illustrative {system.name} system" for system in systems]
    if brief.scheduler:
        brief.notify("This study's rounds follow one another, so it runs here and not on the scheduler.")

    steps = given.iterations + 2
    identity = json.dumps([fingerprint(brief.scenario, hashes), given.model_dump(mode="json")])
    folder = brief.cases / hashlib.sha256(identity.encode()).hexdigest()[:16]
    found = []
    for index, system in enumerate(systems):

        def done(step: int, before: int = index * steps) -> None:
            brief.progress(before + step, len(systems) * steps)

        found.append(_kept(folder / str(index), partial(_study_system, system, homes, brief, done)))
        done(steps)
    tables = {name: pd.concat([each[name] for each in found], ignore_index=True) for name in found[0]}
    facts = {
        "illustrative": own is None,
        "bus": systems[0].bus,
        "slots": len(sample),
        "slots_in_period": sample.grid.size,
        "step_h": sample.step_h,
        "homes": len(inputs.names),
        "classes": len(homes.names),
    }
    cautions = [*_input_cautions(inputs, sample, given), *(own.cautions if own else [])]
    return Findings(tables, synthetic, hashes, facts, cautions + _result_cautions(tables, given))


def _study_system(system: PowerSystem, homes: Homes, brief: Brief[Parameters], done: Callable[[int], None]) -> Tables:
    dispatch = SystemDispatch(system, homes.sample.step_h, brief.parameters)
    solver = Solver("auto", brief.scenario.time_limit_s, brief.notify, brief.workers)
    investors = Investors(homes, brief.parameters, solver)
    tables = compare_cases(dispatch, investors, find_equilibrium(dispatch, investors, done))
    for table in tables.values():
        table.insert(0, "system", system.name)
    return tables


def _kept(folder: Path, work: Callable[[], Tables]) -> Tables:
    """A system that an interrupted study had finished is read back."""
    index = folder / "tables.json"
    if index.is_file():
        return {name: pd.read_parquet(folder / f"{name}.parquet") for name in json.loads(index.read_text())}
    tables = work()
    folder.mkdir(parents=True, exist_ok=True)
    for name, table in tables.items():
        with replacing(folder / f"{name}.parquet") as file:
            table.to_parquet(file, index=False)
    write_json(index, list(tables))
    return tables


def _input_cautions(inputs: Inputs, sample: Sample, given: Parameters) -> list[str]:
    cautions = [warning for warning in inputs.provenance.warnings if not warning.startswith(("tariff", "market"))]
    cautions += omissions(inputs)
    if (days := sample.grid.size * sample.step_h / 24) < 358:
        cautions.append(
            f"The study covers {days:.3g} days, which are scaled to a year. "
            "Homes invest as if the whole year were like them."
        )
    summer = sample.within(*given.summer_hours)
    if summer.all() or not summer.any():
        season, same = ("summer", "Household") if summer.all() else ("winter", "System")
        cautions.append(f"Every hour is in {season}, so the Seasonal Split case equals the {same} case.")
    if inputs.scenario.location.latitude < 0 and given.summer_hours == Parameters().summer_hours:
        cautions.append("`summer_hours` is the northern summer. Try --param 'summer_hours=[7581, 2119]'.")
    return cautions


def _result_cautions(tables: Tables, given: Parameters) -> list[str]:
    cautions = []
    for name, history in tables["convergence"].groupby("system", sort=False):
        last = history.iloc[-1]
        if not last["converged"]:
            cautions.append(
                f"{name}: no fixed point by iteration {last['iteration']}. The gap is {last['gap_percent']:.2f}% "
                f"({100 * given.tolerance:g}% is allowed), and sizes are off by {last['size_gap_percent']:.1f}% "
                f"({100 * SIZE_TOLERANCES * given.tolerance:g}%). Raise --param iterations."
            )
        homes, cases = (tables[key][tables[key]["system"] == name] for key in ("homes", "table"))
        for key, column in (("pv", "pv_kwp"), ("inverter", "inverter_kw"), ("battery", "battery_kwh")):
            if 0 < (most := getattr(given, key).max_size) < homes[column].max() / 0.95:
                cautions.append(f"{name}: some homes would buy more than {key}.max_size, which is {most:g}.")
        if (unserved_mwh := cases["unserved_mwh"].max()) > 1e-3:
            cautions.append(
                f"{name}: up to {unserved_mwh:,.0f} MWh a year go unserved at the prosumers' bus, "
                f"at {given.lost_load_eur_mwh:,g} EUR/MWh. That price drives the results."
            )
    return cautions
