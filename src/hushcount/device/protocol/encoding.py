"""The plaintext of a frequency report: a row and a set of buckets.

Each (row, set) has exactly one encoding. The paper's Algorithm 1 lists the true bucket first,
which would give it away; here the bytes cannot say how the set was built.
"""

from collections.abc import Iterable
from dataclasses import dataclass


@dataclass(frozen=True)
class Layout:
    """Where a report's fields lie. Everything is little-endian, lowest bit first."""

    buckets: int
    rows: int
    subset_size: int

    @property
    def row_bytes(self) -> int:
        return _whole_bytes((self.rows - 1).bit_length())

    @property
    def bucket_bits(self) -> int:
        return (self.buckets - 1).bit_length()

    @property
    def is_bitmap(self) -> bool:
        """Whether the set is one bit a bucket, rather than an ascending list of buckets."""
        return _whole_bytes(self.buckets) < _whole_bytes(self.subset_size * self.bucket_bits)

    @property
    def set_bits(self) -> int:
        return self.buckets if self.is_bitmap else self.subset_size * self.bucket_bits

    @property
    def size(self) -> int:
        """The length in bytes of every plaintext."""
        return self.row_bytes + _whole_bytes(self.set_bits)

    def encode(self, row: int, members: Iterable[int]) -> bytes:
        if self.is_bitmap:
            bits = sum(1 << member for member in members)
        else:
            width = self.bucket_bits
            bits = sum(member << (width * at) for at, member in enumerate(sorted(members)))
        return (row | bits << (8 * self.row_bytes)).to_bytes(self.size, "little")


def _whole_bytes(bits: int) -> int:
    return (bits + 7) // 8
