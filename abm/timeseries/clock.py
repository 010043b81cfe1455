"""Durations, times of day and time zones as users write them."""

import datetime as dt
import re
from typing import Annotated, Any, NamedTuple
from zoneinfo import ZoneInfo, available_timezones

from pydantic import AfterValidator, BeforeValidator

from abm.core.errors import InputError, suggest

DAY_S = 86_400
YEAR_H = 8760
_LONGEST_S = 200 * 366 * DAY_S
_UNITS_S = {
    **dict.fromkeys(("s", "sec", "second", "seconds"), 1),
    **dict.fromkeys(("m", "min", "mins", "minute", "minutes"), 60),
    **dict.fromkeys(("h", "hr", "hour", "hours"), 3600),
    **dict.fromkeys(("d", "day", "days"), DAY_S),
    **dict.fromkeys(("w", "week", "weeks"), 7 * DAY_S),
}
_TERM = re.compile(r"(\d+(?:\.\d+)?)\s*([a-z]+)\s*")


class Span(NamedTuple):
    """A length of time. `calendar` marks whole days, which follow the clock changes: ``1d``, but not ``24h``."""

    seconds: int
    calendar: bool


def parse_duration(text: str) -> Span:
    """Read ``15min``, ``1h30min``, ``1d`` and the like."""
    clean = text.strip().lower()
    terms = _TERM.findall(clean)
    if not terms or _TERM.sub("", clean) or any(unit not in _UNITS_S for _, unit in terms):
        raise InputError(f"'{text}' is not a duration. Write a number and a unit, such as 15min, 2h or 1d.")
    seconds = sum(float(number) * _UNITS_S[unit] for number, unit in terms)
    if seconds > _LONGEST_S:
        raise InputError(f"'{text}' is longer than 200 years. Give a shorter duration.")
    return Span(round(seconds), seconds % DAY_S == 0 and all(_UNITS_S[unit] >= DAY_S for _, unit in terms))


def minute_of_day(text: str) -> int:
    """Minutes since midnight of ``HH:MM``, up to ``24:00``."""
    match = re.fullmatch(r"(\d{1,2}):([0-5]\d)(?::00)?", text.strip())
    if not match or (minute := 60 * int(match[1]) + int(match[2])) > 1440:
        raise InputError(f"'{text}' is not a time of day. Write it as HH:MM, from 00:00 to 24:00.")
    return minute


def _duration_text(value: Any) -> str:
    text = f"{value.total_seconds():.0f}s" if isinstance(value, dt.timedelta) else str(value)
    if str(value) == "0":
        return "0min"
    parse_duration(text)
    return text


def _above_zero(text: str) -> str:
    if not parse_duration(text).seconds:
        raise InputError("should be longer than zero")
    return text


def _time_text(value: Any) -> str:
    return "{:02d}:{:02d}".format(*divmod(minute_of_day(str(value)), 60))


def known_zone(name: str) -> str:
    """`name`, if it is an IANA time zone."""
    try:
        ZoneInfo(name)
    except (KeyError, ValueError, OSError):
        hint = suggest(name, sorted(available_timezones()))
        hint = hint if hint.startswith("Did") else "Use a name such as Europe/Amsterdam or UTC."
        raise InputError(f"'{name}' is not a time zone. {hint}") from None
    return name


Delay = Annotated[str, BeforeValidator(_duration_text)]
Duration = Annotated[Delay, AfterValidator(_above_zero)]
TimeOfDay = Annotated[str, BeforeValidator(_time_text)]
Zone = Annotated[str, AfterValidator(known_zone)]
