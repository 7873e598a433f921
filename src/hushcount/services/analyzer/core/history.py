"""Which batches are published, and what they cover. Every answer starts from these alone."""

from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple, TypeVar

from hushcount.device.protocol.task import Task
from hushcount.services.analyzer.core.ranges import EVER, Document, Runs, times, unseen
from hushcount.services.core.service import Service
from hushcount.services.http.schemas import FLAG, INTEGER, TEXT, optional

Known = TypeVar("Known", bound=Task)

WINDOW, TIME = optional(INTEGER), optional(TEXT)
KEPT = {"oldest_window": WINDOW, "newest_window": WINDOW, "expired": FLAG}
EXTENT = {"first_window": WINDOW, "last_window": WINDOW, "start": TIME, "end": TIME}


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
        self.windows = sorted({batch.window for batch in batches})

    @classmethod
    def of(cls, service: Service[Any], name: str) -> "History":
        rows = service.db.rows(
            "SELECT id, task, first_window, last_window, valid, coalesce(cover, 0), release "
            "FROM inbox WHERE state = 'done' AND valid > 0 ORDER BY last_window, id"
        )
        return cls([*map(Published._make, rows)]).of_tasks(versions(service, name))

    def within(self, first: int = 0, last: int = EVER) -> "History":
        return History([batch for batch in self.batches if first <= batch.window <= last])

    def of_tasks(self, tasks: Iterable[Task]) -> "History":
        ids = {task.id for task in tasks}
        return History([batch for batch in self.batches if batch.task in ids])

    def of_release(self, release: str) -> "History":
        return History([batch for batch in self.batches if batch.release == release])

    def by_task(self) -> dict[str, list[Published]]:
        """Each task's batches, under its id."""
        found: dict[str, list[Published]] = {}
        for batch in self.batches:
            found.setdefault(batch.task, []).append(batch)
        return found

    @property
    def releases(self) -> list[str]:
        """Those that have a batch of their own, in no order."""
        return list({batch.release for batch in self.batches if batch.release})

    def tasks(self, known: Iterable[Known]) -> list[Known]:
        """Those that have a batch here."""
        ids = {batch.task for batch in self.batches}
        return [task for task in known if task.id in ids]

    def grouped(self, step: int = 1, origin: int = 0) -> dict[int, "History"]:
        """By the first window of each run of `step` windows that has a batch."""
        groups: dict[int, list[Published]] = {}
        for batch in self.batches:
            groups.setdefault(batch.window - (batch.window - origin) % step, []).append(batch)
        return {first: History(batches) for first, batches in groups.items()}

    @property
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
        return unseen([(first, last)], [*{(x.since, x.window) for x in self.batches}])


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
