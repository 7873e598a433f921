"""Sums of a survey's sketches over windows, weeks and longer, so that any range reads a few files.

There are sums of all a version's batches, and sums of each release's own. An answer for all
releases therefore reads as few files as if each window had one batch.

A sum's file is named after the batches in it. So it can never be stale, and it is erased as soon
as one of them is.
"""

import hashlib
import mmap
import os
from collections import Counter
from collections.abc import Collection, Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hushcount.device.errors import FileError
from hushcount.device.protocol.check_in import start_of_week
from hushcount.device.protocol.survey import SurveyTask
from hushcount.device.protocol.task import Task
from hushcount.files import container
from hushcount.files.records import block_records
from hushcount.frequency.tally import StoredCells
from hushcount.services.analyzer.core.history import History, Published
from hushcount.services.analyzer.surveys.kept import Kept
from hushcount.services.core.service import DAY, log
from hushcount.services.stores.sqlite import sweep_folder
from hushcount.survey.shares.layouts import layout_of
from hushcount.survey.sketch import SurveySketch

Spans = Sequence[tuple[int, int]]
"""Parts of a sketch's cells, each from a start up to an end."""
Pieces = Sequence[tuple[int, NDArray[Any]]]
"""Arrays to add cells to, each with the place of its first in a sketch."""

_UNITS = 60, 3600, DAY, 7 * DAY
_LONGEST = 400 * DAY
_SMALL_BYTES = 2**16
_MONDAY = start_of_week(1)


class UnreadableError(FileError):
    """A batch's own sketch is lost. `Sums.readable` leaves it out from then on."""


def steps_of(task: Task) -> tuple[list[int], int]:
    """The lengths in windows by which to group, like 1, 7 and 28 days, and a window to start at."""
    origin = task.calendar.window_at(_MONDAY + min(task.window_seconds, DAY) / 2)
    return list(_steps(task.window_seconds)), origin


@cache
def _steps(window_seconds: int) -> Sequence[int]:
    steps = [1]
    while (length := steps[-1] * window_seconds) * 4 <= _LONGEST or len(steps) < 3:
        unit = next((unit for unit in _UNITS if unit > length), 1)
        steps.append(steps[-1] * next((n for n in range(7, 1, -1) if not unit % (length * n)), 4))
    return steps


class Sums:
    """Only `Warming` writes. Readers take the sums that are there, and the sketches otherwise."""

    def __init__(self, sketches: Path, folder: Path) -> None:
        self._sketches, self._folder = sketches, folder
        self._opened: dict[str, _Stored] = {}
        self._lost: dict[str, object] = {}
        self.kept = Kept()
        """Results from these files."""
        self.mishaps = 0
        """How many files have been found damaged, each of which leaves `Warming` work to do."""

    def readable(self, history: History) -> History:
        """Without the windows that lost a sketch: the rest may be too few clients to show."""
        lost = {id for id, was in dict(self._lost).items() if was == _version(self._sketches / id)}
        if not lost:
            return history
        spoilt = {(x.task, x.window) for x in history.batches if x.id in lost}
        return History([x for x in history.batches if (x.task, x.window) not in spoilt])

    def has(self, name: str) -> bool:
        return (self._folder / name).exists()

    def make(self, task: SurveyTask, batches: Sequence[Published]) -> None:
        cells = StoredCells(Total(self, task, batches).read().cells)
        container.write(self._folder / name_of(batches), "sketch", task.id, {}, cells)

    def erase(self, names: Iterable[str]) -> None:
        for name in names:
            (self._folder / name).unlink(missing_ok=True)
            self._opened.pop(name, None)

    def keep(self, sums: Collection[str], batches: Iterable[Published]) -> None:
        """Erase all other sums, and forget all other files and all results."""
        self.kept.clear()
        sweep_folder(self._folder, sums)
        kept = {*sums, *(batch.id for batch in batches)}
        self._opened = {name: x for name, x in dict(self._opened).items() if name in kept}

    def files(self, batches: Sequence[Published], steps: list[int], origin: int) -> Iterator[Path]:
        if len(batches) > 1 and (path := self._folder / name_of(batches)).exists():
            yield path
        elif len(batches) == 1 or not steps:
            yield from (self._sketches / batch.id for batch in batches)
        else:
            for part in History(batches).grouped(steps[-1], origin).values():
                yield from self.files(part.batches, steps[:-1], origin)

    def add(self, path: Path, task: SurveyTask, pieces: Pieces) -> bool:
        """False if this was a sum that has gone or is damaged, which the sketches can replace."""
        version = _version(path)
        try:
            stored = self._opened.get(path.name)
            if stored is None or stored.version != version:
                stored = self._opened[path.name] = _Stored(path, version, task)
            stored.add_to(pieces)
        except (FileError, FileNotFoundError) as error:
            self.mishaps += 1
            if path.parent == self._folder:
                path.unlink(missing_ok=True)
                return False
            self._lost[path.name] = version
            log.error("analyzer: a window is left out of %s: %s", task.name, error)
            raise UnreadableError(str(error)) from None
        return True


