"""When a run happened, from the cell of a log."""

import datetime
import math
import re

import numpy as np

_EARLIEST, _LATEST = 0, datetime.datetime(2200, 1, 1, tzinfo=datetime.UTC).timestamp()
# Python takes any character between the date and the time, and so reads some Unix times as dates.
_DATE = re.compile(r"[0-9]{4}(-[0-9]{2}-[0-9]{2}|[0-9]{4}|-?W[0-9]{2}-?[1-7])([T ]|$)")
_NAMED_UTC = re.compile(r" ?(UTC|GMT)$")


def time_of(cell: object) -> tuple[float, bool]:
    """Seconds since 1970, or NaN for no time, and whether it has a zone. With none it is UTC."""
    if isinstance(cell, np.datetime64):
        cell = cell.astype("M8[us]").item()
    elif isinstance(cell, datetime.date) and not isinstance(cell, datetime.datetime):
        cell = cell.isoformat()
    if isinstance(cell, str):
        cell = _parsed(cell.strip().upper())
    if not isinstance(cell, datetime.datetime) or cell != cell:  # pandas' NaT is a datetime.
        return math.nan, True
    zoned = cell.utcoffset() is not None
    seconds = (cell if zoned else cell.replace(tzinfo=datetime.UTC)).timestamp()
    return seconds if _EARLIEST <= seconds < _LATEST else math.nan, zoned


def _parsed(text: str) -> datetime.datetime | None:
    if not _DATE.match(text):
        return None
    try:
        return datetime.datetime.fromisoformat(_NAMED_UTC.sub("Z", text))
    except ValueError:
        return None
