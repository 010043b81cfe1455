"""One reader for the tables that users have: price downloads, meter exports and weather files."""

from abm.timeseries.files.reading import Reading, read_pandas, read_series
from abm.timeseries.files.spec import FileSeries
from abm.timeseries.files.text import decode_text

__all__ = ["FileSeries", "Reading", "decode_text", "read_pandas", "read_series"]
