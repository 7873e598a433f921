"""A frequency task's counts, top list and trends, with the schema of each answer."""

from collections.abc import Iterator, Sequence
from functools import cache
from itertools import chain
from pathlib import Path

import numpy as np

from hushcount.bulk.columns import Items, distinct
from hushcount.device.errors import FileError, ItemError, ParameterError
from hushcount.device.protocol.task import FrequencyTask, Task
from hushcount.files.container import StoredRecords
from hushcount.frequency.estimation import Estimate, finish
from hushcount.frequency.sketch import Sketch
from hushcount.services.analyzer.core.history import EXTENT, KEPT, TIME, WINDOW, History, versions
from hushcount.services.analyzer.core.ranges import EVER, Document, start_of
from hushcount.services.analyzer.core.readers import check_wanted
from hushcount.services.analyzer.core.screening import fewest, screened_count, too_few
from hushcount.services.config import AnalyzerConfig
from hushcount.services.core.catalog import stored_tasks
from hushcount.services.core.service import Service
from hushcount.services.http.schemas import (
    ESTIMATE,
    FLAG,
    INTEGER,
    TEXT,
    explained,
    explained_fields,
    many,
    optional,
    record,
    sometimes,
)
from hushcount.services.stores.base import Sql
from hushcount.tracking.totals import Coverage
from hushcount.tracking.tracker import Ranked, Tracker, peek

MAX_ITEMS = 100_000
TREND_WINDOWS = 30
_POPULAR = 1000

_NOTES = many(TEXT)
_COUNT = explained(
    sometimes(record(**ESTIMATE, reports=INTEGER), known=FLAG, notes=_NOTES),
    estimate="How many of the reports hold the item. low and high are its 95% interval.",
    reports="The reports of the tasks that list the item. Divide by this for its share.",
    known="False if there are too few reports. The estimate is then 0, and the interval runs "
    "from 0 to reports.",
)
_ANSWER = explained_fields(
    {"task": TEXT, "reports": INTEGER, "other": optional(_COUNT), "notes": _NOTES, **KEPT},
    other="With a domain, the clients whose item is outside their task's list.",
)
_RANKED = explained(
    record(**ESTIMATE, reports=INTEGER, change=TEXT),
    change="new if the item was not a candidate in the window before, rising or falling if "
    "its share moved by more than the noise, or else steady. About one window in "
    "twenty has a false mark.",
)
_DATED = explained(
    record(window=INTEGER, start=TEXT, reports=INTEGER, gap_before=FLAG, **ESTIMATE),
    gap_before="Whether a window with no batch lies between this point and the one before.",
)
_POINT = sometimes(_DATED, known=FLAG, notes=_NOTES)
ESTIMATES = record(**_ANSWER, **EXTENT, method=TEXT, items=many(_COUNT))
TOP = explained(
    record(**_ANSWER, window=WINDOW, start=TIME, items=many(_RANKED), watched=many(_COUNT)),
    items="The leading candidates, or none if the window has too few reports. Every value of "
    "a domain is a candidate. Otherwise a discovered item is one from the window in "
    "which its discovery's window ends, until three windows pass in which it is "
    "neither discovered nor above zero. At most 20,000 are kept.",
    watched="The items under watch in the analyzer's config.",
)
TREND = record(task=TEXT, item=optional(TEXT), windows=many(_POINT), **KEPT)


