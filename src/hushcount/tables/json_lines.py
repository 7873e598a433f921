"""Read JSON Lines, and turn JSON values, each an object or a bare value, into records."""

import json
import re
from collections.abc import Iterable, Iterator
from decimal import Decimal
from functools import lru_cache
from itertools import accumulate
from typing import Any

from hushcount.tables.columns import (
    choose_columns,
    could_be_name,
    fold,
    is_number,
    list_names,
    matching,
    missing,
)
from hushcount.tables.nesting import expose, flatten, under
from hushcount.tables.options import ReadOptions
from hushcount.tables.records import ReadError, Record

_MAX_DEPTH = 100
_MAX_KEYS = 10_000
_MAX_EXPONENT = 400
_TOO_DEEP = f"the JSON is nested more than {_MAX_DEPTH} deep; flatten it"
_ARRAY = "this is a JSON array, not one object or value a line; pass --format json"
_STRING = re.compile(r'"(?:[^"\\]|\\.)*"?')
_BLANK = object()

Value = tuple[object, int]  # With the line that it starts on.


def line_values(lines: Iterable[str], start: int) -> Iterator[Value]:
    for line, text in enumerate(lines, start):
        yield _parse(text, line) if text.strip() else _BLANK, line


def read_json(values: Iterable[Value], options: ReadOptions, notes: list[str]) -> Iterator[Record]:
    if dotted := [name for name in options.selectors if "." in name]:
        values = _exposed(values, dotted)
    return (_items if options.columns is None else _rows)(values, options, notes)


def check_depth(opening: str) -> None:
    """Name the nesting as the cause, before the length of its line can be taken for it."""
    marks = re.findall(r"[][{}]", _STRING.sub("", opening))
    if max(accumulate(1 if x in "[{" else -1 for x in marks), default=0) > _MAX_DEPTH + 1:
        raise ReadError(_TOO_DEEP)


def _exposed(values: Iterable[Value], dotted: list[str]) -> Iterator[Value]:
    for value, line in values:
        if isinstance(value, dict):
            expose(value, dotted)
        yield value, line


def _items(values: Iterable[Value], options: ReadOptions, notes: list[str]) -> Iterator[Record]:
    """Yield a record for each value. An object without the items' key counts as an empty cell."""
    keys: tuple[str, str | None] | None = None
    unmatched: tuple[dict[str, Any], int] | None = None
    for value, line in values:
        if not isinstance(value, dict):
            value = None if value is _BLANK else value
            if value is not None and options.selectors:
                raise ReadError("a bare value has no columns; drop --column and --weights", line)
            yield value, None, line
        elif keys is None and not _has_items(value, options.column):
            unmatched = unmatched or ((value, line) if value else None)
            yield None, None, line
        else:
            keys = keys or _choose_keys(value, line, options, notes)
            item, weight = keys
            if options.column is None and value.keys() - {item, weight}:
                raise ReadError("this object has other keys; choose one with --column", line)
            yield _get(value, item), None if weight is None else _get(value, weight), line
    if keys is None and unmatched:
        record, line = unmatched
        # This raises, and lists the keys that there are.
        _choose_keys(record, line, options, notes)


def _rows(values: Iterable[Value], options: ReadOptions, notes: list[str]) -> Iterator[Record]:
    """Yield `options.columns` of each object. It may lack a key, so long as some object has it."""
    wanted = options.columns or ()
    absent, unused = dict.fromkeys(x for x in wanted if x != options.optional), set[str]()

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

    empty, hint = True, ""
    for value, line in values:
        if value is _BLANK:
            yield None, None, line
            continue
        if not isinstance(value, dict):
            raise ReadError("a bare value has no columns; write an object for each client", line)
        first, empty = empty, False
        weight = None if options.weights is None else _get(value, options.weights)
        if wanted:
            hint = _nesting_hint(value) if first else hint
            yield tuple(map(value.get, spelled(tuple(value)))), weight, line
        else:
            own = {
                k: v for k, v in flatten(value).items() if fold(k) != fold(options.weights or "")
            }
            yield own, weight, line
    if absent and not empty:
        raise ReadError(missing(list(absent), sorted(unused.difference(wanted))) + hint)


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


def _get(record: dict[str, Any], key: str) -> object:
    return record[key] if key in record else next(iter(under(record, key)), None)


def _exact_number(text: str) -> Decimal:
    # A float would round a long number, and a huge exponent would spell a huge item.
    number = Decimal(text)
    if abs(number.adjusted()) > _MAX_EXPONENT:
        raise OverflowError
    return number


_DECODER = json.JSONDecoder(parse_float=_exact_number)


def _parse(text: str, line: int) -> object:
    try:
        value, end = decode(text := text.strip(), 0, line)
        if end < len(text):
            raise json.JSONDecodeError("Extra data", text, len(text) - len(text[end:].lstrip()))
    except json.JSONDecodeError as error:
        if text.lstrip().startswith("["):
            raise ReadError(_ARRAY, line) from None
        raise ReadError(
            f"not valid JSON at character {error.colno}; put one whole value on each line "
            "(jq -c does), or pass --format",
            line,
        ) from None
    if isinstance(value, list):
        raise ReadError(_ARRAY, line)
    return value


def decode(text: str, start: int, line: int) -> tuple[object, int]:
    """The value that begins at `start`, and where it ends. Bad syntax is left to the caller."""
    try:
        value, end = _DECODER.raw_decode(text, start)
    except json.JSONDecodeError:
        raise
    except RecursionError:
        raise ReadError(_TOO_DEEP, line) from None
    except (ValueError, ArithmeticError):
        raise ReadError("a number has too many digits; write it as a string", line) from None
    opened = text.count("[", start, end) + text.count("{", start, end)
    if opened > _MAX_DEPTH and _depth(value) > _MAX_DEPTH:
        raise ReadError(_TOO_DEEP, line)
    return value, end


def _depth(value: object) -> int:
    depth, level = 0, [value]
    while nests := [each for each in level if isinstance(each, dict | list)]:
        depth += 1
        level = [v for nest in nests for v in (nest.values() if isinstance(nest, dict) else nest)]
    return depth
