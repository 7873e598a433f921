"""Leave out rows of totals, whatever the format.

A total adds up, and has a label or a sum that chance would not give. A row in doubt is refused.
"""

import math
import re
from collections import Counter, deque
from collections.abc import Iterable, Iterator
from itertools import chain
from typing import Any

from hushcount.tables.cells import is_empty, to_weight
from hushcount.tables.numbers import Notation
from hushcount.tables.options import ReadOptions
from hushcount.tables.records import OPENING_ROWS, ReadError, Record, in_doubt, opening
from hushcount.tables.units import split_unit

_WORDS = r"(grand |sub\W?)?totals?( result| g.n.ral| \(.*)?|gesamt(ergebnis)?|итого|[合总総][計计]"
_TOTAL = re.compile(rf"(?i)\W*({_WORDS})\W*")  # Says so plainly. A mere label may be an item.
_LABEL = re.compile(r"(?i).*(tota|gesamt|итого|[合总総][計计]).*|\W*(sum\w?\w?|(over)?all)\W*")
_MAX_LABEL_CHARS = 80
_WHAT = "a total of the other rows"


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
        more = f", and {len(gone) - 1:,} more" * (len(gone) > 1)
        notes.append(f"left out the total on {unit} {min(gone)}{more}")


def _by_weight(records: Iterable[Record], gone: list[int], mark: str | None) -> Iterator[Record]:
    """Only the end shows what a labelled first row is, so if it is data, it comes last."""
    rows = total = group = grouped = extra = 0
    above: Any = None
    held: Any = None
    heaviest: Any = None  # Its row, weight, line and number among the rows.
    for record in records:
        row, cell, line = record
        try:
            weight = 0 if cell is None else to_weight(cell, line, mark)
        except ReadError:
            weight = 0  # Whoever takes the record refuses it, if it has an item.
        # A spreadsheet's sum of a whole column takes in the subtotals that are there.
        adds_up = weight == group or (not (gone and group) and weight in (total, total + extra))
        if weight > (0 if gone else 1) and (adds_up or not (rows or held)):
            cells = _cells(row)
            # In any language, the sum of several rows that were not rising speaks for itself.
            evident = heaviest and heaviest[3] < rows and grouped > 2 and _is_telling(weight)
            if evident or any(says_total(x, _LABEL) for x in cells) or all(map(is_empty, cells)):
                if not (rows or held):
                    held, extra = (row, weight, line), weight
                    continue
                # A pivot table's group of one row has a total that is blank, or named after it.
                of_one = row == "" or any(f"{x} Total" in cells for x in _cells(above))
                if grouped > 1 or gone or of_one or any(map(says_total, cells)):
                    gone.append(line)
                    group, grouped, extra = 0, 0, extra + weight
                    continue
        if weight:
            rows, grouped, above = rows + 1, grouped + 1, row
            total, group = total + weight, group + weight
            if not heaviest or weight >= heaviest[1]:
                heaviest = row, weight, line, rows
        yield record
    if gone and group:
        raise in_doubt("a total, though no other follows the rows below it", gone[-1])
    if held:
        plain = any(map(says_total, _cells(held[0])))
        if held[1] == total and (plain or rows > 1):
            gone.append(held[2])
        elif plain and heaviest and held[1] >= heaviest[1]:
            raise in_doubt(_WHAT, held[2])
        else:
            yield held
    if heaviest and not gone and rows > 1 and heaviest[1] > 1:
        row, weight, line, place = heaviest
        seldom = (_is_telling(weight) and place in (1, rows) and rows > 2) or place == rows > 3
        adds_up = seldom and total in (2 * weight, 3 * weight)
        # An export's total of distinct users is blank, and is not their sum.
        blank = isinstance(row, tuple | dict) and all(map(is_empty, _cells(row)))
        if adds_up or (blank and place == rows > 2) or any(map(says_total, _cells(row))):
            raise in_doubt(_WHAT, line)


def _by_columns(
    records: Iterator[Record], gone: list[int], mark: str | None, survey: bool
) -> Iterator[Record]:
    """With no weights, the first row and the last few are set against the opening rows' sums."""
    sample, _ = opening(records)
    rows = [record for record in sample if record[0] is not None]
    firsts = Counter(str(_whole(x)[0]) for x in rows)
    body = [x for x in rows if not _has_label(_whole(x), firsts)]

    def is_total(record: Record, last: bool) -> bool:
        cells = _whole(record)
        others = [_whole(x) for x in body if x is not record and len(_whole(x)) == len(cells)]
        columns = (_numbers(column, mark) for column in zip(cells, *others, strict=True))
        pairs = [(own, [*filter(None, parts)]) for own, *parts in columns if own]
        sums = [own for own, x in pairs if len(x) > 1 and math.isclose(own, sum(x))]
        beyond = len(sample) > OPENING_ROWS and any(own > sum(x) > 0 for own, x in pairs if x[50:])
        telling = len(sums) == len(pairs) and len(others) > 2 and any(map(_is_telling, sums))
        label, empty = _has_label(cells, firsts), is_empty(cells[0])
        sure = any(map(says_total, cells[:2])) or (label and any(map(is_empty, cells)))
        if (sure and (sums or beyond)) or (telling and (label or empty)):
            gone.append(record[2])
            return True
        largest = any(own > max(parts, default=own) for own, parts in pairs)
        plain = says_total(cells[0]) and (largest or (survey and len(cells) > 1))
        at_foot = last and len(cells) > 1 and (telling or (empty and beyond))
        if plain or at_foot or (label and (sums or beyond)):
            raise in_doubt(_WHAT, record[2])
        return False

    if rows[1:] and is_total(rows[0], False):
        sample.remove(rows[0])
    held: deque[Record]
    held, room = deque(), 6 if survey else 2  # The rows at the foot.
    for record in chain(sample, records):
        if record[0] is None:
            yield record
        elif room:
            held.append(record)
            room -= 1
        else:
            held.append(record)
            yield held.popleft()
    kept = [record for record in held if not is_total(record, record is held[-1])]
    subtotals = [x[2] for x in rows if gone and x not in body and x[2] not in gone]
    inner = [x[2] for x in [*held][: len(kept)] if x not in kept]  # Say, above an average.
    if subtotals or inner:
        raise in_doubt(_WHAT, min(subtotals + inner))
    yield from kept


def _cells(row: Any) -> list[Any]:
    return [*row.values()] if isinstance(row, dict) else [*row] if type(row) is tuple else [row]


def _whole(record: Record) -> list[Any]:
    return record[1] if isinstance(record[1], list) else _cells(record[0]) or [None]


def _has_label(cells: list[Any], firsts: Counter[str]) -> bool:
    """A label that starts several rows is a value, such as `all`."""
    lone = says_total(cells[0], _LABEL) and firsts[cells[0]] < 2
    return lone or any(map(says_total, cells[:2]))


def _is_telling(number: float) -> bool:
    """Whether it has three significant digits, and so is seldom a sum by chance."""
    return len(f"{abs(number):.6f}".replace(".", "").strip("0")) > 2


def _numbers(cells: Iterable[Any], mark: str | None) -> list[float]:
    """0 for what is not a number."""
    texts = [split_unit(str(cell).strip()[:_MAX_LABEL_CHARS])[0] for cell in cells]
    (notation := Notation(mark)).learn(texts)
    return [notation.read(text) or 0 for text in texts]
