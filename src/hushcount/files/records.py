"""Runs of equal-length records, which may be far larger than memory."""

import weakref
from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator

from hushcount.bulk.blocks import split
from hushcount.files.scratch import Scratch

BLOCK_BYTES = 2**20
_JOB_RECORDS = 1024
_SPOOL_MEMORY_BYTES = 16 * 2**20


class Records(ABC):
    """`count` records of `width` bytes each, which can be read any number of times."""

    width: int
    count: int

    @abstractmethod
    def blocks(self) -> Iterator[bytes]:
        """The records, joined, `block_records(width)` at a time."""

    def __iter__(self) -> Iterator[bytes]:
        for block in self.blocks():
            yield from split(block, self.width)


class Spool(Records):
    """Records kept in memory while they are few, and in a scratch file after that."""

    def __init__(self, width: int, blocks: Iterable[bytes]) -> None:
        self._file = Scratch(_SPOOL_MEMORY_BYTES)
        weakref.finalize(self, self._file.close)
        for block in blocks:
            self._file.write(block)
        self.width = width
        self.count = self._file.tell() // width

    def blocks(self) -> Iterator[bytes]:
        step = block_records(self.width) * self.width
        for offset in range(0, self.count * self.width, step):
            self._file.seek(offset)
            yield self._file.read(step)


def block_records(width: int) -> int:
    return max(1, BLOCK_BYTES // width)


def in_jobs(blocks: Iterable[bytes], width: int) -> Iterator[bytes]:
    """Recut blocks to a size that repays the trip to a worker and still shares work evenly."""
    step = min(_JOB_RECORDS, block_records(width)) * width
    rest = b""
    for block in blocks:
        rest += block
        whole = len(rest) - len(rest) % step
        for at in range(0, whole, step):
            yield rest[at : at + step]
        rest = rest[whole:]
    if rest:
        yield rest
