"""The discovered items that a page shows, and which of them were first seen lately."""

from hushcount.services.analyzer.core import discoveries
from hushcount.services.analyzer.core.ranges import EVER, Document
from hushcount.services.analyzer.service import AnalyzerService
from hushcount.services.core.service import DAY

_NEW_FOR = 14 * DAY
"""However short the range, so that a weekly reader misses no item."""


def found_for(
    analyzer: AnalyzerService, name: str, end: float | None, limit: int = EVER
) -> list[Document]:
    """The items found for a task or survey in windows that began before `end`, newest first.

    A discovery task that feeds none would have no page, so every single task shows its items.
    """
    fed, surveys = discoveries.ties(analyzer), analyzer.catalog.names("survey")
    ranges = {
        finder: (0, EVER if end is None else task.calendar.window_at(end - 1))
        for finder, task in discoveries.finders(analyzer).items()
        if fed.get(finder, None if name in surveys else name) == name
    }
    found: list[Document] = discoveries.sightings(analyzer, ranges, None, limit, 0)["items"]
    return found


def with_novelty(
    analyzer: AnalyzerService, found: list[Document], start: float, end: float
) -> list[Document]:
    """An item is `new` if the window that first found it reaches the range, or is the latest.

    None is new in the oldest window that is kept, since there all are seen for the first time.
    """
    marked, start = [], min(start, end - _NEW_FOR)
    for name, task in discoveries.finders(analyzer).items():
        if rows := [row for row in found if row["task"] == name]:
            recent = min(task.calendar.window_at(start), max(row["last_window"] for row in rows))
            since = max(recent, min(row["first_window"] for row in rows) + 1)
            marked += [row | {"new": row["first_window"] >= since} for row in rows]
    return marked
