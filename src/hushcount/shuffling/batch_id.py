"""A batch as a set: each report once, and an id that does not depend on their order.

Because the id follows from the content, a batch cannot be counted twice, and relabelling one cannot
make the selector toss new coins. It takes in the cover, or it would tell which reports are real.
"""

import array
import hashlib
import itertools
import warnings
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import closing, suppress
from functools import partial
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from hushcount.bulk.blocks import split
from hushcount.bulk.parallel import Progress
from hushcount.device.errors import BatchError, ParameterError, PrivacyWarning
from hushcount.device.protocol.survey import SurveyTask
from hushcount.device.protocol.task import DiscoveryTask, Task, require_task
from hushcount.files.container import damaged
from hushcount.files.sealed import Batch
from hushcount.shuffling.overlap import Sampler
from hushcount.shuffling.sorting import Sorter, Table, as_table, sort_records, starts_group

DIGEST_BYTES = 32
GROUPS = 4096
"""Digests are hashed in groups, by their first 12 bits, so that a cluster can share the work."""
_NUMBER = np.dtype(">u4")

Result = TypeVar("Result")


class IdHasher:
    """The id of a set of reports, from their digests in ascending order."""

    def __init__(self, task: Task) -> None:
        self._task = task
        self._groups, self._finished = array.array("H"), bytearray()
        self._open = hashlib.sha256()
        self.count = 0

    def absorb(self, digests: Table) -> None:
        self.count += len(digests)
        groups = digests[:, 0].astype(np.int32) << 4 | digests[:, 1] >> 4
        edges = [0, *(np.flatnonzero(np.diff(groups)) + 1), len(groups)]
        for start, stop in itertools.pairwise(edges):
            if not self._groups or self._groups[-1] != groups[start]:
                self._finished += self._open.digest() if self._groups else b""
                self._groups.append(groups[start])
                self._open = hashlib.sha256()
            self._open.update(digests[start:stop].tobytes())

    def passing(self, blocks: Iterable[bytes], sampler: Sampler | None = None) -> Iterator[bytes]:
        """Yield the blocks as they are. `count` and `id` hold once all have passed."""
        width = self._task.report_bytes
        # Sorting takes memory for each record, and digests are short. This runs beside other work.
        with closing(Sorter(DIGEST_BYTES, partial(_firsts, DIGEST_BYTES), memory=1 / 4)) as digests:
            for block in blocks:
                yield block
                table = _digests(block, width)
                if sampler:
                    sampler.offer(table, as_table(block, width))
                digests.add(table)
            for table in digests.tables():
                self.absorb(table)

    @property
    def group_hashes(self) -> dict[int, bytes]:
        hashes = split(bytes(self._finished) + self._open.digest(), DIGEST_BYTES)
        return dict(zip(self._groups, hashes, strict=False))  # No report, no group.

    @property
    def id(self) -> str:
        return batch_id(self._task, self.group_hashes)


class ReportSet(IdHasher):
    """Drops repeated reports as they stream past. `count` and `id` hold once all have passed."""

    def distinct(self, blocks: Iterable[bytes], sampler: Sampler | None = None) -> Iterator[bytes]:
        width = self._task.report_bytes
        for table in _each_once((with_digests(block, width) for block in blocks), DIGEST_BYTES):
            self.absorb(table[:, :DIGEST_BYTES])
            if sampler:
                sampler.offer(table, table[:, DIGEST_BYTES:])
            yield table[:, DIGEST_BYTES:].tobytes()


def batch_id(task: Task, group_hashes: dict[int, bytes]) -> str:
    body = b"".join(group_hashes[group] for group in sorted(group_hashes))
    return hashlib.sha256(b"hushcount/1/batch" + bytes.fromhex(task.id) + body).hexdigest()


def id_with_release(id: str, release: str | None) -> str:
    """A batch that states a release has it in its id, so that it cannot be changed or dropped."""
    if release is None:
        return id
    return hashlib.sha256(b"hushcount/3/batch" + bytes.fromhex(id) + release.encode()).hexdigest()


