"""The public facts beside an upload of an answer, by which users are counted with no identifier."""

import re
import time
from typing import NamedTuple, Self

from .releases import is_release

CHECK_IN = "Hushcount-Check-In"
RELEASE = "Hushcount-Release"
"""The header for the release that a report's whole span had. It is left out if there is none."""

OLDER = 13
"""The age of an install that is past its twelfth week, or whose first week is not known."""

_DAY = 86_400
_THURSDAY = 3  # 1 January 1970, counted from Monday.
_HEADER = r"(?:release=([^ ,]+), )?new=([01]), month=([01]), week=(?:0|1, age=([0-9]|1[0-2]|older))"


class CheckIn(NamedTuple):
    release: str | None
    """That of the run which uploads."""
    new: bool
    first_in_month: bool
    age: int | None
    """In calendar weeks, up to `OLDER`. Only the first upload of a week has one."""

    @property
    def first_in_week(self) -> bool:
        return self.age is not None

    def to_header(self) -> str:
        release = f"release={self.release}, " if self.release else ""
        age = "older" if self.age == OLDER else self.age
        week = "0" if self.age is None else f"1, age={age}"
        return f"{release}new={self.new:d}, month={self.first_in_month:d}, week={week}"

    @classmethod
    def from_header(cls, text: str) -> Self | None:
        """None unless a client could have sent exactly this. A check-in has one spelling."""
        if not (found := re.fullmatch(_HEADER, text)):
            return None
        release, new, month, weeks = found.groups()
        age = None if weeks is None else OLDER if weeks == "older" else int(weeks)
        # The first week's first upload is the install's first, which is its month's first too.
        possible = (new == "1") == (age == 0) and new <= month
        if not possible or not (release is None or is_release(release)):
            return None
        return cls(release, new == "1", month == "1", age)


def week_at(when: float) -> int:
    """The number of a calendar week, in UTC and from Monday."""
    return (int(when // _DAY) + _THURSDAY) // 7


def start_of_week(week: int) -> int:
    return (7 * week - _THURSDAY) * _DAY


def month_at(when: float) -> int:
    """The number of a calendar month in UTC: twelve times its year, plus 0 for January."""
    date = time.gmtime(when)
    return 12 * date.tm_year + date.tm_mon - 1
