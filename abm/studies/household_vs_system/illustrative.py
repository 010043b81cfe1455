"""Two invented power systems of three regions, under the scenario's weather. They describe no real country.

The prosumers live in the south. The north has hydro, and the continent burns fuel. `volatile` leans on wind and sun,
as the paper's Green Policy scenario does, and `calm` on nuclear power, as its Climate Market scenario does.
"""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from abm.core.arrays import Floats
from abm.scenario.inputs import Inputs
from abm.studies.household_vs_system.homes import Homes
from abm.studies.household_vs_system.power_system import PowerSystem, quiet_pypsa
from abm.timeseries.synthetic import SyntheticSeries, World

SOUTH, NORTH, CONTINENT = "south", "north", "continent"


class Thermal(NamedTuple):
    """A fleet of plants. Its running cost rises in `steps` from the best plant to the worst."""

    running_eur_mwh: tuple[float, float]
    steps: int
    min_load: float
    start_eur_mw: float
    part_load_eur_mwh: float
    """For each MW that is hot and idle."""


THERMAL = {
    "biomass": Thermal((38, 52), 2, 0.35, 55, 2.0),
    "gas": Thermal((66, 90), 2, 0.3, 45, 3.0),
    "peaker": Thermal((120, 120), 1, 0.5, 20, 4.0),
}
RUNNING_EUR_MWH = {"nuclear": 9.0, "wind": 1.0, "solar": 0.0, "hydro": 2.0}
"""All differ, so that it is never a tie which of them gives way."""
RESERVE_EUR_MWH = (160, 220, 300, 400)
"""Old plants and demand response: steps of `RESERVE_STEP` of a region's peak demand, the last without an end."""
RESERVE_STEP = 0.06
CAPACITY_MW = {
    "volatile": {
        SOUTH: {"wind": 22_000, "solar": 900, "biomass": 2_500, "gas": 2_000, "peaker": 1_500},
        NORTH: {"wind": 5_000, "hydro": 12_000},
        CONTINENT: {"wind": 26_000, "solar": 16_000, "gas": 14_000},
    },
    "calm": {
        SOUTH: {"nuclear": 6_500, "wind": 4_000, "solar": 900, "biomass": 3_500, "gas": 2_000, "peaker": 1_500},
        NORTH: {"wind": 1_500, "hydro": 12_000},
        CONTINENT: {"nuclear": 6_000, "wind": 8_000, "solar": 5_000, "gas": 14_000},
    },
}
DEMAND_MW = {SOUTH: 13_000, NORTH: 3_000, CONTINENT: 18_000}
"""At `REFERENCE_C`."""
HEATING_PER_K = {SOUTH: 0.022, NORTH: 0.022, CONTINENT: 0.008}
REFERENCE_C, HEATING_LIMIT_C = 8.0, 16.0
TRADE_MW = {NORTH: 8_000, CONTINENT: 3_500}
"""To and from the south."""
TRADE_EUR_MWH = 0.1
HYDRO_MEAN_MW, HYDRO_MIN_LOAD = 7_400, 0.15
WIND_CROSSING_H = 7
"""The time that weather takes to cross a region, over which one wind farm's output is averaged."""
_HOURS = (0, 4, 6, 8, 12, 16, 18, 21, 24)
_DAY = (0.86, 0.80, 0.90, 1.10, 1.09, 1.08, 1.15, 1.02, 0.86)
_WEEKDAYS = np.array([1.03, 1.03, 1.03, 1.03, 1.02, 0.94, 0.92])