def require_possible_release(task: Task, release: str | None, cover: int | None, name: str) -> None:
    """On a batch of discovery, another release would be another id, and so new coins."""
    if release is not None and (cover is None or not isinstance(task, SurveyTask)):
        raise damaged(name, "it states a release, which only a survey's batch with cover can have")


def require_crowd(task: Task, count: int, cover: int | None) -> None:
    """Reports that have no cover hide only among each other. Discovery needs neither."""
    if cover is None and count < task.min_batch and not isinstance(task, DiscoveryTask):
        raise BatchError(
            f"{count:,} distinct reports with no cover are fewer than the task's minimum batch of "
            f"{task.min_batch:,}; pass them through `shuffle`, which adds cover"
        )


def require_batch(task: Task, batch: Batch) -> None:
    """The checks that need only a batch's header."""
    if not isinstance(batch, Batch):
        raise ParameterError("this takes a Batch; pass the reports through shuffle() first")
    require_task(task, batch.task_id, batch.origin)
    if batch.records.width != task.report_bytes:
        raise damaged(batch.origin, "its reports do not have the task's length")
    if batch.cover is not None and isinstance(task, DiscoveryTask):
        raise damaged(batch.origin, "it states a cover, which discovery never has")
    if batch.cover is not None and not 0 <= batch.cover <= len(batch):
        raise damaged(batch.origin, "its cover is negative, or more than it holds")
    require_possible_release(task, batch.release, batch.cover, batch.origin)
    require_crowd(task, len(batch), batch.cover)


def require_valid_reports(valid: int, rejected: Counter[str], name: str) -> None:
    """Refuse a batch in which nothing could be counted, naming the likely cause."""
    if valid:
        return
    if not rejected.total():
        raise BatchError(f"{name} has no report but its cover; leave it out")
    reason = rejected.most_common(1)[0][0]
    if reason in ("undecryptable", "wrong_length"):
        cause = "the clients probably sealed them for another task or key"
    else:
        cause = "the clients probably have a fault in their encoding"
    raise BatchError(f"{name} has no valid report (mostly {reason}): {cause}")


def warn_if_exposed(task: Task, valid: int, covers: Iterable[int | None]) -> None:
    """Junk can have padded a batch that was cut without cover."""
    if valid < task.min_batch and all(cover is None for cover in covers):
        warnings.warn(
            f"the valid reports, {valid:,}, have no cover and are fewer than the task's minimum "
            f"batch of {task.min_batch:,}; merge this sketch with others before anyone reads it",
            PrivacyWarning,
            stacklevel=3,
        )


def from_verified_reports(
    task: Task,
    batches: Sequence[Batch],
    work: Callable[[Iterator[bytes], Progress | None], Result],
    progress: Progress | None,
    sampler: Sampler | None = None,
) -> Result:
    """What `work` makes of the batches' reports, each once, if they are what the ids name.

    A shuffler's batch has no repeats, so work on one starts at once, and the check goes on beside
    it. Should there be a repeat after all, it starts anew. So `work` must read to the end before
    it acts on anything, and keep nothing between calls.
    """
    if len(batches) == 1:
        with suppress(_RepeatError):
            return work(_verified_in_passing(task, batches[0], sampler), progress)
        if told := progress:
            # It has been told of nearly all of them, but a service stops the work through it.
            progress = lambda _: told(0)  # noqa: E731
    return work(verified_reports(task, *batches, sampler=sampler), progress)


