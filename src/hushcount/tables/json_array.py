"""Stream the members of a JSON array, which may well be on one line."""

import json
import re
from collections.abc import Iterator

from hushcount.tables.json_lines import Value, decode
from hushcount.tables.records import ReadError
from hushcount.tables.text import MAX_LINE_CHARS

_TOKEN = re.compile(r"[^ \t\n\ufeff\x1a]")
_TOO_LONG = f"a member of the array is over {MAX_LINE_CHARS:,} characters; export fewer fields"


def array_values(chunks: Iterator[str], skip: int) -> Iterator[Value]:
    """Yield each member, and the line that it starts on. The array follows `skip` lines."""
    text = _Window(chunks)
    text.skip_lines(skip)
    if not text.take("["):
        raise ReadError("this is not a JSON array; pass --format jsonl", text.line)
    if not text.take("]"):
        yield text.value()
        while text.take(","):
            yield text.value()
        if not text.take("]"):
            raise _invalid(text.line)
    if text.peek():
        raise ReadError("text follows the JSON array; give one array, or JSON Lines", text.line)


def _invalid(line: int) -> ReadError:
    return ReadError("the JSON array is not valid, or is cut short; export it again", line)


class _Window:
    """The text from some place on, of which enough is at hand for the longest member."""

    def __init__(self, chunks: Iterator[str]) -> None:
        self._chunks = chunks
        self._text, self._at, self._ended = "", 0, False
        self.line = 1

    def skip_lines(self, count: int) -> None:
        while self.line <= count and self._fill():
            self._move(self._text.find("\n", self._at) + 1 or len(self._text))

    def peek(self) -> str:
        while self._fill():
            token = _TOKEN.search(self._text, self._at)
            self._move(token.start() if token else len(self._text))
            if token:
                return token[0]
        return ""

    def take(self, mark: str) -> bool:
        found = self.peek() == mark
        self._at += found
        return found

    def value(self) -> Value:
        self.peek()
        self._fill()
        line = self.line
        try:
            value, end = decode(self._text, self._at, line)
        except json.JSONDecodeError as error:
            end = len(self._text) if error.msg.startswith("Unterminated") else error.pos
            if end - self._at <= MAX_LINE_CHARS:
                raise _invalid(line + self._text.count("\n", self._at, error.pos)) from None
            value = None
        if end - self._at > MAX_LINE_CHARS:
            raise ReadError(_TOO_LONG, line)
        if isinstance(value, list):
            raise ReadError("the JSON array holds an array; write an object for each row", line)
        self._move(end)
        return value, line

    def _move(self, to: int) -> None:
        self.line += self._text.count("\n", self._at, to)
        self._at = to

    def _fill(self) -> bool:
        if not self._ended and len(self._text) - self._at <= MAX_LINE_CHARS:
            pieces = [self._text[self._at :]]
            while not self._ended and sum(map(len, pieces)) < 2 * MAX_LINE_CHARS:
                chunk = next(self._chunks, None)
                self._ended = chunk is None
                pieces.append(chunk or "")
            self._text, self._at = "".join(pieces), 0
        return self._at < len(self._text)
