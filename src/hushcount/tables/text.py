"""Decode a stream of bytes into lines, in bounded memory."""

import codecs
import io
from collections.abc import Iterator
from typing import BinaryIO

import webencodings

from hushcount.tables.records import ReadError

MAX_LINE_CHARS = 1_000_000
_TOO_LONG = f"the line is longer than {MAX_LINE_CHARS:,} characters; give one record a line"
_INVALID = (
    "the text is not valid {}; name its encoding with --encoding (cp1252 is usual for Western "
    "European Windows), or save it as UTF-8"
)
_BINARY = (
    "a zero byte marks this as a binary file, UTF-32, or UTF-16 with no byte-order mark; "
    "save it as UTF-8 text or Parquet, or pass --encoding utf-16-le if it is UTF-16"
)


def read_text(stream: BinaryIO, encoding: str | None) -> Iterator[str]:
    """Yield the text in pieces, with LF at each line's end. A byte-order mark goes first."""
    # Python's codec, because the web's labels lack cp437 and take latin-1 for cp1252.
    codec = codecs.lookup(encoding or "utf-8")
    decoder = webencodings.IncrementalDecoder(webencodings.Encoding(codec.name, codec), "strict")
    newlines = io.IncrementalNewlineDecoder(None, translate=True)
    line, final = 1, False
    while not final:
        final = not (chunk := stream.read(1 << 16))
        try:
            text = newlines.decode(decoder.decode(chunk, final), final)
        except UnicodeError as error:
            if isinstance(error, UnicodeDecodeError):
                before = error.object[: error.start].decode(error.encoding, "replace")
                line += newlines.decode(before, True).count("\n")
            name = decoder.encoding.name
            binary = b"\0" in chunk and not name.startswith(("utf-16", "utf-32"))
            raise ReadError(_BINARY if binary else _INVALID.format(name), line) from None
        if "\0" in text:
            raise ReadError(_BINARY, line + text.count("\n", 0, text.index("\0")))
        line += text.count("\n")
        if text:
            yield text


def split_lines(pieces: Iterator[str]) -> Iterator[list[str]]:
    """Yield the lines, without their ends, many at a time so that no Python code runs per line."""
    partial, line = "", 1
    for piece in pieces:
        text = partial + piece
        lines = text.split("\n")  # `splitlines` would also cut an item at U+2028 and others.
        if "\ufeff" in text:  # Files joined with cat keep a mark where each of them began.
            lines = [each.lstrip("\ufeff") for each in lines]
        # Only the first line can have begun in an earlier piece, so only it can be too long.
        if len(lines[0]) > MAX_LINE_CHARS:
            raise ReadError(_TOO_LONG, line)
        partial = lines.pop()
        if lines:
            line += len(lines)
            yield lines
    if last := partial.removesuffix("\x1a"):  # DOS tools end a file with Ctrl-Z.
        yield [last]
