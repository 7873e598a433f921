"""Showing strangers' text so that it stays text."""

import csv
import re
from collections.abc import Iterable, Sequence
from typing import TextIO

# Controls, line separators, and the marks that reorder neighbouring text. Joiners stay, because
# emoji and several scripts need them.
_UNSAFE = re.compile(
    r"[\x00-\x1f\x7f-\x9f\u061c\u200e\u200f\u2028-\u202e\u2066-\u2069\ud800-\udfff]"
)
_FORMULA = re.compile(r"[\s\ufeff]*[=+\-@＝＋－＠]")


def printable(text: str) -> str:
    r"""Spell out what a terminal would act on, as in \x1b."""
    return _UNSAFE.sub(lambda match: ascii(match[0])[1:-1], text)


def write_csv(file: TextIO, rows: Iterable[Sequence[object]]) -> None:
    """Write CSV in which no text cell can run as a formula or drive a terminal."""
    # Quoting all text keeps a cell whole in spreadsheets that split at semicolons.
    writer = csv.writer(file, quoting=csv.QUOTE_NONNUMERIC, lineterminator="\n")
    for row in rows:
        writer.writerow([_inert(cell) if isinstance(cell, str) else cell for cell in row])


def _inert(cell: str) -> str:
    cell = printable(cell)
    return f"'{cell}" if _FORMULA.match(cell) else cell
