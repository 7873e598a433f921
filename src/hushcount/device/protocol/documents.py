"""Turning the parts of a task into JSON values, and strictly back."""

import json
import re
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from itertools import chain
from typing import Any, TypeGuard, TypeVar

from ..errors import HushcountError, TaskError
from ..fileio import PathLike, read_text
from ..frozen import Frozen
from .keys import PublicKey

Built = TypeVar("Built")
Shaped = TypeVar("Shaped", bound=Frozen)

MAX_DEPTH = 16
"""Of lists and objects within each other, in any document that we define."""

_HEX_32 = re.compile(r"[0-9a-f]{64}")
_PLAIN = frozenset([str, int, bool, type(None)])


class Tagged(Frozen, ABC):
    """A class of which there are several kinds."""

    @property
    @abstractmethod
    def tags(self) -> dict[str, object]:
        """The entries that come before its fields, and say which kind it is."""


def load(path: PathLike, read: Callable[[str], Built], *, what: str, limit: int) -> Built:
    """What `read` makes of a file's text. Its refusal names the file."""
    text = read_text(path, what=what, limit=limit)
    try:
        return read(text)
    except TaskError as error:
        raise type(error)(f"{path}: {error}") from None


def parse(text: str | bytes) -> Any:
    """The JSON value, or None if the text is not JSON or is too deep."""
    try:
        text = text.removeprefix("\ufeff") if isinstance(text, str) else text
        value = json.loads(text, parse_float=_number, parse_constant=int)  # int refuses NaN.
    except (ValueError, RecursionError):
        return None
    return None if too_deep(value) else value


def levels(document: Any) -> Iterator[list[Any]]:
    """The document, then the members of its lists and objects, then theirs, and so on."""
    level = [document]
    while level:
        yield level
        holders = [x for x in level if type(x) not in _PLAIN and isinstance(x, (list, dict))]
        level = list(chain.from_iterable(x.values() if isinstance(x, dict) else x for x in holders))


def too_deep(document: Any) -> bool:
    """Whether a value lies in over `MAX_DEPTH` lists and objects, where code might overflow."""
    return any(depth > MAX_DEPTH for depth, _ in enumerate(levels(document)))


def to_plain(value: Any) -> Any:
    # Every run of an app comes here, so most values are passed on without a call.
    if isinstance(value, tuple):
        return [x if type(x) in _PLAIN else to_plain(x) for x in value]
    if isinstance(value, PublicKey):
        return value.raw.hex()
    if isinstance(value, Frozen):
        plain = dict(value.tags) if isinstance(value, Tagged) else {}
        for name, field in value.FIELDS.items():
            held = getattr(value, name)
            if not (field.optional and held == field.default):
                plain[name] = held if type(held) in _PLAIN else to_plain(held)
        return plain
    return value.hex() if isinstance(value, bytes) else value


def is_hex_32(value: object) -> TypeGuard[str]:
    """Whether this spells 32 bytes, as every id, key and seed does."""
    return isinstance(value, str) and _HEX_32.fullmatch(value) is not None


def from_plain(name: str, value: object) -> Any:
    if not name.endswith(("_key", "_seed")):
        return tuple(value) if isinstance(value, list) else value
    if not is_hex_32(value):
        raise TaskError(f"{name} must be 64 lower-case hex digits")
    try:
        return PublicKey(bytes.fromhex(value)) if name.endswith("_key") else bytes.fromhex(value)
    except HushcountError:
        raise TaskError(f"{name} is not a usable X25519 public key") from None


def build(
    kind: type[Shaped], what: str, document: Any, convert: Callable[[str, Any], Any] = from_plain
) -> Shaped:
    """An instance, from an object that has exactly its fields."""
    if not isinstance(document, dict):
        raise TaskError(f"{what} must be an object")
    names = []
    for name, field in kind.FIELDS.items():
        if not field.optional or name in document:
            names.append(name)
            if field.optional and document[name] == field.default:
                raise TaskError(f"{what} gives {name} its default; leave the field out")
    if missing := names - document.keys():
        raise TaskError(f"{what} lacks {', '.join(sorted(missing))}")
    # A field that a client ignored could change what the task means without its noticing.
    if unknown := document.keys() - names:
        raise TaskError(f"{what} has an unknown field, {min(unknown)[:40]!a}")
    return kind(**{name: convert(name, document[name]) for name in names})


def each(name: str, value: object, most: int) -> list[Any]:
    """A list's members. Of too many, just enough for the caller's own check to refuse them."""
    if not isinstance(value, list):
        raise TaskError(f"{name} must be a list")
    return value[: most + 1]


def _number(text: str) -> float:
    # JavaScript cannot tell 4.0 from 4, and both languages must accept the same documents.
    value = float(text)
    return int(value) if value.is_integer() else value
