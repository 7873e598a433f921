"""Estimates and times in words, with no more digits than the noise allows."""

import math
from datetime import UTC, datetime

from hushcount.services.analyzer.ranges import Document
from hushcount.services.service import DAY


def is_known(entry: Document) -> bool:
    return bool(entry.get("known", True))


def is_clear(entry: Document) -> bool:
    """Only a share can be lost in the noise around zero: zero is a mean like any other."""
    return is_known(entry) and ("share" not in entry or entry["low"] > 0)


def is_marked(entry: Document) -> bool:
    return bool(entry.get("change", {}).get("mark"))


def centre(entry: Document) -> float:
    return float(entry["share" if "share" in entry else "estimate"])


def figure(entry: Document, value: float | None = None) -> str:
    """An entry's estimate, or another figure in its unit. A share is kept within 0 to 100%."""
    value = centre(entry) if value is None else value
    if "share" in entry:
        return f"{_digits(100 * min(max(value, 0), 1), 100 * _width(entry), 3)}%"
    return _digits(value, _width(entry), 9)


def interval(entry: Document) -> str:
    return f"{figure(entry, entry['low'])} to {figure(entry, entry['high'])}"


def difference(entry: Document) -> str:
    """The size of its change. That of a share is in percentage points."""
    change = entry["change"]
    if "share" in entry:
        return f"{_digits(100 * abs(change['estimate']), 100 * _width(change), 3)} pts"
    return _digits(abs(change["estimate"]), _width(change), 9)


def plain(value: float) -> str:
    return f"{value:z,.10g}"


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"


def length_of_time(seconds: int) -> str:
    return counted(seconds, "second") if seconds % DAY else counted(seconds // DAY, "day")


def stamp(seconds: float, window_seconds: int = 1) -> str:
    """A time in UTC, no finer than a window of this length calls for."""
    text = f"{datetime.fromtimestamp(seconds, UTC):%Y-%m-%d %H:%M:%S}"
    return text[: 10 if window_seconds % DAY == 0 else 16 if window_seconds % 60 == 0 else 19]


def _width(entry: Document) -> float:
    return float(entry["high"] - entry["low"])


def _digits(value: float, width: float, most: int) -> str:
    digits = math.ceil(0.7 - math.log10(width)) if width > 0 else 2
    if abs(value) >= 1e15 or digits > most > 3:
        return f"{value:z.6g}"
    return f"{value:z,.{min(max(digits, 0), most)}f}"
