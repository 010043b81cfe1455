"""CSV in which users' text stays text: no spreadsheet takes a cell for a formula."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

from abm.core.storage import replacing

if TYPE_CHECKING:
    import pandas as pd


def inert(value: Any) -> Any:
    """`value`, behind an apostrophe if it is text that a spreadsheet would run."""
    risky = isinstance(value, str) and (
        value.lstrip().startswith(("=", "+", "-", "@")) or value.startswith(("\t", "\r"))
    )
    return f"'{value}" if risky else value


def csv_text(table: "pd.DataFrame", header: bool = True) -> str:
    safe = table.rename(columns=inert)
    for place, dtype in enumerate(table.dtypes):
        if dtype.kind not in "biufmM":
            safe.isetitem(place, table.iloc[:, place].map(inert))
    return str(safe.to_csv(index=False, header=header, lineterminator="\n"))


def write_csv(path: Path, table: "pd.DataFrame") -> None:
    with replacing(path) as file:
        file.write(csv_text(table).encode())
