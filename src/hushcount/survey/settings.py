"""Reading the tables of a TOML file, so that each mistake is named with its place and its fix."""

import datetime
import difflib
import heapq
import math
import re
import tomllib
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any, NoReturn

from hushcount.device.errors import ItemError, TaskError
from hushcount.device.protocol.documents import MAX_DEPTH, levels, too_deep
from hushcount.device.protocol.items import normalize
from hushcount.tables.display import printable

UNITS = {"d": 86_400, "h": 3600, "m": 60, "s": 1}

_STRING_OR_COMMENT = re.compile(
    r'"""(?:\\.?|[^\\])*?(?:"{3,5}|\Z)|"(?:\\.|[^"\\\n])*"?|'
    r"'''.*?(?:'{3,5}|\Z)|'[^'\n]*'?|#[^\n]*",
    re.DOTALL,
)
_BARE_NUMBER = re.compile(
    _STRING_OR_COMMENT.pattern + r"|(?<=[=\[,\s])(?P<number>[-+]?[0-9](?:[eE][-+]|[\w.])*+)"
    r"(?=[ \t]*(?:[,\]}#\r\n]|\Z))",
    re.DOTALL,
)
_DEEP_KEY = re.compile(rf"(?:\.[^.=,\n]+){{{MAX_DEPTH}}}")
_TOO_DEEP = f"keys and lists are nested over {MAX_DEPTH} deep; a metrics file needs no more than 4"
_TOO_LONG = "this is not valid TOML: a number or a nesting is far too long"


def parse(text: str) -> dict[str, Any]:
    text = text.lstrip("\ufeff").removesuffix("\x1a").replace("\r\n", "\n").replace("\r", "\n")
    # tomllib takes time and memory in the square of a dotted key's length.
    if _DEEP_KEY.search(_STRING_OR_COMMENT.sub("_", text)):
        raise TaskError(_TOO_DEEP)
    try:
        document = tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        raise TaskError(printable(_syntax_error(text, str(error)))) from None
    except (ValueError, RecursionError):
        raise TaskError(_TOO_LONG) from None
    if too_deep(document):
        raise TaskError(_TOO_DEEP)
    # In hex a number can be longer than Python will write, even in a refusal.
    if any(type(x) is int and x.bit_length() > 2048 for level in levels(document) for x in level):
        raise TaskError(_TOO_LONG)
    return document


def as_written(text: str) -> dict[str, Any]:
    """A valid file with each number as the text that spells it."""
    return parse(_BARE_NUMBER.sub(lambda x: f'"{x[0]}"' if x["number"] else x[0], text))


def nearest(word: str, valid: Iterable[str]) -> str:
    """The end of a refusal: the valid spelling that is most like a word, or else a few of them."""
    folded = {each.casefold(): each for each in valid}
    word = word.casefold()[:100]
    matcher = difflib.SequenceMatcher(b=word)

    def letters_shared(other: str) -> float:
        matcher.set_seq1(other)
        return matcher.quick_ratio()

    # Comparing in full is too slow for thousands of values.
    if close := difflib.get_close_matches(word, heapq.nlargest(50, folded, letters_shared), 1, 0.5):
        return f"did you mean {shown(folded[close[0]])}?"
    listed = ", ".join(printable(each[:40]) for each in list(folded.values())[:15])
    return f"choose from {listed}{', …' if len(folded) > 15 else ''}"


def shown(value: object) -> str:
    text = str(value).lower() if isinstance(value, bool) else repr(value)
    return text if len(text) <= 60 else f"{text[:59]}…"


