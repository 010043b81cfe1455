"""How much input is read at most. A year of 10-second data has 3.2 million rows and takes about 100 MB."""

from abm.core.errors import InputError

BYTES = 1_000_000_000
WORKBOOK_BYTES = 300_000_000
FILES = 10_000
ROWS = 40_000_000
COLUMNS = 20_000
CELLS = 250_000_000


def check(name: str, amount: int, limit: int, what: str) -> None:
    if amount > limit:
        raise InputError(f"{name} is beyond the limit of {limit:,} {what}. Keep only the columns and dates you need.")
