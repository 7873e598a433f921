"""Stream the values of JSON Lines or of a JSON array, with exact numbers and within limits."""

import json
import re
from collections.abc import Iterable, Iterator
from decimal import Decimal

from hushcount.tables.records import ReadError
from hushcount.tables.text import MAX_LINE_CHARS

Value = tuple[object, int]  # With the line that it starts on.
BLANK = object()

_MAX_DEPTH = 100
_MAX_EXPONENT = 400
_TOO_DEEP = f"the JSON is nested more than {_MAX_DEPTH} deep; flatten it"
_TOO_LONG = f"a member of the array is over {MAX_LINE_CHARS:,} characters; export fewer fields"
_INVALID = "the JSON array is not valid, or is cut short; export it again"
_SPACE = " \t\n\ufeff\x1a"
_AFTER_MEMBER = re.compile(r"[ \t\n]*([,\]])[ \t\n]*")


def line_values(lines: Iterable[str], start: int) -> Iterator[Value]:
    for line, text in enumerate(map(str.strip, lines), start):
        if text.startswith("["):
            raise ReadError("this is a JSON array, not a value a line; pass --format json", line)
        try:
            value, end = _decode(text, 0, line) if text else (BLANK, 0)
            if end < len(text):
                raise json.JSONDecodeError("Extra data", text, end)
        except json.JSONDecodeError as error:
            fix = "put one whole value on each line (jq -c does), or pass --format"
            raise ReadError(f"not valid JSON at character {error.colno}; {fix}", line) from None
        yield value, line


def array_values(pieces: Iterable[str], skip: int) -> Iterator[Value]:
    """Yield the members of an array, which follows `skip` lines and may well be on one line.

    `json` parses each member, and one that a piece cuts short is tried again with the next piece.
    ijson will not do: it refuses the NaN that Python writes, reads half a surrogate pair as "?",
    and crashes the process on an integer of 5,000 digits.
    """
    text, line, mark = "", skip + 1, ""  # The last bracket or comma of the array itself.
    for piece in pieces:
        *skipped, piece = piece.split("\n", skip)
        if skip := skip - len(skipped):
            continue
        text, line = _stripped(text + piece, line)
        if text and not mark:
            if not text.startswith("["):
                raise ReadError("this is not a JSON array; pass --format jsonl", line)
            mark, (text, line) = "[", _stripped(text[1:], line)
        if mark == "[" and text.startswith("]"):
            mark, text = "]", text[1:]
        at = 0
        while mark != "]":
            try:
                value, end = _decode(text, at, line)
            except json.JSONDecodeError as error:
                end = len(text) if error.msg.startswith("Unterminated") else error.pos
                after = None
            else:
                after = _AFTER_MEMBER.match(text, end)
            if end - at > MAX_LINE_CHARS:
                raise ReadError(_TOO_LONG, line)
            if not after:
                break
            if isinstance(value, list):
                raise ReadError("the JSON array holds an array; write an object for each row", line)
            yield value, line
            line += text.count("\n", at, at := after.end())
            mark = after[1]
        text, line = _stripped(text[at:], line)
        if text and mark == "]":
            raise ReadError("text follows the JSON array; give one array, or JSON Lines", line)
        if len(text) > 2 * MAX_LINE_CHARS:  # More text has not mended it.
            break
    if mark != "]":
        raise ReadError(_INVALID, line)


def _stripped(text: str, line: int) -> tuple[str, int]:
    rest = text.lstrip(_SPACE)
    return rest, line + text.count("\n", 0, len(text) - len(rest))


def _exact_number(text: str) -> Decimal:
    # A float would round a long number, and a huge exponent would spell a huge item.
    if abs((number := Decimal(text)).adjusted()) > _MAX_EXPONENT:
        raise OverflowError
    return number


_DECODER = json.JSONDecoder(parse_float=_exact_number)


def _decode(text: str, start: int, line: int) -> tuple[object, int]:
    """The value that begins at `start`, and where it ends. Bad syntax is left to the caller."""
    try:
        value, end = _DECODER.raw_decode(text, start)
    except json.JSONDecodeError:
        raise
    except RecursionError:
        raise ReadError(_TOO_DEEP, line) from None
    except (ValueError, ArithmeticError):
        raise ReadError("a number has too many digits; write it as a string", line) from None
    if end - start > 2 * _MAX_DEPTH:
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
