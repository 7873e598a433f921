"""Leave out rows of totals, whatever the format. A total is known by its sum.

A sum may be chance, so it takes a second sign, such as a label. A row in doubt is refused.
"""

import math
import re
from collections.abc import Iterable, Iterator
from itertools import chain
from typing import Any

from hushcount.tables.cells import is_empty, is_word, to_weight
from hushcount.tables.numbers import Notation
from hushcount.tables.options import ReadOptions
from hushcount.tables.records import ReadError, Record, in_doubt, opening
from hushcount.tables.units import split_unit

_TOTAL = re.compile(r"\W*(grand |sub\W?)?totals?\W*", re.IGNORECASE)
_LABEL = re.compile(
    r"\W*(.* |sub\W?)?(tota\w*|sum|summe|gesamt\w*|итого|[合总][計计])\W*(\(.*|: .*)?",
    re.IGNORECASE,
)
_MAX_LABEL_CHARS = 80
_MAX_SUBTOTALS = 10_000
_MAX_LISTED = 5


def says_total(cell: object, pattern: re.Pattern[str] = _TOTAL) -> bool:
    return isinstance(cell, str) and len(cell) < _MAX_LABEL_CHARS and bool(pattern.fullmatch(cell))


def without_totals(
    records: Iterable[Record], options: ReadOptions, notes: list[str], unit: str, mark: str | None
) -> Iterator[Record]:
    """`unit` is what a record's place counts, and `mark` is the table's decimal mark."""
    gone: list[int] = []
    if options.weights is None:
        yield from _by_columns(iter(records), gone, mark, options.columns is not None)
    else:
        yield from _by_weight(records, gone, mark)
    if gone:
        listed = ", ".join(map(str, sorted(gone)[:_MAX_LISTED]))
        more = " and more" * (len(gone) > _MAX_LISTED)
        notes.append(f"left out the total on {unit}{'s' * (len(gone) > 1)} {listed}{more}")


def _by_weight(records: Iterable[Record], gone: list[int], mark: str | None) -> Iterator[Record]:
    """Only the end shows what a row that adds up is. One that proves to be data comes late."""
    aside: list[tuple[Record, int, int]] = []  # With its weight, and how many rows were above it.
    rows = total = group = extra = most = previous = 0
    falling = rising = True
    first = last = held = None
    for record in records:
        row, cell, line = record
        try:
            weight = 0 if cell is None else to_weight(cell, line, mark)
        except ReadError:
            weight = 0  # Whoever takes the record refuses it, if it has an item.
        if not weight:
            yield record
            continue
        if held:
            yield held
        record, held = (row, weight, line), None
        adds_up = weight in (group, total, total + extra) or not rows
        if adds_up and weight > 1 and _is_labelled(row) and len(aside) < _MAX_SUBTOTALS:
            aside.append((record, weight, rows))
            group, extra = 0 if weight == group else group, extra + weight
            continue
        if weight == total and rows > 2 and not rising and (falling or _is_telling(weight)):
            held = record
        else:
            yield record
        if rows:
            falling, rising = falling and weight <= previous, rising and weight >= previous
        else:
            first = record, weight
        rows, total, group, previous = rows + 1, total + weight, group + weight, weight
        most, last = weight if weight > most else most, (record, weight)
    gone += [held[2]] if held else []
    has_total = held is not None
    grouped = not group or (held is not None and group == previous)
    sums = [total - previous] if held else [total, total + extra - (aside[0][1] if aside else 0)]
    for record, weight, above in aside:
        plain = any(map(says_total, _cells(record[0])))
        is_sum = weight in sums if not above else grouped or above == rows
        if is_sum and (plain or rows > max(1, sum(0 < x[2] < rows for x in aside) + grouped)):
            gone.append(record[2])
            has_total |= weight >= total
        elif (
            plain
            and rows
            and (above > 2 or "sub" in str(record[0]).lower() if above else weight >= most)
        ):
            raise in_doubt("a total, though the rows do not bear that out", record[2])
        else:
            yield record
    for record, weight in (last, first) if first and last and not has_total else ():
        is_sum = total - weight == weight or (total - weight == 2 * weight and _is_telling(weight))
        plain = rows > 1 and weight > 1 and any(map(says_total, _cells(record[0])))
        if (record, weight) == first and weight % 10 == 0 and not _is_telling(weight):
            is_sum = False  # A commonest item with a round half is ordinary.
        if weight == most and (plain or (is_sum and rows + _is_telling(weight) > 3)):
            raise in_doubt("a total of the other rows", record[2])


