"""Cut CSV and its relatives into rows. One that is not well formed is refused, never mended."""

import csv
import re
from collections.abc import Iterable, Iterator
from contextlib import suppress
from itertools import chain, dropwhile, islice

from hushcount.tables.layout import Layout, Numbered, arrange, filled_rows, is_comment
from hushcount.tables.options import ReadOptions
from hushcount.tables.records import ReadError, opening
from hushcount.tables.text import MAX_LINE_CHARS

DELIMITERS = ",;\t|"
_SEP_LINE = re.compile(r'"?sep=([^"])"?[,;\s]*', re.IGNORECASE)  # As Excel writes it.
_QUOTE_FIX = 'close it, write a quote inside a cell as "", or pass --format lines'


def delimited_rows(
    lines: Iterator[str], usual: str, options: ReadOptions
) -> tuple[Layout, Iterator[Numbered]]:
    """The layout, and the rows from its header on.

    `usual` is the delimiter that the file's name suggests. A single column is read with it, so
    that a stray delimiter is a ragged row and does not pass as part of an item.
    """
    declared = _SEP_LINE.fullmatch(top := next(lines, ""))
    known = options.separator or (declared and declared[1])
    skip = max(options.skip_rows or 0, bool(declared))
    numbered = islice(enumerate(chain([top], lines), 1), skip, None)
    sample, _ = opening(dropwhile(lambda x: not x[1].strip(',;|" \t'), numbered))
    start, texts = sample[0][0] if sample else 1, [text for _, text in sample]
    ranked = []
    for delimiter in known or DELIMITERS:
        parsed: list[Numbered] = []
        with suppress(ReadError):  # The sample may end inside a quote. The strict pass will tell.
            parsed.extend(_rows(texts, start, delimiter, strict=False))
        if not (rows := filled_rows(parsed)):
            continue
        layout = arrange(rows, delimiter, options)
        sizes = [len(row.cells) for row in layout.rows]
        titles = sum(not is_comment(row.cells) for row in layout.titles)
        # One column of sets such as a;b has a header that looks like a title.
        sets = delimiter == ";" and options.columns == () and not layout.may_be_quoted
        wide = sizes[0] > 1 and not (sets and titles and len(set(sizes)) > 1)
        if wide or delimiter in (known, usual):
            fit = sizes.count(sizes[0]) / len(sizes)
            ranked.append(((layout.named, wide, fit, -titles, delimiter == usual == "\t"), layout))
    if not ranked:
        parsed.extend(_rows(texts, start, usual, strict=True))  # Names a quote that is left open.
        raise ReadError("there are no items or rows; check the file, and --skip-rows")
    layout, *rivals = [x for rank, x in ranked if rank == max(rank for rank, _ in ranked)]
    line = layout.rows[0].line
    if rivals:
        both = f"both {layout.delimiter!r} and {rivals[0].delimiter!r} could separate the columns"
        raise ReadError(f"{both}; choose with --delimiter", line)
    return layout, _rows(chain(texts[line - start :], lines), line, layout.delimiter, strict=True)


def _rows(lines: Iterable[str], start: int, delimiter: str, strict: bool) -> Iterator[Numbered]:
    line, size = start, 0

    def feed() -> Iterator[str]:
        # The csv module bounds a cell, but not a row of many cells that each span lines.
        nonlocal size
        for text in lines:
            if (size := size + len(text)) > MAX_LINE_CHARS:
                cause = f"the row is longer than {MAX_LINE_CHARS:,} characters"
                raise ReadError(f"{cause}; check its quotes", line)
            yield text + "\n"

    reader = csv.reader(feed(), delimiter=delimiter, skipinitialspace=True, strict=strict)
    try:
        for cells in reader:
            yield line, cells
            line, size = start + reader.line_num, 0
    except csv.Error as error:
        cause = "a quote is not closed at the end of its cell"
        if "field limit" in str(error):
            cause = f"a cell is over {csv.field_size_limit():,} characters, or a quote is left open"
        raise ReadError(f"{cause}; {_QUOTE_FIX}", line) from None
