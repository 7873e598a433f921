"""Turn rows of text cells into records, whether they come from a CSV file or from a sheet."""

from collections import deque
from collections.abc import Iterable, Iterator
from itertools import chain, dropwhile, islice

from hushcount.tables.columns import choose_columns, could_be_name, fold, list_names, row_maker
from hushcount.tables.layout import (
    Layout,
    Numbered,
    asked_names,
    filled_rows,
    is_comment,
    layout_of_rows,
)
from hushcount.tables.options import ReadOptions
from hushcount.tables.records import ReadError, Record
from hushcount.tables.sections import Sections, opening_rows
from hushcount.tables.tallies import counts_notes
from hushcount.tables.totals import LABELS, LEFT_OUT, is_label, is_strong
from hushcount.tables.units import is_units_row

_MAX_LISTED = 10
_MAX_PASSED_ROWS = 200_000


def read_rows(rows: Iterable[Numbered], options: ReadOptions, notes: list[str]) -> Iterator[Record]:
    """The records of a grid, given as (line number from 1, text cells), with its blank rows.

    This applies --skip-rows and all the logic of titles, comments, headers and several tables, so
    that a workbook's sheet is read just as the same sheet saved as CSV. Give the rows one width.
    """
    rest = (row for row in rows if row[0] > (options.skip_rows or 0))
    for line, cells in rest:
        if "".join(cells).strip():
            sample, every = opening_rows(chain([(line, cells)], rest))
            layout = layout_of_rows(sample, options)
            body = dropwhile(lambda row: row[0] < layout.first.line, every)  # noqa: B023
            yield from read_tables(layout, body, options, notes)
            return
        yield None, None, line


def read_tables(
    layout: Layout, rows: Iterator[Numbered], options: ReadOptions, notes: list[str]
) -> Iterator[Record]:
    """The records of the one table that has the named columns. `rows` start at `layout.first`."""
    sections, asked = Sections(rows, layout, options), asked_names(options)
    listed: list[str] = []
    rivals: list[int] = []
    count, opening, end = 0, layout, 0
    while sections.more:
        surely_header = sections.surely_header
        sample, table = opening_rows(sections.table())
        own = filled_rows(sample)
        if not own:
            raise ReadError("the header is empty; check its quotes", sample[0][0])
        named = bool(asked & set(map(fold, own[0].cells))) if count else layout.named
        layout = Layout(layout.delimiter, [] if count else layout.titles, own, named)
        count, opening = count + 1, opening if count else layout
        if count <= _MAX_LISTED:
            listed.append(_describe(layout, _shows_names(layout) and (count == 1 or surely_header)))
        fits = asked <= set(map(fold, layout.first.cells))
        if fits and not rivals:
            yield from _Grid(options, notes).records(layout, table)
            end = sections.end if sections.more else 0
        elif rivals:
            deque(table, maxlen=0)
        elif next(islice(table, _MAX_PASSED_ROWS, None), None):
            break  # A slip in a name should not take a pass over a huge file to find.
        if fits and len(rivals) < 2:
            rivals.append(layout.first.line)
    if count == 1 and not rivals:
        _Grid(options, notes).choose(opening)  # Raises, and lists the columns that there are.
    tables = "; ".join(listed) + ("; and more" if count > _MAX_LISTED else "")
    if not rivals:
        raise ReadError(f"no table has all the columns that were asked for: {tables}")
    if rivals[1:] and options.skip_rows is None:
        by_name = "name a column that only one has with --column, or " * (options.columns is None)
        raise ReadError(
            f"there are {count:,} tables, and more than one fits: {tables}. To choose, {by_name}"
            f"skip to its header: --skip-rows {rivals[0] - 1} reads the one on line {rivals[0]}"
        )
    if count > 1:
        stop = f"; reading stopped at line {end}, and the rest was not read" if end else ""
        notes.append(f"read the table on line {rivals[0]}, and left out {count - 1:,} more{stop}")
    if sections.first_doubt:
        notes.append(
            f"line {sections.first_doubt} was read as data; if it is another table's header, "
            "save each table in a file of its own"
        )
    if sections.first_kept:
        notes.append(f"line {sections.first_kept} was read as data; delete it if it is a comment")
    if sections.first_comment:
        notes.append(f"skipped comments, first on line {sections.first_comment}")


def _shows_names(layout: Layout) -> bool:
    """Whether the first row is so surely a header that a message may quote it."""
    # Right below a lone cell, the row may be an item that happens to hold a delimiter.
    set_apart = not layout.titles or layout.first.after_gap or len(layout.titles[-1].cells) > 1
    set_apart = set_apart or is_comment(layout.titles[-1].cells)
    return layout.named or (layout.has_plausible_header and set_apart)


def _describe(layout: Layout, quotable: bool) -> str:
    if not quotable:
        return f"one on line {layout.first.line}"
    return f"on line {layout.first.line} {list_names([x for x in layout.first.cells if x])}"


