"""Room on the disk to cover, cut and erase the reports that wait, so a full shuffler can drain.

The need is the batches' files with the most cover that they can get, about twice the largest batch
in the temporary folder if it is too large to shuffle in memory, and the database's log while the
reports are erased.
"""

import math
import os
import shutil
import tempfile
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from hushcount.device.protocol.task import Task
from hushcount.pipeline.release_batches import MOST_BATCHES
from hushcount.privacy.cover import Cover, cover_for
from hushcount.services.config import ShufflerConfig
from hushcount.services.core.outbox import HELD
from hushcount.services.core.service import Service, log
from hushcount.services.shuffler.intake.windows import Windows
from hushcount.services.stores.base import ROWS_AT_ONCE
from hushcount.shuffling.batch_id import DIGEST_BYTES
from hushcount.shuffling.sorting import MEMORY_BYTES

BALLAST = "ballast"
_PAGE = 4096
_SEEN_ROW = 48
_SLACK = 2**17
"""Enough for the few small writes that close a window or note a delivery."""
Place = tuple[Task, int]
"""A task and a window."""


class Need(NamedTuple):
    """Bytes to drain, beside the database and in a temporary folder on another disk."""

    here: int
    elsewhere: int


def reserve_bytes(config: ShufflerConfig) -> float:
    """The default gives way on a small disk."""
    if config.reserve_mb != ShufflerConfig.reserve_mb:
        return config.reserve_mb * 1e6
    return min(config.reserve_mb * 1e6, shutil.disk_usage(config.folder).total / 20)


class RemoteDisk:
    """A database on another machine has its own disk, and refuses what it has no room for."""

    def spare(self, arriving: int = 1, place: Place | None = None) -> float:
        return math.inf

    def gauges(self) -> dict[str, float]:
        return {}

    def make_way(self) -> None:
        return

    unblock = tend = make_way


