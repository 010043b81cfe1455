"""What a scenario can state about a series in a file."""

from typing import Annotated, Any, Literal

from pydantic import AfterValidator, BeforeValidator, Field

from abm.core.errors import InputError
from abm.core.spec import Number, Spec
from abm.timeseries.clock import TimeOfDay
from abm.timeseries.files.zones import parse_zone
from abm.timeseries.units import parse_unit


def _as_text(value: Any) -> Any:
    """YAML reads a name such as 2023 as a number, and Python users pass paths."""
    if isinstance(value, list | tuple):
        if not value:
            raise InputError("should not be an empty list")
        return [_as_text(item) for item in value]
    return str(value) if type(value) is int or hasattr(value, "__fspath__") else value


def _known_unit(text: str) -> str:
    parse_unit(text)
    return text


def _known_zone(text: str) -> str:
    parse_zone(text)
    return text


def _known_encoding(text: str) -> str:
    try:
        b"time".decode(text, "ignore")
    except (LookupError, ValueError):
        raise InputError(f"'{text}' is not an encoding. Use a name such as utf-8, cp1252 or cp1250.") from None
    return text


Name = Annotated[str, BeforeValidator(_as_text)]
Names = Annotated[str | list[str], BeforeValidator(_as_text)]
UnitName = Annotated[str, AfterValidator(_known_unit)]
ZoneName = Annotated[str, AfterValidator(_known_zone)]
Encoding = Annotated[str, AfterValidator(_known_encoding)]


class FileSeries(Spec):
    """A series that is read from a file. Only `file` is needed if the file itself shows its layout, unit and time
    zone."""

    file: Names
    """A path, a pattern such as `meter/*.csv`, or a list of them, read as one series. Files may be CSV, TSV, xlsx,
    JSON, Parquet, EPW or NEM12, also in gzip or zip."""
    column: Names | None = None
    """The column's name, or enough words of it to tell it from the others. A formula such as `a + b - c` adds and
    subtracts columns. A list gives each household a column."""
    unit: UnitName | None = None
    """The unit of the file's values, such as kW, Wh, EUR/MWh or ct/kWh. By default the one in the header."""
    timezone: ZoneName | None = None
    """The time zone of times that have no UTC offset, such as Europe/Berlin or UTC+1. It applies if the header names
    none."""
    scale: Number = 1.0
    """A factor on every value, applied after conversion to the model's unit."""
    add: Number = 0.0
    """An amount in the model's unit, added after `scale`."""
    published: TimeOfDay | None = None
    """For a tariff or a market price: the local time at which the next day's prices become known. Until then, actors
    forecast them."""
    fill: Literal["zero", "previous", "linear", "previous_day", "previous_week"] | None = None
    """How to fill gaps in the data. Without a rule, a gap is an error. Filled slots are counted in the results."""
    duplicates: Literal["first", "last", "mean", "sum"] | None = None
    """What to take where rows give different values for one time. `sum` also adds up ranges that overlap."""
    from_year: Annotated[int, Field(ge=1900, le=2200)] | None = None
    """Uses the data of this year for the year in which the period starts. It moves by whole weeks, which keeps weekdays
    and clock times."""
    cumulative: bool | None = None
    """Whether the energies are cumulative meter readings, and not amounts per slot. By default, values that keep rising
    are taken as readings."""
    stamps: Literal["start", "end"] | None = None
    """Whether a time marks its slot's start or end. By default the start, unless the file shows otherwise."""
    date_order: Literal["dmy", "mdy", "ymd"] | None = None
    """The order of day, month and year. It is needed only if dates such as 01/02/2023 can be read in two ways."""
    decimal: Literal[".", ","] | None = None
    """The decimal mark. It is needed only if numbers such as 1,234 can be read in two ways."""
    time_column: Names | None = None
    """The column of times, or a date column and a time column, where there are several."""
    name_column: Name | None = None
    """In a long table, which has a row for each series and time: the column that names each row's series. `column` then
    picks among those names."""
    sheet: Name | None = None
    """The sheet of a workbook, or the file in a zip archive."""
    encoding: Encoding | None = None
    """The text encoding, where it is not UTF-8, UTF-16 or Windows-1252."""
