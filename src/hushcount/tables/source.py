"""Open a file or standard input as bytes, undo gzip, and name what is not a data file."""

import gzip
import io
import re
import sys
import zlib
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import Any, BinaryIO, cast

from hushcount.tables.records import ReadError

_HEAD_BYTES = 4096
_EXPORT = "export the data as CSV"
_UNPACK = "unpack it, or compress it with gzip"
_OTHER_KINDS = (
    (rb"PK\x03\x04.*(xl/|Content_Types|opendocument)", "a spreadsheet or Office file", _EXPORT),
    (rb"PK\x03\x04", "a zip archive or a spreadsheet (.xlsx)", f"unpack it, or {_EXPORT}"),
    (rb"\xd0\xcf\x11\xe0", "an Excel spreadsheet (.xls) or Office file", _EXPORT),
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
    try:
        with ExitStack() as stack:
            file = sys.stdin.buffer if path == "-" else stack.enter_context(open(path, "rb"))
            head, stream = _peek(file)
            if head.startswith(b"\x1f\x8b"):
                unpacked = stack.enter_context(gzip.GzipFile(fileobj=stream, mode="rb"))
                # Not _peek: GzipFile claims to be seekable, even on a pipe.
                head = unpacked.read(_HEAD_BYTES)
                stream = io.BufferedReader(_Replay(head, cast(BinaryIO, unpacked)))
            for magic, kind, fix in _OTHER_KINDS:
                if re.match(magic, head, re.DOTALL):
                    raise ReadError(f"this is {kind}; {fix}")
            yield head, stream
    except (gzip.BadGzipFile, EOFError, zlib.error):
        raise ReadError("the gzip data is damaged or cut short; copy the file again") from None
    except OSError as error:
        raise ReadError(f"cannot be read ({error.strerror}); check the path") from None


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

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        data = self._head.read(len(buffer)) or self._rest.read(len(buffer))
        buffer[: len(data)] = data
        return len(data)
