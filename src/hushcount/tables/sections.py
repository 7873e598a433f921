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

    A table ends only at a blank row or a comment, and only if a header follows. One sign of a
    header may be chance, so it takes two. A row with fewer stays in its table.
    """

    def __init__(self, rows: Iterator[Numbered], layout: Layout, options: ReadOptions) -> None:
        self.more = True
        self.first_comment: int | None = None
        self.first_doubt: int | None = None  # A row of data that is somewhat like a header.
        self.first_kept: int | None = None  # A row of data that is written as a comment.
        self.end = 0  # The first filled line past the last table that another follows.
        self.surely_header = False  # Whether the next table's first row may be quoted.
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
                    self.end = next(at for at, x in (*between, ahead[0]) if _width(x))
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
        if len(titles) > 3 and max(_width(header), len(names)) > 1:
            return False
        old = [fold(cell) for cell in header[: _width(header)]]
        is_sought = self._asked <= set(names) and not self._asked <= set(old)
        shares_name = bool(set(names) & set(old) - {""})
        # The words that stand above a number, and those of them that stand below one too.
        heads = _words_beside_numbers(names, below)
        words = heads & _words_beside_numbers(names, above)
        known = shares_name or is_sought
        self.surely_header = known and bool(heads) and (comment or bool(titles))
        new_block = gap and comment and self._commented
        if len(old) == len(names) == 1:
            starts = new_block and known
        elif names == old:
            return comment  # Otherwise it is a repeat, as at the top of each page.
        elif is_sought and len(names) > 1:
            return True
        elif shares_name:
            titled = any(heads or not _fits(row, header) for row in titles)
            starts = comment or titled or bool(words) or not _fits(cells, header)
        elif not all(names) or len(set(names)) < len(names):
            return False
        elif not _fits(cells, header):
            is_empty = comment and not _width(below) and any(map(names_counts, cells))
            # Rows of data are often cut short, so a narrower table must show more.
            shown = comment or len(names) > len(old) or any(names_counts(cells[x]) for x in heads)
            starts = is_empty or (len(below) == len(cells) and (new_block or bool(heads and shown)))
        else:
            counts = {fold(header[at]) for at in words if names_counts(cells[at])}
            weights = self._options.weights
            expected = self.end or (weights is not None and fold(weights) in counts)
            starts = bool((words and comment) or (counts and expected))
        if not starts and (words or new_block or (shares_name and len(old) > 1)):
            self.first_doubt = self.first_doubt or self._ahead[0][0]
        return starts

    def _without_comments(self, rows: list[Numbered], header: list[str]) -> Iterator[Numbered]:
        """A row that could be data stays, so that no item is lost for starting with #."""
        apart, weighted = False, self._options.weights is not None
        for line, cells in rows:
            in_block = apart and self._commented
            if not is_comment(cells):
                skip = False
            elif len(header) == 1:
                skip = in_block
            elif _width(cells) == 1:
                skip = in_block or weighted or not _fits(cells, header)
            else:
                skip = not _fits(cells, header) and could_be_name(cells[-1])
                skip = skip or (in_block and weighted and all(map(could_be_name, cells)))
            if skip:
                self.first_comment = self.first_comment or line
            else:
                if apart and is_comment(cells):
                    self.first_kept = self.first_kept or line
                yield line, cells
            apart = skip or not _width(cells)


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


def _words_beside_numbers(names: list[str], other: list[str]) -> set[int]:
    pairs = enumerate(zip(names, other, strict=False))
    return {at for at, (x, cell) in pairs if not (could_be_name(cell) or _NO_NUMBER.fullmatch(x))}


def _fits(cells: list[str], header: list[str]) -> bool:
    """Whether a row is as wide as the header, empty cells at the end of either aside."""
    return _width(cells) <= len(header) and len(cells) >= _width(header)


def _width(cells: list[str]) -> int:
    """Without the empty cells that pad a row."""
    return next((i for i in range(len(cells), 0, -1) if cells[i - 1].strip()), 0)
