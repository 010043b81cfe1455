"""18 sizes for 79 homes over 295 days at 10 s, against plain Python."""

import resource
import sys
import time

import numpy as np

import abm
from abm.studies.battery_sizing.meters import read_meters
from abm.studies.battery_sizing.parameters import Parameters
from abm.studies.battery_sizing.sizing import Sizing, homes_table, yearly_avoided_kwh

DAYS, STEP_S = 295, 10
SAMPLE_HOMES, SAMPLE_SIZES = (0, 30, 57), (0, 6, 17)


def plain_loop(net_kw: list[float], capacity_kwh: float, c_rate: float, efficiency: float, step_h: float) -> float:
    """The import that one battery avoids, as one would write it without this package."""
    energy_kwh = avoided_kwh = 0.0
    power_kw = capacity_kwh * c_rate
    for kw in net_kw:
        if kw < 0:
            charge_kw = min(-kw, power_kw, (capacity_kwh - energy_kwh) / efficiency / step_h)
            energy_kwh += charge_kw * efficiency * step_h
        else:
            discharge_kw = min(kw, power_kw, energy_kwh * efficiency / step_h)
            energy_kwh -= discharge_kw / efficiency * step_h
            avoided_kwh += discharge_kw * step_h
    return avoided_kwh


def main() -> None:
    period = {"period.start": "2025-01-01T00:00Z", "period.end": f"{np.datetime64('2025-01-01') + DAYS}T00:00Z"}
    scenario, parameters = abm.load_scenario("battery-sizing", period), Parameters(max_size_kwh=9)

    start = time.process_time()
    meters = read_meters(scenario, STEP_S, STEP_S)
    making_s = time.process_time() - start

    start = time.process_time()
    avoided_kwh = yearly_avoided_kwh(meters, parameters)
    compiled_s = time.process_time() - start
    homes_table(meters, Sizing(parameters, avoided_kwh))
    memory_gb = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024) / 1e9

    sample_s = 0.0
    for home, size in zip(SAMPLE_HOMES, SAMPLE_SIZES, strict=True):
        net_kw, capacity_kwh = meters.net_kw[:, home].tolist(), float(parameters.sizes_kwh[size])
        start = time.process_time()
        kwh = plain_loop(net_kw, capacity_kwh, parameters.c_rate, parameters.efficiency, meters.grid.step_h)
        sample_s += time.process_time() - start
        np.testing.assert_allclose(avoided_kwh[size, home], kwh * meters.correction[home], rtol=1e-8)
    plain_s = sample_s * avoided_kwh.size / len(SAMPLE_HOMES)

    sizes, homes = avoided_kwh.shape
    print(f"{homes} synthetic homes x {len(meters.net_kw):,} slots of {STEP_S} s x {sizes} sizes, on one core")
    print(f"making the data          {making_s:8.1f} s of CPU")
    print(f"compiled, with compiling {compiled_s:8.1f} s of CPU")
    print(f"plain Python             {plain_s:8.1f} s of CPU, from {len(SAMPLE_HOMES)} batteries with equal results")
    print(f"speed-up                 {plain_s / compiled_s:8.0f} x (target: at least 100)")
    print(f"peak memory              {memory_gb:8.2f} GB (target: under 4)")
