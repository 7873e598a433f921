"""Split a stream of rows into its tables, and leave out the comments between them."""

import re
from collections import deque
from collections.abc import Iterator
from itertools import chain

from hushcount.tables.columns import could_be_name, fold
from hushcount.tables.layout import Layout, Numbered, asked_names, is_comment
from hushcount.tables.options import ReadOptions
from hushcount.tables.tallies import names_counts
from hushcount.tables.text import MAX_LINE_CHARS
from hushcount.tables.totals import is_label

_MAX_AHEAD = 200
_NO_NUMBER = re.compile(r"n/?a|nan|null|none|unknown|#.*|\W*", re.IGNORECASE)


class Sections:
    """Call `table` for each table's rows, header first, for as long as there is `more`.

    A table ends only at a blank row or a comment, and only if a header follows.
    """

    def __init__(self, rows: Iterator[Numbered], layout: Layout, options: ReadOptions) -> None:
        self.more = True
        self.first_comment: int | None = None
        self.first_doubt: int | None = None  # A row of data that is somewhat like a header.
        self._rows = rows
        self._ahead: deque[Numbered] = deque()
        self._options = options
        self._asked = asked_names(options)
        self._commented = any(is_comment(row.cells) for row in layout.titles)

    def table(self) -> Iterator[Numbered]:
        ahead, self.more = self._ahead, False
        top = ahead.popleft() if ahead else next(self._rows)
        yield top
        header = above = top[1]
        while True:
            for row in _drain(ahead) if ahead else self._rows:
                cells = row[1]
                # For speed: what starts with ASCII above # is neither blank nor a comment.
                if cells and ("$" <= (cell := cells[0]) < "\x7f" or _is_plain(cell, cells)):
                    above = cells
                    yield row
                    continue
                ahead.appendleft(row)
                between = self._between(header)
                if self._starts_table(between, header, above):
                    self.more = True
                    return
                yield from self._without_comments(between, header)
                break
            else:
                if (following := next(self._rows, None)) is None:
                    return
                ahead.append(following)

    def _peek(self, at: int) -> list[str] | None:
        while len(self._ahead) <= at:
            if (row := next(self._rows, None)) is None:
                return None
            self._ahead.append(row)
        return self._ahead[at][1]

    def _between(self, header: list[str]) -> list[Numbered]:
        """Take the next row, and the blank rows, comments and titles that follow it."""
        rows, size = [self._ahead.popleft()], 0
        while len(rows) < _MAX_AHEAD and size < MAX_LINE_CHARS:
            cells = self._peek(0)
            if cells is None:
                break
            if _width(cells) and not is_comment(cells):
                # A lone cell is a title, unless it is the header of one column.
                is_name = fold(cells[0]) in self._asked
                below = _width(self._peek(1) or [])
                if _width(cells) > 1 or (below == 1 and (is_name or _width(header) == 1)):
                    break
                if below == 1 and is_comment(rows[-1][1]):
                    break
            rows.append(self._ahead.popleft())
            size += sum(map(len, cells)) + len(cells)
        return rows

    def _starts_table(self, between: list[Numbered], header: list[str], above: list[str]) -> bool:
        cells, below = self._peek(0), self._peek(1) or []
        if not self._options.header or not cells or not _width(cells) or is_comment(cells):
            return False
        names = [fold(cell) for cell in cells[: _width(cells)]]
        if not all(map(could_be_name, names)) or is_label(names[0]):
            return False
        gap = any(not _width(row) for _, row in between)
        comment = any(is_comment(row) for _, row in between)
        titles = [row for _, row in between if _width(row) and not is_comment(row)]
        if not (gap or comment) or (titles and _width(between[0][1]) and not comment):
            return False
        if _width(header) == 1 and len(names) == 1:
            return gap and comment and self._commented
        if len(titles) > 3:
            return False
        old = [fold(cell) for cell in header[: _width(header)]]
        if names == old:
            return comment  # Otherwise it is a repeat, as at the top of each page.
        if len(names) > 1 and self._asked <= set(names) and not self._asked <= set(old):
            return True
        marked = comment or bool(titles)
        # The words that stand below a number.
        words = [
            at
            for at, (name, cell) in enumerate(zip(names, above, strict=False))
            if not (could_be_name(cell) or _NO_NUMBER.fullmatch(name))
        ]
        shares_name = bool(set(names) & set(old) - {""})
        if shares_name and (marked or words or len(cells) != len(header)):
            return True
        if not all(names) or len(set(names)) < len(names):
            return False
        if len(cells) != len(header):
            return len(below) == len(cells) or (comment and not _width(below))
        if gap and comment and self._commented:
            return True
        words = [at for at in words if at < len(below) and not could_be_name(below[at])]
        if words and (marked or any(names_counts(cells[at]) for at in words)):
            return True
        if words or shares_name:
            self.first_doubt = self.first_doubt or self._ahead[0][0]
        return False

    def _without_comments(self, rows: list[Numbered], header: list[str]) -> Iterator[Numbered]:
        """A row that could be data stays, so that no item is lost for starting with #."""
        apart = False
        for line, cells in rows:
            if not is_comment(cells):
                skip = False
            elif len(header) == 1:
                skip = apart and self._commented
            elif _width(cells) == 1:
                skip = apart or len(cells) == 1 or self._options.weights is not None
            else:
                skip = len(cells) != len(header) and all(map(could_be_name, cells[-1:]))
                skip = skip or (apart and self._commented and all(map(could_be_name, cells)))
            apart = skip or not _width(cells)
            if skip:
                self.first_comment = self.first_comment or line
            else:
                yield line, cells


def opening_rows(rows: Iterator[Numbered]) -> tuple[list[Numbered], Iterator[Numbered]]:
    """Enough rows to judge a table by, and all the rows again."""
    sample, size = [], 0
    for row in rows:
        sample.append(row)
        size += sum(map(len, row[1])) + len(row[1])
        if len(sample) > _MAX_AHEAD or size > MAX_LINE_CHARS:
            break
    return sample, chain(sample, rows)


def _drain(rows: deque[Numbered]) -> Iterator[Numbered]:
    while rows:
        yield rows.popleft()


def _is_plain(first: str, cells: list[str]) -> bool:
    return not is_comment(cells) if "#" in first else bool("".join(cells).strip())


def _width(cells: list[str]) -> int:
    """Without the empty cells that pad a row."""
    return next((i for i in range(len(cells), 0, -1) if cells[i - 1].strip()), 0)
