"""Reach into nested JSON objects by a dotted name, such as event.props.os."""

from collections.abc import Iterable, Iterator
from itertools import islice
from typing import Any

from hushcount.tables.columns import fold_case


def get(record: dict[str, Any], key: str) -> object:
    return record[key] if key in record else next(iter(_under(record, key)), None)


def expose(record: dict[str, Any], names: Iterable[str]) -> None:
    """Give the record a key for each dotted name that it holds further in."""
    for name in names:
        if name not in record:
            for value in islice(_find(record, name), 1):
                record[name] = value


def flatten(record: dict[str, Any]) -> dict[str, Any]:
    """The innermost values by their dotted names. A key that is written with dots goes first."""
    flat: dict[str, Any] = {}
    for key, value in record.items():
        if isinstance(value, dict):
            for inner, leaf in flatten(value).items():
                flat.setdefault(f"{key}.{inner}", leaf)
        else:
            flat[key] = value
    return flat


def _find(record: dict[str, Any], name: str) -> Iterator[object]:
    yield from _under(record, name)
    outer = name
    while outer := outer.rpartition(".")[0]:
        for inner in _under(record, outer):
            if isinstance(inner, dict):
                yield from _find(inner, name[len(outer) + 1 :])


def _under(record: dict[str, Any], key: str) -> list[object]:
    """The value of a key, or else those of its other spellings."""
    if key in record:
        return [record[key]]
    folded = fold_case(key)
    return [value for name, value in record.items() if fold_case(name) == folded]
