"""The page that sets two releases side by side, and its download."""

from hushcount.services.analyzer.core.history import History
from hushcount.services.analyzer.core.ranges import Document
from hushcount.services.analyzer.dashboard import date_ranges, differences, rendering
from hushcount.services.analyzer.dashboard.date_ranges import Range
from hushcount.services.analyzer.dashboard.downloads import Download
from hushcount.services.analyzer.dashboard.frame import Frame
from hushcount.services.analyzer.service import AnalyzerService
from hushcount.services.analyzer.surveys.comparison import pair_of
from hushcount.services.analyzer.surveys.document import MOST_GROUPS
from hushcount.services.core.service import DAY

_RUN_UP = 30 * DAY
_COLUMNS = (
    *("metric", "group", "kind", "figure", "is_share", "unit", "release_a", "release_b", "a", "b"),
    *("difference", "std_error", "low", "high", "changed", "start", "end"),
)


def in_use(history: History, pair: tuple[str, str], window_seconds: int) -> tuple[int, int] | None:
    """The windows to compare two releases over, if both have figures.

    The earlier one is taken from 30 days before the later one came, or before it went itself.
    A short range would hold only its last few users, and hide most differences.
    """
    windows = [history.of_release(x).windows for x in pair]
    if not all(windows):
        return None
    firsts, lasts = [x[0] for x in windows], [x[-1] for x in windows]
    run_up = max(_RUN_UP // window_seconds, 1)
    return max(min(firsts), min(max(firsts), min(lasts)) - run_up), max(lasts)


class ReleasePages(Frame):
    """The filter's release is the one that is looked at, unless `b` names another."""

    path = "releases"

    def __init__(self, analyzer: AnalyzerService, query: rendering.Query) -> None:
        super().__init__(analyzer, query)
        a, b = self._asked_release("a"), self._asked_release("b")
        if a and a == b:
            self.mistakes["a"] = f"Both releases are {a}. Choose two different ones."
            a = None
        self._asked = {"a": a, "b": b}
        history = History.of(analyzer, self._survey)
        so_far = history.within(0, self._range.last)
        a, b = pair_of(a, b or (self._release if self._release != a else None), so_far.releases)
        self._pair = (a, b) if a and b else None
        self._a, self._b = a, b
        self._in_use = self._pair and in_use(history, self._pair, self._task.window_seconds)
        if self._in_use and not self._range.query:
            self._range = Range(*self._in_use, None, {})

    def page(self) -> rendering.Page:
        found = self._compared(MOST_GROUPS)
        sides = found["releases"] if found else []
        return self._framed(
            "releases.html",
            self._asked,
            a=self._a,
            b=self._b,
            sides=[side | {"users": self._users_of(side["release"])} for side in sides],
            remarks=found["notes"] if found else [],
            metrics=differences.by_metric(found["differences"] if found else [], self._definitions),
            can_widen=bool(self._in_use and self._range.query),
            in_range=rendering.linker(**self._place, **self._range.query or self._dates()),
        )

    def csv(self) -> Download:
        found = self._compared(None)
        start, end = date_ranges.dates(self._task, *self._limits)
        beside = {"release_a": self._a, "release_b": self._b, "start": start, "end": end}
        rows = sorted(found["differences"] if found else [], key=lambda x: not x["changed"])
        units = {
            name: getattr(self._definitions(name)[0], "unit", None)
            for name in {row["metric"] for row in rows}
        }
        for row in rows:
            is_mean = not row["is_share"] and row["figure"] == "mean"
            row |= beside | {"unit": units[row["metric"]] if is_mean else None}
        return self._download(
            " against ".join(reversed(self._pair or ["releases"])), _COLUMNS, rows
        )

    def _compared(self, most_groups: int | None) -> Document | None:
        pair = self._pair
        return pair and self._surveys.comparison(self._survey, self._limits, *pair, most_groups)

    def _dates(self) -> dict[str, str]:
        start, end = date_ranges.dates(self._task, *self._limits, DAY)
        return {"from": start, "to": end}
