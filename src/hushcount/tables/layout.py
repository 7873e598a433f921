"""Work out a table's delimiter and first row from its opening lines."""

import csv
import re
from collections import Counter
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

from hushcount.tables.columns import could_be_name, fold, is_number
from hushcount.tables.options import ReadOptions
from hushcount.tables.records import ReadError

DELIMITERS = ",;\t|"
_MAX_TITLE_ROWS = 20
# Not #python, which is an item, nor a lone #, which names a column of row numbers.
_COMMENT = re.compile(r"\s*#+(\s+\S|[-=*#]{2})")
_RULE = re.compile(r"[-=*# ]{3,}")
_SEP_LINE = re.compile(r'"?sep=(.)"?[,;\s]*', re.IGNORECASE)

Numbered = tuple[int, list[str]]


class Row(NamedTuple):
    line: int
    cells: list[str]
    after_gap: bool


@dataclass(frozen=True)
class Layout:
    """One reading of the opening lines. `rows` holds the first row and those below it."""

    delimiter: str
    titles: list[Row]
    rows: list[Row]
    named: bool  # The first row holds a name that was asked for, so it is surely the header.

    @property
    def first(self) -> Row:
        return self.rows[0]

    @property
    def fit(self) -> float:
        """The share of rows that are as wide as the first."""
        return sum(len(row.cells) == len(self.first.cells) for row in self.rows) / len(self.rows)

    @property
    def has_plausible_header(self) -> bool:
        """Whether no cell of the first row looks like a value, or comes again below."""
        names = self.first.cells
        return all(map(could_be_name, names)) and not any(
            name and name == cell
            for above, row in pairwise(self.rows)
            # Another table's header may share a name.
            if not (above.after_gap and _is_title(above) and len(names) > 1)
            for name, cell in zip(names, row.cells, strict=False)
        )


def is_comment(cells: list[str]) -> bool:
    """Whether a row is written as a comment. Where it stands decides whether it is one."""
    first = cells[0] if cells else ""
    return bool(_COMMENT.match(first)) or (first.strip() == "#" and not any(cells[1:]))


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


def declared_delimiter(first_line: str) -> str | None:
    """The delimiter that Excel's `sep=` line declares."""
    match = _SEP_LINE.fullmatch(first_line)
    return match[1] if match and match[1] != '"' else None


def find_layout(
    lines: list[str], start: int, known: str | None, usual: str, options: ReadOptions
) -> Layout:
    """Choose a reading of `lines`, the first of which is line `start` and is not blank.

    `usual` is the delimiter that the file's name suggests. A single column is read with it, so
    that a stray delimiter is a ragged row and does not pass as part of an item.
    """
    layouts = [
        layout
        for delimiter in known or DELIMITERS
        if (layout := _arrange(_parse(lines, start, delimiter), delimiter, options))
        and (delimiter in (known, usual) or len(layout.first.cells) > 1)
    ]
    if not layouts:
        raise ReadError(
            f"no row could be read: the cells are empty, or a quote is not closed within "
            f"{csv.field_size_limit():,} characters; check --delimiter and --skip-rows",
            start,
        )
    if options.columns == () and not known:
        layouts = [each for each in layouts if not _is_column_of_sets(each)] or layouts
    best = max(map(_rank, layouts))
    tied = [each for each in layouts if _rank(each) == best]
    layout, *rivals = [each for each in tied if not _cuts_decimals(each)] or tied
    if rivals:
        tabbed = [each for each in (layout, *rivals) if each.delimiter == usual == "\t"]
        if not tabbed:
            raise ReadError(
                f"both {layout.delimiter!r} and {rivals[0].delimiter!r} could separate the "
                "columns; choose with --delimiter",
                layout.first.line,
            )
        layout = tabbed[0]
    if options.skip_rows is None and not layout.named:
        _refuse_doubtful_title(layout, options)
    return layout


def layout_of_rows(sample: list[Numbered], options: ReadOptions) -> Layout:
    """Choose a reading of rows that are already split, the first of which is not blank."""
    layout = _arrange(sample, "", options)
    assert layout is not None
    if options.skip_rows is None and not layout.named:
        _refuse_doubtful_title(layout, options)
    return layout


def _is_column_of_sets(layout: Layout) -> bool:
    """Whether what looks like a title is the name of one column, with cells like a;b below it."""
    lone = [len(row.cells) for row in layout.titles[:1]] == [1] and not layout.first.after_gap
    return (
        lone and layout.delimiter == ";" and not (layout.fit == 1 and layout.has_plausible_header)
    )


def _cuts_decimals(layout: Layout) -> bool:
    """Whether it takes the header for a title, and splits the row below only within numbers."""
    cells = layout.first.cells
    within = all(left[-1:].isdigit() and right[:1].isdigit() for left, right in pairwise(cells))
    titled = not all(is_comment(row.cells) for row in layout.titles)
    return layout.delimiter == "," and len(cells) > 1 and within and titled


