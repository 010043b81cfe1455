"""A date, or a date and a time, as a scenario states it."""

import datetime as dt
from typing import Annotated, Any

from pydantic import BeforeValidator


def _iso_text(value: Any) -> str:
    text = value.isoformat() if isinstance(value, dt.date) else str(value).strip()
    try:
        year = dt.datetime.fromisoformat(text).year
    except ValueError:
        raise ValueError(f"'{text}' is not a date. Write it as 2023-01-15 or 2023-01-15 06:00.") from None
    if not 1900 <= year <= 2200:
        raise ValueError(f"the year {year} is out of range. Choose one from 1900 to 2200.")
    return text


Moment = Annotated[str, BeforeValidator(_iso_text)]
