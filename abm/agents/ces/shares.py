"""Dividing the community battery among the homes (van der Stelt et al. 2018, Eq. 1-3)."""

import math
from collections.abc import Callable, Sequence
from itertools import pairwise

import numpy as np

from abm.agents.ces.operator import Claims
from abm.agents.household.group import HouseholdGroup
from abm.assets.battery import Battery
from abm.assets.redivision import Division, Share
from abm.assets.throughput import FORESIGHT_DAYS
from abm.core.arrays import Floats
from abm.scenario.ces import ShareRule
from abm.scenario.inputs import Inputs
from abm.scenario.schema import Scenario
from abm.simulation.records import Delivery
from abm.timeseries.clock import DAY_S, parse_duration

Divide = Callable[[Claims], Floats]


def hand_out(
    inputs: Inputs, battery: Battery, rule: ShareRule | None, divide: Divide
) -> tuple[Floats | None, Sequence[Battery] | None]:
    """Each home's part of the battery when the period starts, and its share as a battery of its own."""
    if rule is None:
        return None, None
    if rule.redivide:
        division = _redivide(inputs, battery, rule, divide)
        return division.parts[0], [Share.of(division, home) for home in range(division.parts.shape[1])]
    factors = _fixed_parts(inputs, rule, divide)
    return factors, [battery.scaled(factor) for factor in factors]


def shares_in(delivery: Delivery, first_parts: Floats | None) -> tuple[Floats, Floats, Floats]:
    """For each home: its share's power in a slot, its energy after it, and its part of the whole."""
    kw, held = [], []
    for group in (owner for owner in delivery.states if isinstance(owner, HouseholdGroup)):
        place = list(group.device).index("share")
        kw.append(delivery.feeder.homes[group.index].kw[place])
        held.append(delivery.states[group].devices[place])
    parts = np.concatenate([state["part"] for state in held]) if "part" in held[0] else first_parts
    assert parts is not None
    return np.concatenate(kw), np.concatenate([state["energy_kwh"] for state in held]), parts


def _daily_kwh(inputs: Inputs, side: int) -> Floats:
    edges = inputs.grid.day_edges + inputs.history
    days = [slice(first, stop) for first, stop in pairwise(edges)]
    flows = [[(side * (g.load_kw[day] - g.pv_kw(day))).clip(min=0).sum(axis=0) for day in days] for g in inputs.groups]
    return np.hstack(flows) * inputs.grid.step_h


def daily_export_kwh(inputs: Inputs) -> Floats:
    """What each home would export on each day of the period without a battery or flexible load: (days, homes)."""
    return _daily_kwh(inputs, -1)


def needed_capacity_kwh(inputs: Inputs, battery: Battery, quantile: float) -> Floats:
    """The capacity that holds each home's export on that quantile of days (Eq. 1). Its sum is the optimal size."""
    usable = (battery.soc_max - battery.soc_min) * battery.charge_efficiency
    return np.quantile(daily_export_kwh(inputs), quantile, axis=0) / (usable or 1.0)


def _parts(export_kwh: Floats, import_kwh: Floats, rule: ShareRule) -> Floats:
    """Each home's part, from (days, homes) of energy. What no home has a claim to is divided equally."""
    equal = np.full(export_kwh.shape[1], 1 / export_kwh.shape[1])

    def by(daily_kwh: Floats) -> Floats:
        claims = np.quantile(daily_kwh, rule.quantile, axis=0)
        return claims / claims.sum() if claims.any() else equal

    by_rule = by(export_kwh) if rule.rule == "export_quantile" else equal
    return (1 - rule.demand_weight) * by_rule + rule.demand_weight * by(import_kwh)


def _fixed_parts(inputs: Inputs, rule: ShareRule, divide: Divide) -> Floats:
    """Each home's fixed part of the battery (Eq. 2), from the whole period."""
    export_kwh, import_kwh = _daily_kwh(inputs, -1), _daily_kwh(inputs, 1)
    return divide(Claims(0, inputs.names, export_kwh, import_kwh, _parts(export_kwh, import_kwh, rule)))


def notice_days(scenario: Scenario) -> int:
    """How long ahead a new division is settled: before any plan that reaches it is made."""

    def seconds(span: str) -> int:
        return parse_duration(span).seconds

    controls = [group.control for group in scenario.households]
    batteries = [group.battery for group in scenario.households] + [scenario.ces.battery if scenario.ces else None]
    capped = any(battery and battery.yearly_discharge_kwh is not None for battery in batteries)
    # How far a default horizon can reach past the next re-plan, with an hour for a clock change.
    beyond_s = (FORESIGHT_DAYS if capped else 1) * DAY_S + 3600
    reaches = [seconds(c.horizon) if c.horizon else seconds(c.replan) + beyond_s for c in controls]
    reaches += [seconds(spec.horizon) for spec in scenario._aggregators.values() if spec.coordination == "central"]
    return math.ceil((max(reaches) + (seconds(scenario.market.gate_closure) if scenario.market else 0)) / DAY_S)


def _redivide(inputs: Inputs, battery: Battery, rule: ShareRule, divide: Divide) -> Division:
    """The parts in every term. Each rests only on days that had ended `notice_days` before it begins."""
    assert rule.redivide is not None
    every, lookback = (
        parse_duration(span).seconds // DAY_S for span in (rule.redivide, rule.lookback or rule.redivide)
    )
    export_kwh, import_kwh, notice = _daily_kwh(inputs, -1), _daily_kwh(inputs, 1), notice_days(inputs.scenario)
    days = [day for day in range(every, len(export_kwh), every) if day > notice]
    known = [slice(max(day - notice - lookback, 0), day - notice) for day in days]
    equal = np.full(len(inputs.names), 1 / len(inputs.names))
    ruled = [equal, *(_parts(export_kwh[past], import_kwh[past], rule) for past in known)]
    starts = inputs.grid.day_edges[[0, *days]].tolist()
    parts = [
        divide(Claims(start, inputs.names, export_kwh[past].copy(), import_kwh[past].copy(), by_rule))
        for start, past, by_rule in zip(starts, [slice(0), *known], ruled, strict=True)
    ]
    return Division(battery, starts, np.array(parts))
