"""What an install checks in with, so that it counts once as new, and once in a week and a month."""

from typing import NamedTuple

from ..protocol.check_in import OLDER, CheckIn, month_at, week_at

_REMEMBERED = 3
_LAST_DATE = 2**34
"""In the year 2514. Not every system has a calendar for what a broken clock reads."""


class Counted(NamedTuple):
    """When an install's uploads were acknowledged. As it is made, none ever was.

    It keeps the last few weeks and months that the clock read, and a first upload is one that is
    later than them all. So a clock that is set back gains nothing, and one that was once far ahead
    is forgotten.
    """

    new: bool = True
    first_week: int | None = None
    """None for an install that is older than its record."""
    weeks: tuple[int, ...] = ()
    months: tuple[int, ...] = ()

    def check_in(self, release: str | None, now: float) -> CheckIn:
        if self.new:
            return CheckIn(release, True, True, 0)
        week, month = _dated(now)
        age = None
        if not self.weeks or week > max(self.weeks):
            age = OLDER if self.first_week is None else week - self.first_week
            age = age if 0 < age < OLDER else OLDER
        return CheckIn(release, False, not self.months or month > max(self.months), age)

    def after(self, now: float) -> "Counted":
        """An upload was acknowledged."""
        week, month = _dated(now)
        first = week if self.new else self.first_week
        return Counted(False, first, _with(self.weeks, week), _with(self.months, month))

    def perhaps_after(self, now: float) -> "Counted":
        """An upload may have been counted, and nothing will ever tell. It joins no cohort."""
        return self._replace(new=False).after(now)


def _dated(now: float) -> tuple[int, int]:
    now = min(max(now, 0), _LAST_DATE)
    return week_at(now), month_at(now)


def _with(periods: tuple[int, ...], period: int) -> tuple[int, ...]:
    if periods and periods[-1] == period:
        return periods
    return (*(each for each in periods if each != period), period)[-_REMEMBERED:]
