"""Split a stream of rows into its tables, and leave out the comments between them."""

from collections.abc import Iterator
from itertools import chain

from hushcount.tables.cells import is_figure, is_word
from hushcount.tables.columns import could_be_name, fold
from hushcount.tables.layout import Layout, Numbered, asked_names, is_comment, width
from hushcount.tables.options import ReadOptions
from hushcount.tables.records import in_doubt
from hushcount.tables.tallies import names_counts

_MAX_BETWEEN = 200
_MAX_TITLES = 3


class Sections:
    """Call `table` for each table's rows, header first, for as long as there is `more`.

    A table ends only at a blank row or a comment, and only if a header follows. That takes two
    signs. A row with just one is refused. Blank rows come with no cells.
    """

    def __init__(self, rows: Iterator[Numbered], layout: Layout, options: ReadOptions) -> None:
        self.more = True
        self.first_comment: int | None = None
        self.quotable = False  # Whether the next table's first row is surely no user's values.
        self._rows = rows
        self._ahead: list[Numbered] = []
        self._options = options
        self._asked = asked_names(options)
        self._commented = any(is_comment(row.cells) for row in layout.titles)

    def table(self) -> Iterator[Numbered]:
        ahead, self.more = self._ahead, False
        top = ahead.pop(0) if ahead else next(self._rows)
        yield top
        header = above = top[1]
        while ahead or self._peek(0) is not None:
            for row in [ahead.pop(0)] if len(ahead) > 1 else chain([ahead.pop()], self._rows):
                cells = row[1]
                # For speed: what starts with ASCII above # is neither blank nor a comment.
                if cells and ("$" <= cells[0] < "\x7f" or self._is_data(cells, header)):
                    above = cells
                    yield row
                    continue
                between = [row, *self._between(header)]
                if self._starts_table(between, header, above):
                    self.more = True
                    return
                yield from self._without_comments(between, header)
                break

    def _is_data(self, cells: list[str], header: list[str]) -> bool:
        if "#" in cells[0] and is_comment(cells):
            return self._options.all_rows or (_fits(cells, header) and any(map(is_figure, cells)))
        return bool("".join(cells).strip()) or len(cells) == len(header) == 1

    def _peek(self, at: int) -> list[str] | None:
        if len(self._ahead) <= at and (row := next(self._rows, None)):
            self._ahead.append(row)
        return self._ahead[at][1] if at < len(self._ahead) else None

    def _between(self, header: list[str]) -> Iterator[Numbered]:
        """Take the blank rows, comments and titles that come next."""
        titles = 0
        for _ in range(0 if self._options.all_rows else _MAX_BETWEEN):
            if (cells := self._peek(0)) is None:
                return
            if width(cells) and not is_comment(cells):
                titles += 1
                if width(cells) > 1 or width(header) == 1 or titles > _MAX_TITLES:
                    return
            yield self._ahead.pop(0)

    def _starts_table(self, between: list[Numbered], header: list[str], above: list[str]) -> bool:
        if not self._options.header or self._options.all_rows:
            return False
        if (cells := self._peek(0)) is None:
            for line, last in between:
                if width(last) == 1 < len(last) and " " in last[0].strip() and not is_comment(last):
                    raise in_doubt("a note below the table", line)
            return False
        if not width(cells) or is_comment(cells) or not all(map(could_be_name, cells)):
            return False
        names, old = {*map(fold, cells)} - {""}, {*map(fold, header)} - {""}
        comment = any(is_comment(row) for _, row in between)
        if names == old or width(header) == 1 == width(cells):
            return comment and names == old  # With no comment, as atop each page, it is a repeat.
        fits, below = _fits(cells, header), self._peek(1) or []
        words = [
            cell
            for at, (cell, under) in enumerate(zip(cells, below, strict=False))
            if is_word(cell) and is_figure(under)
            if not fits or above is header or any(map(is_figure, above[at : at + 1]))
        ]
        is_sought = self._asked <= names and not self._asked <= old
        heads = cells if comment and not width(below) else words  # An export has empty tables too.
        known = is_sought or bool(names & old) or any(map(names_counts, heads))
        self.quotable = known and bool(words) and any(width(row) for _, row in between)
        signs = bool(words) + known + comment + (width(cells) > width(header)) + is_sought
        if signs == 1 and fits and (words or known or (comment and not width(between[0][1]))):
            raise in_doubt("another table's header", self._ahead[0][0])
        return signs > 1 and (known or bool(words) or not fits)

    def _without_comments(self, rows: list[Numbered], header: list[str]) -> Iterator[Numbered]:
        for line, cells in rows:
            if not is_comment(cells):
                yield line, cells if width(cells) or len(cells) == len(header) == 1 else []
            elif not _fits(cells, header) or (width(cells) == 1 and self._commented):
                self.first_comment = self.first_comment or line
            elif any(map(is_figure, cells)):
                yield line, cells
            elif self._options.weights is not None:  # It has no weight, so it cannot be data.
                self.first_comment = self.first_comment or line
            else:
                raise in_doubt("a comment", line)


def _fits(cells: list[str], header: list[str]) -> bool:
    """Whether a row is as wide as the header, empty cells at the end of either aside."""
    return width(cells) <= len(header) and len(cells) >= width(header)
