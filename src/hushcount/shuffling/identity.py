"""A batch as a set: each report once, and an id that does not depend on their order.

Because the id follows from the content, shuffling the same reports again gives the same id, so
they cannot be counted twice, and relabelling a batch cannot make the selector toss new coins.
"""

import hashlib
import itertools
import warnings
from collections import Counter
from collections.abc import Iterable, Iterator

import numpy as np

from hushcount.bulk.blocks import split
from hushcount.device.errors import BatchError, ParameterError, PrivacyWarning
from hushcount.device.protocol.task import Task, require_task
from hushcount.files.container import damaged
from hushcount.files.sealed import Batch
from hushcount.shuffling.sorting import Table, as_table, sort_records, starts_group

DIGEST_BYTES = 32
GROUPS = 4096
"""Digests are hashed in groups, by their first 12 bits, so that a cluster can share the work."""


class ReportSet:
    """Drops repeated reports as they stream past. `count` and `id` hold once all have passed."""

    def __init__(self, task: Task) -> None:
        self._task = task
        self._groups: dict[int, hashlib._Hash] = {}
        self.count = 0

    def distinct(self, blocks: Iterable[bytes]) -> Iterator[bytes]:
        width = self._task.report_bytes
        for table in sort_records(
            (_with_digests(block, width) for block in blocks),
            DIGEST_BYTES,
            lambda table: table[starts_group(table, DIGEST_BYTES)],
        ):
            self._absorb(table[:, :DIGEST_BYTES])
            yield table[:, DIGEST_BYTES:].tobytes()

    @property
    def group_hashes(self) -> dict[int, bytes]:
        return {group: hashed.digest() for group, hashed in self._groups.items()}

    @property
    def id(self) -> str:
        return batch_id(self._task, self.group_hashes)

    def _absorb(self, digests: Table) -> None:
        self.count += len(digests)
        groups = digests[:, 0].astype(np.int32) << 4 | digests[:, 1] >> 4
        edges = [0, *(np.flatnonzero(np.diff(groups)) + 1), len(groups)]
        for start, stop in itertools.pairwise(edges):
            hashed = self._groups.setdefault(int(groups[start]), hashlib.sha256())
            hashed.update(digests[start:stop].tobytes())


def batch_id(task: Task, group_hashes: dict[int, bytes]) -> str:
    body = b"".join(group_hashes[group] for group in sorted(group_hashes))
    return hashlib.sha256(b"hushcount/1/batch" + bytes.fromhex(task.id) + body).hexdigest()


def require_minimum(task: Task, count: int) -> None:
    if count < task.min_batch:
        raise BatchError(
            f"{count:,} distinct reports are fewer than the task's minimum batch of "
            f"{task.min_batch:,}; wait for more reports"
        )


def require_batch(task: Task, batch: Batch) -> None:
    """The checks that need only a batch's header."""
    if not isinstance(batch, Batch):
        raise ParameterError("this takes a Batch; pass the reports through shuffle() first")
    require_task(task, batch.task_id, batch._name)
    if batch._records.width != task.report_bytes:
        raise damaged(batch._name, "its reports do not have the task's length")
    require_minimum(task, len(batch))


def require_valid_reports(valid: int, rejected: Counter[str], name: str) -> None:
    """Refuse a batch in which nothing could be counted, naming the likely cause."""
    if valid:
        return
    reason = rejected.most_common(1)[0][0]
    if reason in ("undecryptable", "wrong_length"):
        cause = "the clients probably sealed them for another task or key"
    else:
        cause = "the clients probably have a fault in their encoding"
    raise BatchError(f"{name} has no valid report (mostly {reason}): {cause}")


def warn_if_too_few_are_valid(task: Task, valid: int) -> None:
    if valid < task.min_batch:
        warnings.warn(
            f"the valid reports, {valid:,}, are fewer than the task's minimum batch of "
            f"{task.min_batch:,}; merge this sketch with others before anyone reads it",
            PrivacyWarning,
            stacklevel=3,
        )


def verified_reports(task: Task, batch: Batch) -> Iterator[bytes]:
    """Yield a batch's reports, each once. Raises at the end unless they are what its id names."""
    reports = ReportSet(task)
    yield from reports.distinct(batch._records.blocks())
    if reports.id != batch.id:
        raise damaged(batch._name, "its reports do not match its id")
    require_minimum(task, reports.count)


def _with_digests(block: bytes, width: int) -> Table:
    sha256 = hashlib.sha256
    digests = b"".join([sha256(report).digest() for report in split(block, width)])
    return np.hstack((as_table(digests, DIGEST_BYTES), as_table(block, width)))
