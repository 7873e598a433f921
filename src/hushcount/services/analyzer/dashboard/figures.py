"""Estimates and times in words, with no more digits than the noise allows.

An unbiased estimate can be an impossible figure. Pages show the nearest one that is possible.
"""

import math
from collections.abc import Sequence
from datetime import UTC, datetime

from hushcount.frequency.variance import Z_95
from hushcount.services.analyzer.core.ranges import Document
from hushcount.services.core.service import DAY
from hushcount.tables.display import printable

LAST_TIME = 253_402_300_799
"""The end of the year 9999, past which no date can be written."""
_AS_MEASURED = "as far as it is measured"
_Z_UNRANKED = 4
"""The errors by which text that perhaps nobody sent must pass zero. Readers try many texts, and
one in forty would pass its 95% interval by chance."""


def is_known(entry: Document) -> bool:
    return bool(entry.get("known", True))


def is_clear(entry: Document) -> bool:
    """Only a share can be lost in the noise around zero: zero is a mean like any other."""
    if not is_known(entry) or "share" not in entry:
        return is_known(entry)
    bar = _Z_UNRANKED * entry["std_error"] if "unranked" in entry else 0
    return bool(entry["low"] > 0 and entry["share"] > bar)


def is_marked(entry: Document) -> bool:
    return bool(entry.get("change", {}).get("mark"))


def is_open(entry: Document) -> bool:
    """Whether values past the edges leave a side of its interval without an end."""
    return entry["low"] is None or entry["high"] is None


def centre(entry: Document) -> float:
    return _possible(entry, entry["share" if "share" in entry else "estimate"])


def limits(entry: Document) -> tuple[float, float]:
    """The interval as it is shown, with an infinite end on an open side.

    An estimate at a bound keeps its margin, or clipping could leave the interval no width.
    """
    shown, low, high = centre(entry), entry["low"], entry["high"]
    margin = Z_95 * entry.get("std_error", 0) if shown in _bounds(entry) else 0
    return (
        -math.inf if low is None else _possible(entry, min(low, shown - margin)),
        math.inf if high is None else _possible(entry, max(high, shown + margin)),
    )


def figure(entry: Document, value: float | None = None) -> str:
    """An entry's estimate, or another figure in its unit."""
    if value is not None or not is_open(entry):
        return _in_unit(entry, _written(entry, centre(entry) if value is None else value))
    (low, high), estimate = limits(entry), figure(entry, centre(entry))
    if entry["low"] is entry["high"] is None:
        return "not known" if "q" in entry else f"{estimate} {_AS_MEASURED}"
    if "q" in entry:
        side, end = ("over", low) if entry["high"] is None else ("under", high)
        return _in_unit(entry, f"{side} {_end(entry, end)}")
    return f"at least {estimate}" if entry["high"] is None else f"at most {estimate}"


def interval(entry: Document) -> str:
    low, high = limits(entry)
    if entry["low"] is entry["high"] is None:
        return "could be less or more"
    if entry["low"] is None:
        return f"{_in_unit(entry, _end(entry, high))} or less"
    if entry["high"] is None:
        return f"{_in_unit(entry, _end(entry, low))} or more"
    return _in_unit(entry, f"{_end(entry, low)} to {_end(entry, high)}")


def before(entry: Document) -> str:
    """What it was in the range before, or "" if the two were not compared."""
    if not (change := entry.get("change")):
        return ""
    # A change is open on the side opposite to the one on which the earlier figure was.
    more = change["low"] is None and entry["low"] is not None
    less = change["high"] is None and entry["high"] is not None
    if "q" in entry and (more or less):
        return "not known"
    bound = "" if more == less else "at least " if more else "at most "
    return bound + figure(entry, change["before"])


def shifted(shift: Document, unit: str | None) -> tuple[str, str]:
    """A figure before a shift and after it."""
    ends, width = (shift["before"], shift["after"]), 2 * Z_95 * shift["std_error"]
    if shift["is_share"]:
        old, new = (f"{_digits(100 * min(max(x, 0), 1), 100 * width)}%" for x in ends)
    elif shift["figure"] == "count":
        old, new = (_digits(max(x, 0), width) for x in ends)
    else:
        old, new = (with_unit(_digits(x, width), unit) for x in ends)
    return old, new


def remainder(entries: Sequence[Document]) -> Document | None:
    """The share that these leave over, unless the noise hides it. Their errors are independent."""
    if not entries or not all(map(is_known, entries)):
        return None
    share = 1 - sum(map(centre, entries))
    error = math.hypot(*(entry["std_error"] for entry in entries))
    ends = {"low": share - Z_95 * error, "high": share + Z_95 * error}
    return {"share": share, "std_error": error, **ends} if ends["low"] > 1e-9 else None


