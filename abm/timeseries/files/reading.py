"""A file or a pandas object, laid on the time grid."""

import hashlib
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from abm.core.arrays import Floats
from abm.core.errors import InputError
from abm.timeseries.files.spec import FileSeries
from abm.timeseries.grid import TimeGrid
from abm.timeseries.quantity import Quantity
from abm.timeseries.units import find_unit, parse_unit


@dataclass(frozen=True)
class Reading:
    """Values on a grid in the inner unit, a column per series, with what was understood on the way."""

    values: Floats
    names: list[str]
    filled_slots: int
    warnings: list[str]
    hashes: dict[str, str]
    description: dict[str, Any]


def read_series(
    spec: FileSeries,
    quantity: Quantity,
    grid: TimeGrid,
    *,
    history: int = 0,
    columns: int | None = 1,
    first_of_many: bool = False,
    signed: bool = False,
) -> Reading:
    """Read a CSV or Parquet file with ISO times."""
    path = Path(spec.file if isinstance(spec.file, str) else spec.file[0])
    if not path.is_file():
        raise InputError(f"{path} does not exist.")
    frame = pd.read_parquet(path) if path.suffix == ".parquet" else pd.read_csv(path, index_col=0, parse_dates=True)
    if spec.column:
        frame = frame[[spec.column] if isinstance(spec.column, str) else spec.column]
    unit = parse_unit(spec.unit) if spec.unit else find_unit(frame.columns[0])
    if unit is None:
        raise InputError(f"{path} states no unit. Give unit.")
    reading = read_pandas(
        frame, quantity, grid, history=history, columns=columns, unit=unit.name, scale=spec.scale, add=spec.add
    )
    reading.hashes[str(path)] = hashlib.sha256(path.read_bytes()).hexdigest()
    return reading


def read_pandas(
    data: pd.Series | pd.DataFrame,
    quantity: Quantity,
    grid: TimeGrid,
    *,
    history: int = 0,
    columns: int | None = 1,
    first_of_many: bool = False,
    signed: bool = False,
    unit: str | None = None,
    timezone: str | None = None,
    scale: float = 1.0,
    add: float = 0.0,
) -> Reading:
    """Lay a regular pandas object on the grid."""
    frame = pd.DataFrame(data).iloc[:, :columns]
    if frame.index.tz is None:
        frame = frame.tz_localize(timezone or grid.timezone)
    step = frame.index[1] - frame.index[0]
    frame = frame.tz_convert("UTC").resample(f"{grid.step_s}s").mean().dropna()
    values = frame.reindex(grid.index, method="ffill", tolerance=step - pd.Timedelta(seconds=1)).to_numpy(float)
    if np.isnan(values[history:]).any():
        raise InputError("The data does not cover the period.")
    known = parse_unit(unit or quantity.value)
    names = [str(name) for name in frame.columns]
    facts = {
        "column": ", ".join(names),
        "unit": known.name,
        "zone": "UTC",
        "step": str(step),
        "span": f"{frame.index[0]} to {frame.index[-1]}",
        "gaps": "none",
        "total": f"mean {np.nanmean(values):g}",
    }
    return Reading((values * known.factor + known.offset) * scale + add, names, 0, [], {}, facts)
