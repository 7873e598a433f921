"""Split a stream of rows into its tables, and leave out the comments between them."""

from collections.abc import Iterator

from hushcount.tables.cells import is_figure, is_word
from hushcount.tables.columns import could_be_name, fold
from hushcount.tables.layout import Numbered, asked_names, is_comment, width
from hushcount.tables.options import ReadOptions
from hushcount.tables.records import OPENING_ROWS, in_doubt
from hushcount.tables.tallies import names_counts


class Sections:
    """Call `table` for each table's rows, header first, for as long as there is a `header`.

    Blank rows come with no cells.
    """

    def __init__(self, rows: Iterator[Numbered], options: ReadOptions) -> None:
        self.header = next(rows, None)
        self.first_comment: int | None = None
        self._rows, self._options, self._asked = rows, options, asked_names(options)

    def table(self) -> Iterator[Numbered]:
        assert self.header
        yield self.header
        header = above = self.header[1]
        self.header, between, spacing = None, list[Numbered](), 0
        for row in self._rows:
            cells = row[1]
            # For speed: what starts with ASCII above # is neither blank nor a comment.
            if between or not (cells and "$" <= cells[0] < "\x7f"):
                is_title = between and width(cells) == 1 < width(header)
                if is_title or not width(cells) or is_comment(cells):
                    between.append(row)
                    if len(between) > OPENING_ROWS:
                        yield from self._kept(between[:-1], header)
                        del between[:-1]
                    continue
                # Where rows are evenly spaced, a word below a figure says nothing.
                model = [] if len(between) == spacing else above
                if between and self._starts_table(row, between, header, model):
                    self.header = row
                    return
                yield from self._kept(between, header)
            above, spacing = cells, len(between)
            between.clear()
            yield row
        for line, cells in between if not self._options.all_rows else ():
            if width(cells) == 1 < len(cells) and " " in cells[0].strip() and not is_comment(cells):
                raise in_doubt("a note below the table", line)
        yield from self._kept(between, header)

    def _starts_table(
        self, row: Numbered, between: list[Numbered], header: list[str], above: list[str]
    ) -> bool:
        """It takes two signs of a header. A row with just a word or a name for one is refused."""
        line, cells = row
        if self._options.all_rows or not self._options.header or not all(map(could_be_name, cells)):
            return False
        if any(is_figure(x) and is_figure(y) for x, y in zip(cells, above, strict=False)):
            return False
        names, old = {*map(fold, cells)} - {""}, {*map(fold, header)} - {""}
        comment = any(is_comment(x) for _, x in between)
        if names == old or width(header) == 1 == width(cells):
            return comment and names == old  # With no comment, as atop each page, it is a repeat.
        words = [x for x, y in zip(cells, above, strict=False) if is_word(x) and is_figure(y)]
        sought = self._asked <= names and not self._asked <= old
        known = sought or 2 * len(names & old) >= len(names) or any(map(names_counts, words))
        wider = width(cells) > width(header)
        if bool(words) + known + comment + wider + sought > 1:
            return True
        if (words or known) and len(cells) >= width(header):
            raise in_doubt("another table's header", line)
        return False

    def _kept(self, rows: list[Numbered], header: list[str]) -> Iterator[Numbered]:
        """The rows between two rows of data, without the comments."""
        for at, (line, cells) in enumerate(rows):
            fits = width(cells) <= len(header) and len(cells) >= width(header)
            if not is_comment(cells) or self._options.all_rows:
                yield line, cells if width(cells) or len(cells) == len(header) == 1 else []
            elif fits and any(map(is_figure, cells[1:])):
                yield line, cells
            elif not fits or self._options.weights or (width(cells) == 1 and (at or header[1:])):
                self.first_comment = self.first_comment or line
            else:
                raise in_doubt("a comment", line)
