"""Leave out rows of totals, whatever the format.

A row goes only if its label and its sum both say so. If just one does, it stays, with a note.
A weak label, such as "sum" or "eclipse total", is often an item, so it takes more than that.
"""

import math
import re
from collections.abc import Iterable, Iterator
from decimal import Decimal
from itertools import chain, islice
from typing import Any, NamedTuple

from hushcount.tables.cells import is_empty, to_weight
from hushcount.tables.numbers import Notation
from hushcount.tables.options import ReadOptions
from hushcount.tables.records import ReadError, Record, block_rows
from hushcount.tables.units import split_unit


class Labelled(tuple[object, ...]):
    """The chosen cells of a row that has a total's label in a column that was not chosen."""


class _StronglyLabelled(Labelled):
    pass


_STRONG = (
    "total,totals,grand total,grand totals,total result,"
    "gesamt,insgesamt,gesamtsumme,gesamtergebnis,total général,total general,total geral,"
    "totale,totale complessivo,totaal,eindtotaal,totalt,razem,celkem,toplam,итого,"
    "всего,合計,総計,合计,总计,總計,합계"
)
_WEAK = "sum,overall,(all),total users,total count,summe,summa,suma"
LABELS = {
    word + end: kind
    for words, kind in ((_STRONG, _StronglyLabelled), (_WEAK, Labelled))
    for word in words.split(",")
    for end in ("", ":")
}
"""In lower case, each with the type of its row. `is_label` knows more spellings, and is slower."""
LEFT_OUT = "left out the total on"
_SUBTOTAL = re.compile(r"sub[- ]?totals?:?")
_LONGER = re.compile(rf"(grand )?totals? ?(: .*|\(.*\))|.* total|(.* )?{_SUBTOTAL.pattern}")
_DECORATION = " *_-="
_MAX_LABEL_CHARS = 80
_MAX_SUSPECTS = 256
_MAX_LISTED = 5


def is_label(cell: object) -> bool:
    if not isinstance(cell, str) or len(cell) > _MAX_LABEL_CHARS:
        return False
    text = cell.lower().strip(_DECORATION)
    if "total" not in text:
        return text.strip() in LABELS
    text = " ".join(text.split())
    return text in LABELS or _LONGER.fullmatch(text) is not None


def is_strong(cell: object) -> bool:
    """Whether a cell is exactly a word that stands for a total and for little else."""
    return LABELS.get(_label(cell)) is _StronglyLabelled or _is_subtotal(cell)


def without_totals(
    records: Iterable[Record], options: ReadOptions, notes: list[str], source: "Source"
) -> Iterator[Record]:
    """The records, in their order unless thousands follow a row that may be a total."""
    totals = _Totals(options.columns is not None, notes, source)
    return totals.by_columns(records) if options.weights is None else totals.by_weight(records)


class Source(NamedTuple):
    """What a record's place counts, and the table's decimal mark."""

    unit: str
    decimal_mark: str | None


class _Suspect(NamedTuple):
    record: Record
    weight: int
    ends_group: bool  # It equals the sum of the rows since the last one that did.


