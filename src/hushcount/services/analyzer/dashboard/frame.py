"""What a survey's pages share: the survey, range and release asked for, and any mistake in them."""

import difflib
from collections import defaultdict
from collections.abc import Sequence
from functools import cached_property, partial
from typing import Any, ClassVar

from hushcount.device.errors import ParameterError
from hushcount.device.protocol.metrics import Metric
from hushcount.services.analyzer.core.history import last_expired
from hushcount.services.analyzer.core.ranges import Document, start_of
from hushcount.services.analyzer.dashboard import date_ranges, rendering, sightings
from hushcount.services.analyzer.dashboard.downloads import Download
from hushcount.services.analyzer.dashboard.periods import Period
from hushcount.services.analyzer.dashboard.rendering import quoted
from hushcount.services.analyzer.service import AnalyzerService
from hushcount.services.analyzer.surveys.releases import WHOLE_DISCOVERY, known_releases
from hushcount.services.core.service import DAY

_TABS = {"./": "Overview", "releases": "Releases", "retention": "Retention", "privacy": "Privacy"}
_LISTED = 8


class Frame:
    """One request. `mistakes` has a sentence for each parameter that could not be followed.

    The page is then drawn as if that parameter had been left out.
    """

    path: ClassVar[str] = "./"
    default_days: ClassVar[str | None] = None
    """The shortest preset that the page opens on."""

    def __init__(self, analyzer: AnalyzerService, query: rendering.Query) -> None:
        self._analyzer, self._surveys, self._query = analyzer, analyzer.surveys, query
        self.mistakes: dict[str, str] = {}
        self._survey = self._asked_survey()
        self._versions = self._surveys.versions(self._survey)
        self._task = self._versions[0]
        self._period = Period.of(self._task.window_seconds)
        self._range, wrong = date_ranges.asked_range(analyzer, self._task, query, self.default_days)
        self.mistakes |= wrong
        self._release = self._asked_release("release")
        several = len(self._surveys.names()) > 1
        self._place = {"survey": self._survey if several else None, "release": self._release}
        self._name = self._asked_metric()

    def _asked_survey(self) -> str:
        asked, names = self._query.get("survey"), self._surveys.names()
        if asked and asked not in names:
            said = f"No survey is named {quoted(asked)}; choose from {_listed(names)}."
            self.mistakes["survey"], asked = said, None
        return self._surveys.name(asked or None)

    def _asked_metric(self) -> str | None:
        if not (asked := self._query.get("metric")) or self._definitions(asked):
            return asked or None
        names = list(dict.fromkeys(name for task in self._versions for name in task.by_name))
        near = difflib.get_close_matches(asked[:200], names, 1)
        fix = f"did you mean {near[0]}?" if near else f"choose from {_listed(names)}."
        self.mistakes["metric"] = f"No metric is named {quoted(asked)}; {fix}"
        return None

    def _asked_release(self, key: str) -> str | None:
        try:
            return self._surveys.release(self._survey, asked := self._query.get(key, ""), key)
        except ParameterError:
            near = [x for x in self._releases if x.startswith(f"{asked.strip()}.")]
            fix = "the app has not named any yet"
            fix = f"choose from {_listed(near or self._releases)}" if self._releases else fix
            fix = f"did you mean {near[0]}?" if len(near) == 1 else f"{fix}."
            self.mistakes[key] = f"No user has run release {quoted(asked)}; {fix}"
            return None

    @cached_property
    def _releases(self) -> list[str]:
        """All that are known, newest first."""
        return known_releases(self._analyzer, self._survey)

    @property
    def _limits(self) -> tuple[int, int]:
        return self._range.first, self._range.last

    @cached_property
    def _users(self) -> Document:
        """Those of the range, in all releases."""
        return self._surveys.users(self._survey, self._limits)

    def _users_of(self, release: str) -> Document | None:
        """A release's `active` users and `share` in the last `window` with any, and its `peak`."""
        own = [
            each | {"window": window["window"], "exact": window["exact"]}
            for window in self._users["windows"]
            for each in window["releases"]
            if each["release"] == release
        ]
        return own[-1] | {"peak": max(x["active"] for x in own)} if own else None

    def _download(self, subject: str, columns: Sequence[str], rows: list[Document]) -> Download:
        """Named for the survey, the subject and the range."""
        start, end = map(self._task.calendar.start_of, (self._range.first, self._range.last + 1))
        return Download(f"{self._survey} {subject}", columns, rows).within(start, end)

    def _of_release(self, download: Download, found: Document) -> Download:
        if self._release is None:
            return download
        named = download._replace(name=f"{download.name} {self._release}")
        return named.beside(release=self._release, covered=found["covered"])

    def _definitions(self, name: str | None) -> list[Metric]:
        """A metric in each version that has it, newest first."""
        return [x.by_name[name] for x in self._versions if name in x.by_name]

    @cached_property
    def _sightings(self) -> list[Document]:
        start, end = map(self._task.calendar.start_of, (self._range.first, self._range.last + 1))
        found = sightings.found_for(self._analyzer, self._survey, end)
        marked = sightings.with_novelty(self._analyzer, found, start, end)
        return [row for row in marked if self._name in (None, row["metric"])]

    def _render(
        self, template: str, found: Document, place: dict[str, str | None], **values: Any
    ) -> rendering.Page:
        """A page of metrics, whose template extends survey.html."""
        fresh: dict[str, set[str]] = defaultdict(set)
        for row in self._sightings:
            if row["new"]:
                fresh[row["metric"]].add(row["item"])
        return self._framed(
            template,
            place,
            found=found,
            compared=any(x["compared"] for x in found.get("metrics", [found])),
            whole_discovery=WHOLE_DISCOVERY,
            fresh=fresh,
            expired=last_expired(self._analyzer, self._survey),
            retention_days=self._analyzer.config.retention_days,
            **values,
        )

    def _framed(self, template: str, place: dict[str, str | None], **values: Any) -> rendering.Page:
        """`place` is the part of the address that stays when the range or the release changes."""
        task, chosen, analyzer = self._task, self._range, self._analyzer
        days = date_ranges.dates(task, chosen.first, chosen.last, DAY)
        mistyped = bool(self.mistakes.keys() & {"from", "to"})
        fields = [self._query.get(key, "").strip() for key in ("from", "to")] if mistyped else days
        range_link = partial(rendering.linker(**self._place, **place), self.path)
        return rendering.render(
            analyzer,
            template,
            self._survey,
            task=task,
            period=self._period,
            path=self.path,
            tabs=_TABS,
            chosen=chosen,
            presets=date_ranges.PRESETS,
            place=self._place | place,
            days=days,
            date_fields=[(x, not x or date_ranges.is_date(x)) for x in fields],
            ends=date_ranges.dates(task, chosen.first, chosen.last),
            span=partial(date_ranges.span, task),
            link=rendering.linker(**self._place, **chosen.query),
            range_link=range_link,
            all_releases=range_link(**chosen.query, release=None),
            releases=self._releases,
            release_users=self._release and self._users_of(self._release),
            mistakes=self.mistakes,
            typed=self._query,
            window_ends=start_of(task, task.calendar.window_at(analyzer.clock()) + 1),
            **values,
        )


def _listed(names: list[str]) -> str:
    return ", ".join(names[:_LISTED]) + f" and {len(names) - _LISTED:,} more" * (
        len(names) > _LISTED
    )
