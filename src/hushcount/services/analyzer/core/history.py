"""Which batches are published, and what they cover. Every answer starts from these alone."""

import sqlite3
from bisect import bisect_left, bisect_right, insort
from collections.abc import Iterable, Sequence
from functools import cached_property
from operator import attrgetter
from typing import Any, NamedTuple, TypeVar
from weakref import WeakKeyDictionary

from hushcount.device.database import Database, snapshot
from hushcount.device.protocol.task import Task
from hushcount.services.analyzer.core.ranges import EVER, Document, Runs, merged, times, unseen
from hushcount.services.core.service import Service
from hushcount.services.http.schemas import FLAG, INTEGER, TEXT, explained_fields, optional

Known = TypeVar("Known", bound=Task)

WINDOW, TIME = optional(INTEGER), optional(TEXT)
KEPT = explained_fields(
    {"oldest_window": WINDOW, "newest_window": WINDOW, "expired": FLAG},
    oldest_window="The oldest window that is kept.",
    newest_window="The newest window that is kept.",
    expired="Whether retention_days has erased anything.",
)
EXTENT = explained_fields(
    {"first_window": WINDOW, "last_window": WINDOW, "start": TIME, "end": TIME},
    first_window="The first window of the range that has a batch.",
    last_window="The last such window. A stored batch without cover can hold reports of "
    "several windows. It is shown in the last of them, and the others are not "
    "gaps.",
    start="When first_window began.",
    end="When last_window ended.",
)

_WINDOW, _ORDER = attrgetter("window"), attrgetter("window", "id")
_STATE = (
    "SELECT state, count(*), total(last_window), max(rowid) FROM inbox "
    "WHERE state IN ('done', 'expired') GROUP BY state"
)


class Published(NamedTuple):
    """A batch belongs to `window`. One that was cut without cover may reach back to `since`."""

    id: str
    task: str
    since: int
    window: int
    reports: int
    """The real ones, without `cover`."""
    cover: int
    release: str | None = None
    """The app's release that all its reports name."""


class History:
    """The batches of one name that are kept, oldest first."""

    def __init__(self, batches: Sequence[Published]) -> None:
        self.batches = batches

    @classmethod
    def of(cls, service: Service[Any], name: str) -> "History":
        return Shelf.of(service).of_tasks(versions(service, name))

    @cached_property
    def windows(self) -> list[int]:
        return list(dict.fromkeys(map(_WINDOW, self.batches)))

    def within(self, first: int = 0, last: int = EVER) -> "History":
        start = bisect_left(self.batches, first, key=_WINDOW)
        return History(self.batches[start : bisect_right(self.batches, last, key=_WINDOW)])

    def of_tasks(self, tasks: Iterable[Task]) -> "History":
        ids = {task.id for task in tasks}
        if ids >= self._task_ids:
            return self
        return History([batch for batch in self.batches if batch.task in ids])

    def of_release(self, release: str) -> "History":
        return History(self._by_release.get(release, []))

    def by_task(self) -> dict[str, list[Published]]:
        """Each task's batches, under its id."""
        found: dict[str, list[Published]] = {}
        for batch in self.batches:
            found.setdefault(batch.task, []).append(batch)
        return found

    @property
    def releases(self) -> list[str]:
        """Those that have a batch of their own, in no order."""
        return [release for release in self._by_release if release]

    def tasks(self, known: Iterable[Known]) -> list[Known]:
        """Those that have a batch here."""
        return [task for task in known if task.id in self._task_ids]

    def grouped(self, step: int = 1, origin: int = 0) -> dict[int, "History"]:
        """By the first window of each run of `step` windows that has a batch."""
        groups: dict[int, list[Published]] = {}
        for batch in self.batches:
            groups.setdefault(batch.window - (batch.window - origin) % step, []).append(batch)
        return {first: History(batches) for first, batches in groups.items()}

    @cached_property
    def reports(self) -> int:
        return sum(batch.reports for batch in self.batches)

    @property
    def limits(self) -> tuple[int, int] | tuple[None, None]:
        return (self.windows[0], self.windows[-1]) if self.windows else (None, None)

    def kept(self, service: Service[Any], name: str) -> Document:
        oldest, newest = self.limits
        expired = last_expired(service, name) is not None
        return {"oldest_window": oldest, "newest_window": newest, "expired": expired}

    def extent(self, task: Task) -> Document:
        first, last = self.limits
        return {"first_window": first, "last_window": last, **times(task, first, last)}

    @property
    def since(self) -> int:
        """The first window that the batches have reports of."""
        return min(batch.since for batch in self.batches)

    def covered(self, first: int, last: int) -> int:
        """How many windows of a range the batches have reports of."""
        return last - first + 1 - sum(high - low + 1 for low, high in self.gaps(first, last))

    def gaps(self, first: int, last: int) -> Runs:
        """The runs of windows in a range of which no batch has reports."""
        return unseen([(first, last)], self._runs)

    @cached_property
    def _runs(self) -> Runs:
        return merged({(batch.since, batch.window) for batch in self.batches})

    @cached_property
    def _task_ids(self) -> set[str]:
        return {batch.task for batch in self.batches}

    @cached_property
    def _by_release(self) -> dict[str | None, list[Published]]:
        found: dict[str | None, list[Published]] = {}
        for batch in self.batches:
            found.setdefault(batch.release, []).append(batch)
        return found


