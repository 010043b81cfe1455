"""Small scenarios that can be worked by hand."""

import warnings
from importlib.util import find_spec
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import abm

SHARED = Path(__file__).resolve().parents[2] / "shared"
needs_shared = pytest.mark.skipif(not SHARED.is_dir(), reason="the measured data in ../shared is not there")

START = "2025-01-06"  # A Monday.
TABLES = ("households", "community", "ledger", "homes")
LOSSLESS = {"charge_efficiency": 1, "discharge_efficiency": 1}


def skip_without_pypsa():
    """Unlike `importorskip`, it leaves the first import to the code that keeps PyPSA quiet."""
    if not find_spec("pypsa"):
        pytest.skip("the pypsa extra is not installed")


def series(values, start=START, step="1h"):
    """Values from `start` on, in UTC."""
    return pd.Series(np.asarray(values, dtype=float), pd.date_range(start, periods=len(values), freq=step, tz="UTC"))


def scenario(hours=24, home=None, step="1h", **sections):
    """One home with a load of 1 kW, on a flat tariff and perfect forecasts, unless told otherwise."""
    period = {"start": START, "end": pd.Timestamp(START) + pd.Timedelta(hours=hours), "step": step}
    homes = [{"load": 1.0} | (home or {})]
    basics = {"name": "test", "period": period, "forecast": "perfect", "households": homes}
    return basics | {"tariff": {"buy": 0.3, "sell": 0.0}} | sections


def run(source, overrides=None, **options):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)
        return abm.run(abm.load_scenario(source, overrides), **options)


def column(results, name):
    """A column of the households' table: (slots,) for one home, else (slots, homes)."""
    return results.households[name].to_numpy().reshape(len(results.community), -1).squeeze()


def stop_after(slots):
    def progress(done, total):
        if done > slots:
            raise KeyboardInterrupt

    return progress


def assert_same(one, other):
    for table in (*TABLES, "offers"):
        pd.testing.assert_frame_equal(getattr(one, table), getattr(other, table), check_exact=True)
    for key in ("totals", "counts", "solves", "forecasts"):
        assert one.summary[key] == other.summary[key]