@dataclass(frozen=True)
class Table:
    """A key with no `default` must be there."""

    place: str
    entries: dict[str, Any]

    def __contains__(self, key: str) -> bool:
        return key in self.entries

    def refuse(self, message: str) -> NoReturn:
        raise TaskError(printable(f"{self.place}: {message}" if self.place else message))

    def allow(self, keys: Sequence[str]) -> None:
        for key in self.entries:
            if key not in keys:
                self.refuse(f"unknown key {shown(key)}; {nearest(key, keys)}")

    def table(self, key: str, place: str) -> "Table":
        if not isinstance(entries := self.entries.get(key, {}), dict):
            raise TaskError(f"{place} must be a table, with its keys under a heading in [brackets]")
        return Table(place, entries)

    def text(self, key: str, default: str | None = None) -> str:
        if not isinstance(value := self._get(key, default, "text in quotes"), str):
            self._expected(key, "text in quotes")
        return self.item(key, value)

    def word(self, key: str, valid: Sequence[str], default: str | None = None) -> str:
        value = self._get(key, default, f"one of {', '.join(valid)}")
        if value not in valid:
            self.refuse(f"unknown {key} {shown(value)}; {nearest(str(value), valid)}")
        return str(value)

    def flag(self, key: str, default: bool = False) -> bool:
        if not isinstance(value := self.entries.get(key, default), bool):
            self._expected(key, "true or false, without quotes")
        return value

    def number(self, key: str, low: float, high: float, default: float | None = None) -> float:
        wanted = f"a number from {low:,} to {high:,}"
        value = self._get(key, default, wanted)
        if not (is_number(value) and low <= value <= high):
            self._expected(key, wanted)
        return float(value)

    def whole(self, key: str, low: int, high: int, default: int | None = None) -> int:
        wanted = f"a whole number from {low:,} to {high:,}"
        value = self._get(key, default, wanted)
        if not (is_number(value) and low <= value <= high and value == int(value)):
            self._expected(key, wanted)
        return int(value)

    def seconds(self, key: str, most_days: int, default: str | None = None) -> int:
        wanted = f'a whole number of s, m, h or d, such as "7d", of up to {most_days:,} days'
        value = self._get(key, default, wanted)
        found = isinstance(value, str) and re.fullmatch(r"\s*([0-9]{1,12})\s*([smhd])\s*", value)
        seconds = int(found[1]) * UNITS[found[2]] if found else 0
        if not 0 < seconds <= most_days * UNITS["d"]:
            self._expected(key, wanted)
        return seconds

    def numbers(self, key: str) -> list[float]:
        wanted = "a list of finite numbers, such as [0, 10]"
        values = self._get(key, None, wanted)
        if not isinstance(values, list) or not all(map(is_number, values)):
            self._expected(key, wanted)
        return [*map(float, values)]

    def items(self, key: str) -> tuple[str, ...]:
        wanted = 'a list, such as ["a", "b"]'
        if not isinstance(values := self._get(key, None, wanted), list):
            self._expected(key, wanted)
        return tuple(self.item(key, value) for value in values)

    def item(self, key: str, value: object) -> str:
        try:
            return normalize(value)
        except ItemError:
            if isinstance(value, datetime.date | datetime.time):
                self.refuse(f"{key} takes no date or time; put it in quotes, as the app spells it")
            self.refuse(f"{key} takes text, finite numbers and booleans, not {shown(value)}")

    def _get(self, key: str, default: object, wanted: str) -> Any:
        if key not in self and default is None:
            self.refuse(f"{key} is missing; give {wanted}")
        return self.entries.get(key, default)

    def _expected(self, key: str, wanted: str) -> NoReturn:
        self.refuse(f"{key} must be {wanted}, not {shown(self.entries[key])}")


def is_number(value: Any) -> bool:
    return type(value) in (int, float) and -1e99 < value < 1e99 and math.isfinite(value)


def _syntax_error(text: str, message: str) -> str:
    lines = text.rstrip().split("\n")
    found = re.search(r"at line (\d+)", message)
    number = min(int(found[1]), len(lines)) if found else len(lines)
    line, cause = lines[number - 1], message.split(" (at ")[0]
    if re.search("[“”„‘’«»]", line):
        cause = 'it has curly quotes; type straight ones (")'
    elif re.search("[\u00a0\u2000-\u200b\u202f\u3000\ufeff]", line):
        cause = "it has a special space; type an ordinary one"
    elif re.search(r"[=\[,]\s*(0[0-9]+|[0-9]+\.[0-9]+\.[0-9.]+)\s*([,\]}]|$)", line):
        cause = "a version, or a code that starts with 0, takes quotes"
    elif cause == "Invalid value":
        cause = "invalid value; text takes quotes, and true and false are in lower case"
    headings = re.findall(r"(?m)^[ \t]*\[metrics\.(.{1,100}?)\]", "\n".join(lines[:number]))
    inside = f", in or after metric {headings[-1]}," if headings else ""
    return f"line {number}{inside} is not valid TOML: {cause[:200]}: {shown(line.strip())}"