def _by_columns(
    records: Iterator[Record], gone: list[int], mark: str | None, survey: bool
) -> Iterator[Record]:
    """With no weights, a sum shows in the columns of numbers. The opening rows are added up."""
    sample, _ = opening(records)
    rows = [record for record in sample if record[0] is not None]
    ends = [x for x in rows[:1] + rows[-1:] if _is_labelled(_whole(x)[:1])]
    body = [_whole(record) for record in rows if record not in ends]
    # Of a long table only the opening is at hand, and subtotals in it would spoil its sums.
    is_long = len(sample) > 100 and not any(says_total(cells[0], _LABEL) for cells in body)

    def is_total(record: Record, last: bool) -> bool:
        cells = _whole(record)
        others = [x for x in body if x is not cells and len(x) == len(cells)]
        columns = list(zip(cells, zip(*others, strict=True), strict=False))
        figures = [_numbers([cell, *column], mark) for cell, column in columns]
        pairs = [(own, [*filter(None, parts)]) for own, *parts in figures if own]
        if not (pairs or survey) or (len(cells) == 1 and not (survey and pairs)):
            return False
        exact = [own for own, x in pairs if len(x) > 1 and math.isclose(own, sum(x))]
        beyond = is_long and any(len(x) > 50 and own > sum(x) > 0 for own, x in pairs)
        label = any(says_total(cell, _LABEL) for cell in cells[:2])
        gaps = any(is_empty(x) and all(is_word(str(y or "")) for y in ys) for x, ys in columns)
        telling = len(exact) == len(pairs) and len(others) > 2 and any(map(_is_telling, exact))
        if (label and (exact or beyond)) or (gaps and telling):
            gone.append(record[2])
            return True
        largest = any(own > max(parts, default=own) for own, parts in pairs)
        plain = says_total(cells[0]) and (survey or largest)
        if plain or (label and gaps and pairs) or (last and (telling or (gaps and beyond))):
            raise in_doubt("a total of the other rows", record[2])
        return False

    if rows[1:] and is_total(rows[0], False):
        sample.remove(rows[0])
    held = above = None
    for record in chain(sample, records):
        if record[0] is None:
            yield record
            continue
        if held:
            yield held
        above, held = held, record
    if above and says_total((cells := _whole(above))[0]) and any(map(is_empty, cells)):
        raise in_doubt("a total of the other rows", above[2])  # With, say, an average below it.
    if held and not is_total(held, True):
        yield held


def _cells(row: Any) -> list[Any]:
    return [*row.values()] if isinstance(row, dict) else [*row] if type(row) is tuple else [row]


def _whole(record: Record) -> list[Any]:
    return record[1] if isinstance(record[1], list) else _cells(record[0]) or [None]


def _is_labelled(row: object) -> bool:
    cells = row if isinstance(row, list) else _cells(row)
    return any(says_total(cell, _LABEL) for cell in cells) or all(map(is_empty, cells))


def _is_telling(number: float) -> bool:
    """Whether it has three significant digits, and so is seldom a sum by chance."""
    return len(f"{abs(number):.6f}".replace(".", "").strip("0")) > 2


def _numbers(cells: list[Any], mark: str | None) -> list[float]:
    """0 for what is not a number."""
    texts = [split_unit(str(cell).strip()[:_MAX_LABEL_CHARS])[0] for cell in cells]
    notation = Notation(mark)
    notation.learn(texts)
    return [notation.read(text) or 0 for text in texts]
