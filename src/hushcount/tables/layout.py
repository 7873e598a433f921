"""Find a table's header among its opening rows."""

import re
from collections import Counter
from collections.abc import Iterable
from typing import NamedTuple

from hushcount.tables.cells import is_figure, is_word
from hushcount.tables.columns import could_be_name, fold, is_number
from hushcount.tables.options import ReadOptions
from hushcount.tables.records import ReadError, in_doubt
from hushcount.tables.units import split_unit

_MAX_TITLES = 20
# Not #python, which is an item, nor a lone #, which names a column of row numbers.
_COMMENT = re.compile(r"\s*#+(\s+\S|[-=*#]{2})")
_SUBHEADINGS = {"Response", "Open-Ended Response", "Other (please specify)", "°C", "°F"}

Numbered = tuple[int, list[str]]


class Row(NamedTuple):
    line: int
    cells: list[str]
    after_gap: bool


class Layout(NamedTuple):
    """One reading of the opening rows. `rows` holds the header and those below it."""

    delimiter: str
    titles: list[Row]
    rows: list[Row]
    named: bool  # The header has the names that were asked for, so it is surely the header.

    @property
    def may_be_quoted(self) -> bool:
        """Whether the header is so surely no user's values that a message may show it."""
        (_, names, after_gap), *below = self.rows
        # Right below a lone cell, the row may be an item that happens to hold a delimiter.
        lone = any(len(x.cells) == 1 and not is_comment(x.cells) for x in self.titles[-1:])
        values = recurs(names, [x.cells for x in below]) or not all(map(could_be_name, names))
        return self.named or not (values or (lone and not after_gap))


def is_comment(cells: list[str]) -> bool:
    first = cells[0] if cells else ""
    return bool(_COMMENT.match(first)) or (first.strip() == "#" and not any(cells[1:]))


def width(cells: list[str]) -> int:
    """Without the empty cells that pad a row."""
    return next((i for i in range(len(cells), 0, -1) if cells[i - 1].strip()), 0)


def recurs(cells: list[str], below: list[list[str]]) -> bool:
    return any(x and x == y for row in below for x, y in zip(cells, row, strict=False))


def asked_names(options: ReadOptions) -> set[str]:
    """The folded names that the header must hold."""
    survey = options.columns or ()
    names = (name for name in options.selectors if name in survey or not is_number(name))
    return {fold(name) for name in names if name != options.optional} if options.header else set()


def filled_rows(sample: Iterable[Numbered]) -> list[Row]:
    rows, after_gap = [], False
    for line, cells in sample:
        if width(cells):
            rows.append(Row(line, [cell.strip() for cell in cells], after_gap))
        after_gap = not width(cells)
    return rows


def arrange(rows: list[Row], delimiter: str, options: ReadOptions) -> Layout:
    """The header is the first row with the named columns, or else the first that is no title."""
    asked, usual = asked_names(options), Counter(len(x.cells) for x in rows).most_common(1)[0][0]
    comments = next((at for at, row in enumerate(rows) if not is_comment(row.cells)), 0)
    top = range(len(rows))[: comments + _MAX_TITLES + 1 if options.skip_rows is None else 1]

    def is_title(at: int) -> bool:
        size = (width if options.header else len)(rows[at].cells)
        set_apart = any(x.after_gap and size < width(x.cells) for x in rows[at + 1 : at + 2])
        return at < comments or size == 1 < usual or set_apart

    def may_head(at: int) -> bool:
        """Right below a full row, one name may be a value that happens to equal it."""
        cells, above, below = rows[at].cells, rows[at - 1].cells, rows[at + 1 : at + 2]
        if not at or len(asked) > 1 or rows[at].after_gap or is_title(at - 1):
            return True
        heads_figures = any(is_figure(cell) for row in below for cell in row.cells)
        return width(above) != width(cells) or (heads_figures and not any(map(is_figure, cells)))

    named = [at for at in top if asked and asked <= set(map(fold, rows[at].cells)) and may_head(at)]
    first = min(named or top, key=is_title)
    return Layout(delimiter, rows[:first], rows[first:], bool(named))


def refuse_doubtful_header(layout: Layout, chosen: list[int], options: ReadOptions) -> None:
    """Where no name shows the header, only one line may pass for the table's first."""
    (line, names, after_gap), *below = layout.rows
    rivals = [x for x in layout.titles if not (options.header or is_comment(x.cells))]
    if not (after_gap and options.header):
        rivals += [x for x in layout.titles[-1:] if width(x.cells) == len(names)]
    if options.header:
        wider = [x for x in below[:_MAX_TITLES] if width(x.cells) > width(names)]
        rivals += [x for x in wider[:1] if all(map(is_word, x.cells))]
        is_phrase = len(names) == 1 and " " in names[0]
        rivals += below[: is_phrase and [x.after_gap for x in below[:2]] == [True, False]]
    if rivals:
        upper, lower = sorted([line, rivals[0].line])
        fix = f"pass --skip-rows {lower - 1} if the table starts on line {lower}"
        raise ReadError(f"this line may be a title; {fix}, or else --skip-rows {upper - 1}", upper)
    own = [x * (at in chosen and x not in options.selectors) for at, x in enumerate(names)]
    # A survey's column may well hold its own name, as `dark` does.
    again = (options.columns is None or layout.titles) and recurs(own, [x.cells for x in below])
    if options.header and (again or any(is_figure(x) and not could_be_name(x) for x in own)):
        fix = f"if so, add a header or pass --no-header, and if not, --skip-rows {line - 1}"
        raise ReadError(f"this line may be data, and not a header; {fix}", line)


def continues_header(row: Row, below: list[list[str]]) -> bool:
    """Whether a row holds units or a form's subheadings. It takes two signs, and one is refused."""
    cells = row.cells
    if any(x.startswith('{"ImportId"') for x in cells + below[0]):  # As Qualtrics ends its header.
        return True
    if below[1:] and not any(map(is_figure, below[0])):
        below = below[1:]  # It may be a part of the header too.
    pairs = [(x, [y[at] for y in below if at < len(y) and y[at]]) for at, x in enumerate(cells)]
    heads = [x for x, ys in pairs if any(map(is_figure, ys)) and not any(map(is_word, ys))]
    if any(map(is_figure, heads)) or (cells[0] and recurs(cells, below)):
        return False
    words = [cell for cell in heads if is_word(cell) or cell == "%"]
    units = any(split_unit("1 " + x.strip("()[]"))[1] for x in words)
    forms = sum(x in _SUBHEADINGS and x not in ys for x, ys in pairs)
    lacks_id = not cells[0] and len(set(pairs[0][1])) == len(below) > 2
    if bool(words) + units + forms + lacks_id > 1 and (forms or not row.after_gap):
        return True
    if (words or forms) and len(below) > 1:
        raise in_doubt("a second row of the header", row.line)
    return False
