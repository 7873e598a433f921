"""A survey's results over a range of its windows."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import TypeVar

from hushcount.device.errors import ParameterError
from hushcount.device.protocol.survey import SurveyTask
from hushcount.services.analyzer.core.history import History, Shelf, versions
from hushcount.services.analyzer.core.ranges import EVER, Document, stamp
from hushcount.services.analyzer.ledger.totals import Ledger
from hushcount.services.analyzer.surveys.comparison import comparison, pair_of
from hushcount.services.analyzer.surveys.document import Answer
from hushcount.services.analyzer.surveys.releases import asked_release
from hushcount.services.analyzer.surveys.selection import Selection
from hushcount.services.analyzer.surveys.sums import Sums, UnreadableError
from hushcount.services.analyzer.surveys.users import users
from hushcount.services.analyzer.surveys.warming import Warming
from hushcount.services.config import AnalyzerConfig
from hushcount.services.core.service import Service
from hushcount.survey.estimate.estimation import check_method

_Found = TypeVar("_Found")
_Select = Callable[[str | None], Selection]
"""Gives the batches of one release, or of all for None."""


class SurveyResults:
    """Ranges include both ends. Bad input raises ParameterError, whose text is for the analyst."""

    def __init__(self, service: Service[AnalyzerConfig], sketches: Path, ledger: Ledger) -> None:
        self._service, self._ledger = service, ledger
        self.sums = Sums(sketches, service.config.data / "sums")
        self._warming = Warming(service, self.sums)
        self._budgeted: object = []

    def names(self) -> list[str]:
        """The surveys' names, the configured ones first."""
        return self._service.catalog.names("survey")

    def name(self, asked: str | None) -> str:
        """The survey to answer for: the first, unless another is asked."""
        if not (names := self.names()):
            raise ParameterError("this deployment has no survey; see /v1/top and /v1/estimates")
        if asked and asked not in names:
            raise ParameterError(
                f"no survey is named {asked[:100]!r}; choose from {', '.join(names)}"
            )
        return asked or names[0]

    def versions(self, survey: str) -> list[SurveyTask]:
        """Newest first."""
        return [x for x in reversed(versions(self._service, survey)) if isinstance(x, SurveyTask)]

    def document(
        self,
        survey: str,
        limits: tuple[int, int] = (0, EVER),
        method: str = "joint",
        metric: str | None = None,
        items: Sequence[str] = (),
        *,
        compare: bool = False,
        release: str | None = None,
        groups: Sequence[str] = (),
        shifts: bool = False,
        most_groups: int | None = None,
    ) -> Document:
        """Every metric, or one with its `trend`. `document.METRIC` explains the keys.

        `items` are looked up in a text metric. `compare` sets the range against the one of equal
        length before. `release` keeps just that release's own batches. `groups` are those that a
        metric's trend is wanted for, and `shifts` looks for when its figures shifted. With
        `most_groups`, only so many of a metric's largest groups are worked out, and `groups`.
        """
        check_method(method)
        release = self.release(survey, release)

        def answer(select: _Select) -> Document:
            return Answer(select(release), method, most_groups).document(
                metric, items, compare=compare, groups=groups, shifts=shifts
            )

        return self._read(survey, limits, answer)

    def points(
        self,
        survey: str,
        limits: tuple[int, int],
        method: str,
        metric: str,
        items: Sequence[str] = (),
        *,
        release: str | None = None,
    ) -> Iterator[Document]:
        """A metric's trend with every group. Each point is worked out when it is wanted."""
        check_method(method)
        release = self.release(survey, release)
        return self._read(
            survey, limits, lambda select: Answer(select(release), method).points(metric, items)
        )

    def comparison(
        self,
        survey: str,
        limits: tuple[int, int],
        a: str | None,
        b: str | None,
        most_groups: int | None = None,
    ) -> Document:
        """How release `b` differs from `a`. Unless given, they are the newest two of the range."""
        asked = self.release(survey, a, "a"), self.release(survey, b, "b")

        def answer(select: _Select) -> Document:
            whole = select(None)
            pair = pair_of(*asked, whole.now.history.releases)
            first, second = (select(x) if x else None for x in pair)
            return comparison(whole, first, second, most_groups)

        return self._read(survey, limits, answer)

    def users(self, survey: str, limits: tuple[int, int], release: str | None = None) -> Document:
        return users(self._service, self.versions(survey), limits, self.release(survey, release))

    def release(self, survey: str, asked: str | None, key: str = "release") -> str | None:
        """The release that the parameter `key` names, if it names one."""
        return asked_release(self._service, survey, key, asked)

    def _read(
        self, survey: str, limits: tuple[int, int], answer: Callable[[_Select], _Found]
    ) -> _Found:
        """An answer, all from the batches that were published when it began."""
        service, tasks = self._service, self.versions(survey)
        while True:
            # Each such error takes a window out, so this ends.
            with suppress(UnreadableError):
                published = History.of(service, survey)
                return answer(partial(Selection, service, self.sums, tasks, published, limits))

    def budget(self, survey: str) -> Document:
        """What a client has spent in the last period, against the survey's budget."""
        budget, period = self.versions(survey)[0].budget, self._ledger.period(survey)
        terms = budget and budget.terms
        dates = {"start": stamp(max(period["start"], 0)), "end": stamp(period["end"])}
        return {"survey": survey, "budget": terms, **period, **dates}

    @property
    def is_warm(self) -> bool:
        """Whether `warm` has caught up with the batches."""
        return self._budgeted == Shelf.of(self._service).state

    def warm(self) -> bool:
        """A round of bringing the sums and budgets up to date. True once they are."""
        if not self._warming.work():
            return False
        if (state := Shelf.of(self._service).state) != self._budgeted:
            # Working them out now spares a reader the wait.
            for name in self.names():
                self.budget(name)
            self._budgeted = state
        return True