def _rank(layout: Layout) -> tuple[bool, bool, float]:
    return layout.named, len(layout.first.cells) > 1, layout.fit


def _arrange(sample: Iterable[Numbered], delimiter: str, options: ReadOptions) -> Layout | None:
    rows = filled_rows(sample)
    if not rows:
        return None
    comments = rows[: _count_comments(rows, options)]
    rows = rows[len(comments) :]
    width = Counter(len(row.cells) for row in rows).most_common(1)[0][0]
    top = rows[: _MAX_TITLE_ROWS + 1 if options.skip_rows is None else 1]
    names = {name for name in asked_names(options) if not is_number(name)}
    headers = [
        i
        for i, row in enumerate(top)
        if names & set(map(fold, row.cells))
        # A match below full rows is a value that happens to equal the name.
        and (row.after_gap or all(_is_title(r) or len(r.cells) != len(row.cells) for r in top[:i]))
    ]
    if not headers and names and _is_second_header_row(top, names):
        headers = [1]
    if headers:
        # A title may consist of the column's name, so a row that fills the table goes first.
        first = min(headers, key=lambda i: width > 1 and _is_title(top[i]))
    elif width > 1:
        full = (i for i, row in enumerate(top) if not _is_title(row))
        first = next(full, 0)
        if not options.header and len(top[0].cells) == width:
            first = 0  # A row of data whose other cells are empty.
        elif len(top[first].cells) != width and not comments:
            first = next((i for i, r in enumerate(top) if r.after_gap and i > first), first)
    else:
        first = 0
    return Layout(delimiter, comments + rows[:first], rows[first:], named=bool(headers))


def _is_second_header_row(top: list[Row], names: set[str]) -> bool:
    """Whether the first row names groups of columns, and the second has the columns' names."""
    if len(top) < 3 or not names <= set(map(fold, top[1].cells)):
        return False
    first, second, third = (all(map(could_be_name, row.cells)) for row in top[:3])
    return first and second and (len(names) > 1 or not third)


def _count_comments(rows: list[Row], options: ReadOptions) -> int:
    """How many rows at the top are comments. The last may be a header, as is `# of users,OS`."""
    count = next((i for i, row in enumerate(rows) if not is_comment(row.cells)), 0)
    if not count or options.skip_rows is not None:
        return 0
    last, first, asked = rows[count - 1], rows[count], asked_names(options)
    if not options.header:
        # Nothing above a rule is data.
        rules = (i for i, row in enumerate(rows[:count], 1) if _RULE.fullmatch(row.cells[0]))
        for i in range(max(rules, default=0), count):
            is_full = len(rows[i].cells) == len(first.cells) and not _is_title(rows[i])
            if is_full and (options.weights is None or not all(map(could_be_name, rows[i].cells))):
                return i
    if asked & set(map(fold, first.cells)):
        return count
    if asked & set(map(fold, last.cells)):
        return count - 1
    if len(last.cells) != len(first.cells) or _RULE.fullmatch(last.cells[0]):
        return count
    if len(first.cells) == 1:
        return count if first.after_gap and options.header else 0
    if first.after_gap or (_is_title(last) and options.header):
        return count
    if not options.header:
        return count if count > 1 else 0
    names, *below = (all(map(could_be_name, row.cells)) for row in rows[count : count + 2])
    return count if names and (count > 1 or below == [False]) else count - 1


def _parse(lines: list[str], start: int, delimiter: str) -> Iterator[Numbered]:
    # Lenient, since the sample may end inside a quote. The strict pass reports what is wrong.
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    line = start
    with suppress(csv.Error):
        for cells in reader:
            yield line, cells
            line = start + reader.line_num


def _is_title(row: Row) -> bool:
    # A spreadsheet pads a title with empty cells, to the width of the table.
    return not any(row.cells[1:])


def _refuse_doubtful_title(layout: Layout, options: ReadOptions) -> None:
    first, below = layout.first, layout.rows[1:3]
    if layout.titles:
        titles = [row for row in layout.titles if not is_comment(row.cells)]
        if not titles or (options.header and layout.has_plausible_header):
            return
        doubtful, table = titles[0], first
    elif not options.header or len(first.cells) > 1:
        return
    elif " " in first.cells[0] and [row.after_gap for row in below] == [True, False]:
        doubtful, table = first, below[0]
    elif first.cells[0].startswith("# ") and (
        plain := [row for row in layout.rows if not row.cells[0].startswith("#")]
    ):
        doubtful, table = first, plain[0]
    else:
        return
    raise ReadError(
        f"this line may be a title; pass --skip-rows {table.line - 1} if the table starts on "
        f"line {table.line}, or else --skip-rows {doubtful.line - 1}",
        doubtful.line,
    )