class _Totals:
    def __init__(self, several: bool, notes: list[str], source: Source) -> None:
        self._several = several
        self._notes = notes
        self._source = source
        self._left_out: list[int] = []

    def by_weight(self, records: Iterable[Record]) -> Iterator[Record]:
        """Only the end shows what a suspect row is, so it waits, and some rows wait behind it."""
        waiting: list[Record] = []
        suspects: list[_Suspect] = []
        rows = total = group = 0
        heaviest = 0, 0
        first = last = None
        room, mark = block_rows(1), self._source.decimal_mark
        for record in records:
            try:
                weight = 0 if record[1] is None else to_weight(record[1], record[2], mark)
            except ReadError:
                weight = 0  # Whoever takes the record refuses it, if it has an item.
            if weight:
                if first is None:
                    first, room = record, block_rows(len(self._cells(record)))
                last, row = record, record[0]
                if type(row) is str:  # For speed.
                    labelled, empty = is_label(row), not row.strip()
                else:
                    labelled = self._is_labelled(record)
                    empty = all(map(is_empty, self._cells(record)))
                if labelled and weight == group and any(map(_is_subtotal, self._cells(record))):
                    self._leave_out(record)
                    group = 0
                    continue
                if (labelled or empty) and len(suspects) < _MAX_SUSPECTS:
                    suspects.append(_Suspect(record, weight, labelled and 1 < weight == group))
                    group = 0 if suspects[-1].ends_group else group
                else:
                    rows, total, group = rows + 1, total + weight, group + weight
                    if weight >= heaviest[0]:
                        heaviest = weight, record[2]
            if not suspects:
                yield record
                continue
            waiting.append(record)
            if len(waiting) > room + _MAX_SUSPECTS:
                held = {id(each.record) for each in suspects}
                yield from (each for each in waiting if id(each) not in held)
                waiting = [each.record for each in suspects]

        def grand(subtotals: list[_Suspect], extra: int) -> list[_Suspect]:
            """The rows that sum the others, without `subtotals`, and with or without `extra`."""
            rest = [each for each in suspects if each not in subtotals]
            most = max((each.weight for each in rest), default=0)
            parts = [each.weight for each in rest if each.weight < most]
            if most < 2 or most - total - sum(parts) not in (0, extra):
                return []
            # A weak label, or none, may well be on as many clients as one other row has.
            edges = (first, last) if rows + len(parts) > 1 else ()
            sums = [each for each in rest if each.weight == most]
            return [x for x in sums if x.record in edges or self._is_strong(x.record)]

        gone = [each for each in suspects if each.ends_group and not group]
        if not grand(gone, 0):  # Only a grand total bears out a weak subtotal.
            gone = [each for each in gone if self._is_strong(each.record)]
        # A spreadsheet's sum of a whole column takes in the totals that are there.
        gone += grand(gone, sum(each.weight for each in gone))
        kept = [each for each in suspects if each not in gone]
        for each in gone:
            self._leave_out(each.record)
        dropped = {id(each.record) for each in gone}
        yield from (each for each in waiting if id(each) not in dropped)

        doubtful = [
            each.record[2]
            for each in kept
            if self._is_labelled(each.record)
            and (each.ends_group or each.record in (first, last) or len(kept) > 1)
        ]
        counted = [x for x in kept if self._several or self._is_labelled(x.record)]
        weight, line = max([heaviest, *((each.weight, each.record[2]) for each in counted)])
        others = total + sum(each.weight for each in counted) - weight
        has_company = rows + len(counted) > 2 or line != heaviest[1]
        # Beside a true total, a row that happens to be half of it is no surprise.
        explained = gone or any(note.startswith(LEFT_OUT) for note in self._notes)
        is_sum = weight == others > 0 and has_company and not explained and line not in doubtful
        self._say(doubtful, [line] if is_sum else [])

    def by_columns(self, records: Iterable[Record]) -> Iterator[Record]:
        """With no weights, a sum shows only in a survey's numbers. One block of them is added."""
        rest = iter(records)
        for first in rest:
            if first[0] is not None:
                break
            yield first
        else:
            return
        size = block_rows(len(self._cells(first))) if self._several else 0
        opening = [first, *islice(rest, size)]
        sums: list[int] = []
        if len(opening) <= size:
            rows = [each for each in opening if not all(map(is_empty, self._cells(each)))]
            edges = rows[:1] + rows[1:][-1:]
            body = [x for x in rows if x not in edges or not self._is_labelled(x)]
            for edge in edges:
                labelled = self._is_labelled(edge)
                if self._adds_up(edge, [x for x in body if x is not edge], 2 if labelled else 3):
                    if labelled:
                        self._leave_out(edge)
                        opening.remove(edge)
                    else:
                        sums.append(edge[2])
        last = first
        for record in chain(opening, rest):
            if record[0]:
                last = record
            yield record
        lines = {each[2] for each in (first, last) if self._is_labelled(each)}
        self._say(list(lines.difference(self._left_out)), sums)

    def _adds_up(self, edge: Record, others: list[Record], least: int) -> bool:
        """Whether some number of the row is the sum of `least` or more in its column."""
        row: Any = edge[0]
        for key, cell in row.items() if isinstance(row, dict) else enumerate(row):
            notation = Notation(self._source.decimal_mark)
            notation.learn([cell])
            if not _number(cell, Notation()) and not _number(cell, notation):
                continue
            rows: list[Any] = [each[0] for each in others]
            column = [each.get(key) if isinstance(each, dict) else each[key] for each in rows]
            notation.learn(column)
            parts = [number for each in column if (number := _number(each, notation))]
            if len(parts) >= least and math.isclose(sum(parts), _number(cell, notation)):
                return True
        return False

    def _cells(self, record: Record) -> Any:
        row = record[0]
        if not self._several or row is None:
            return (row,)
        return row.values() if isinstance(row, dict) else row

    def _is_labelled(self, record: Record) -> bool:
        return isinstance(record[0], Labelled) or any(map(is_label, self._cells(record)))

    def _is_strong(self, record: Record) -> bool:
        return type(record[0]) is _StronglyLabelled or any(map(is_strong, self._cells(record)))

    def _leave_out(self, record: Record) -> None:
        if len(self._left_out) <= _MAX_LISTED:
            self._left_out.append(record[2])

    def _say(self, doubtful: list[int], sums: list[int]) -> None:
        what = "a client" if self._several else "an item"
        if self._left_out:
            self._notes.append(f"{LEFT_OUT} {self._places(self._left_out)}")
        for line in sorted(doubtful)[:_MAX_LISTED]:
            self._notes.append(
                f"{self._places([line])} was read as {what}; delete it if it is a sum"
            )
        for line in sums:
            self._notes.append(
                f"{self._places([line])} equals the sum of the other rows, and was counted; "
                "delete it if it is a total"
            )

    def _places(self, lines: list[int]) -> str:
        listed = ", ".join(map(str, sorted(lines)[:_MAX_LISTED]))
        more = " and more" if len(lines) > _MAX_LISTED else ""
        return f"{self._source.unit}{'s' if lines[1:] else ''} {listed}{more}"


def _is_subtotal(cell: object) -> bool:
    return _SUBTOTAL.fullmatch(_label(cell)) is not None


def _label(cell: object) -> str:
    return " ".join(str(cell).lower().strip(_DECORATION).split()) if is_label(cell) else ""


def _number(cell: object, notation: Notation) -> float:
    """0 for what is not a number."""
    if isinstance(cell, bool) or not isinstance(cell, str | int | float | Decimal):
        return 0
    text = split_unit(cell.strip())[0] if isinstance(cell, str) else str(Decimal(cell))
    return notation.read(text) or 0