class _Grid:
    """One table."""

    def __init__(self, options: ReadOptions, notes: list[str]) -> None:
        self._options = options
        self._notes = notes

    def records(self, layout: Layout, rows: Iterator[Numbered]) -> Iterator[Record]:
        width = len(layout.first.cells)
        filled = _filled(layout)
        several = self._options.columns is not None
        names, chosen, weight = self.choose(layout)
        take = row_maker(names, chosen, self._options)
        least = max(filled, max(chosen, default=0) + 1, (weight or 0) + 1)
        header = next(rows)[1] if self._options.header else None
        if header:
            rows = self._without_units(layout, rows)
        repeatable = header if (layout.named or several) and filled > 1 else None
        noted_repeat = noted_break = False
        noted_total = False
        labels = LABELS if self._options.columns else None
        what, item = ("a cell", 0) if several else ("the item", chosen[0])
        for line, cells in _blanks_as_cells(rows) if several and width == 1 else rows:
            if len(cells) != width:
                if not "".join(cells).strip():
                    is_row = several and len(cells) >= max(least, 2)
                    yield take(cells) if is_row else None, None, line
                    continue
                if _is_total_with_margin(cells, width):
                    if not noted_total:
                        self._notes.append(f"{LEFT_OUT} line {line}")
                    noted_total = True
                    continue
                if len(cells) < least or "".join(cells[width:]).strip():
                    raise ReadError(
                        f"the row's cell count is {len(cells)}, but that of line "
                        f"{layout.first.line} is {width}; delete it if it is a note, quote cells "
                        f"that hold {layout.delimiter or ','!r}, or pass --delimiter"
                        + (" or --skip-rows" if several else ", --skip-rows or --format lines"),
                        line,
                    )
            if cells == repeatable:
                if not noted_repeat:
                    self._notes.append(f"skipped repeats of the header, first on line {line}")
                noted_repeat = True
                continue
            if "\n" in ("".join(cells) if several else cells[item]) and not noted_break:
                # Two stray quotes make valid CSV that swallows the rows between them.
                self._notes.append(f"{what} on line {line} spans lines; check its quotes")
                noted_break = True
            labelled = labels and labels.get(cells[0].lower())
            row = labelled(take(cells)) if labelled else take(cells)
            yield row, None if weight is None else cells[weight], line
        if weight is None:
            sample = [row.cells for row in layout.rows[self._options.header :]]
            sample = [cells for cells in sample if cells != layout.first.cells]
            shown = names if self._options.header else [str(i + 1) for i in range(len(names))]
            self._notes.extend(counts_notes(shown[:filled], sample, chosen, several))

    def _without_units(self, layout: Layout, rows: Iterator[Numbered]) -> Iterator[Numbered]:
        below = [row.cells for row in layout.rows[1:]]
        if not below or layout.rows[1].after_gap or not is_units_row(below[0], below[1:]):
            return rows
        line = layout.rows[1].line
        self._notes.append(f"skipped the row of units on line {line}; no number is converted")
        return islice(rows, 1, None)

    def choose(self, layout: Layout) -> tuple[list[str], list[int], int | None]:
        options, line = self._options, layout.first.line
        names = layout.first.cells[: _filled(layout) if options.column is None else None]
        if not all(is_comment(row.cells) for row in layout.titles):
            self._notes.append(f"skipped the title above line {line}; --skip-rows overrides that")
        elif layout.titles:
            self._notes.append(f"skipped the comments above line {line}")
        evident = layout.named or (options.columns is not None and layout.has_plausible_header)
        if options.header and not evident:
            self._notes.append(f"line {line} was read as the header; pass --no-header if it is not")
        numbers = f"the columns are numbered 1 to {len(names)}"
        if not options.header:
            names = ["" if options.columns is None else str(i + 1) for i in range(len(names))]
            listing = f"with --no-header {numbers}"
        elif _shows_names(layout):
            listing = f"{list_names(names)} (if not, see --no-header and --skip-rows)"
        else:
            listing = (
                f"{numbers} (the line may be data, not names: see --no-header, --skip-rows "
                "and --delimiter)"
            )
        return names, *choose_columns(names, listing, options, self._notes, line)


def _filled(layout: Layout) -> int:
    """The width, without the empty last column that a separator at the end of each line makes."""
    named = max(i for i, cell in enumerate(layout.first.cells, 1) if cell)
    rows = (row.cells for row in layout.rows if not _is_total_with_margin(row.cells, named))
    last = max(i for cells in rows for i, cell in enumerate(cells, 1) if cell)
    return min(last, len(layout.first.cells))


def _is_total_with_margin(cells: list[str], width: int) -> bool:
    """Whether a row has only numbers in the table, and a total's label to the right of it."""
    margin = [cell for cell in cells[width:] if cell.strip()]
    if len(margin) != 1 or not is_strong(margin[0]):
        return False
    return all(not x.strip() or is_label(x) or not could_be_name(x) for x in cells[:width])


def _blanks_as_cells(rows: Iterable[tuple[int, list[str]]]) -> Iterator[tuple[int, list[str]]]:
    """In a table of one column, a blank line is an empty cell, unless no row follows it."""
    blanks = range(0)
    for line, cells in rows:
        if cells:
            yield from ((blank, [""]) for blank in blanks)
            yield line, cells
            blanks = range(0)
        else:
            blanks = range(blanks.start if blanks else line, line + 1)
    yield from ((blank, []) for blank in blanks)
