"""A sample of a sketch's reports, by which two sketches can show that they share some.

The sample is the reports with the smallest SHA-256 digests. That depends only on the set of
reports, so it is the same however the work was shared out, and a report that two sets share tends
to be picked by both. The digests are of ciphertexts, and say nothing of what is in them. Someone
who holds both a sampled report and the sketch can tell that it is there, and whether it was valid.

This catches accidents only. A client that searches for small digests can crowd the sample, and one
that gets a report into two batches can force them to be aggregated together. So the analyzer's
service makes no such check and stores no digests: its shuffler limits what each client sends.
"""

import base64
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from hushcount.device.errors import BatchError
from hushcount.shuffling.sorting import Table

SAMPLE = 1024
_REAL_IN_SAMPLE = 32
"""Among much cover, the sample grows until it can expect this many reports of clients."""
_MOST_SAMPLED = 2**21
_HELD = 64 * SAMPLE
"""More are kept in memory than in a file, so that a long merge still compares its parts well."""
_DIGEST_BYTES = 15
_ENTRY = np.dtype(f"S{_DIGEST_BYTES + 1}")
_OPENED_AT_ONCE = 32


def sample_size(reports: int, cover: int) -> int:
    """Two shuffles of the same reports then share none of their samples under once in 10¹³."""
    return min(max(SAMPLE, _REAL_IN_SAMPLE * (reports + cover) // max(reports, 1)), _MOST_SAMPLED)


@dataclass(frozen=True)
class Sample:
    """Ascending entries: the start of a digest, then 1 if the report was counted or 0 if bad."""

    entries: bytes = b""

    def joined(self, other: "Sample", size: int = SAMPLE) -> "Sample":
        """The sample of both, unless a report was counted in each. Shared junk does no harm."""
        if not (self.entries and other.entries):
            return self if self.entries else other
        mine, theirs, held = self.array, other.array, max(_HELD, size)
        places = np.searchsorted(mine, theirs)
        shared = mine[np.minimum(places, len(mine) - 1)] == theirs
        if any(theirs[shared].tobytes()[_DIGEST_BYTES :: _ENTRY.itemsize]):
            raise BatchError(
                "the sketches' batches share some reports, which would be counted twice; "
                "leave one out, or give the batches to one `aggregate`, which counts each once"
            )
        return Sample(np.insert(mine, places[~shared], theirs[~shared])[:held].tobytes())

    def first(self, size: int) -> "Sample":
        return Sample(self.entries[: size * _ENTRY.itemsize])

    def to_text(self, size: int = SAMPLE) -> str:
        return base64.b64encode(self.first(size).entries).decode()

    @classmethod
    def from_text(cls, text: str) -> Self:
        """Raises ValueError or TypeError unless `to_text` could have given this."""
        sample = cls(base64.b64decode(text, validate=True))
        entries = sample.array
        if len(entries) > _MOST_SAMPLED or (entries[1:] <= entries[:-1]).any():
            raise ValueError("not a sample")
        return sample

    @property
    def array(self) -> NDArray[Any]:
        return np.frombuffer(self.entries, _ENTRY)


class Sampler:
    """Keeps the reports with the smallest digests as they pass, in any order and with repeats."""

    def __init__(self, size: int = SAMPLE) -> None:
        self._size = size
        self._reports: dict[bytes, bytes] = {}
        self._limit = np.uint64(2**64 - 1)

    def offer(self, digests: Table, reports: Table) -> None:
        leads = np.ascontiguousarray(digests[:, :8]).view(">u8").ravel()
        for row in np.flatnonzero(leads <= self._limit).tolist():
            if leads[row] <= self._limit:
                self._reports[digests[row, :_DIGEST_BYTES].tobytes()] = reports[row].tobytes()
                if len(self._reports) == 2 * self._size:
                    self._reports = dict(self._smallest())
                    self._limit = np.uint64(int.from_bytes(max(self._reports)[:8]))

    def sample(self, count_valid: Callable[[Sequence[bytes]], int]) -> Sample:
        """`count_valid` says how many of some reports were counted."""
        smallest, entries = self._smallest(), []
        for at in range(0, len(smallest), _OPENED_AT_ONCE):
            part = dict(smallest[at : at + _OPENED_AT_ONCE])
            valid = count_valid(list(part.values()))
            for digest, report in part.items():
                counted = count_valid([report]) if 0 < valid < len(part) else valid > 0
                entries.append(digest + bytes([counted]))
        return Sample(b"".join(entries))

    def _smallest(self) -> list[tuple[bytes, bytes]]:
        return sorted(self._reports.items())[: self._size]