def with_unit(text: str, unit: str | None) -> str:
    return f"{text} {printable(unit)}" if unit else text


def difference(entry: Document) -> str:
    """The size of its change. That of a share is in percentage points."""
    change, (least, most) = entry["change"], _bounds(entry)
    size = min(abs(change["estimate"]), most - least)
    width = 2 * Z_95 * change["std_error"] if is_open(change) else change["high"] - change["low"]
    if "share" in entry:
        return f"{_digits(100 * size, 100 * width)} pts"
    nearer, further = ("low", "high") if change["estimate"] > 0 else ("high", "low")
    if change[nearer] is None:
        return f"{_in_unit(entry, _digits(size, width))} {_AS_MEASURED}"
    return "at least " * (change[further] is None) + _in_unit(entry, _digits(size, width))


def as_share(row: Document) -> Document:
    """An item's count, as a share of the reports that it is from."""
    reports = max(row["reports"], 1)
    entry = {key: row[key] / reports for key in ("std_error", "low", "high")}
    entry |= {"unranked": True} if "unranked" in row else {}
    return entry | {"share": row["estimate"] / reports, "known": is_known(row)}


def count_limits(row: Document) -> tuple[int, int]:
    """A count's interval as it is shown: whole clients, from none of the reports to all."""
    low, high = limits(as_share(row))
    return math.floor(low * row["reports"]), math.ceil(high * row["reports"])


def margin(row: Document) -> str:
    """Half of a count's interval. It is rounded up, so that noise never reads as none."""
    return f"{math.ceil(row['high'] - row['estimate']):,}"


def plain(value: float) -> str:
    return f"{value:z,.15g}"


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"


def length_of_time(seconds: int) -> str:
    return counted(seconds, "second") if seconds % DAY else counted(seconds // DAY, "day")


def stamp(seconds: float, window_seconds: int = 1) -> str:
    """A time in UTC, no finer than a window of this length calls for."""
    text = f"{datetime.fromtimestamp(seconds, UTC):%Y-%m-%d %H:%M:%S}"
    return text[: 10 if window_seconds % DAY == 0 else 16 if window_seconds % 60 == 0 else 19]


def dates_of(start: float | str, end: float | str) -> tuple[str, str]:
    """A period, in Unix times or the API's. Whole days are named by the first and the last."""
    first, last = (
        int(datetime.fromisoformat(x).timestamp() if isinstance(x, str) else x)
        for x in (start, end)
    )
    unit = math.gcd(first, last)
    first, last = (min(max(x, 0), LAST_TIME) for x in (first, last - (unit % DAY == 0)))
    return stamp(first, unit), stamp(last, unit)


def period_of(start: float | str, end: float | str) -> str:
    return " to ".join(dict.fromkeys(dates_of(start, end)))


def _in_unit(entry: Document, text: str) -> str:
    return with_unit(text, entry.get("unit"))


def _bounds(entry: Document) -> tuple[float, float]:
    least, most = (0, 1) if "share" in entry else entry["edges"]
    return least, most


def _possible(entry: Document, value: float) -> float:
    least, most = _bounds(entry)
    return min(max(value, least), most)


def _end(entry: Document, value: float) -> str:
    """A quantile's interval ends on edges, which are exact."""
    return plain(value) if "q" in entry else _written(entry, value)


def _written(entry: Document, value: float) -> str:
    value, (low, high), (least, most) = _possible(entry, value), limits(entry), _bounds(entry)
    width = high - low
    if is_open(entry):
        width = 2 * Z_95 * entry["std_error"] if "std_error" in entry else most - least
    if "share" in entry:
        return f"{_digits(100 * value, 100 * width)}%"
    # Rounding may pass an edge that has more digits.
    text = _digits(value, width)
    rounded = float(text.replace(",", ""))
    return text if least <= rounded <= most else plain(_possible(entry, rounded))


def _digits(value: float, width: float) -> str:
    """With enough digits that figures `width` apart never read alike."""
    digits = math.ceil(0.7 - math.log10(width)) if width > 0 else 2
    if abs(value) >= 1e15 or digits > 9:
        needed = digits + math.ceil(math.log10(abs(value) or 1)) if width > 0 else 0
        return f"{value:z.{min(max(needed, 6), 17)}g}"
    return f"{value:z,.{max(digits, 0)}f}"
