import pandas as pd
import pytest

from abm.timeseries.files import FileSeries, read_series
from abm.timeseries.files.reading import read_whole
from abm.timeseries.grid import TimeGrid
from abm.timeseries.quantity import Quantity


@pytest.fixture
def read(tmp_path):
    """Save `content` (or take the files of `file`), and read `size` slots from `start` (UTC)."""

    def read(content=None, start="2023-01-13", size=3, step_s=3600, quantity=Quantity.POWER, zone="UTC", **keys):
        wanted = {key: keys.pop(key) for key in ("history", "columns", "first_of_many", "signed") if key in keys}
        if content is not None:
            keys["file"] = tmp_path / "data.csv"
            keys["file"].write_bytes(content if isinstance(content, bytes) else content.encode())
        grid = TimeGrid(pd.Timestamp(start, tz="UTC"), step_s, size, zone)
        return read_series(FileSeries(**keys), quantity, grid, **wanted)

    return read


@pytest.fixture
def column(read):
    """As `read`, but gives the only column, to compare with a list."""
    return lambda *args, **keys: pytest.approx(read(*args, **keys).values.ravel().tolist(), nan_ok=True)


@pytest.fixture
def table():
    """CSV text with a row for each value."""

    def table(values, header="time,load_kw", start="2023-01-13", step="1h", form="%Y-%m-%d %H:%M"):
        times = pd.date_range(start, periods=len(values), freq=step).strftime(form)
        return "\n".join([header, *(f"{time},{value}" for time, value in zip(times, values, strict=True))]) + "\n"

    return table


@pytest.fixture
def whole(tmp_path):
    """All of a file as `abm convert` reads it: its first time, its first column, and the reading."""

    def whole(content, name="data.csv", step_s=None, **keys):
        (tmp_path / name).write_bytes(content if isinstance(content, bytes) else content.encode())
        reading, grid, _ = read_whole(FileSeries(file=tmp_path / name, **keys), step_s)
        return f"{grid.start:%Y-%m-%d %H:%M}", pytest.approx(reading.values[:, 0].tolist()), reading

    return whole
