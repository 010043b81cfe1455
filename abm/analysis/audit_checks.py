"""What the parts of the audit share: the tables as arrays, and the list of claims."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pandas as pd
import pyarrow as pa

from abm.core.arrays import Floats
from abm.simulation.tables import Tables

TOLERANCE = 1e-5
"""In kW, kWh or EUR. Sums get a millionth of their size on top."""


class Checks:
    """The largest error of each claim so far."""

    def __init__(self) -> None:
        self._errors: dict[str, float] = {}

    def expect(self, claim: str, found: Any, expected: Any = 0.0) -> None:
        error = np.abs(np.asarray(found) - expected) - 1e-6 * np.abs(expected)
        self._errors[claim] = max(self._errors.get(claim, 0.0), float(np.nan_to_num(error.max(initial=0.0), nan=1e300)))

    def at_most(self, claim: str, found: Any, limit: Any) -> None:
        self.expect(claim, np.maximum(found - limit, 0.0))

    def verdict(self) -> dict[str, Any]:
        checks = [
            {"check": claim, "holds": error <= TOLERANCE, "error": error} for claim, error in self._errors.items()
        ]
        return {"passed": all(check["holds"] for check in checks), "checks": checks}


@dataclass
class AuditedDays:
    """Whole days: each slot's local time, the homes' (slots, homes) columns, and the community's."""

    local: pd.DatetimeIndex
    homes: dict[str, Floats]
    street: dict[str, Floats]
    others: Sequence[str] = ()
    """The users' own actors that have a meter."""

    @classmethod
    def of(cls, tables: Tables, homes: int, timezone: str, others: Sequence[str] = ()) -> Self:
        local = pd.DatetimeIndex(tables.community["time"].to_numpy(), tz="UTC").tz_convert(timezone)
        columns = {name: column.reshape(-1, homes) for name, column in _numbers(tables.households).items()}
        return cls(local, columns, _numbers(tables.community), others)

    def billed(self, name: str) -> Floats:
        """A column of the homes', and then of the other actors that have a meter."""
        others = [self.street[f"{other}_{name}"] for other in self.others]
        return np.column_stack([self.homes[name], *others]) if others else self.homes[name]

    def meters(self, name: str) -> Floats:
        """As `billed`, with the undivided community battery's as the last. Empty if there is no such column."""
        if name not in self.homes:
            return np.zeros((len(self.local), 0))
        return np.column_stack(
            [self.billed(name), *([self.street[f"ces_{name}"]] if f"ces_{name}" in self.street else [])]
        )


def quotient(above: Any, below: Any) -> Floats:
    """Zero where `below` is."""
    above, below = np.broadcast_arrays(above, below)
    return np.divide(above, below, out=np.zeros(above.shape), where=below != 0)


def _numbers(table: pa.Table) -> dict[str, Floats]:
    return {field.name: table[field.name].to_numpy() for field in table.schema if pa.types.is_floating(field.type)}
