"""What a user should know about a run: before it begins, and once it has its totals."""

import re
from collections.abc import Mapping

import pandas as pd

from abm.analysis.idle_keys import idle_notes
from abm.analysis.scopes import Scope
from abm.analysis.shortfalls import NEGLIGIBLE
from abm.scenario.formats import format_notes
from abm.scenario.inputs import Inputs
from abm.scenario.market import Market
from abm.timeseries.clock import parse_duration


def opening_notes(inputs: Inputs) -> list[str]:
    network = inputs.power_flow().notes if inputs.scenario.power_flow else []
    notes = [*format_notes(inputs.scenario), *inputs.provenance.warnings, *_averaged_peaks(inputs), *network]
    if market := inputs.scenario.market:
        notes += [*_applied_twice(market), *_instant_imbalance_prices(market, inputs)]
    return [*notes, *idle_notes(inputs)]


def closing_notes(inputs: Inputs, totals: Mapping[str, float]) -> list[str]:
    return [*idle_notes(inputs, totals), *_overload_by_surprise(inputs, totals)]


def _applied_twice(market: Market) -> list[str]:
    notes = []
    for side in ("short", "long"):
        series = getattr(market, side)
        for key, neutral in (("scale", 1), ("add", 0)) if getattr(series, "synthetic", "") in ("short", "long") else ():
            if neutral not in (getattr(series, key), getattr(market.price, key, neutral)):
                notes.append(
                    f"market.{side}.{key} comes on top of market.price.{key}, since a synthetic imbalance price is "
                    f"built on the market price. So `{key}` is applied twice. Remove market.{side}.{key} to mend that."
                )
    return notes


def _instant_imbalance_prices(market: Market, inputs: Inputs) -> list[str]:
    first = next(iter(inputs.scenario._aggregators))
    anticipates = Scope(inputs, inputs.groups, aggregator=first).balances_by("anticipate")
    if not anticipates or parse_duration(market.imbalance_delay).seconds or market.short is market.long is None:
        return []
    return [
        "With no market.imbalance_delay, `anticipate` knows each slot's imbalance prices the moment that the slot "
        "ends, which gives it most of its gain. Set the delay with which your market publishes them, such as 30min."
    ]


def _overload_by_surprise(inputs: Inputs, totals: Mapping[str, float]) -> list[str]:
    dso = inputs.scenario.dso
    if dso is None or dso.mechanism not in ("dynamic_price", "flex_market") or dso.backstop:
        return []
    if totals["over_limit_kwh"] <= NEGLIGIBLE or Scope(inputs, inputs.groups).is_foreseen:
        return []
    return [
        f"The flow passed the DSO's limit. `{dso.mechanism}` acts on forecasts, so it does not see their errors. Set "
        "`dso.backstop: true` to hold devices back in real time, or raise dso.safety_kw to leave room for the errors "
        "below the transformer's rating."
    ]


def _averaged_peaks(inputs: Inputs) -> list[str]:
    """A capacity fee falls on the highest slot, and a slot's mean hides the peaks within it."""
    if not any(tariff.capacity_eur_kw_month for tariff in inputs.tariffs):
        return []
    steps = {
        step: pd.Timedelta(step.replace("d", "D")).total_seconds()
        for key, facts in inputs.provenance.series.items()
        if re.fullmatch(r"households\b.*\.(load|net|pv\.\w+)", key)
        for step in re.findall(r"[\d.]+(?:min|[dhs])\b", facts.get("step", ""))
    }
    if not steps or min(steps.values()) >= inputs.grid.step_s:
        return []
    return [
        f"The capacity fee is charged on the means of {inputs.scenario.period.step} slots, but the homes' data has "
        f"steps of {min(steps, key=steps.__getitem__)}. Averaging lowers the peaks, and so the fee. Set period.step to "
        "the time over which the grid operator measures a peak, which is often 15min."
    ]
