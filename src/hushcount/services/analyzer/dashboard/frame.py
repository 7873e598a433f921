"""What a survey's pages share: the survey, range and release asked for, and any mistake in them."""

from collections import defaultdict
from functools import cached_property
from typing import Any

from hushcount.device.protocol.metrics import Metric
from hushcount.services.analyzer.core.history import last_expired
from hushcount.services.analyzer.core.ranges import Document, start_of
from hushcount.services.analyzer.dashboard import date_ranges, rendering, sightings
from hushcount.services.analyzer.dashboard.downloads import Download
from hushcount.services.analyzer.service import AnalyzerService
from hushcount.services.analyzer.surveys.releases import WHOLE_DISCOVERY, WHOLE_LEDGER
from hushcount.services.core.service import DAY


class Frame:
    """One request. `mistakes` has a sentence for each parameter that could not be followed."""

    def __init__(self, analyzer: AnalyzerService, query: rendering.Query) -> None:
        self._analyzer, self._surveys, self._query = analyzer, analyzer.surveys, query
        self.mistakes: dict[str, str] = {}
        self._survey = self._surveys.name(query.get("survey") or None)
        self._versions = self._surveys.versions(self._survey)
        self._task = self._versions[0]
        self._range = date_ranges.asked_range(analyzer, self._task, query)
        self._release = self._surveys.release(self._survey, query.get("release"))
        several = len(self._surveys.names()) > 1
        self._place = {"survey": self._survey if several else None, "release": self._release}
        self._name = query.get("metric") or None

    @property
    def _limits(self) -> tuple[int, int]:
        return self._range.first, self._range.last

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
        """`place` is the part of the address that stays when the range changes."""
        task, chosen, analyzer = self._task, self._range, self._analyzer
        fresh: dict[str, set[str]] = defaultdict(set)
        for row in self._sightings:
            if row["new"]:
                fresh[row["metric"]].add(row["item"])
        return rendering.render(
            analyzer,
            template,
            self._survey,
            task=task,
            found=found,
            compared=any(x["compared"] for x in found.get("metrics", [found])),
            chosen=chosen,
            presets=date_ranges.PRESETS,
            place=self._place | place,
            days=date_ranges.dates(task, chosen.first, chosen.last, DAY),
            ends=date_ranges.dates(task, chosen.first, chosen.last),
            span=lambda first, last: date_ranges.span(task, first, last),
            link=rendering.linker(**self._place, **chosen.query),
            range_link=rendering.linker(**self._place, **place),
            all_releases=rendering.linker(**self._place | place | chosen.query)(release=None),
            whole_discovery=WHOLE_DISCOVERY,
            whole_ledger=WHOLE_LEDGER,
            fresh=fresh,
            mistakes=self.mistakes,
            typed=self._query,
            budget=self._surveys.budget(self._survey),
            cap_reached=analyzer.recall("cap_reached"),
            expired=last_expired(analyzer, self._survey),
            retention_days=analyzer.config.retention_days,
            window_ends=start_of(task, task.calendar.window_at(analyzer.clock()) + 1),
            **values,
        )
