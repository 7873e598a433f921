"""The one binary container behind reports, batches, releases and sketches.

    magic | header length (u32) | header (JSON) | SHA-256 of all that | block, checksum | ...

A block's checksum covers the header's, the block's number and its bytes. So a reader never acts
on damaged data, and can start at any block.
"""

import hashlib
import json
import os
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any, BinaryIO

from hushcount.device.errors import FileError
from hushcount.device.fileio import PathLike, atomic_write, open_input
from hushcount.device.protocol.documents import MAX_DEPTH, is_hex_32, levels, too_deep
from hushcount.files.records import BLOCK_BYTES, Records, block_records

MAGIC = b"\x89hushcount\r\n"
VERSION = 3
_SINCE = {"cover": 2, "release": 3, "parts": 3}
"""A file has the lowest version that its fields allow, so only a reader that would err refuses."""
PAGE_BYTES = 16_384
"""A batch of several blocks is whole pages long, which lets Hadoop split it."""
_MAX_HEADER_BYTES = {"reports": 2**20, "batch": 2**20, "release": 2**20, "sketch": 64 * 2**20}
"""A sketch's header holds its task, and names its batches."""
_CHECKSUM_BYTES = 32
_MADE_BY = {"reports": "report", "batch": "shuffle", "release": "select", "sketch": "aggregate"}


@dataclass(frozen=True)
class Header:
    """A checked header, with what it takes to find and check each block after it."""

    name: str
    fields: dict[str, Any]
    size: int
    checksum: bytes

    def integer(self, key: str, low: int = 0, high: int = 2**53) -> int:
        value = self.fields.get(key)
        if type(value) is not int or not low <= value <= high:
            raise damaged(self.name, f"its {key} is not valid")
        return value

    def id(self, key: str) -> str:
        value = self.fields.get(key)
        if not is_hex_32(value):
            raise damaged(self.name, f"its {key} is not valid")
        return value

    @property
    def width(self) -> int:
        return self.integer("record_bytes", 1, BLOCK_BYTES)

    @property
    def count(self) -> int:
        return self.integer("records")

    @property
    def block_count(self) -> int:
        return -(-self.count // block_records(self.width))

    @property
    def file_size(self) -> int:
        return self.size + _body_bytes(self.width, self.count)

    def span(self, index: int) -> tuple[int, int]:
        """The offset and length in the file of one block, with its checksum."""
        step = block_records(self.width)
        records = min(step, self.count - index * step)
        offset = self.size + index * (step * self.width + _CHECKSUM_BYTES)
        return offset, records * self.width + _CHECKSUM_BYTES

    def check_block(self, index: int, stored: bytes) -> bytes:
        """The records of one block, given the bytes of its span."""
        block, checksum = stored[:-_CHECKSUM_BYTES], stored[-_CHECKSUM_BYTES:]
        if checksum != _block_checksum(self.checksum, index, block):
            raise damaged(self.name, "a checksum does not match")
        return block


class StoredRecords(Records):
    """The records of a container file. The header is checked at once, and blocks as they pass."""

    def __init__(self, path: PathLike, kind: str) -> None:
        self._path = os.path.abspath(path)
        with open_input(path) as file:
            self.header = read_header(file, os.fstat(file.fileno()).st_size, str(path), kind)
        self.width, self.count = self.header.width, self.header.count

    def blocks(self) -> Iterator[bytes]:
        with open_input(self._path) as file:
            file.seek(self.header.size)
            for index in range(self.header.block_count):
                yield self.header.check_block(index, file.read(self.header.span(index)[1]))


def write(
    path: PathLike, kind: str, task_id: str, fields: Mapping[str, object], records: Records
) -> None:
    """Write a container. The same content always gives the same bytes."""
    version = max((since for key, since in _SINCE.items() if key in fields), default=1)
    common = {"kind": kind, "version": version, "task_id": task_id}
    shape = {"record_bytes": records.width, "records": records.count}
    text = json.dumps({**common, **shape, **fields}, sort_keys=True).encode()
    if kind == "batch" and records.count > block_records(records.width):
        rest = len(MAGIC) + 4 + _CHECKSUM_BYTES + _body_bytes(records.width, records.count)
        text += b" " * (-(len(text) + rest) % PAGE_BYTES)
    head = MAGIC + len(text).to_bytes(4, "little") + text
    checksum = hashlib.sha256(head).digest()
    with atomic_write(path) as file:
        file.write(head + checksum)
        for index, block in enumerate(records.blocks()):
            file.write(block)
            file.write(_block_checksum(checksum, index, block))


def read_header(file: BinaryIO, file_size: int, name: str, kind: str) -> Header:
    """Read and check the start of a container of the given kind."""
    hint = f"`hushcount {_MADE_BY[kind]}` makes one"
    lead = file.read(len(MAGIC) + 4)
    if not lead.startswith(MAGIC):
        raise FileError(f"{name} is not a hushcount {kind} file; {hint}")
    length = int.from_bytes(lead[len(MAGIC) :], "little")
    if length > (most := _MAX_HEADER_BYTES[kind]):
        raise damaged(name, f"a {kind} file's header is at most {most:,} bytes")
    text = file.read(min(length, file_size))
    checksum = file.read(_CHECKSUM_BYTES)
    if checksum != hashlib.sha256(lead + text).digest():
        raise damaged(name, "its header's checksum does not match")
    try:
        fields = json.loads(text)
    except (ValueError, RecursionError):
        fields = None
    if not isinstance(fields, dict) or too_deep(fields):
        raise damaged(name, f"its header is not a JSON object, at most {MAX_DEPTH} deep")
    header = Header(name, fields, len(lead) + len(text) + _CHECKSUM_BYTES, checksum)
    if (version := header.integer("version", 1)) > VERSION:
        raise FileError(f"{name} has format version {version}; upgrade hushcount to read it")
    if (found := fields.get("kind")) != kind:
        found = found if found in list(_MADE_BY) else "different"
        raise FileError(f"{name} is a {found} file, and a {kind} file is needed here; {hint}")
    if file_size != header.file_size:
        raise damaged(name, "it is cut short or has bytes added")
    if "cover" in fields:
        header.integer("cover")
    numbers = (x for level in levels(fields) for x in level if type(x) in (int, float))
    if not all(type(x) is int and 0 <= x <= 2**53 for x in numbers):
        raise damaged(name, "a count in its header is not valid")
    return header


def damaged(name: str, why: str) -> FileError:
    return FileError(f"{name} is damaged ({why}); copy or make it again")


def _body_bytes(width: int, count: int) -> int:
    return count * width + -(-count // block_records(width)) * _CHECKSUM_BYTES


def _block_checksum(header_checksum: bytes, index: int, block: bytes) -> bytes:
    digest = hashlib.sha256(header_checksum + index.to_bytes(8, "little"))
    digest.update(block)
    return digest.digest()