class TaskResults:
    def __init__(self, service: Service[AnalyzerConfig], sketches: Path) -> None:
        self._service, self._db, self._sketches = service, service.db, sketches

    def name(self, asked: str | None) -> str:
        """The name of the frequency task to answer for: the first, unless another is asked."""
        catalog = self._service.catalog
        if not (names := catalog.names("frequency")):
            hint = "; a survey's results are at /v1/metrics" * bool(catalog.names("survey"))
            raise ParameterError(f"this deployment has no frequency task{hint}")
        if asked not in (None, *names):
            raise ParameterError(
                f"there is no frequency task of that name; choose from {', '.join(names)}"
            )
        return asked or names[0]

    def task(self, name: str) -> Task:
        """The newest of a name. All of them have the same windows. "" takes the first task's."""
        return versions(self._service, name)[-1] if name else self._service.catalog.first

    def history(self, name: str) -> History:
        return History.of(self._service, name)

    def fewest(self, history: History) -> int:
        """How many real reports a figure from these batches needs."""
        return fewest(history.tasks(self._service.catalog.known.values()))

    def load(self, history: History) -> Iterator[Sketch]:
        """One at a time, grouped by task."""
        for batch in sorted(history.batches, key=lambda batch: batch.task):
            task = self._service.catalog.known[batch.task]
            assert isinstance(task, FrequencyTask)
            yield Sketch(task).fill(StoredRecords(self._sketches / batch.id, "sketch"))

    def tracker(self, name: str, window: int = EVER) -> tuple[int | None, Tracker]:
        """The tracker as it stood after this window, and the last window that it had seen."""
        config = self._service.config
        query = "SELECT window, state FROM trackers WHERE name = ? AND window <= ?"
        for seen, state in self._db.rows(f"{query} ORDER BY window DESC LIMIT 1", name, window):
            return seen, Tracker.from_json(state, config.top, watch=config.watch)
        return None, Tracker(config.top, watch=config.watch)

    def watched(self, tracker: Tracker) -> list[Estimate]:
        return [*filter(None, map(tracker.latest, distinct(self._service.config.watch)))]

    def spelt(self, name: str, items: Items) -> list[str]:
        """Each item once, as a domain spells it. The newest goes first, after an exact match."""
        tasks = [task for task in reversed(self._versions(name)) if task.domain]
        listed = {item for task in tasks for item in task.domain or ()}

        def spelling(item: str) -> str:
            matches = chain([item], (task.matched(item) for task in tasks))
            return next(filter(listed.__contains__, matches), item)

        return list(dict.fromkeys(map(spelling, distinct(items))))

    def estimates(self, name: str, items: Items, first: int, last: int, method: str) -> Document:
        asked = self.spelt(name, items)
        if not 1 <= len(asked) <= MAX_ITEMS:
            raise ParameterError(f"give 1 to {MAX_ITEMS:,} items")
        history = self.history(name).within(first, last)
        domains = self._domains(name)
        if history.batches and all(domains) and (outside := len(set(asked).difference(*domains))):
            raise ItemError(f"{outside:,} of the items are not in the task's domain; drop them")
        names = distinct([*asked, *self._popular(name, last)])
        found = Coverage(self.load(history), names, method)
        least, other = self.fewest(history), _other(found)
        return {
            "task": name,
            **history.extent(self.task(name)),
            "reports": found.reports,
            "method": method,
            "items": [screened_count(row, least) for row in _rows(asked, found, method)],
            "other": other and screened_count(other, least),
            "notes": too_few(found.reports, least),
            **self.history(name).kept(self._service, name),
        }

    def top(self, name: str, window: int = EVER) -> Document:
        """Of the last window up to this one. With too few reports, it ranks no item."""
        seen, tracker = self.tracker(name, window)
        batches = self.history(name).within(0, window)
        newest = batches.limits[1]
        history = History([]) if newest is None else batches.within(newest, newest)
        if notes := too_few(history.reports, self.fewest(history)):
            seen, reports, items = newest, history.reports, []
            watched = [
                {"item": x, "reports": reports} for x in distinct(self._service.config.watch)
            ]
        else:
            history = History([]) if seen is None else batches.within(seen, seen)

            def rows(found: Sequence[Estimate | Ranked]) -> list[Document]:
                return [row._asdict() | {"reports": tracker.covered(row.item)} for row in found]

            reports, items, watched = (
                tracker.reports,
                rows(tracker.top),
                rows(self.watched(tracker)),
            )
        least, other = self.fewest(history), self._other_in(name, history)
        return {
            "task": name,
            "window": seen,
            "start": start_of(self.task(name), seen),
            "reports": reports,
            "items": [row for row in items if row["reports"] >= least],
            "watched": [screened_count(row, least) for row in watched],
            "other": other and screened_count(other, least),
            "notes": notes,
            **self.history(name).kept(self._service, name),
        }

    def trend(self, name: str, item: str | None, first: int = 0, last: int = EVER) -> Document:
        """An item in each window whose tasks can count it. None stands for a domain's other."""
        item, points = None if item is None else self.spelt(name, [item])[0], list[Document]()
        task, popular = self.task(name), cache(lambda: self._popular(name, last))
        recent = list(self.history(name).within(first, last).grouped().items())[-TREND_WINDOWS:]
        for window, history in recent:
            check_wanted()
            if item is None:
                row = self._other_in(name, history)
            elif not (row := self._tracked(name, item, window)):
                found = Coverage(self.load(history), distinct([item, *popular()]))
                [row] = _rows([item], found, "joint")
            if row and row["reports"]:
                apart = bool(points) and points[-1]["window"] + 1 < history.since
                dated = {"window": window, "start": start_of(task, window), "gap_before": apart}
                points.append(dated | screened_count(row, self.fewest(history)))
        return {
            "task": name,
            "item": item,
            "windows": points,
            **self.history(name).kept(self._service, name),
        }

    def _versions(self, name: str) -> list[FrequencyTask]:
        return [x for x in versions(self._service, name) if isinstance(x, FrequencyTask)]

    def _domains(self, name: str) -> list[Sequence[str]]:
        return [task.domain or () for task in self._versions(name)]

    def _popular(self, name: str, window: int) -> list[str]:
        """Joint decoding removes only the collisions of listed items, so these are added."""
        hashed = not all(self._domains(name))
        return self.tracker(name, window)[1].candidates[:_POPULAR] if hashed else []

    def _tracked(self, name: str, item: str, window: int) -> Document | None:
        query = "SELECT state FROM trackers WHERE name = ? AND window = ?"
        found = peek(self._db.value(query, name, window) or "", item)
        return found[0]._asdict() | {"reports": found[1]} if found else None

    def _other_in(self, name: str, history: History) -> Document | None:
        listing = [task for task in self._versions(name) if task.domain]
        try:
            return _other(Coverage(self.load(history.of_tasks(listing)), []))
        except FileError:  # The top list does without its sketches, and so must not fail here.
            return None


