"""Open a file or standard input as bytes, undo gzip, and name what is not a data file."""

import gzip
import io
import re
import sys
import zlib
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from typing import Any, BinaryIO, cast

from hushcount.tables.records import ReadError

WORKBOOK_MAGIC = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
_HEAD_BYTES = 4096
_TRIAL_BYTES = 1 << 20
# Sizes, and how many times its packed size a file may be past each. Deflate reaches 1,032, and a
# sorted list of short words 700.
_EXPANSIONS = ((32 << 20, 800), (256 << 20, 250))
_EXPORT = "export the data as CSV"
_UNPACK = "unpack it, or compress it with gzip"
_OTHER_KINDS = (
    (rb"%PDF-\d", "a PDF document", _EXPORT),
    (rb"\{\\rtf1", "a rich text document", "save it as plain text"),
    (rb"SQLite format 3\x00", "an SQLite database", _EXPORT),
    (rb"ARROW1\x00", "an Arrow (Feather) file", "save it as Parquet"),
    (rb"\x93NUMPY", "a NumPy array", _EXPORT),
    (rb"\x89PNG|\xff\xd8\xff", "an image", "give a text or Parquet file"),
    (rb"BZh\d1AY&SY", "a bzip2 file", _UNPACK),
    (rb"\xfd7zXZ", "an xz file", _UNPACK),
    (rb"\x28\xb5\x2f\xfd", "a Zstandard file", _UNPACK),
    (rb".{257}ustar(\x00|  \x00)", "a tar archive", "unpack it"),
)


@contextmanager
def open_bytes(path: str) -> Iterator[tuple[bytes, BinaryIO]]:
    """Give the content's first bytes, and a stream of all of it. "-" is standard input."""
    with reading_errors(), ExitStack() as stack:
        file = sys.stdin.buffer if path == "-" else stack.enter_context(open(path, "rb"))
        head, stream = _peek(file)
        if head.startswith(b"\x1f\x8b"):
            start = stream.read(_TRIAL_BYTES)
            # A trial refuses in a moment what would take minutes to read as items.
            with suppress(EOFError), _Unpacked(io.BytesIO(start)) as trial:
                while trial.read(1 << 16):
                    pass
            packed = cast(BinaryIO, _Replay(start, stream))
            stream = stack.enter_context(io.BufferedReader(_Unpacked(packed)))
            head, stream = _peek(stream)
        for magic, kind, fix in _OTHER_KINDS:
            if re.match(magic, head, re.DOTALL):
                raise ReadError(f"this is {kind}; {fix}")
        yield head, stream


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


def _peek(file: BinaryIO) -> tuple[bytes, BinaryIO]:
    # BufferedReader.peek may return a single byte from a pipe, which is too few for a magic.
    head = file.read(_HEAD_BYTES)
    if not file.seekable():
        return head, io.BufferedReader(_Replay(head, file))
    file.seek(-len(head), io.SEEK_CUR)
    return head, file


class _Replay(io.RawIOBase):
    """Bytes already taken from a stream, and then the rest of it."""

    def __init__(self, head: bytes, rest: BinaryIO) -> None:
        self._head = io.BytesIO(head)
        self._rest = rest
        self.given = 0

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        data = self._head.read(len(buffer)) or self._rest.read(len(buffer))
        buffer[: len(data)] = data
        self.given += len(data)
        return len(data)


class _Packed(_Replay):
    """Small reads, so that what was given is close to what was unpacked."""

    def readinto(self, buffer: Any) -> int:
        return super().readinto(memoryview(buffer)[: 2 * _HEAD_BYTES])


class _Unpacked(_Replay):
    """What gzip data holds, so long as that is not absurdly much."""

    def __init__(self, packed: BinaryIO) -> None:
        self._packed = _Packed(b"", packed)
        super().__init__(b"", cast(BinaryIO, gzip.GzipFile(fileobj=self._packed, mode="rb")))

    def readinto(self, buffer: Any) -> int:
        size = super().readinto(memoryview(buffer)[: 1 << 16])
        check_expansion(self._packed.given, self.given, "unpack it first with gunzip")
        return size