def verified_reports(
    task: Task, *batches: Batch, sampler: Sampler | None = None
) -> Iterator[bytes]:
    """Yield the batches' reports, each once. Raises at the end unless they are what the ids name.

    Each report is read, hashed and sorted once, beside the number of its batch.
    """
    hashers, shared = [IdHasher(task) for _ in batches], _Shared(len(batches))
    key_bytes, last = DIGEST_BYTES + _NUMBER.itemsize, None
    tables = (
        with_digests(block, task.report_bytes, np.array(number, _NUMBER).tobytes())
        for number, batch in enumerate(batches)
        for block in batch.records.blocks()
    )
    for table in _each_once(tables, key_bytes):
        digests = table[:, :DIGEST_BYTES]
        numbers = np.ascontiguousarray(table[:, DIGEST_BYTES:key_bytes]).view(_NUMBER).ravel()
        order = np.argsort(numbers, kind="stable")
        for rows in np.split(order, np.flatnonzero(np.diff(numbers[order])) + 1):
            hashers[numbers[rows[0]]].absorb(digests[rows])
        first = starts_group(table, DIGEST_BYTES)
        first[0], last = digests[0].tobytes() != last, digests[-1].tobytes()
        shared.note(digests, numbers, first)
        if sampler:
            sampler.offer(digests, table[:, key_bytes:])
        yield table[first, key_bytes:].tobytes()
    for batch, hasher in zip(batches, hashers, strict=True):
        _require_id(task, batch, hasher)
    refuse_twins(zip(((x.id, x.reports) for x in batches), shared.found(), strict=True))


class _Shared:
    """For each batch, how many of its reports another has too, and a checksum of those."""

    def __init__(self, batches: int) -> None:
        self._counts, self._sums = np.zeros((2, batches), np.uint64)

    def note(self, digests: Table, numbers: NDArray[Any], first: NDArray[np.bool_]) -> None:
        """`first` marks the rows at which a new report begins."""
        rows = np.flatnonzero(~first | np.append(~first[1:], False))
        np.add.at(self._counts, numbers[rows], np.uint64(1))
        np.add.at(self._sums, numbers[rows], digests[rows, -8:].copy().view(np.uint64).ravel())

    def found(self) -> Iterator[tuple[int, int]]:
        return zip(self._counts.tolist(), self._sums.tolist(), strict=True)


def refuse_twins(batches: Iterable[tuple[tuple[str, int], tuple[int, int]]]) -> None:
    """Two shuffles of the same reports differ in their cover, and so in their ids.

    Each batch is its id and real reports, and the count and checksum of those that it shares.
    """
    whole: dict[int, str] = {}
    for (id, reports), (shared, checksum) in batches:
        if shared and shared == reports and whole.setdefault(checksum, id) != id:
            raise BatchError(
                f"batches {whole[checksum][:12]} and {id[:12]} are two shuffles of the same "
                "reports, which would be counted twice; give one, and delete the other"
            )


class _RepeatError(Exception):
    pass


def _verified_in_passing(task: Task, batch: Batch, sampler: Sampler | None) -> Iterator[bytes]:
    hasher = IdHasher(task)
    yield from hasher.passing(batch.records.blocks(), sampler)
    _require_id(task, batch, hasher)
    if hasher.count != len(batch):
        raise _RepeatError


def _require_id(task: Task, batch: Batch, hasher: IdHasher) -> None:
    if id_with_release(hasher.id, batch.release) != batch.id:
        raise damaged(batch.origin, "its reports do not match its id")
    require_crowd(task, hasher.count, batch.cover)


def _each_once(tables: Iterable[Table], key_bytes: int) -> Iterator[Table]:
    return sort_records(tables, key_bytes, partial(_firsts, key_bytes))


def _firsts(key_bytes: int, table: Table) -> Table:
    first = starts_group(table, key_bytes)
    return table if first.all() else table[first]


def with_digests(block: bytes, width: int, suffix: bytes = b"") -> Table:
    return np.hstack((_digests(block, width, suffix), as_table(block, width)))


def _digests(block: bytes, width: int, suffix: bytes = b"") -> Table:
    sha256 = hashlib.sha256
    keys = b"".join([sha256(report).digest() + suffix for report in split(block, width)])
    return as_table(keys, DIGEST_BYTES + len(suffix))
