"""Units of measure, written beside numbers or at the end of a name."""

import re

from hushcount.tables.numbers import is_numeral

PERCENT = "percent"
_SYMBOLS = {"$": "usd", "€": "eur", "£": "gbp", "µs": "us", "μs": "us", "%": PERCENT}
_SPELLINGS = {
    "ns": "nanosecond nanoseconds",
    "us": "microsecond microseconds",
    "ms": "msec millis millisecond milliseconds",
    "s": "sec secs second seconds",
    "min": "mins minute minutes",
    "h": "hr hrs hour hours",
    "days": "day",
    "years": "year yr yrs",
    "bytes": "byte",
    "usd": "dollars",
    "eur": "euros",
    PERCENT: "pct percentage",
}
_OTHERS = "kb mb gb tb kib mib gib tib kbps mbps px dpi fps hz khz mhz ghz mm cm m km g kg gbp"
_UNITS = {
    **{unit: unit for unit in (*_SPELLINGS, *_OTHERS.split())},
    **{word: unit for unit, words in _SPELLINGS.items() for word in words.split()},
    **_SYMBOLS,
}
"""Each spelling in lower case, with the word that stands for it in a metric's name."""
# 5M is millions, 5G a network, and S a size. A name does not tell bits from bytes, but a cell does.
_LOOKALIKE = re.compile(r"[A-Z]|[KMGT]i?b|[kKM]Bps")
_QUANTITY = re.compile(r"([$€£])\s*(.+)|(.*[0-9０-９])\s*([^\W\d_]{1,12}|[$€£%])")
_LAST_WORD = re.compile(r"([^\W_]+|[$€£%])[)\]]?$")
_MAX_CHARS = 100


def named_unit(name: str) -> str | None:
    """The unit that ends a name such as `startup_ms`, `startupMs` or `Price ($)`."""
    words = re.sub("(?<=[a-z]{2})(?=[A-Z])", " ", name).strip()[-_MAX_CHARS:]
    last = _LAST_WORD.search(words)
    return _UNITS.get(last[1].lower()) if last and last.start() else None


def split_unit(text: str) -> tuple[str, str | None]:
    """A cell such as `120 ms` or `$5` as its number and its unit. Any other comes back whole."""
    match = len(text) <= _MAX_CHARS and _QUANTITY.fullmatch(text)
    if not match:
        return text, None
    number, unit = match[2] or match[3], _unit(match[1] or match[4])
    return (number, unit) if unit and is_numeral(number) else (text, None)


def _unit(text: str) -> str | None:
    return None if _LOOKALIKE.fullmatch(text) else _UNITS.get(text.lower())
