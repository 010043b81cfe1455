"""Time and memory to read 10-second data, from a month up to a year."""

import resource
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from abm.timeseries.files import FileSeries, read_series
from abm.timeseries.grid import TimeGrid
from abm.timeseries.quantity import Quantity

ZONE = "Europe/Berlin"
DAYS = (30, 120, 365)
FORMS = ("ISO, UTC, power", "day first, local, decimal comma, cumulative")


def write(path: Path, days: int, form: str) -> float:
    """Write synthetic meter data, and return its energy in kWh."""
    times = pd.date_range(pd.Timestamp("2023-01-01", tz=ZONE), periods=days * 8640 + 1, freq="10s", unit="s")
    watts = np.random.default_rng(0).integers(50, 3000, len(times))
    if form == FORMS[0]:
        header, separator, values = "time,load_w", ",", pa.array(watts).cast(pa.string())
        stamps = pc.strftime(pa.array(times.tz_convert(None)), "%Y-%m-%dT%H:%M:%SZ")
    else:
        readings = pa.array((5000 + (watts.cumsum() - watts) / 360_000).round(5)).cast(pa.string())
        header, separator, values = "Zeit;Bezug (kWh)", ";", pc.replace_substring(readings, ".", ",")
        stamps = pc.strftime(pa.array(times.tz_localize(None)), "%d.%m.%Y %H:%M:%S")
    path.write_text("\n".join([header, *pc.binary_join_element_wise(stamps, values, separator).to_pylist()]))
    return float(watts[:-1].sum() / 360_000)


def read(path: Path, days: int) -> tuple[float, float, float]:
    """CPU seconds, the growth of peak memory (in the platform's unit) and the energy read."""
    grid = TimeGrid(pd.Timestamp("2023-01-01", tz=ZONE).tz_convert("UTC"), 10, days * 8640, ZONE)
    spec = FileSeries(file=str(path))
    memory, start = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss, time.process_time()
    values = read_series(spec, Quantity.POWER, grid).values
    seconds = time.process_time() - start
    return seconds, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss - memory, float(values.sum() * grid.step_h)


def main() -> None:
    print(f"{'form':45}{'days':>5}{'MB':>6}{'CPU s':>7}{'size x':>8}{'time x':>8}{'memory x':>10}")
    # Each task gets a new process, since a process's peak memory never falls.
    pool = ProcessPoolExecutor(1, get_context("spawn"), max_tasks_per_child=1)
    with tempfile.TemporaryDirectory() as folder, pool:
        path = Path(folder) / "meter.csv"
        for form in FORMS:
            base = None
            for days in DAYS:
                written_kwh = pool.submit(write, path, days, form).result()
                seconds, memory, kwh = pool.submit(read, path, days).result()
                np.testing.assert_allclose(kwh, written_kwh, rtol=1e-7)
                figures = np.array([path.stat().st_size, seconds, memory])
                base = figures if base is None else base
                ratios = "{:8.1f}{:8.1f}{:10.1f}".format(*figures / base)
                print(f"{form:45}{days:5}{figures[0] / 1e6:6.0f}{seconds:7.2f}{ratios}", flush=True)
