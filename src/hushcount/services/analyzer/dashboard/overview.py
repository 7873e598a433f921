"""A survey's overview: its users, what changed, the newest release, and a card for each metric."""

from functools import cached_property

from hushcount.device.protocol.releases import is_release
from hushcount.services.analyzer.core.history import History
from hushcount.services.analyzer.core.ranges import Document
from hushcount.services.analyzer.dashboard import (
    cards,
    date_ranges,
    differences,
    privacy_pages,
    rendering,
    user_figures,
)
from hushcount.services.analyzer.dashboard.axes import Axis
from hushcount.services.analyzer.dashboard.downloads import Download
from hushcount.services.analyzer.dashboard.frame import Frame
from hushcount.services.analyzer.dashboard.release_pages import in_use
from hushcount.services.analyzer.dashboard.user_figures import UserFigures
from hushcount.services.analyzer.surveys.comparison import pair_of
from hushcount.services.analyzer.surveys.document import MOST_GROUPS
from hushcount.services.core.service import DAY

_LOOK_BACK = 31 * DAY
"""Enough to reach a whole week and a whole month, however short the range."""


class Overview(Frame):
    def page(self) -> rendering.Page:
        found = self._surveys.document(
            self._survey, self._limits, compare=True, release=self._release, most_groups=MOST_GROUPS
        )
        metrics = found["metrics"]
        marked = [row for x in metrics if x["changed"] for row in differences.marked_rows(x)]
        for metric in metrics:
            cards.prepare(metric, self._versions, self._analyzer.config.top)
        return self._render(
            "overview.html",
            found,
            {},
            users=self._figures(self._recent_users),
            changes=differences.by_metric(marked, self._definitions),
            newest=self._newest() if found["reports"] else None,
            privacy=privacy_pages.standing(self._analyzer, self._survey),
            shared=_shared_notes(metrics),
        )

    def users_csv(self) -> Download:
        rows = list(self._figures(self._users).rows(self._period.one))
        return self._download(f"users {self._release or ''}", user_figures.COLUMNS, rows)

    @cached_property
    def _recent_users(self) -> Document:
        first, last = self._limits
        back = last - _LOOK_BACK // self._task.window_seconds
        return (
            self._users
            if first <= back
            else self._surveys.users(self._survey, (max(back, 0), last))
        )

    def _figures(self, found: Document) -> UserFigures:
        began = [(x["window"], x["release"]) for x in found["releases_began"]]
        axis = Axis(self._task.calendar, *self._limits, began)
        now = self._analyzer.clock()
        return UserFigures(self._task, found, axis, self._releases[::-1], self._release, now)

    def _newest(self) -> Document:
        """The newest release by the range's end, or the filter's, against the one before it."""
        whole = History.of(self._analyzer, self._survey)
        history = whole.within(0, self._range.last)
        a, b = pair_of(None, self._release, history.releases)
        limits = in_use(history, (a, b), self._task.window_seconds) if a and b else None
        windows = self._recent_users["windows"]
        running = [x["release"] for x in windows[-1]["releases"]] if windows else []
        newest = pair_of(None, None, [x for x in running if is_release(x)] + history.releases)[1]
        later = newest if newest != b else None
        if not (a and b and limits):
            return {"a": None, "b": b if b in history.releases else None, "later": later}
        rows = self._surveys.comparison(self._survey, limits, a, b, MOST_GROUPS)["differences"]
        names = {row["metric"] for row in rows if row["changed"]}
        changed = [row for row in rows if row["metric"] in names]
        # The page of releases opens on the same windows, unless this range leaves later ones out.
        is_default = limits == in_use(whole, (a, b), self._task.window_seconds)
        ends = date_ranges.dates(self._task, *limits, DAY)
        dates = {} if is_default else dict(zip(("from", "to"), ends, strict=True))
        return {
            "a": a,
            "b": b,
            "later": later,
            "limits": limits,
            "compared": len({row["metric"] for row in rows}),
            "changes": differences.by_metric(changed, self._definitions),
            "address": rendering.linker(**self._place, a=a, b=b, **dates)("releases"),
        }


def _shared_notes(metrics: list[Document]) -> list[str]:
    """What is true of every metric with reports is said once, and not on each card."""
    notes = [metric["notes"] for metric in metrics if metric["reports"]]
    return [note for first in notes[:1] for note in first if all(note in its for its in notes)]
