"""Time zones as headers and users state them."""

import datetime as dt
import re
from zoneinfo import ZoneInfo

from abm.timeseries.clock import known_zone


def parse_zone(name: str) -> dt.tzinfo:
    """An IANA zone, or a fixed offset such as ``UTC+1`` or ``+05:30``."""
    if match := re.fullmatch(r"(?:UTC|GMT)? ?([+-])(0?\d|1[0-4])(?::?([0-5]\d))?", name.strip(), re.IGNORECASE):
        return dt.timezone(int(match[1] + "1") * dt.timedelta(hours=int(match[2]), minutes=int(match[3] or 0)))
    return dt.UTC if name.upper() in ("UTC", "GMT", "Z") else ZoneInfo(known_zone(name))
