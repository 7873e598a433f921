"""Decode a stream of bytes into lines, in bounded memory."""

import codecs
import io
from collections.abc import Iterator
from typing import BinaryIO

from hushcount.tables.records import ReadError

MAX_LINE_CHARS = 1_000_000
_CHUNK_BYTES = 1 << 16
# UTF-32 comes first, because its little-endian mark begins with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32-le"),
    (codecs.BOM_UTF32_BE, "utf-32-be"),
    (codecs.BOM_UTF16_LE, "utf-16-le"),
    (codecs.BOM_UTF16_BE, "utf-16-be"),
    (codecs.BOM_UTF8, "utf-8"),
)


def choose_encoding(head: bytes, stated: str | None, notes: list[str]) -> str:
    """Trust a byte-order mark, then the user. A code page is never guessed."""
    for mark, encoding in _MARKS:
        if head.startswith(mark):
            if stated and not encoding.startswith(codecs.lookup(stated).name.removesuffix("-sig")):
                notes.append(f"read as {encoding}, as its byte-order mark says, not as --encoding")
            return encoding
    if stated:
        return stated
    # Latin text in UTF-16 has a zero in every other byte, and few elsewhere.
    even, odd = head[::2].count(0), head[1::2].count(0)
    if max(even, odd) > max(len(head) / 4, 8 * min(even, odd)):
        encoding = "utf-16-le" if odd > even else "utf-16-be"
        notes.append(f"read as {encoding}, with no byte-order mark; --encoding overrides that")
        return encoding
    return "utf-8"


def read_text(stream: BinaryIO, encoding: str) -> Iterator[str]:
    """Yield the text in pieces, with LF at the end of each line."""
    decoder = codecs.getincrementaldecoder(encoding)()
    newlines = io.IncrementalNewlineDecoder(None, translate=True)
    line, final = 1, False
    while not final:
        chunk = stream.read(_CHUNK_BYTES)
        final = not chunk
        try:
            text = newlines.decode(decoder.decode(chunk, final), final)
        except UnicodeError as error:
            before = newlines.decode(_text_before(error, encoding), True)
            _refuse_binary(before, line)
            raise ReadError(
                f"the text is not valid {encoding}; name its encoding with --encoding "
                "(cp1252 is usual for Western European Windows)",
                line + before.count("\n"),
            ) from None
        _refuse_binary(text, line)
        line += text.count("\n")
        yield text


def read_lines(stream: BinaryIO, encoding: str) -> Iterator[list[str]]:
    """Yield the lines, without their ends, many at a time so that no Python code runs per line.

    Only LF, CRLF and CR end a line. `str.splitlines` would also cut an item at U+2028 and others.
    """
    partial, line = "", 1
    for piece in read_text(stream, encoding):
        text = partial + piece
        lines = text.split("\n")
        if "\ufeff" in text:  # Files joined with cat keep a mark where each of them began.
            lines = [each.lstrip("\ufeff") for each in lines]
        # Only the first line can have begun in an earlier chunk, so only it can be too long.
        if len(lines[0]) > MAX_LINE_CHARS:
            raise ReadError(
                f"the line is longer than {MAX_LINE_CHARS:,} characters; give one record a line",
                line,
            )
        partial = lines.pop()
        if lines:
            line += len(lines)
            yield lines
    if last := partial.removesuffix("\x1a"):  # DOS tools end a file with Ctrl-Z.
        yield [last]


def _text_before(error: UnicodeError, encoding: str) -> str:
    if not isinstance(error, UnicodeDecodeError):
        return ""
    return error.object[: error.start].decode(encoding, "replace")


def _refuse_binary(text: str, line: int) -> None:
    if "\0" in text:
        raise ReadError(
            "a zero byte marks this as a binary file; give a text or Parquet file, or "
            "--encoding utf-16-le if it is UTF-16",
            line + text.count("\n", 0, text.index("\0")),
        )