def newest_tracker(sql: Sql) -> Tracker | None:
    """Of the window that ended last, unless that had too few reports to show."""
    known = stored_tasks(sql)
    tasks = {task.name: task for task in known.values()}
    query = "SELECT name, max(window), state FROM trackers GROUP BY name ORDER BY name"
    rows = sql.execute(query).fetchall()
    # Each name numbers its windows by their own length.
    found = max(rows, key=lambda row: tasks[row[0]].calendar.start_of(row[1] + 1), default=None)
    if not found:
        return None
    name, window, state = found
    counted = sql.execute(
        "SELECT task FROM inbox WHERE state = 'done' AND last_window = ?", (window,)
    )
    least = fewest(known[id] for (id,) in counted if known[id].name == name)
    return tracker if (tracker := Tracker.from_json(state)).reports >= least else None


def _rows(items: list[str], found: Coverage, method: str) -> list[Document]:
    """For the first of the items that were estimated. One that no report covers has zeros."""
    places = np.flatnonzero(found.covered[: len(items)])
    names = [items[at] for at in places]
    rows = finish(names, found.counts[places], found.variances[places], found.reports, method)
    known = {row.item: row for row in rows}
    return [
        known.get(item, Estimate(item, 0.0, 0.0, 0.0, 0.0))._asdict() | {"reports": reports}
        for item, reports in zip(items, found.covered.tolist(), strict=False)
    ]


def _other(found: Coverage) -> Document | None:
    return found.other._asdict() | {"reports": found.with_domain} if found.other else None
