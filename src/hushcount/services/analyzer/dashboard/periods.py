"""What a reader calls a survey's window, and the read API's notes in a reader's words."""

import re
from typing import NamedTuple

from hushcount.services.core.service import DAY

_UNITS = {"week": 7 * DAY, "day": DAY, "hour": 3600, "minute": 60, "second": 1}
_CLIENTS = re.compile(r"\b(the|of|a|A|each|no|No|fake) client(s?)\b")
_COUNTED = re.compile(r"\b([0-9]+(?:,[0-9]{3})*) windows?\b")
_WINDOWS = re.compile(r"\b(a|one|each|Each) window(s?)\b")


class Period(NamedTuple):
    """As in "day" and "days", or "6-hour period" and "6-hour periods"."""

    one: str
    many: str

    @classmethod
    def of(cls, seconds: int) -> "Period":
        unit, size = next(x for x in _UNITS.items() if seconds % x[1] == 0)
        name = unit if seconds == size else f"{seconds // size:,}-{unit} period"
        return cls(name, f"{name}s")

    def counted(self, count: int) -> str:
        """As in "6 days", or "6 periods of 30 seconds", which keeps the two numbers apart."""
        if self.one in _UNITS:
            return f"{count:,} {self.one if count == 1 else self.many}"
        length = self.one.removesuffix(" period").replace("-", " ")
        return f"{count:,} period{'s' * (count != 1)} of {length}s"

    @property
    def before_span(self) -> str:
        """What leads to one period's dates. Only a day has a single one."""
        return "on" if self.one == "day" else "from"

    def basis(self, with_results: int, in_range: int) -> str:
        """What a range's figure is an average over."""
        if with_results >= in_range:
            return f"Average over these {self.counted(in_range)}"
        if with_results == 1:
            return f"From the one {self.one} with results"
        return f"Average over the {self.counted(with_results)} with results"

    def plain_words(self, note: str) -> str:
        """Whole phrases are replaced, since a metric too can be called client or window."""
        note = _COUNTED.sub(lambda x: self.counted(int(x[1].replace(",", ""))), note)
        return _WINDOWS.sub(rf"\1 {self.one}\2", _CLIENTS.sub(r"\1 user\2", note))
