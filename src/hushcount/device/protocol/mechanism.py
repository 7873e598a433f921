"""The GCMS randomizer: its parameters, the local ε that follows from them, and its plaintext.

A plaintext is a row and a set of buckets, and each has exactly one encoding. The paper's Algorithm
1 lists the true bucket first, which gives it away. Here the bytes cannot say how the set was built.
"""

from collections.abc import Iterable
from typing import TYPE_CHECKING

from ..errors import TaskError
from ..exact import log_above, ratio
from ..frozen import Frozen

if TYPE_CHECKING:
    from fractions import Fraction

P_DENOMINATOR = 2**32
MAX_BUCKETS = 2**20
MAX_ROWS = 2**20
MAX_CELLS = 2**28
MAX_PLAINTEXT_BYTES = 32_768
CELL_BYTES = 4


class Layout(Frozen):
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


class Mechanism(Layout):
    """m, k, s and p. A report holds the true bucket with probability `p_numerator` / 2³²."""

    p_numerator: int

    def __post_init__(self) -> None:
        require_integer("buckets", self.buckets, 2, MAX_BUCKETS)
        require_integer("rows", self.rows, 1, MAX_ROWS)
        require_integer("subset_size", self.subset_size, 1, self.buckets - 1)
        require_integer("p_numerator", self.p_numerator, 1, P_DENOMINATOR - 1)
        if self.buckets * self.rows > MAX_CELLS:
            raise TaskError(
                f"a sketch of {self.rows:,} rows and {self.buckets:,} buckets would pass the "
                f"limit of {MAX_CELLS * CELL_BYTES >> 20:,} MB; use fewer rows or buckets"
            )
        if self.size > MAX_PLAINTEXT_BYTES:
            raise TaskError(
                f"a report would pass the limit of {MAX_PLAINTEXT_BYTES:,} bytes; "
                "use fewer buckets or a smaller subset size"
            )
        if self.p_numerator * self.buckets <= P_DENOMINATOR * self.subset_size:
            raise TaskError(
                "p must be above subset_size / buckets, or reports say nothing; "
                "use a smaller subset size or a larger epsilon"
            )

    @property
    def p(self) -> float:
        return self.p_numerator / P_DENOMINATOR

    @property
    def q(self) -> float:
        """The probability that a report holds any one bucket other than the true one."""
        return (self.subset_size - self.p) / (self.buckets - 1)

    @property
    def odds(self) -> "Fraction":
        """e^ε, exactly (the paper's Theorem 2).

        A set has probability p / C(m−1, s−1) if it holds the true bucket and (1−p) / C(m−1, s)
        if not, and the row is drawn without looking at the item. This is their ratio, so the
        guarantee does not depend on the hash functions or on who chose them.
        """
        return ratio(
            self.p_numerator * (self.buckets - self.subset_size),
            (P_DENOMINATOR - self.p_numerator) * self.subset_size,
        )

    @property
    def epsilon(self) -> float:
        return log_above(self.odds)


def largest_p_numerator(odds: "Fraction", buckets: int, subset_size: int) -> int:
    """The largest p, in units of 2⁻³², at which e^ε does not pass `odds`."""
    weight = subset_size * odds
    return P_DENOMINATOR * weight // (weight + buckets - subset_size)


def require_integer(name: str, value: object, low: int, high: int) -> None:
    if type(value) is not int or not low <= value <= high:
        raise TaskError(f"{name} must be a whole number from {low:,} to {high:,}")
