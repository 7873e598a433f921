"""What each format hands to the reader: records, or the reason why it cannot go on."""

from collections.abc import Iterable, Iterator
from itertools import chain
from typing import TypeVar

Each = TypeVar("Each")

OPENING_ROWS = 200
_OPENING_CHARS = 1_000_000

# The item's cell and the weight's cell as the file holds them, and the line that they start on.
# With `ReadOptions.columns` the first is a tuple of those cells, or a dict of all of the row's, and
# None where a line holds no row. With no weights, a grid gives all the row's cells in their place.
Record = tuple[object, object, int]


class ReadError(Exception):
    """A cause and its fix. The reader adds the file's name and raises it as a FileError."""

    def __init__(self, message: str, line: int | None = None) -> None:
        super().__init__(message)
        self.line = line


def in_doubt(what: str, line: int) -> ReadError:
    """The refusal of a row that can be read in two ways."""
    return ReadError(f"this may be {what}; delete it, or pass --all-rows if it is data", line)


def opening(rows: Iterable[Each]) -> tuple[list[Each], Iterator[Each]]:
    """Enough rows to judge a table by, and all the rows again."""
    rest, sample, size = iter(rows), [], 0
    for row in rest:
        sample.append(row)
        size += len(str(row))
        if len(sample) > OPENING_ROWS or size > _OPENING_CHARS:
            break
    return sample, chain(sample, rest)


def printable(text: str) -> str:
    """Escape whatever could break a one-line message or steer a terminal."""
    return "".join(char if char.isprintable() else ascii(char)[1:-1] for char in text)


def block_rows(columns: int) -> int:
    """How many rows of this width to hold at once."""
    return min(max(2**18 // max(columns, 1), 256), 16_384)
