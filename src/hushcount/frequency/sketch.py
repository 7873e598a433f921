"""The analyzer's table of counts (the paper's Algorithm 2), and its file."""

from collections import Counter
from collections.abc import Iterator
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from hushcount.device.errors import BatchError, ParameterError, TaskError
from hushcount.device.fileio import PathLike
from hushcount.device.protocol.task import FrequencyTask, require_task
from hushcount.files import container
from hushcount.files.records import Records, block_records
from hushcount.frequency.packing import unpack
from hushcount.frequency.randomizer import chunk_reports

MAX_REPORTS = 2**53


class Sketch:
    """The sum of a task's valid reports.

    `cells` has the task's rows and buckets, `reports` is the number of reports in it, `rejected`
    counts the skipped ones by reason, and `batch_ids` names the batches that it covers.
    """

    def __init__(self, task: FrequencyTask) -> None:
        self.task = task
        self.cells: NDArray[Any] = np.zeros((task.rows, task.buckets), np.uint32)
        self.reports = 0
        self.rejected: Counter[str] = Counter()
        self.batch_ids: frozenset[str] = frozenset()

    def save(self, path: PathLike) -> None:
        """Write a file, atomically. It holds the task too."""
        fields = {
            "task": self.task.to_json(),
            "reports": self.reports,
            "rejected": self.rejected,
            "batch_ids": sorted(self.batch_ids),
        }
        container.write(path, "sketch", self.task.id, fields, _Cells(self.cells))

    @classmethod
    def load(cls, path: PathLike) -> Self:
        """Read and check a whole sketch file."""
        stored = container.StoredRecords(path, "sketch")
        header, broken = stored.header, container.damaged(str(path), "its parts disagree")
        try:
            sketch = cls(FrequencyTask.from_json(header.fields["task"]))
            sketch.batch_ids = frozenset(header.fields["batch_ids"])
            sketch.rejected = Counter({k: int(n) for k, n in header.fields["rejected"].items()})
        except (TaskError, LookupError, TypeError, ValueError, AttributeError):
            raise broken from None
        sketch._make_room(header.integer("reports"))
        cells = sketch.cells.reshape(-1)
        if (
            (stored.count, header.id("task_id")) != (cells.size, sketch.task.id)
            or stored.width not in (1, 2, 4, 8)
            or not all(map(container.is_id, sketch.batch_ids))
        ):
            raise broken
        at = total = 0
        for block in stored.blocks():
            values = np.frombuffer(block, f"<u{stored.width}")
            if int(values.max()) > sketch.reports:
                raise broken
            cells[at : at + len(values)] = values
            at += len(values)
            total += int(values.sum(dtype=np.uint64))
        if (total - sketch.reports * sketch.task.subset_size) % 2**64:
            raise broken
        return sketch

    def _add_plaintexts(self, plaintexts: bytes) -> None:
        mechanism = self.task.mechanism
        step = chunk_reports(mechanism) * mechanism.size
        for at in range(0, len(plaintexts), step):
            rows, members = unpack(mechanism, plaintexts[at : at + step], self.rejected)
            self._make_room(len(rows))
            members += rows * np.uint32(mechanism.buckets)
            # A typed scalar keeps np.add.at on its fast path.
            np.add.at(self.cells.reshape(-1), members.ravel("K"), self.cells.dtype.type(1))

    def _add_sketch(self, other: "Sketch") -> None:
        require_task(self.task, other.task.id, "a sketch")
        self._claim(other.batch_ids)
        self._make_room(other.reports)
        self.cells += other.cells
        self.rejected += other.rejected

    def _claim(self, batch_ids: frozenset[str]) -> None:
        if repeated := self.batch_ids & batch_ids:
            raise BatchError(f"batch {min(repeated)[:12]} would be counted twice; give it once")
        self.batch_ids |= batch_ids

    def _make_room(self, reports: int) -> None:
        # A report adds at most 1 to a cell, so no cell can wrap while the total fits.
        if self.reports + reports > MAX_REPORTS:
            raise BatchError(f"a sketch holds at most {MAX_REPORTS:,} reports; start another")
        self.reports += reports
        if self.reports >= 2**32:
            self.cells = self.cells.astype(np.uint64, copy=False)


def merge(*sketches: Sketch) -> Sketch:
    """Add sketches of one task into a new one. A batch that two of them share is refused."""
    if not sketches or not all(isinstance(sketch, Sketch) for sketch in sketches):
        raise ParameterError("merge() takes one or more sketches, as in merge(first, second)")
    total = Sketch(sketches[0].task)
    for sketch in sketches:
        total._add_sketch(sketch)
    return total


class _Cells(Records):
    """Cells as stored: little-endian, in the fewest bytes that hold the largest."""

    def __init__(self, cells: NDArray[Any]) -> None:
        self._cells = cells.reshape(-1)
        self.width = np.min_scalar_type(int(cells.max())).itemsize
        self.count = cells.size

    def blocks(self) -> Iterator[bytes]:
        step = block_records(self.width)
        for at in range(0, self.count, step):
            yield self._cells[at : at + step].astype(f"<u{self.width}").tobytes()
