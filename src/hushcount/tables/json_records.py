"""Turn JSON values, each an object or a bare value, into records."""

from collections.abc import Iterable, Iterator
from functools import lru_cache
from typing import Any

from hushcount.tables.cells import is_spacer
from hushcount.tables.columns import (
    choose_columns,
    could_be_name,
    fold,
    is_number,
    list_names,
    matching,
    missing,
)
from hushcount.tables.json_values import BLANK, Value
from hushcount.tables.nesting import expose, flatten, get
from hushcount.tables.options import ReadOptions
from hushcount.tables.records import ReadError, Record, opening
from hushcount.tables.tallies import refuse_keyed_counts

_MAX_KEYS = 10_000


def read_json(values: Iterable[Value], options: ReadOptions, notes: list[str]) -> Iterator[Record]:
    """Yield a record for each value. An object may lack a key, so long as some object has it."""
    single, wanted, weights = options.columns is None, options.columns or (), options.weights
    dotted = [name for name in options.selectors if "." in name]
    absent, unused = dict.fromkeys(x for x in wanted if x != options.optional), set[str]()
    takes_bare = single and not options.selectors

    @lru_cache(256)
    def spelled(keys: tuple[str, ...]) -> list[str]:
        found = []
        for name in wanted:
            if places := matching(keys, name, wanted):
                absent.pop(name, None)
            found.append(keys[places[0]] if places else name)
        if absent and len(unused) < _MAX_KEYS:
            unused.update(set(keys).difference(found))
        return found

    sample, values = opening(values)
    refuse_keyed_counts([flatten(x) for x, _ in sample if isinstance(x, dict)], options)
    item, first = None, None
    for value, line in values:
        if not isinstance(value, dict):
            if not (takes_bare or value is BLANK or (single and value is None)):
                fix = "drop --column and --weights" if single else "write an object for each client"
                raise ReadError(f"a bare value has no columns; {fix}", line)
            yield None if value is BLANK else value, None, line
            continue
        if dotted:
            expose(value, dotted)
        if not first and value:
            first = value, line
        if single and item is None and _has_items(value, options.column):
            item, weights = _choose_keys(value, line, options, notes)
        weight = None if weights is None else get(value, weights)
        if single:
            if options.column is None and value.keys() - {item, weights}:
                raise ReadError("this object has other keys; choose one with --column", line)
            yield None if item is None else get(value, item), weight, line
        elif wanted:
            row = tuple(map(value.get, spelled(tuple(value))))
            is_row = (type(row[0]) is str and row[0].strip()) or not is_spacer(value.values())
            yield row if is_row else None, weight, line
        else:
            own = {k: v for k, v in flatten(value).items() if fold(k) != fold(weights or "")}
            yield None if is_spacer(value.values()) else own, weight, line
    if first and single and item is None:
        _choose_keys(*first, options, notes)  # This raises, and lists the keys that there are.
    if first and absent:
        others = sorted(unused.difference(wanted))
        raise ReadError(missing(list(absent), others) + _nesting_hint(first[0]))


def _has_items(record: dict[str, Any], column: str | None) -> bool:
    if column is None or is_number(column):
        return bool(record)
    return fold(column) in map(fold, record)


def _choose_keys(
    record: dict[str, Any], line: int, options: ReadOptions, notes: list[str]
) -> tuple[str, str | None]:
    names = list(record)
    # A single object may map items to counts, and then its keys are users' values.
    counts = len(names) > 2 and all(type(value) is int for value in record.values())
    if counts or not all(map(could_be_name, names)):
        listing = f"the keys are numbered 1 to {len(names)} (they may be data, so are not shown)"
    else:
        listing = list_names(names)
    (item,), weight = choose_columns(names, listing + _nesting_hint(record), options, notes, line)
    return names[item], None if weight is None else names[weight]


def _nesting_hint(record: dict[str, Any]) -> str:
    """Keys further in are often users' values, so no message names them."""
    nested = any(isinstance(value, dict) for value in record.values())
    return "; a dotted name, as in outer.inner, reaches inside an object" if nested else ""
