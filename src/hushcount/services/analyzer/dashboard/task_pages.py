"""The page and downloads of a task on its own: its top items in one window, and an item's trend."""

from hushcount.services.analyzer.core.history import last_expired
from hushcount.services.analyzer.core.ranges import EVER, Document, start_of
from hushcount.services.analyzer.dashboard import charts, rendering, sightings
from hushcount.services.analyzer.dashboard.axes import Axis
from hushcount.services.analyzer.dashboard.downloads import Download, of_counts
from hushcount.services.analyzer.dashboard.figures import as_share, count_limits, is_known, stamp
from hushcount.services.analyzer.service import AnalyzerService

_NEW_ITEMS_SHOWN = 40
_COUNTS = "item", "estimate", "std_error", "low", "high"


class TaskPages:
    """One request's task, window and item. With no frequency task, the name is ""."""

    def __init__(self, analyzer: AnalyzerService, query: rendering.Query) -> None:
        self._analyzer, self._results, self._item = analyzer, analyzer.tasks, query.get("item")
        asked, catalog = query.get("task") or None, analyzer.catalog
        self._name = self._results.name(asked) if asked or catalog.names("frequency") else ""
        self._task = self._results.task(self._name)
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
            fresh_start=found[0]["first_seen"] if found else None,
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
        return of_counts("top", (*_COUNTS, "change", "start", "reports"), [top | x for x in rows])

    def watched_csv(self) -> Download:
        top = self._top()
        return of_counts(
            "watched", (*_COUNTS, "start", "reports"), [top | x for x in top["watched"]]
        )

    def trend_csv(self) -> Download:
        columns = "item", "start", "reports", *_COUNTS[1:]
        item = None if self._of_other else self._item or ""
        return of_counts("trend", columns, self._trend(item))

    def discovered_csv(self) -> Download:
        rows = sightings.found_for(self._analyzer, self._name, None)
        return Download("discovered", ("item", "first_seen", "last_seen"), rows)

    def _top(self) -> Document:
        return self._results.top(self._name, self._window)

    def _trend(self, item: str | None) -> list[Document]:
        points: list[Document] = self._results.trend(self._name, item, 0, self._window)["windows"]
        return points

    def _when(self, window: int) -> str:
        return stamp(self._task.calendar.start_of(window), self._task.window_seconds)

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
