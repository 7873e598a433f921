"""Find a table's delimiter and its header in its opening lines."""

import csv
import re
from collections import Counter
from collections.abc import Iterable, Iterator
from contextlib import suppress
from itertools import pairwise, takewhile
from typing import NamedTuple

from hushcount.tables.cells import is_figure, is_word
from hushcount.tables.columns import could_be_name, fold, is_number
from hushcount.tables.options import ReadOptions
from hushcount.tables.records import ReadError, in_doubt
from hushcount.tables.units import split_unit

DELIMITERS = ",;\t|"
_MAX_TITLES = 20
# Not #python, which is an item, nor a lone #, which names a column of row numbers.
_COMMENT = re.compile(r"\s*#+(\s+\S|[-=*#]{2})")

Numbered = tuple[int, list[str]]


class Row(NamedTuple):
    line: int
    cells: list[str]
    after_gap: bool


class Layout(NamedTuple):
    """One reading of the opening lines. `rows` holds the header and those below it."""

    delimiter: str
    titles: list[Row]
    rows: list[Row]
    named: bool  # The header has the names that were asked for, so it is surely the header.

    @property
    def first(self) -> Row:
        return self.rows[0]

    @property
    def fit(self) -> float:
        """The share of rows that are as wide as the first."""
        return sum(len(row.cells) == len(self.first.cells) for row in self.rows) / len(self.rows)

    @property
    def has_plausible_header(self) -> bool:
        """Whether no cell of the first row looks like a value, or comes again in its table."""
        names = self.first.cells
        own = takewhile(
            lambda x: (
                not is_comment(x.cells)
                and (width(x.cells) > 1 or len(names) == 1 or not x.after_gap)
            ),
            self.rows[1:],
        )
        below = [x.cells for x in own if x.cells != names or len(names) == 1]
        return all(map(could_be_name, names)) and not _recurs(names, below)


def is_comment(cells: list[str]) -> bool:
    """Whether a row is written as a comment. Where it stands decides whether it is one."""
    first = cells[0] if cells else ""
    return bool(_COMMENT.match(first)) or (first.strip() == "#" and not any(cells[1:]))


def width(cells: list[str]) -> int:
    """Without the empty cells that pad a row."""
    return next((i for i in range(len(cells), 0, -1) if cells[i - 1].strip()), 0)


def asked_names(options: ReadOptions) -> set[str]:
    """The folded names that the header must hold."""
    survey = options.columns or ()
    names = (name for name in options.selectors if name in survey or not is_number(name))
    return {fold(name) for name in names if name != options.optional} if options.header else set()


def filled_rows(sample: Iterable[Numbered]) -> list[Row]:
    rows, after_gap = [], False
    for line, raw in sample:
        cells = [cell.strip() for cell in raw]
        if any(cells):
            rows.append(Row(line, cells, after_gap))
        after_gap = not any(cells)
    return rows


def find_layout(
    lines: list[str], start: int, known: str | None, usual: str, options: ReadOptions
) -> Layout:
    """Choose a reading of `lines`, the first of which is line `start` and is not blank.

    `usual` is the delimiter that the file's name suggests. A single column is read with it, so
    that a stray delimiter is a ragged row and does not pass as part of an item.
    """
    ranked = []
    for delimiter in known or DELIMITERS:
        if not (rows := filled_rows(_parse(lines, start, delimiter))):
            continue
        layout = arrange(rows, delimiter, options)
        titles = sum(not is_comment(row.cells) for row in layout.titles)
        wide = len(layout.first.cells) > 1
        if delimiter == ";" and options.columns == () and titles and not layout.first.after_gap:
            wide &= layout.fit == 1 and layout.has_plausible_header  # Or it is a column of sets.
        if wide or delimiter in (known, usual):
            rank = layout.named, wide, layout.fit, -titles, delimiter == usual == "\t"
            ranked.append((rank, layout))
    if not ranked:
        raise ReadError(
            f"no row could be read: the cells are empty, or a quote is not closed within "
            f"{csv.field_size_limit():,} characters; check --delimiter and --skip-rows",
            start,
        )
    best = max(rank for rank, _ in ranked)
    layout, *rivals = [layout for rank, layout in ranked if rank == best]
    if rivals:
        both = f"both {layout.delimiter!r} and {rivals[0].delimiter!r} could separate the columns"
        raise ReadError(f"{both}; choose with --delimiter", layout.first.line)
    return layout


