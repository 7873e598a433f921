"""The batches of a survey that a range and a release pick, and how an answer describes them."""

from functools import cached_property

from hushcount.device.protocol.survey import SurveyTask
from hushcount.services.analyzer.core.history import EXTENT, KEPT, WINDOW, History
from hushcount.services.analyzer.core.ranges import EVER, Document
from hushcount.services.analyzer.surveys.estimator import Estimator
from hushcount.services.analyzer.surveys.releases import covered
from hushcount.services.analyzer.surveys.sums import Sums
from hushcount.services.config import AnalyzerConfig
from hushcount.services.core.service import Service
from hushcount.services.http.schemas import INTEGER, NUMBER, TEXT, explained_fields, many, optional

RANGE = explained_fields(
    {"from": WINDOW, "to": WINDOW, "windows": many(INTEGER)},
    to="The range's last window.",
    windows="The windows of the range that have a batch.",
    **{"from": "The range's first window."},
)
HEADING = explained_fields(
    {
        "survey": TEXT,
        "reports": INTEGER,
        "basis": TEXT,
        "window_seconds": INTEGER,
        "notes": many(TEXT),
        **RANGE | EXTENT | KEPT,
    },
    reports="The real reports of the range. Cover is never counted.",
    basis="A sentence on what the shares are an average of.",
    notes="What is missing, and why. A damaged sketch keeps its survey version's whole window out.",
)
OF_RELEASE = {
    "release": TEXT,
    "covered": optional(NUMBER)
    | {
        "description": "The share of the release's users that its own batches hold, counting a "
        "user once in each window. It is 0 if the release was too small for a batch, and null "
        "if it had no users in the range."
    },
}

_LOST = "A damaged sketch keeps {:,} reports out of this; restore it from a backup."
_NO_USERS = "Release {} has no users in this range."
_NO_BATCH = (
    "Too few people used {} in this range; about {:,} reports a window are needed, "
    "not counting the first after an upgrade."
)


class Selection:
    """`published` are all the survey's batches, and `tasks` its versions, newest first."""

    def __init__(
        self,
        service: Service[AnalyzerConfig],
        sums: Sums,
        tasks: list[SurveyTask],
        published: History,
        asked: tuple[int, int],
        release: str | None,
    ) -> None:
        self.service, self.tasks, self._sums = service, tasks, sums
        self._asked, self.release = asked, release
        self._kept = sums.readable(published)
        self._picked = published if release is None else published.of_release(release)
        self.history = self._kept if release is None else sums.readable(self._picked)
        """The release's batches, in the range or not."""
        self.now = self.estimator(self.history.within(*asked))

    def estimator(self, history: History) -> Estimator:
        return Estimator(self._sums, self.tasks, history)

    @cached_property
    def range(self) -> tuple[int, int] | None:
        present = self.tasks[0].calendar.window_at(self.service.clock())
        return closed_range(self._asked, self._kept.limits, present)

    def heading(self) -> Document:
        task, history = self.tasks[0], self.now.history
        first, last = self.range or (None, None)
        lost = self._picked.within(*self._asked).reports - history.reports
        unit = "day" if task.window_seconds == 86_400 else "window"
        heading: Document = {
            "survey": task.name,
            "reports": history.reports,
            "basis": f"A range of many {unit}s gives the mean share over client-{unit}s: a client "
            f"counts once for each {unit} in which it reported.",
            "window_seconds": task.window_seconds,
            "from": first,
            "to": last,
            **history.extent(task),
            "windows": history.windows,
            **self._kept.kept(self.service, task.name),
            "notes": [_LOST.format(lost)] * bool(lost),
        }
        if release := self.release:
            share = covered(self.service, task.name, release, history, self._asked)
            heading |= {"release": release, "covered": share}
            if not (history.batches or lost):
                note = _NO_USERS if share is None else _NO_BATCH
                heading["notes"].append(note.format(release, task.min_batch))
        return heading


def closed_range(
    asked: tuple[int, int], kept: tuple[int, int] | tuple[None, None], present: int
) -> tuple[int, int] | None:
    """An open end is closed by what is kept, and no range goes past the present."""
    (first, last), (oldest, newest) = asked, kept
    if not first and last == EVER and oldest is None:
        return None
    if last == EVER:
        last = present if newest is None or newest < first else newest
    last = max(first, min(last, max(present, newest or 0)))
    return first or min(last, last if oldest is None else oldest), last
