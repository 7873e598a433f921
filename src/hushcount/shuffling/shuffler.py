"""The shuffler: it hides who sent which report, and holds no key."""

from collections import Counter
from collections.abc import Iterable, Iterator

import numpy as np

from hushcount.bulk.columns import in_lists
from hushcount.bulk.randomness import RandomStream
from hushcount.device.errors import ParameterError, expect
from hushcount.device.protocol.task import Task, require_task
from hushcount.files.records import Spool, block_records
from hushcount.files.sealed import Batch, Sealed
from hushcount.shuffling.family import member_for
from hushcount.shuffling.identity import ReportSet, require_minimum
from hushcount.shuffling.sorting import Table, as_table, sort_records

_KEY_BYTES = 16


def shuffle(task: Task, *reports: Iterable[bytes]) -> Batch:
    """Put reports in a uniformly random order, as one batch.

    Each argument is a `Reports` or any iterable of sealed reports. Repeats and reports of the
    wrong length are dropped, and counted in the batch's `rejected`. Too few reports for the
    task's minimum are refused. Given a survey, it takes either the answers or the discovery
    reports.
    """
    expect("task", task, Task)
    task = member_for(task, reports)
    for source in reports:
        if isinstance(source, Sealed):
            require_task(task, source.task_id, source._name)
    width = task.report_bytes
    seen: Counter[str] = Counter()
    unique = ReportSet(task)
    records = Spool(width, permute(unique.distinct(_blocks(reports, width, seen)), width))
    require_minimum(task, unique.count)
    batch = Batch(task.id, records, unique.id)
    duplicates = seen.pop("usable") - unique.count
    batch.rejected = dict(seen + Counter(duplicate=duplicates))
    return batch


def permute(blocks: Iterable[bytes], width: int) -> Iterator[bytes]:
    """Sort by fresh 128-bit keys: uniform unless two keys tie, which at 10¹² records is < 2⁻⁴⁸."""
    random = RandomStream()

    def with_keys(block: bytes) -> Table:
        table = as_table(block, width)
        keys = random.words(len(table) * _KEY_BYTES // 4).tobytes()
        return np.hstack((as_table(keys, _KEY_BYTES), table))

    for table in sort_records(map(with_keys, blocks), _KEY_BYTES):
        yield table[:, _KEY_BYTES:].tobytes()


def _blocks(sources: Iterable[Iterable[bytes]], width: int, seen: Counter[str]) -> Iterator[bytes]:
    for source in sources:
        for chunk in in_lists(source, block_records(width)):
            if not all(isinstance(report, bytes | bytearray | memoryview) for report in chunk):
                raise ParameterError("shuffle() takes lists of sealed reports, each as bytes")
            usable = [report for report in chunk if len(report) == width]
            seen.update(usable=len(usable), wrong_length=len(chunk) - len(usable))
            yield b"".join(usable)