def arrange(rows: list[Row], delimiter: str, options: ReadOptions) -> Layout:
    """The header is the first row with the named columns, or else the first that is no title."""
    asked, table = asked_names(options), Counter(len(x.cells) for x in rows).most_common(1)[0][0]
    comments = next((i for i, row in enumerate(rows) if not is_comment(row.cells)), 0)
    top = rows[: comments + _MAX_TITLES + 1 if options.skip_rows is None else 1]

    def is_title(at: int) -> bool:
        cells, below = rows[at].cells, rows[at + 1 : at + 2]
        if at < comments or not options.header:
            return at < comments or len(cells) == 1 < table
        narrower = any(x.after_gap and width(cells) < width(x.cells) for x in below)
        return width(cells) == 1 < table or narrower

    def may_head(at: int) -> bool:
        """Right below a row of data, a name is a value that happens to equal it."""
        above = [x.cells for i, x in enumerate(top[:at]) if not is_title(i)]
        above = [
            cells
            for cells in above
            if len(cells) == len(top[at].cells) and width(cells) >= width(top[at].cells)
        ]
        grouped = len(above) == 1 and not any(map(is_figure, above[0] + top[at].cells))
        figures = any(is_figure(cell) for row in rows[at + 1 : at + 2] for cell in row.cells)
        return top[at].after_gap or not above or (grouped and (len(asked) > 1 or figures))

    named = [i for i, x in enumerate(top) if asked and asked <= set(map(fold, x.cells))]
    named = [at for at in named if may_head(at)]
    first = min(named or range(len(top)), key=is_title)
    return Layout(delimiter, rows[:first], rows[first:], bool(named))


def refuse_doubtful_title(layout: Layout, options: ReadOptions) -> None:
    """Unless its names show the header, what is above it must not pass for a row of the table."""
    if layout.named or options.skip_rows is not None:
        return
    first, below = layout.first, layout.rows[1:3]
    doubtful = [row for row in layout.titles if not is_comment(row.cells)]
    if options.header and all(map(could_be_name, first.cells)):
        doubtful = doubtful if not (first.after_gap or layout.has_plausible_header) else []
    if not (first.after_gap and options.header):
        doubtful += [x for x in layout.titles[-1:] if width(x.cells) == len(first.cells)]
    is_phrase = options.header and len(first.cells) == 1 and " " in first.cells[0]
    if is_phrase and [row.after_gap for row in below] == [True, False]:
        doubtful, first = [first], below[0]
    for above, row in pairwise(layout.rows[:_MAX_TITLES] if options.header else []):
        if width(above.cells) > width(first.cells):
            break
        if (
            width(row.cells) > width(first.cells) > 1
            and all(map(is_word, row.cells))
            and len(row.cells) == len(first.cells)
        ):
            doubtful, first = [first], row  # As with a padded "Author,Bob" above the header.
            break
    if doubtful:
        raise ReadError(
            f"this line may be a title; pass --skip-rows {first.line - 1} if the table starts on "
            f"line {first.line}, or else --skip-rows {doubtful[0].line - 1}",
            doubtful[0].line,
        )


def continues_header(row: Row, below: list[list[str]]) -> bool:
    """Whether a row holds units or a form's subheadings. It takes two signs, and one is refused."""
    cells = row.cells
    columns = [[x[at] for x in below if at < len(x) and x[at]] for at in range(len(cells))]
    over_figures = [
        cell
        for cell, column in zip(cells, columns, strict=True)
        if any(map(is_figure, column)) and not any(map(is_word, column))
    ]
    if any(map(is_figure, over_figures)) or (cells[0] and _recurs(cells, below)):
        return False
    words = {cell for cell in over_figures if is_word(cell) or cell == "%"}
    is_unit = any(x in ("°C", "°F") or split_unit("1 " + x.strip("()[]"))[1] for x in words)
    is_form = any(cell in ("Response", "Open-Ended Response") for cell in cells)
    lacks_id = not cells[0] and len(set(columns[0])) == len(below) > 2
    if len(words) + (is_unit or is_form) + lacks_id > 1 and not row.after_gap:
        return True
    if words and len(below) > 1:
        raise in_doubt("a second row of the header, as it has a word above numbers", row.line)
    return False


def _recurs(cells: list[str], below: list[list[str]]) -> bool:
    return any(x and x == y for row in below for x, y in zip(cells, row, strict=False))


def _parse(lines: list[str], start: int, delimiter: str) -> Iterator[Numbered]:
    # Lenient, since the sample may end inside a quote. The strict pass reports what is wrong.
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    line = start
    with suppress(csv.Error):
        for cells in reader:
            yield line, cells
            line = start + reader.line_num