class Shelf:
    """The published batches of all names at one moment, as the database had them.

    It is read from one snapshot, so batches that are published together are all here or none.
    """

    def __init__(self, sql: sqlite3.Connection, before: "Shelf | None") -> None:
        state = sql.execute(_STATE).fetchall()
        self.state, self._named = state, dict[frozenset[str], History]()
        counts = {name: count for name, count, *_ in state}
        self.done, self.expired = counts.get("done", 0), counts.get("expired", 0)
        self.newest: int = max((row for name, *_, row in state if name == "done"), default=0)
        self.origin: object = object()
        self.added: list[Published] = []
        """Shelves with one `origin` differ only in these, which are in their order of arrival."""
        # Uploads are mostly counted in their order, so the new ones are the last rows.
        if before and before.expired == self.expired:
            new = self._read(sql, before.newest)
            if new and before.done + len(new) == self.done:
                self.origin, self.added = before.origin, before.added + new
                batches = list(before.history.batches)
                for batch in new:
                    insort(batches, batch, key=_ORDER)
                self.history: History = History(batches)
                return
        self.history = History(sorted(self._read(sql, 0), key=_ORDER))

    @classmethod
    def of(cls, service: Service[Any]) -> "Shelf":
        """The same one, until a batch is published or expires."""
        if not (shelf := _shelves.get(service.db)) or shelf.state != service.db.rows(_STATE):
            with snapshot(service.db.path) as sql:
                shelf = _shelves[service.db] = cls(sql, shelf)
        return shelf

    def of_tasks(self, tasks: Sequence[Task]) -> History:
        if (ids := frozenset(task.id for task in tasks)) not in self._named:
            self._named[ids] = self.history.of_tasks(tasks)
        return self._named[ids]

    def _read(self, sql: sqlite3.Connection, after: int) -> list[Published]:
        rows = sql.execute(
            "SELECT id, task, first_window, last_window, valid, coalesce(cover, 0), release "
            "FROM inbox NOT INDEXED WHERE rowid > ? AND state = 'done' AND valid > 0",
            (after,),
        )
        return [*map(Published._make, rows)]


_shelves = WeakKeyDictionary[Database, Shelf]()


def versions(service: Service[Any], name: str) -> list[Task]:
    """The tasks of a name, oldest first. Those of the config come last, in its order."""
    catalog = service.catalog
    configured = {task.id: task for task in catalog.configured if task.name == name}
    known = catalog.known.values()
    return [*(x for x in known if x.name == name and x.id not in configured), *configured.values()]


def last_expired(service: Service[Any], name: str) -> int | None:
    """The newest window of a name whose results were erased for their age."""
    ids = {task.id for task in versions(service, name)}
    query = "SELECT task, max(last_window) FROM inbox WHERE state = 'expired' GROUP BY task"
    return max((window for id, window in service.db.rows(query) if id in ids), default=None)
