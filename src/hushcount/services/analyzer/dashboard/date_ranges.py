"""The range of a survey's windows that a page's address asks for, and its name in dates."""

import math
from datetime import date
from typing import NamedTuple

from hushcount.device.errors import ParameterError
from hushcount.device.protocol.survey import SurveyTask
from hushcount.services.analyzer.core.history import History
from hushcount.services.analyzer.core.ranges import parse_range
from hushcount.services.analyzer.dashboard.figures import stamp
from hushcount.services.analyzer.dashboard.rendering import Query, quoted
from hushcount.services.analyzer.service import AnalyzerService
from hushcount.services.core.service import DAY

PRESETS = {"7": "7 days", "30": "30 days", "90": "90 days", "all": "All"}
MOST_POINTS = 120
"""Of a chart of users."""
_FEWEST_WINDOWS = 4
"""What the default range should hold, to show a trend."""
_LAST_TIME = 253_402_300_799
"""The end of the year 9999, past which no date can be written."""


class Range(NamedTuple):
    """Both ends are included. `query` asks for the same range on another page."""

    first: int
    last: int
    preset: str | None
    query: dict[str, str]


def asked_range(
    analyzer: AnalyzerService, task: SurveyTask, query: Query, default: str | None = None
) -> tuple[Range, dict[str, str]]:
    """The range, and a sentence for each parameter that is wrong, which gives the default instead.

    A preset ends with the last window that has closed, and is a whole number of windows. One with
    more than a chart can draw leaves out those before the first users, or the few windows of a new
    deployment would merge into one point.
    """
    now, kept = analyzer.clock(), History.of(analyzer, task.name).windows
    closed = max([task.calendar.window_at(now) - 1, *kept[-1:]])
    # Users are counted even where there are too few for a batch.
    earliest = "SELECT min(window) FROM check_ins WHERE name = ?"
    oldest = [*kept[:1], *(x for (x,) in analyzer.db.rows(earliest, task.name) if x is not None)]
    dates = {key: text for key in ("from", "to") if (text := query.get(key, "").strip())}
    if query.get("shown") == "_".join(dates.values()):
        dates = {}  # The form sent back the dates that it was given, so the preset stands.
    mistakes = _mistakes(task, now, dates)
    if dates and not mistakes:
        first, last = parse_range(task, now, dates.get("from"), dates.get("to"))
        # Windows yet to come would only lengthen the range before.
        last = min(last, max(first, closed))
        return Range(first if "from" in dates else min([last, *oldest]), last, None, dates), {}

    def start(preset: str) -> int:
        if preset == "all":
            return min([closed, *oldest])
        return closed + 1 - math.ceil(int(preset) * DAY / task.window_seconds)

    def since_begun(preset: str) -> int:
        first = start(preset)
        return max(first, start("all")) if oldest and closed - first >= MOST_POINTS else first

    if (preset := query.get("days")) in PRESETS:
        return Range(since_begun(preset), closed, preset, {"days": preset}), mistakes
    if preset:
        mistakes["days"] = "The range must be 7, 30, 90 or all days. For any other, give two dates."
    latest = min([closed + 1 - _FEWEST_WINDOWS, *kept[-1:], start(default or "7")])
    preset = next((each for each in PRESETS if start(each) <= latest), "all")
    return Range(since_begun(preset), closed, preset, {}), mistakes


def is_date(text: str) -> bool:
    """Whether a browser's field for a date can hold it."""
    try:
        return date.fromisoformat(text).isoformat() == text
    except ValueError:
        return False


def _mistakes(task: SurveyTask, now: float, dates: dict[str, str]) -> dict[str, str]:
    def holds(start: str | None, end: str | None) -> bool:
        try:
            return parse_range(task, now, start, end)[0] <= task.calendar.window_at(now)
        except ParameterError:
            return False

    today, start, end = stamp(now, DAY), dates.get("from"), dates.get("to")
    if unread := {key: text for key, text in dates.items() if not holds(None, text)}:
        return {
            key: f"{key.title()}: {quoted(text)} is not a date. Write one like {today}."
            for key, text in unread.items()
        }
    if not holds(start, None):
        return {
            "from": f"From is in the future. Today is {today} in UTC, so choose an earlier day."
        }
    if not holds(start, end):
        return {"from": f"From, {start}, is after To, {end}. Swap the two dates."}
    return {}


def dates(task: SurveyTask, first: int, last: int, unit: int | None = None) -> tuple[str, str]:
    """When these windows begin and end. Whole days are named by the first and the last of them."""
    start, end = task.calendar.start_of(first), task.calendar.start_of(last + 1)
    unit = unit or math.gcd(start, end)
    start, end = (min(max(x, 0), _LAST_TIME) for x in (start, end - (unit % DAY == 0)))
    return stamp(start, unit), stamp(end, unit)


def span(task: SurveyTask, first: int, last: int) -> str:
    return " to ".join(dict.fromkeys(dates(task, first, last)))
