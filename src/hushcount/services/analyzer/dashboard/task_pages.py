"""The page and downloads of a task on its own: its top items in one window, and an item's trend."""

import math

from hushcount.device.errors import ParameterError
from hushcount.device.protocol.task import DiscoveryTask, FrequencyTask, Task
from hushcount.services.analyzer.core import discoveries
from hushcount.services.analyzer.core.history import last_expired
from hushcount.services.analyzer.core.ranges import EVER, Document, start_of
from hushcount.services.analyzer.dashboard import charts, look_ups, rendering, sightings
from hushcount.services.analyzer.dashboard.axes import Axis
from hushcount.services.analyzer.dashboard.downloads import Download, of_counts, of_sightings
from hushcount.services.analyzer.dashboard.figures import (
    as_share,
    count_limits,
    is_known,
    period_of,
    remainder,
)
from hushcount.services.analyzer.dashboard.periods import Period
from hushcount.services.analyzer.service import AnalyzerService
from hushcount.services.core.service import DAY

_NEW_ITEMS_SHOWN = 40
_MOST_KNOWN = 10_000
_COUNTS = "item", "estimate", "std_error", "low", "high"


class TaskPages:
    """One request's task, window and item. With no frequency task, the name is ""."""

    def __init__(self, analyzer: AnalyzerService, query: rendering.Query) -> None:
        self._analyzer, self._results, self._item = analyzer, analyzer.tasks, query.get("item")
        asked, catalog = query.get("task") or None, analyzer.catalog
        self._name = self._results.name(asked) if asked or catalog.names("frequency") else ""
        self._task = self._results.task(self._name)
        self.mistakes: dict[str, str] = {}
        self._query = query
        if self._item is not None and (sentence := look_ups.too_long(self._item)):
            self._item, self.mistakes["item"] = None, sentence
        if self._item and self._name:
            [self._item] = self._results.spelt(self._name, [self._item])
        self._of_other = self._item is None and query.get("show") == "other"
        text = query.get("window", "")
        self._window = int(text) if text.isascii() and text.isdigit() and len(text) < 16 else EVER

    def page(self) -> rendering.Page:
        analyzer, task, window, item = self._analyzer, self._task, self._window, self._item
        top, windows = self._top(), self._results.history(self._name).windows
        shown, other = top["window"], top["other"]
        if item is None and top["items"] and not self._of_other:
            item = top["items"][0]["item"]
        trend = [] if item is None and not self._of_other else self._trend(item)
        end = None if window == EVER else task.calendar.start_of(window + 1)
        found = sightings.found_for(analyzer, self._name, end, _NEW_ITEMS_SHOWN + 1)
        fresh = [row["item"] for row in found if row["first_seen"] == found[0]["first_seen"]]
        alone = len(analyzer.catalog.names("frequency")) < 2 and not analyzer.surveys.names()
        kept = {"task": None if alone else self._name, "window": None if window == EVER else window}
        ranked = [row["item"] for row in top["items"]]
        known = [*ranked, *self._known_items()]
        listed = isinstance(task, FrequencyTask) and bool(task.domain)
        for row in *top["watched"], *trend:
            if not listed and row.get("item", item) not in ranked and not self._of_other:
                row["unranked"] = True
        rows = [*top["items"], *top["watched"], *filter(None, [other])]
        return rendering.render(
            analyzer,
            "task.html",
            self._name,
            name=self._name,
            kept=kept,
            window=window,
            top=top,
            other=other,
            scale=max([1, *(count_limits(row)[1] for row in rows if is_known(row))]),
            earlier=max((w for w in windows if shown is not None and w < shown), default=None),
            later=min((w for w in windows if w > window), default=None),
            expired=last_expired(analyzer, self._name),
            asked={"item": self._item, "show": "other" if self._of_other else None},
            item=item,
            trend=trend,
            chart=self._chart(trend),
            fresh=fresh[:_NEW_ITEMS_SHOWN],
            newest=found[0] if found else None,
            rest=remainder([as_share(row) for row in (*top["items"], *filter(None, [other]))]),
            cut_at=set() if listed else self._longest_items(),
            suggestions=look_ups.near_misses(self._item or "", known),
            is_known_item=item in known,
            mistakes=self.mistakes,
            typed=self._query,
            task=task,
            period=Period.of(task.window_seconds),
            has_discovery=bool(analyzer.catalog.names("discovery")),
            guessed=_guessed(task),
            more_fresh=len(fresh) > _NEW_ITEMS_SHOWN,
            privacy=analyzer.ledger.summary(),
            link=rendering.linker(**kept),
            when=self._when,
            window_ends=start_of(task, task.calendar.window_at(analyzer.clock()) + 1),
        )

    def top_csv(self) -> Download:
        top = self._top()
        other = [top["other"] | {"item": "(other)", "change": ""}] if top["other"] else []
        rows = top["items"] + other
        if top["notes"] and not rows:
            rows = [{"item": None, "change": None, "known": False}]
        columns = *_COUNTS, "change", "start", "reports"
        return self._dated(of_counts("top", columns, [top | x for x in rows]), [top])

    def watched_csv(self) -> Download:
        top = self._top()
        rows = [top | x for x in top["watched"]]
        return self._dated(of_counts("watched", (*_COUNTS, "start", "reports"), rows), [top])

    def trend_csv(self) -> Download:
        columns = "item", "start", "reports", *_COUNTS[1:]
        item = None if self._of_other else self._item or ""
        points = self._trend(item)
        return self._dated(of_counts("trend", columns, points), points)

    def discovered_csv(self) -> Download:
        rows = sightings.found_for(self._analyzer, self._name, None)
        today = self._analyzer.clock() // DAY * DAY
        return of_sightings("discovered", ("item",), rows).within(None, today + DAY)

    def _dated(self, download: Download, parts: list[Document]) -> Download:
        """Named for the windows of these parts, which are in order."""
        if self.mistakes:
            raise ParameterError(self.mistakes["item"])
        if not parts or parts[0]["window"] is None:
            return download
        ends = parts[0]["window"], parts[-1]["window"] + 1
        return download.within(*map(self._task.calendar.start_of, ends))

    def _known_items(self) -> list[str]:
        """Those that a look-up may have been meant for."""
        if isinstance(self._task, FrequencyTask) and self._task.domain:
            return list(self._task.domain)
        if self._item is None:
            return []
        found = sightings.found_for(self._analyzer, self._name, None, _MOST_KNOWN)
        return [*(row["item"] for row in found), *self._analyzer.config.watch]

    def _longest_items(self) -> set[int]:
        tasks = discoveries.finders(self._analyzer).values()
        return {x.max_item_bytes for x in tasks if isinstance(x, DiscoveryTask)}

    def _top(self) -> Document:
        return self._results.top(self._name, self._window)

    def _trend(self, item: str | None) -> list[Document]:
        points: list[Document] = self._results.trend(self._name, item, 0, self._window)["windows"]
        return points

    def _when(self, window: int) -> str:
        start_of = self._task.calendar.start_of
        return period_of(start_of(window), start_of(window + 1))

    def _chart(self, trend: list[Document]) -> charts.Chart | None:
        if not trend:
            return None
        points = [
            charts.Point(x["window"], as_share(x), not x["gap_before"], self._when(x["window"]))
            for x in trend
        ]
        return charts.trend(
            [charts.Series(points)],
            Axis(self._task.calendar, trend[0]["window"], trend[-1]["window"]),
        )


def _guessed(task: Task) -> int | None:
    """In how many cases of 100, at most, one report tells which of two items a user has."""
    if not isinstance(task, FrequencyTask):
        return None
    return math.ceil(100 / (1 + math.exp(-task.epsilon)))
