"""Open a file or standard input as bytes, undo gzip, and name what is not a data file."""

import gzip
import io
import re
import sys
import zlib
from collections.abc import Generator, Iterator
from contextlib import ExitStack, closing, contextmanager
from functools import partial
from typing import Any, BinaryIO, cast

from hushcount.tables.records import ReadError

WORKBOOK_MAGIC = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
_CHUNK_BYTES = 1 << 18
_USUAL_EXPANSION = 250
# Sizes, and how many times its packed size a file may be past each. Deflate reaches 1,032, and a
# sorted list of short words 700.
_EXPANSIONS = ((32 << 20, 800), (256 << 20, _USUAL_EXPANSION))
# The documents can pass for text. Any other binary file is refused by its zero bytes.
_DOCUMENT = re.compile(rb"%PDF-\d|\{\\rtf1")
_ARCHIVE = re.compile(rb"BZh\d1AY&SY|\xfd7zXZ|\x28\xb5\x2f\xfd|.{257}ustar(  )?\0", re.DOTALL)


def open_bytes(path: str, stack: ExitStack) -> tuple[bytes, BinaryIO]:
    """The content's first bytes, and a stream of all of it. "-" is standard input."""
    stream: Any = sys.stdin.buffer if path == "-" else stack.enter_context(open(path, "rb"))  # noqa: SIM115
    if path == "-" or not stream.seekable():  # A pipe may give too few bytes at a time for a magic.
        stream = io.BufferedReader(_Joined(_chunks(stream)))
    if stream.peek().startswith(b"\x1f\x8b"):
        stream = io.BufferedReader(_Joined(stack.enter_context(closing(_unpacked(stream)))))
    head = stream.peek()
    if _DOCUMENT.match(head):
        raise ReadError("this is a PDF or rich text document; save the data as plain text")
    if _ARCHIVE.match(head):
        raise ReadError("this is a tar, bzip2, xz or Zstandard file; unpack it, or use gzip")
    return head, stream


@contextmanager
def reading_errors() -> Iterator[None]:
    try:
        yield
    except (gzip.BadGzipFile, EOFError, zlib.error):
        raise ReadError("the gzip data is damaged or cut short; copy the file again") from None
    except OSError as error:
        raise ReadError(f"cannot be read ({error.strerror}); check the path") from None


def check_expansion(packed: int, unpacked: int, fix: str) -> None:
    for size, ratio in _EXPANSIONS:
        if unpacked > max(size, ratio * packed):
            raise ReadError(
                f"the compressed data expands more than {ratio}-fold, to over {size >> 20} MiB; "
                f"if that is as it should be, {fix}"
            )


def _unpacked(stream: BinaryIO) -> Generator[bytes, None, None]:
    """What gzip data holds. While it expands unusually it is held back in a scratch file, so that
    a bomb is refused in a moment, and not after minutes of reading its items."""
    packed = _Counted(stream)
    with gzip.open(cast(BinaryIO, packed)) as file:
        for chunk in (chunks := _chunks(file)):
            if file.tell() <= _USUAL_EXPANSION * packed.taken:
                yield chunk
                continue
            from hushcount.files.records import Scratch  # Its cipher is slow to load.

            with Scratch() as held:
                while held.write(chunk) and file.tell() > _USUAL_EXPANSION * packed.taken:
                    check_expansion(packed.taken, file.tell(), "unpack it first with gunzip")
                    chunk = next(chunks, b"")
                held.seek(0)
                yield from _chunks(held)


class _Counted:
    """A stream in small reads, so that what was taken is close to what was unpacked."""

    def __init__(self, stream: BinaryIO) -> None:
        self._stream, self.taken = stream, 0

    def read(self, size: int) -> bytes:
        data = self._stream.read(min(size, 1024))
        self.taken += len(data)
        return data


def _chunks(file: BinaryIO | io.RawIOBase | gzip.GzipFile) -> Iterator[bytes]:
    return iter(partial(file.read, _CHUNK_BYTES), b"")


class _Joined(io.RawIOBase):
    """Chunks of bytes as one stream."""

    def __init__(self, chunks: Iterator[bytes]) -> None:
        self._chunks, self._chunk = chunks, io.BytesIO()

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        if size := self._chunk.readinto(buffer):
            return size
        self._chunk = io.BytesIO(next(self._chunks, b""))
        return self._chunk.readinto(buffer)
