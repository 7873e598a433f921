"""Writing a file all at once or not at all, and reading the small ones that people edit."""

import codecs
import os
import secrets
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO

from .errors import FileError

PathLike = str | os.PathLike[str]


@contextmanager
def atomic_write(
    path: PathLike, *, mode: int = 0o666, overwrite: bool = True
) -> Iterator[BinaryIO]:
    """Yield a file that takes its name, durably, only if the block ends without an error."""
    target = Path(os.path.realpath(path) if overwrite else path)
    if target.exists() and not target.is_file():
        raise FileError(f"cannot write {path}: it is a folder or a device; name a file")
    partial = target.with_name(f".{secrets.token_hex(8)}.partial")
    try:
        with open(partial, "xb", opener=lambda name, flags: os.open(name, flags, mode)) as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        if overwrite:
            os.replace(partial, target)
        else:
            os.link(partial, target)  # Unlike a rename, this fails if the name is taken.
        _sync_folder(target.parent)
    except OSError as error:
        raise FileError(f"cannot write {path}: {error.strerror}") from error
    finally:
        if partial.exists():
            partial.unlink()


def _sync_folder(folder: Path) -> None:
    if os.name == "posix":
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)


def open_input(path: PathLike) -> BinaryIO:
    """Open a file for reading, or say in one line why that failed."""
    try:
        return open(path, "rb")
    except OSError as error:
        raise FileError(f"cannot read {path}: {error.strerror}") from error


def read_text(path: PathLike, *, what: str, limit: int) -> str:
    """Read a small text file, whatever byte-order mark and line ends an editor gave it."""
    with open_input(path) as file:
        raw = file.read(limit + 1)
    if len(raw) > limit:
        raise FileError(f"{path} is not {what}: it is over the limit of {limit:,} bytes")
    utf16 = raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    try:
        text = raw.decode("utf-16" if utf16 else "utf-8-sig")
    except UnicodeDecodeError:
        raise FileError(f"{path} is not {what}, or is not saved as UTF-8") from None
    return text.replace("\r\n", "\n").replace("\r", "\n")
