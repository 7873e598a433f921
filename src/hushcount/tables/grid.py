"""Turn rows of text cells into records, whether they come from a CSV file or from a sheet."""

from collections import deque
from collections.abc import Iterable, Iterator
from itertools import dropwhile, islice

from hushcount.tables import layout as layouts
from hushcount.tables.columns import choose_columns, fold, list_names, row_maker
from hushcount.tables.layout import Layout, Numbered, filled_rows, width
from hushcount.tables.options import ReadOptions
from hushcount.tables.records import ReadError, Record, in_doubt, opening
from hushcount.tables.sections import Sections
from hushcount.tables.tallies import refuse_counts
from hushcount.tables.totals import says_total

_MAX_PASSED_ROWS = 200_000


def read_rows(rows: Iterable[Numbered], options: ReadOptions, notes: list[str]) -> Iterator[Record]:
    """The records of a sheet, just as those of the same sheet saved as CSV."""
    kept = (row for row in rows if row[0] > (options.skip_rows or 0))
    bare = (row if "".join(row[1]).strip() else (row[0], []) for row in kept)
    sample, every = opening(dropwhile(lambda row: not row[1], bare))
    if sample:
        layout = layouts.arrange(filled_rows(sample), "", options)
        body = dropwhile(lambda row: row[0] < layout.rows[0].line, every)
        yield from read_tables(layout, body, options, notes)


def read_tables(
    top: Layout, rows: Iterator[Numbered], options: ReadOptions, notes: list[str]
) -> Iterator[Record]:
    """The records of the one table that has the named columns. `rows` start at `top`'s header."""
    sections, asked = Sections(rows, options), layouts.asked_names(options)
    first, found, others = None, 0, 0
    while sections.header and not (found and options.skip_rows is not None):
        sample, table = opening(sections.table())
        if not (own := filled_rows(sample)):
            raise ReadError("the header is empty; check its quotes", sample[0][0])
        line, fits = own[0].line, asked <= set(map(fold, own[0].cells))
        layout = Layout(top.delimiter, [] if first else top.titles, own, fits and bool(asked))
        first, others = first or layout, others + (not fits)
        if fits and found:
            fix = f"--skip-rows {found - 1} reads the first, and --skip-rows {line - 1} the second"
            raise ReadError(f"the tables on lines {found} and {line} both fit; {fix}")
        if fits:
            found = line
            yield from _records(layout, table, options, notes)
        elif found:
            deque(table, maxlen=0)
        elif next(islice(table, _MAX_PASSED_ROWS, None), None):
            break  # A slip in a name should not take a pass over a huge file to find.
    if first and not found:
        _choose(first, options, notes, "; no later table fits either" * (others > 1))  # It raises.
    if others or sections.header:
        notes.append(f"read the table on line {found}, and left out the others")
    if sections.first_comment:
        notes.append(f"skipped comments, first on line {sections.first_comment}")


def _records(
    layout: Layout, rows: Iterator[Numbered], options: ReadOptions, notes: list[str]
) -> Iterator[Record]:
    names, chosen, weight = _choose(layout, options, notes)
    several, (start, first, _) = options.columns is not None, layout.rows[0]
    header = next(rows)[1] if options.header else None
    body = [row for row in layout.rows[options.header :] if not header or row.cells != first]
    for _ in range(2 if header and len(names) > 1 and not options.all_rows else 0):
        if body[1:] and layouts.continues_header(body[0], [row.cells for row in body[1:]]):
            notes.append(f"skipped line {(last := body.pop(0).line)}, as a part of the header")
            next(row for row in rows if row[0] == last)  # Reads past it.
    refuse_counts(names, [row.cells for row in body], chosen, options)
    take, item = row_maker(names, chosen, options), None if several else chosen[0]
    full, least = len(first), len(names)
    exact = full if least == full else None
    repeat = header if least > 1 and not options.all_rows else None
    remarks: dict[str, int] = {}
    gap = 0
    for line, cells in rows:
        if len(cells) != exact or gap:
            if not cells:
                gap = gap or (line if several and least == 1 else 0)
                yield from [] if gap else [(None, None, line)]
                continue
            if gap and not options.all_rows:
                raise in_doubt("mere spacing, or a client whose only cell is empty", gap)
            yield from ((take([""] * full), None, at) for at in range(gap or line, line))
            gap = 0
            if width(cells) > least and says_total(cells[width(cells) - 1]):
                remarks.setdefault("left out the total on line {}", line)
                continue
            if len(cells) < least or width(cells) > full:
                raise ReadError(
                    f"the row's cell count is {len(cells)}, but that of line {start} is {full}; "
                    f"delete it if it is a note, quote cells that hold {layout.delimiter or ','!r}"
                    f", or pass --delimiter{'' if several else ', --format lines'} or --skip-rows",
                    line,
                )
        if cells == repeat:
            remarks.setdefault("skipped repeats of the header, first on line {}", line)
            continue
        if "\n" in ("".join(cells) if item is None else cells[item]):
            # Two stray quotes make valid CSV that swallows the rows between them.
            remarks.setdefault("a cell on line {} spans lines; check its quotes", line)
        yield take(cells), cells if weight is None else cells[weight], line
    notes.extend(remark.format(line) for remark, line in remarks.items())


def _choose(
    layout: Layout, options: ReadOptions, notes: list[str], hint: str = ""
) -> tuple[list[str], list[int], int | None]:
    """The table's names, and the places of the chosen columns and of the weights."""
    line, first, _ = layout.rows[0]
    # A separator at the end of each line makes no column, and nor does a total's label out there.
    filled = [width(x.cells) for x in layout.rows if not says_total(x.cells[width(x.cells) - 1])]
    names = first[: max([width(first), *filled])]
    listing = f"the columns are numbered 1 to {len(names)}"
    if not options.header:
        names, listing = [str(at + 1) for at in range(len(names))], f"with --no-header {listing}"
    elif layout.may_be_quoted:
        listing = f"{list_names(names)} (if not, see --no-header and --skip-rows)"
    else:
        listing += " (the line may be data: see --no-header, --skip-rows and --delimiter)"
    chosen, weight = choose_columns(names, listing + hint, options, notes, line)
    if layout.titles:
        notes.append(f"skipped the title or comments above line {line}; --skip-rows overrides that")
    if not layout.named and options.skip_rows is None:
        layouts.refuse_doubtful_header(layout, [*chosen, *filter(None, [weight])], options)
        if options.header and (options.columns is None or not layout.may_be_quoted):
            notes.append(f"line {line} was read as the header; pass --no-header if it is not")
    return names, chosen, weight