class DiskSpace:
    """The ballast is a file as large as the need. It holds that room against other programs."""

    def __init__(self, service: Service[ShufflerConfig], windows: Windows) -> None:
        self._service, self._db, self._windows = service, service.db, windows
        self._data = service.config.data
        self._ballast = self._data / BALLAST
        self._page_bytes = self._db.value("PRAGMA page_size")
        self._failures, self._warned = 0, False
        self._covers: dict[str, Cover | None] = {}
        self._give_slack()

    def spare(self, arriving: int = 1, place: Place | None = None) -> float:
        """The bytes that would be left over if these reports were stored. Below 0, none may be.

        A window's first report brings a whole batch's cover. With no `place` they go to the task
        for which that costs most.
        """
        need = self._need(arriving, place or self._dearest())
        reserve = reserve_bytes(self._service.config)
        # Pages that SQLite has freed can take new reports, but never a batch's file.
        reusable = min(self._pages("freelist_count"), reserve / 2)
        spare = self._free() + _size(self._ballast) - need.here - reserve + reusable
        if need.elsewhere:
            return min(spare, shutil.disk_usage(tempfile.gettempdir()).free - need.elsewhere)
        return spare

    def gauges(self) -> dict[str, float]:
        spare = self.spare()
        return {
            "storage_full": spare < 0,
            "storage_spare_bytes": spare,
            "ballast_bytes": _size(self._ballast),
        }

    def make_way(self) -> None:
        """Before a large write, give up the log and then the ballast if the disk is short."""
        if self._free() >= self._need().here:
            return
        self._give_slack()
        if self._free() > self._unwritten():
            self._db.forget_history()
        if self._free() < self._need().here:
            self._ballast.unlink(missing_ok=True)

    def unblock(self) -> None:
        """Let work that has failed on a full disk succeed in the next round."""
        failures, self._failures = self._failures, self._service.events["work_failed"]
        if failures != self._failures:
            self._give_slack()

    def tend(self) -> None:
        """Fit the ballast to what waits, and say when reports are refused."""
        in_log = _size(Path(f"{self._db.path}-wal"))
        if self.spare() < in_log and self._free() > self._unwritten():
            self._db.forget_history()
        self._announce(self.spare())
        busy = self._db.value("SELECT 1 FROM waiting UNION ALL SELECT 1 FROM outbox LIMIT 1")
        held, wanted = _size(self._ballast), self._need().here if busy else 0
        if not wanted:
            self._ballast.unlink(missing_ok=True)
        elif held > 2 * wanted:
            os.truncate(self._ballast, wanted)
        elif held < wanted and (more := min(wanted - held, self._free() - 2 * _SLACK)) > 0:
            with suppress(OSError):  # Something else was quicker, and the next round tries again.
                _extend(self._ballast, more)

    def _announce(self, spare: float) -> None:
        if spare < 0 and not self._warned:
            self._warned, apart = True, bool(self._need(1, self._dearest()).elsewhere)
            log.error(
                "shuffler: refusing new reports, to keep room to send those it has; free %.1f MB "
                "in %s%s, lower reserve_mb, or bring back the next role",
                *(max(0.1, -spare / 1e6), self._data, " or TMPDIR" * apart),
            )
        elif self._warned and spare > _SLACK:
            self._warned = False
            log.info("shuffler: there is room for new reports again")

    def _slots(self) -> dict[tuple[str, int], tuple[int, int]]:
        """Each one's reports, and how many of those name a release."""
        rows = self._db.rows('SELECT task, "window", reports, named FROM waiting')
        return {(id, window): (reports, named) for id, window, reports, named in rows}

    def _dearest(self) -> Place | None:
        slots, windows = self._slots(), self._windows
        places = ((task, windows.open(task)) for task in self._service.catalog.configured)
        unopened = (place for place in places if (place[0].id, place[1]) not in slots)
        return max(unopened, key=lambda x: self._cover(x[0]) * x[0].report_bytes, default=None)

    def _cover(self, task: Task) -> int:
        if task.id not in self._covers:
            self._covers[task.id] = cover_for(task)
        cover = self._covers[task.id]
        return cover.most if cover and cover.can_be_made else 0

    def _need(self, arriving: int = 0, place: Place | None = None) -> Need:
        known, slots = self._service.catalog.known, self._slots()
        if place:
            slots.setdefault((place[0].id, place[1]), (0, 0))
        widest = max((task.report_bytes for task in known.values()), default=0)
        batches = []
        for (id, _), (count, named) in slots.items():
            # Each release that may get a batch of its own brings its own cover.
            own = min(MOST_BATCHES, (named + arriving) // known[id].min_batch) if named else 0
            cover = self._cover(known[id])
            batches += [(known[id], count + cover), *[(known[id], cover)] * own]
        # A batch that has been cut is held until its records have their rows in `seen`.
        held = "SELECT task, records FROM outbox JOIN facts ON key = ? || id"
        unseen = sum(n + self._cover(known[id]) for id, n in self._db.rows(held, HELD))
        reports = arriving + unseen + sum(count for _, count in batches)
        files = arriving * widest + sum(count * task.report_bytes for task, count in batches)
        sizes = (count * (task.report_bytes + DIGEST_BYTES) for task, count in batches)
        # Two sorts overlap, and then the second sort and its output, for one batch at a time.
        keyed = max(sizes, default=0) + arriving * (widest + DIGEST_BYTES)
        scratch = int(2.05 * keyed) if keyed >= MEMORY_BYTES else 0
        # The log takes each page that one transaction changes.
        in_use = self._pages("page_count") - self._pages("freelist_count")
        erasing = min(in_use, ROWS_AT_ONCE * (widest + 2 * _PAGE)) + reports * _SEEN_ROW
        storing = min(in_use, arriving * 3 * _PAGE) + arriving * 4 * (widest + _SEEN_ROW)
        here = files + erasing + storing + self._unwritten() + 2 * _SLACK
        if scratch and os.stat(tempfile.gettempdir()).st_dev != self._data.stat().st_dev:
            return Need(here, scratch)
        return Need(here + scratch, 0)

    def _give_slack(self) -> None:
        if self._free() < _SLACK and (held := _size(self._ballast)):
            os.truncate(self._ballast, max(0, held - _SLACK))

    def _unwritten(self) -> int:
        """What the database's file will grow by when the log is emptied into it."""
        return max(0, self._pages("page_count") - _size(self._db.path))

    def _pages(self, pragma: str) -> int:
        return int(self._db.value(f"PRAGMA {pragma}") * self._page_bytes)

    def _free(self) -> int:
        return shutil.disk_usage(self._data).free


def _size(path: Path) -> int:
    try:
        return path.stat().st_size
    except FileNotFoundError:
        return 0


def _extend(path: Path, more: int) -> None:
    with open(path, "ab", opener=lambda name, flags: os.open(name, flags, 0o600)) as file:
        if hasattr(os, "posix_fallocate"):
            os.posix_fallocate(file.fileno(), file.tell(), more)
        else:
            for at in range(0, more, _SLACK):
                file.write(bytes(min(_SLACK, more - at)))
