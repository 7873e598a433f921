"""A survey's results over a range of its windows. A batch belongs to the last of its windows."""

from collections.abc import Sequence
from typing import Any

from hushcount.device.protocol.survey import SurveyTask
from hushcount.services.config import AnalyzerConfig
from hushcount.services.service import Service

EVER = 2**53
Document = dict[str, Any]


class Metrics:
    """Ranges include both ends. Bad input raises ParameterError, whose text is for the analyst."""

    def __init__(self, service: Service[AnalyzerConfig]) -> None:
        self._service = service

    def names(self) -> list[str]:
        """The surveys' names, the configured ones first."""
        return self._service.catalog.names("survey")

    def name(self, asked: str | None) -> str:
        """The survey to answer for: the first, unless another is asked."""
        raise NotImplementedError

    def newest(self, survey: str) -> SurveyTask:
        """Its latest version."""
        raise NotImplementedError

    def windows(self, survey: str) -> list[int]:
        """The windows that have a published batch, oldest first."""
        raise NotImplementedError

    def range(self, survey: str, start: str | None, end: str | None) -> tuple[int, int]:
        """The windows that `from` and `to` name, as numbers or ISO dates. None is no limit."""
        raise NotImplementedError

    def overview(
        self, survey: str, first: int = 0, last: int = EVER, method: str = "joint"
    ) -> Document:
        """As `estimate --json`, with every metric of the newest version even if `reports` is 0.

        Also: `survey`, `window_seconds`, `basis` (a sentence on client-days), `notes`,
        `from` and `to` (the range in windows, with open ends closed; None if nothing is kept),
        `first_window`, `last_window`, `start`, `end` (of the batches in it, or None; times are
        like 2026-01-05T00:00:00Z, and `end` is when the last window ends), `windows` (those with
        a batch), `waited` ([{first_window, last_window, reports}] for batches of several windows),
        and `oldest_window` and `newest_window` (of all that is kept, or None).
        A text metric's `values` are its top items, then the watched ones (`watched`: true), and
        its `discovered` is how many items were found.
        """
        raise NotImplementedError

    def metric(
        self,
        survey: str,
        name: str,
        first: int = 0,
        last: int = EVER,
        method: str = "joint",
        items: Sequence[str] = (),
    ) -> Document:
        """The overview's keys but `metrics`, the metric's own, `trend`, `step` and `gaps`.

        `items` are looked up in a text metric (`asked`: true). A point of `trend` is `step` windows
        wide, and has `window` and `last_window` (its limits), `start`, `end`, `windows` (how many
        had a batch), `reports`, `answers`, `values`, `other`, `unset`, a number's `mean` and
        `quantiles`, `gap_before` (draw no line from the point before) and `waited_from` (None, or
        the earlier window since which its batch waited). `gaps` has [first, last] for each run of
        windows that no batch covers.
        """
        raise NotImplementedError

    def compare(
        self,
        survey: str,
        first: int = 0,
        last: int = EVER,
        method: str = "joint",
        name: str | None = None,
        items: Sequence[str] = (),
    ) -> Document:
        """The overview, or with `name` that metric, against the range of equal length before.

        `before` has that range's `from`, `to`, `start`, `end`, `windows` and `reports`, and
        `comparisons` is how many figures were compared. Each share and mean that both ranges know
        has `change`: {before, estimate, std_error, low, high, mark}, where `mark` is "rising",
        "falling" or None, and one page in twenty has a false one. A metric has `changed`.
        """
        raise NotImplementedError

    def budget(self, survey: str) -> Document:
        """What a client has spent in the last period, against the survey's budget.

        `budget` ({central_epsilon, delta, period_seconds} or None), `period_seconds`, `start`,
        `end`, `spent` ({epsilon, delta}, central), `local_epsilon`, and `kept` (None if no budget).
        """
        raise NotImplementedError
