"""The study's runs: what each changes in the user's scenario."""

from dataclasses import dataclass, replace
from typing import Any

from abm.assets.battery import Battery
from abm.assets.technology import TECHNOLOGIES, Technology
from abm.core.errors import InputError
from abm.experiments.jobs import InputLibrary
from abm.scenario.loading import load_scenario
from abm.scenario.market import AggregatorSpec
from abm.scenario.schema import Scenario
from abm.studies.battery_technologies import parameters as paper
from abm.studies.battery_technologies.parameters import Parameters

ARBITRAGE, PEAK_SHAVING = "arbitrage", "peak-shaving"
MECHANISMS = {ARBITRAGE: "none", PEAK_SHAVING: "limit"}


@dataclass(frozen=True)
class Variant:
    """One run. Without a `technology` there is no community battery."""

    technology: Technology | None
    case: str
    cost_weight: float
    required_kwh: float = 0.0
    power_kw: float = 0.0

    @property
    def label(self) -> str:
        battery = f"{self.technology.name} of {self.required_kwh:.10g} kWh" if self.technology else "no battery"
        return f"{battery}, {self.case}, cost weight {self.cost_weight:.10g}"

    @property
    def battery(self) -> Battery | None:
        if self.technology is None:
            return None
        soc = max(paper.SOC_INITIAL, round(1 - self.technology.depth_of_discharge, 12))
        size = {"required_kwh": self.required_kwh, "power_kw": self.power_kw}
        # Without `soc_final` the last plan buys a charge that nobody uses, which bends a short period's fronts.
        return Battery(technology=self.technology, soc_initial=soc, soc_final=soc, **size)

    def scenario(self, base: Scenario) -> Scenario:
        overrides = {
            "ces": (battery := self.battery) and {"battery": battery},
            "dso.mechanism": MECHANISMS[self.case],
            "dso.backstop": False,
            "aggregator.cost_weight": self.cost_weight,
            "aggregator.co2_weight": 1 - self.cost_weight,
        }
        return load_scenario(base, overrides)


@dataclass
class Design:
    base: Scenario
    cautions: list[str]
    main: list[Variant]
    references: list[Variant]
    fronts: list[Variant]
    sizes: list[Variant]

    @property
    def variants(self) -> list[Variant]:
        """Each once. They all share their series and their forecasts' fits."""
        return list({v.label: v for v in (*self.main, *self.references, *self.fronts, *self.sizes)}.values())


def design(scenario: Scenario, chosen: Parameters) -> Design:
    inputs = InputLibrary().survey(scenario)
    homes = len(inputs.names)
    base, cautions = _completed(scenario, homes)
    own = scenario.ces.battery if scenario.ces else None
    required_kwh, c_rate = paper.KWH_PER_HOME * homes, paper.C_RATE
    if own and own.required_kwh:
        required_kwh, c_rate = own.required_kwh, own.power_kw / own.required_kwh
    elif chosen.required_kwh is None:
        cautions.append(
            f"The scenario states no ces.battery.required_kwh, so the batteries have the paper's {paper.KWH_PER_HOME} "
            f"kWh a home, {required_kwh:g} kWh in all. Change that with --param required_kwh."
        )
    required_kwh, c_rate = chosen.required_kwh or required_kwh, chosen.c_rate or c_rate
    cautions += _set_aside(scenario)
    if any(home.battery for group in inputs.groups for home in (group.spec, *group.homes)):
        cautions.append("Homes keep their own batteries. Eq. 30 bills demand alone, so the owner bears their losses.")

    known = TECHNOLOGIES | ({own.technology.name: own.technology} if own and own.technology else {})
    aggregator = scenario.aggregator or AggregatorSpec()
    weight = round(aggregator.cost_weight / (aggregator.cost_weight + aggregator.co2_weight), 10)
    main = [
        Variant(technology, case, weight, required_kwh, c_rate * required_kwh)
        for case in MECHANISMS
        for technology in chosen.technologies or known.values()
    ]
    weights, factors = sorted({weight, *chosen.cost_weights}), sorted({1.0, *chosen.size_factors})
    return Design(
        base,
        cautions,
        main,
        references=[Variant(None, case, weight) for case in MECHANISMS],
        fronts=[replace(variant, cost_weight=other) for variant in main for other in weights],
        sizes=[
            replace(variant, required_kwh=factor * required_kwh, power_kw=factor * variant.power_kw)
            for variant in main
            if variant.case == PEAK_SHAVING
            for factor in factors
        ],
    )


def _completed(scenario: Scenario, homes: int) -> tuple[Scenario, list[str]]:
    """The scenario with the market and the transformer that the study needs, and what had to be added."""
    own = [("households", index, "tariff") for index, group in enumerate(scenario.households) if group.tariff]
    if key := ("aggregators",) if scenario.aggregators else next(iter(own), None):
        raise InputError(f"{scenario.where(*key)}: this study takes one aggregator and one tariff. Remove this key.")
    overrides: dict[str, Any] = {"power_flow": None}
    cautions = []
    if scenario.market is None:
        series = {kind: {"synthetic": kind} for kind in ("price", "short", "long", "co2")}
        overrides["market"] = series | {"allow_selling": False}
        cautions.append("The scenario has no `market`, so the aggregator buys on a synthetic one. Add your own prices.")
    elif scenario.market.co2 is None:
        overrides["market.co2"] = {"synthetic": "co2"}
        cautions.append("The scenario has no `market.co2`, so emission factors are synthetic. Add your own.")
    if scenario.dso is None:
        rating_kw = round(paper.TRANSFORMER_KW_PER_HOME * homes, 6)
        overrides["dso"] = {"transformer_kw": rating_kw, "safety_kw": paper.SAFETY_KW}
        cautions.append(
            f"The scenario has no `dso`, so the transformer has the paper's {paper.TRANSFORMER_KW_PER_HOME} kW a home, "
            f"{rating_kw:g} kW in all. Change that with --set dso.transformer_kw."
        )
    return load_scenario(scenario, overrides), cautions


def _set_aside(scenario: Scenario) -> list[str]:
    """What the scenario says that the study replaces, or counts otherwise than a run would."""
    cautions = []
    if ces := scenario.ces:
        stated = ces.battery.model_dump(exclude_unset=True, exclude_none=True)
        used = {"technology", *(("required_kwh", "power_kw") if ces.battery.required_kwh else ())}
        used |= {"soc_initial"} if ces.battery.soc_initial == paper.SOC_INITIAL else set()
        if unused := [*(f"battery.{key}" for key in stated if key not in used), *["shares"] * bool(ces.shares)]:
            cautions.append(
                f"Each technology replaces the scenario's `ces`, so these do not count: {', '.join(unused)}."
            )
    if scenario.dso and scenario.dso.mechanism not in MECHANISMS.values():
        cautions.append(f"The cases use the mechanisms none and limit, in place of {scenario.dso.mechanism}.")
    return cautions