class Total:
    """The sum of some batches of one task."""

    def __init__(self, sums: Sums, task: SurveyTask, batches: Sequence[Published]) -> None:
        self._sums, self.task, self._batches = sums, task, batches
        self._paths: list[Path] = []
        self._cover = sum(batch.cover for batch in batches)
        self._reports = sum(batch.reports for batch in batches)
        self._spans: Counter[tuple[int, int]] = Counter()
        for batch in batches:
            self._spans[batch.since, batch.window] += batch.reports

    def read(self, wanted: Spans | None = None) -> SurveySketch:
        """Cells that are not `wanted` stay 0, and take no memory."""
        sketch = SurveySketch(self.task)
        sketch.count_in(self._reports, self._cover)
        sketch.spans = self._spans
        if wanted is not None and sketch.cells.nbytes > _SMALL_BYTES:
            # NumPy's zeros may be written out, and a mapping's pages exist only once they are used.
            sketch.cells = np.frombuffer(mmap.mmap(-1, sketch.cells.nbytes), sketch.cells.dtype)
        spans = [(0, sketch.cells.size)] if wanted is None else wanted
        self._fill([(start, sketch.cells[start:end]) for start, end in spans])
        return sketch

    def cells(self, start: int, end: int) -> NDArray[Any]:
        cells = np.zeros(
            end - start, np.uint32 if self._reports + self._cover < 2**32 else np.uint64
        )
        self._fill([(start, cells)])
        return cells

    def sources(self) -> list[object]:
        """The files that it is read from, as they now are. Their names tell its batches."""
        return [(path.name, _version(path)) for path in self._files()]

    def _files(self) -> list[Path]:
        self._paths = self._paths or [*self._sums.files(self._batches, *steps_of(self.task))]
        return self._paths

    def _fill(self, pieces: Pieces) -> None:
        while pieces:
            if all(self._sums.add(path, self.task, pieces) for path in self._files()):
                return
            self._paths = []
            for _, cells in pieces:
                cells[:] = 0


class _Stored:
    """A file's cells, read in part. Its task is not parsed, and each block is checked once."""

    def __init__(self, path: Path, version: object, task: SurveyTask) -> None:
        header = container.StoredRecords(path, "sketch").header
        fits = (header.id("task_id"), header.count) == (task.id, layout_of(task).starts[-1])
        if not fits or header.width not in (1, 2, 4, 8):
            raise container.damaged(str(path), "it is not of its batch's task")
        self._width, self._step = header.width, block_records(header.width)
        shape = {"record_bytes": header.width, "records": header.count}
        self._path, self.version, self._header = path, version, replace(header, fields=shape)
        self._checked: dict[int, int] = {}
        """Where the blocks that have been checked begin in the file."""

    def add_to(self, pieces: Pieces) -> None:
        width, step = self._width, self._step
        with open(self._path, "rb", buffering=0) as file:
            for start, cells in pieces:
                end = start + len(cells)
                for index in range(start // step, (end - 1) // step + 1):
                    if index not in self._checked:
                        offset, length = self._header.span(index)
                        file.seek(offset)
                        self._header.check_block(index, file.read(length))
                        self._checked[index] = offset
                    low, high = max(start, index * step), min(end, (index + 1) * step)
                    file.seek(self._checked[index] + (low - index * step) * width)
                    values = np.frombuffer(file.read((high - low) * width), f"<u{width}")
                    cells[low - start : high - start] += values


def name_of(batches: Sequence[Published]) -> str:
    return hashlib.sha256("".join(batch.id for batch in batches).encode()).hexdigest()


def _version(path: Path) -> object:
    """What changes when a file does."""
    with suppress(FileNotFoundError):
        found = os.stat(path)
        return found.st_ino, found.st_size, found.st_mtime_ns
    return None