def illustrative_system(name: str, inputs: Inputs, homes: Homes) -> PowerSystem:
    sample, seed = homes.sample, inputs.scenario.seed
    world = World(sample.grid, seed, inputs.scenario.location)

    def weather(kind: Any, offset: int = 0, smoothing_h: int = 1) -> Floats:
        values = world.series(SyntheticSeries(synthetic=kind, seed=seed + offset))[:, 0]
        return pd.Series(values).rolling(smoothing_h, min_periods=1, center=True).mean().to_numpy()[sample.slots]

    if inputs.temperature_c is None:
        temperature_c = weather("temperature")
    else:
        temperature_c = sample.means(inputs.temperature_c[-inputs.grid.size :], inputs.grid)
    local = sample.times.tz_convert(sample.grid.timezone)
    rhythm = np.interp(local.hour, _HOURS, _DAY) * _WEEKDAYS[local.day_of_week]
    cold_k = REFERENCE_C - np.minimum(temperature_c, HEATING_LIMIT_C)
    # The regions share the scenario's wind in part. The sun is the homes' own, also where that is measured.
    wind, far_north, far_south = (weather("wind", offset, WIND_CROSSING_H) for offset in range(3))
    winds = {
        SOUTH: 0.7 * wind + 0.15 * (far_north + far_south),
        NORTH: 0.3 * wind + 0.7 * far_north,
        CONTINENT: 0.5 * wind + 0.5 * far_south,
    }
    with quiet_pypsa() as pypsa:
        network = pypsa.Network()
        network.set_snapshots(sample.times.tz_localize(None))
        for bus, plants in CAPACITY_MW[name].items():
            demand_mw = DEMAND_MW[bus] * rhythm * (1 + HEATING_PER_K[bus] * cold_k)
            network.add("Bus", bus)
            network.add("Load", bus, bus=bus, p_set=demand_mw)
            limits: dict[str, dict[str, Any]] = {
                "wind": {"p_max_pu": winds[bus]},
                "solar": {"p_max_pu": homes.mean(homes.pv_yield)},
                "nuclear": {"p_min_pu": 0.6},
                # The reservoirs are seasonal, so they bind only the energy of the whole period.
                "hydro": {"p_min_pu": HYDRO_MIN_LOAD, "e_sum_max": HYDRO_MEAN_MW * sample.hours},
            }
            for carrier, mw in plants.items():
                if carrier in THERMAL:
                    _add_fleet(network, bus, carrier, mw)
                else:
                    cost = RUNNING_EUR_MWH[carrier]
                    _add(network, bus, carrier, "", p_nom=mw, marginal_cost=cost, **limits[carrier])
            for cost in RESERVE_EUR_MWH if bus != NORTH else RESERVE_EUR_MWH[-1:]:
                share = 1.0 if cost == RESERVE_EUR_MWH[-1] else RESERVE_STEP
                _add(network, bus, "reserve", cost, p_nom=share * demand_mw.max(), marginal_cost=cost)
        for bus, mw in TRADE_MW.items():
            for start, end in ((bus, SOUTH), (SOUTH, bus)):
                network.add("Link", f"{start} to {end}", bus0=start, bus1=end, p_nom=mw, marginal_cost=TRADE_EUR_MWH)
    return PowerSystem(name, network, SOUTH)


def _add(network: Any, bus: str, carrier: str, label: object, **attributes: Any) -> None:
    network.add("Generator", f"{bus} {carrier} {label}".strip(), bus=bus, carrier=carrier, **attributes)


def _add_fleet(network: Any, bus: str, carrier: str, total_mw: float) -> None:
    """PyPSA has no part-load cost. A stand-by cost on all that is hot, refunded on what runs, is the same."""
    kind = THERMAL[carrier]
    mw = total_mw / kind.steps
    for number, running_eur_mwh in enumerate(np.linspace(*kind.running_eur_mwh, kind.steps), 1):
        _add(
            network,
            bus,
            carrier,
            number,
            p_nom=mw,
            committable=True,
            p_min_pu=kind.min_load,
            marginal_cost=running_eur_mwh - kind.part_load_eur_mwh,
            stand_by_cost=kind.part_load_eur_mwh * mw,
            start_up_cost=kind.start_eur_mw * mw,
        )
