"""The study's runs: what each changes in the user's scenario."""

from dataclasses import dataclass, field
from typing import Any

from abm.agents.ces.shares import needed_capacity_kwh, notice_days
from abm.assets.battery import Battery
from abm.scenario.ces import ShareRule
from abm.scenario.inputs import read_inputs
from abm.scenario.loading import impose
from abm.scenario.schema import Scenario
from abm.studies.home_vs_community import parameters as paper
from abm.studies.home_vs_community.parameters import Parameters
from abm.timeseries.clock import DAY_S, parse_duration

NONE, HOME, COMMUNITY = "none", "home", "community"


@dataclass(frozen=True)
class Variant:
    """One run. Its capacity is per home, so for a community battery it is the mean share."""

    name: str
    storage: str
    capacity_kwh: float = 0.0
    eur_kwh: float = 0.0
    overrides: dict[str, Any] = field(default_factory=dict)


@dataclass
class Design:
    base: Scenario
    """Without any battery."""
    cautions: list[str]
    main: list[Variant]
    sweep: list[Variant]


def design(scenario: Scenario, chosen: Parameters) -> Design:
    base, cautions = _without_storage(scenario)
    cells, about_cells = scenario._edition[common_cells](scenario)
    inputs = read_inputs(base)
    homes, own = len(inputs.names), scenario.ces
    rule = {"quantile": ((own and own.shares) or ShareRule()).quantile}
    if own and own.battery.capacity_kwh:
        ces_kwh, c_rate = own.battery.capacity_kwh, own.battery.power_kw / own.battery.capacity_kwh
    else:
        ces_kwh, c_rate = paper.CES_KWH_PER_HOME * homes, paper.CES_C_RATE
        cautions.append(
            f"The scenario has no `ces`, so it has the paper's size per home: {ces_kwh:,.1f} kWh and kW in all."
        )
    if own and own.shares and own.shares != ShareRule(**rule):
        cautions.append("Each case has its own way to divide the battery. Of `ces.shares`, only the quantile counts.")

    def at_home(name: str, kwh: float, kw: float, eur: float) -> Variant:
        return Variant(
            name, HOME, kwh, eur / kwh, {"households.*.battery": cells | {"capacity_kwh": kwh, "power_kw": kw}}
        )

    def shared(name: str, kwh: float, **shares: Any) -> Variant:
        ces = {"battery": cells | {"capacity_kwh": kwh, "power_kw": c_rate * kwh}, "shares": rule | shares}
        return Variant(name, COMMUNITY, kwh / homes, chosen.ces_eur_kwh, {"ces": ces})

    unit = Battery.model_validate(cells | {"capacity_kwh": 1, "power_kw": 1})
    optimal_kwh = float(needed_capacity_kwh(inputs, unit, rule["quantile"]).sum())
    if not optimal_kwh:
        cautions.append("No home exports on that quantile of days, so the optimal size is zero and shares are equal.")
    main = [
        Variant(paper.BASELINE, NONE),
        *(at_home(sold.name, sold.capacity_kwh, sold.power_kw, sold.price_eur) for sold in chosen.home_batteries),
        shared(paper.CES, ces_kwh),
        shared(paper.OPTIMAL, optimal_kwh),
        shared(paper.BY_DEMAND, ces_kwh, demand_weight=chosen.demand_weight),
        shared(paper.REDIVIDED, ces_kwh, redivide=chosen.redivide),
    ]
    every = parse_duration(chosen.redivide).seconds // DAY_S
    if every * (notice_days(base) // every + 1) >= len(inputs.grid.dates):
        cautions.append(
            f"The period ends before the first new division, so the shares of {paper.REDIVIDED} stay equal."
        )
    first, sizes = chosen.home_batteries[0], sorted(set(chosen.sizes_kwh))
    sweep = [
        *(
            at_home(f"home batteries of {kwh} kWh", kwh, kwh * first.power_kw / first.capacity_kwh, 0.0)
            for kwh in sizes
        ),
        *(shared(f"shares of {kwh} kWh", kwh * homes) for kwh in sizes),
    ]
    return Design(base, cautions + about_cells, main, sweep)


def _without_storage(scenario: Scenario) -> tuple[Scenario, list[str]]:
    """The baseline. Bills do not depend on a market unless the aggregator takes over the homes' plans, so it goes."""
    overrides: dict[str, Any] = dict.fromkeys(("households.*.battery", "ces", "market", "aggregator", "power_flow"))
    overrides |= {"aggregators": []} if scenario.aggregators else {}
    cautions = []
    if any(group.battery for group in scenario.households):
        cautions.append("The scenario's home batteries are left out: each case has only its own storage.")
    if scenario.market:
        cautions.append("The `market` and the aggregator are left out: each home plans for its own bill.")
    if {scenario.forecast.load.method, scenario.forecast.pv.method} != {"perfect"}:
        cautions.append("Homes plan on forecasts, whose errors cost savings. The paper has --set forecast=perfect.")
    if scenario.dso and not scenario.dso.acts:
        overrides["dso"] = None
    for index, group in enumerate(scenario.households):
        if group.table:
            cautions.append(f"Any batteries in the table of '{group.name}' are left out.")
        if group.control.strategy == "none":
            overrides[f"households.{index}.control.strategy"] = "optimal"
            cautions.append(
                f"The strategy none leaves a battery idle, so '{group.name}' plans optimally in every case."
            )
    return impose(scenario, overrides), cautions


def common_cells(scenario: Scenario) -> tuple[dict[str, Any], list[str]]:
    """The efficiencies and limits that all batteries have, so that only size and ownership differ between cases."""
    found: list[tuple[str, Battery]] = [("ces.battery", scenario.ces.battery)] if scenario.ces else []
    found += [(f"the battery of '{group.name}'", group.battery) for group in scenario.households if group.battery]
    if not found:
        return dict(paper.CELLS), ["The scenario has no battery, so all have the paper's efficiencies and limits."]
    source, battery = found[0]
    cells = {key: getattr(battery, key) for key in (*paper.CELLS, "soc_final")}
    cautions = []
    if any(cells[key] != value for key, value in paper.CELLS.items()):
        cautions.append(f"All batteries have the efficiencies and the limits of charge of {source}, not the paper's.")
    if battery.yearly_discharge_kwh is not None:
        cautions.append(f"The yearly discharge cap of {source} is left out, as the paper has none.")
    return cells, cautions
