"""List the finished parts of a folder of Parquet, with the values that their folders name."""

import json
import re
from collections.abc import Iterator
from functools import cache
from pathlib import Path
from typing import BinaryIO, NamedTuple
from urllib.parse import unquote

from hushcount.files import parts
from hushcount.tables.records import ReadError, printable

_NULL = "__HIVE_DEFAULT_PARTITION__"
_LOG_FILE = re.compile(r"[0-9]+(\.compact)?")


class Part(NamedTuple):
    source: Path | BinaryIO
    name: str
    partition: dict[str, str | None]


def list_parts(folder: str, notes: list[str]) -> list[Part]:
    root = Path(folder).resolve()
    found, unfinished = [], []
    committed = cache(_committed)
    for path in _walk(root, set()):
        name = path.relative_to(root).as_posix()
        if parts.UNFINISHED.search(name):
            unfinished.append(printable(name))
        elif not parts.HADOOP_S_OWN.search(f"/{name}"):
            log = committed(parts.table_of(path.as_posix()))
            if log is None or path.name in log:
                found.append(Part(path, printable(name), _partition(name)))
    if not found:
        raise ReadError("this folder has no finished Parquet part; name a file, or await the job")
    if unfinished:
        notes.append(parts.left_out(unfinished))
    if (root / "_temporary").is_dir() and not (root / "_SUCCESS").exists():
        raise ReadError("a job is still writing this folder; await it, or delete its _temporary")
    return found


def _walk(folder: Path, seen: set[Path]) -> Iterator[Path]:
    """pyarrow.dataset's listing will not do: it drops a broken link, and follows a loop."""
    if (real := folder.resolve()) in seen:
        raise ReadError("a link leads to one of its folders a second time; remove the link")
    seen.add(real)
    for path in sorted(folder.iterdir()):
        if not parts.is_hidden(path.name, path.is_dir()):
            yield from _walk(path, seen) if path.is_dir() else [path]


def _partition(name: str) -> dict[str, str | None]:
    pairs = (each.split("=", 1) for each in name.split("/")[:-1] if "=" in each)
    return {unquote(key): None if value == _NULL else unquote(value) for key, value in pairs}


def _committed(table: str) -> set[str] | None:
    """A stream's failed tasks leave files beside the good ones, and only its log tells."""
    for marker, kind in parts.TABLE_LOGS.items():
        if Path(table, marker).exists():
            raise ReadError(
                f"this is a {kind} table, whose folder keeps deleted rows too; "
                "export it as plain Parquet"
            )
    if not (log := Path(table, parts.STREAM_LOG)).is_dir():
        return None
    try:
        return {
            unquote(json.loads(entry)["path"].rpartition("/")[2])
            for file in log.iterdir()
            if _LOG_FILE.fullmatch(file.name)
            for entry in file.read_bytes().splitlines()[1:]  # The first line is a version.
        }
    except (ValueError, LookupError, TypeError, AttributeError, RecursionError):
        raise ReadError(f"the log in {parts.STREAM_LOG} is damaged; copy it again") from None
