"""Read JSON Lines: one object, or one bare value, a line."""

import json
from collections.abc import Iterable, Iterator
from decimal import Decimal
from functools import lru_cache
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
from hushcount.tables.options import ReadOptions
from hushcount.tables.records import ReadError, Record

_MAX_DEPTH = 100
_MAX_KEYS = 10_000
_MAX_EXPONENT = 400
_TOO_DEEP = f"the JSON is nested more than {_MAX_DEPTH} deep; flatten it"
_ARRAY = "this is a JSON array, not one object or value a line; convert it with jq -c '.[]'"


def read_json_lines(
    lines: Iterable[str], start: int, options: ReadOptions, notes: list[str]
) -> Iterator[Record]:
    """Yield a record for each line. An object without the items' key counts as an empty cell."""
    keys: tuple[str, str | None] | None = None
    unmatched: tuple[dict[str, Any], int] | None = None
    for line, text in enumerate(lines, start):
        value = _parse(text, line) if text.strip() else None
        if isinstance(value, list):
            raise ReadError(_ARRAY, line)
        if not isinstance(value, dict):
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
        _choose_keys(*unmatched, options, notes)  # Raises, and lists the keys that there are.


def read_json_rows(
    lines: Iterable[str], start: int, options: ReadOptions, notes: list[str]
) -> Iterator[Record]:
    """Yield `options.columns` of each object. It may lack a key, so long as some object has it."""
    wanted = options.columns or ()
    absent, unused = dict.fromkeys(wanted), set[str]()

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

    empty = True
    for line, text in enumerate(lines, start):
        if not text.strip():
            yield None, None, line
            continue
        if not isinstance(value := _parse(text, line), dict):
            bare = "a bare value has no columns; write an object for each client"
            raise ReadError(_ARRAY if isinstance(value, list) else bare, line)
        empty = False
        weight = None if options.weights is None else _get(value, options.weights)
        if wanted:
            yield tuple(map(value.get, spelled(tuple(value)))), weight, line
        else:
            own = {k: v for k, v in value.items() if fold(k) != fold(options.weights or "")}
            yield own, weight, line
    if absent and not empty:
        raise ReadError(missing(list(absent), sorted(unused)))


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
    (item,), weight = choose_columns(names, listing, options, notes, line)
    return names[item], None if weight is None else names[weight]


def _get(record: dict[str, Any], key: str) -> object:
    if key in record:
        return record[key]
    return next((value for name, value in record.items() if fold(name) == fold(key)), None)


def _exact_number(text: str) -> Decimal:
    # A float would round a long number, and a huge exponent would spell a huge item.
    number = Decimal(text)
    if abs(number.adjusted()) > _MAX_EXPONENT:
        raise OverflowError
    return number


_DECODER = json.JSONDecoder(parse_float=_exact_number)


def _parse(text: str, line: int) -> object:
    try:
        value = _DECODER.decode(text.strip())
    except json.JSONDecodeError as error:
        if text.lstrip().startswith("["):
            raise ReadError(_ARRAY, line) from None
        raise ReadError(
            f"not valid JSON at character {error.colno}; put one whole value on each line "
            "(jq -c does), or pass --format",
            line,
        ) from None
    except RecursionError:
        raise ReadError(_TOO_DEEP, line) from None
    except (ValueError, ArithmeticError):
        raise ReadError("a number has too many digits; write it as a string", line) from None
    if text.count("[") + text.count("{") > _MAX_DEPTH and _depth(value) > _MAX_DEPTH:
        raise ReadError(_TOO_DEEP, line)
    return value


def _depth(value: object) -> int:
    depth, level = 0, [value]
    while nests := [each for each in level if isinstance(each, dict | list)]:
        depth += 1
        level = [v for nest in nests for v in (nest.values() if isinstance(nest, dict) else nest)]
    return depth
