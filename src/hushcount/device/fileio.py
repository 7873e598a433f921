"""Writing a file all at once or not at all, and reading the small ones that people edit."""

import json
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import TYPE_CHECKING, BinaryIO

from .errors import FileError

if TYPE_CHECKING:
    from pathlib import Path

PathLike = str | os.PathLike[str]
_ACL = "system.posix_acl_access"


@contextmanager
def atomic_write(
    path: PathLike, *, mode: int = 0o666, overwrite: bool = True
) -> Iterator[BinaryIO]:
    """Yield a file that takes its name, durably, only if the block ends without an error.

    A file that it replaces passes on who may read it, within `mode`. `tempfile` cannot do that, and
    would leave a partial file behind after `kill -9`.
    """
    if os.path.exists(path) and not os.path.isfile(path):
        raise FileError(f"cannot write {path}: it is a folder or a device; name a file")
    from pathlib import Path

    target = Path(os.path.realpath(path) if overwrite else path)
    partial = target.with_name(f".{os.urandom(8).hex()}.partial")
    try:
        nameless = _nameless(target, mode)
        with nameless or _named(partial, target, mode) as file:
            yield file
            _sync(file)
            if nameless:
                _give_name(file, partial, target, mode)
        if overwrite:
            os.replace(partial, target)
        else:
            os.link(partial, target)  # Unlike a rename, this fails if the name is taken.
        sync_folder(target.parent)
    except OSError as error:
        raise FileError(f"cannot write {path}: {error.strerror}") from error
    finally:
        if os.path.exists(partial):
            partial.unlink()


def _nameless(target: "Path", mode: int) -> BinaryIO | None:
    """Where the system has them, a file of which even `kill -9` leaves nothing."""
    if hasattr(os, "O_TMPFILE") and os.path.isdir("/proc/self/fd"):
        with suppress(OSError):
            return open(_create(target.parent, os.O_TMPFILE | os.O_RDWR, target, mode), "r+b")
    return None


def _named(partial: "Path", target: "Path", mode: int) -> BinaryIO:
    return open(partial, "xb", opener=lambda name, flags: _create(name, flags, target, mode))


def _give_name(file: BinaryIO, partial: "Path", target: "Path", mode: int) -> None:
    try:
        # Python follows the link only if it is given a folder, which an absolute path ignores.
        os.link(f"/proc/self/fd/{file.fileno()}", partial, src_dir_fd=file.fileno())
    except OSError:  # Some sandboxes allow no links.
        import shutil

        file.seek(0)
        with _named(partial, target, mode) as copy:
            shutil.copyfileobj(file, copy)
            _sync(copy)
    else:
        _sync(file)  # Its count of names has changed.


def _create(name: PathLike, flags: int, target: "Path", mode: int) -> int:
    """Open a new file that nobody can read who could not read the target, if there is one."""
    if os.name != "posix" or not target.exists():
        return os.open(name, flags, mode)
    old = target.stat()
    descriptor = os.open(name, flags, mode & 0o600)
    with suppress(OSError):  # Only root can give a file away.
        os.fchown(descriptor, old.st_uid, -1)
    with suppress(OSError):
        os.fchown(descriptor, -1, old.st_gid)
    with suppress(OSError):  # If any step fails, the file stays private.
        if os.fstat(descriptor).st_gid == old.st_gid:
            _set_acl(descriptor, _acl(target) if mode & 0o077 else None)
            os.fchmod(descriptor, old.st_mode & mode)
        elif not _acl(target):  # Under another group, only what everyone had is safe to give.
            _set_acl(descriptor, None)
            everyone = old.st_mode & old.st_mode >> 3 & 0o7
            os.fchmod(descriptor, (old.st_mode & 0o700 | everyone * 0o11) & mode)
    return descriptor


def _acl(path: "Path") -> bytes | None:
    """With an access list, the group's bits of a mode stand for everyone on the list."""
    if sys.platform == "linux":
        with suppress(OSError):
            return os.getxattr(path, _ACL)
    return None


def _set_acl(descriptor: int, entries: bytes | None) -> None:
    if sys.platform == "linux":
        with suppress(OSError):
            os.removexattr(descriptor, _ACL)  # The folder's default.
        if entries:
            os.setxattr(descriptor, _ACL, entries)


def _sync(file: BinaryIO) -> None:
    file.flush()
    os.fsync(file.fileno())


def sync_folder(folder: "Path") -> None:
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
        where = ""
        if isinstance(error, FileNotFoundError) and not os.path.isabs(path):
            with suppress(OSError):  # The working folder may be gone too.
                where = f" in {os.getcwd()}"
        raise FileError(f"cannot read {path}: {error.strerror}{where}") from error


def read_text(path: PathLike, *, what: str, limit: int) -> str:
    """Read a small text file, whatever byte-order mark and line ends an editor gave it."""
    with open_input(path) as file:
        return decoded(file.read(limit + 1), path, what=what, limit=limit)


def decoded(raw: bytes, path: object, *, what: str, limit: int) -> str:
    """`read_text`, for bytes that have been read already. `path` names them in an error."""
    if len(raw) > limit:
        raise FileError(f"{path} is not {what}: it is over the limit of {limit:,} bytes")
    try:
        text = raw.decode(json.detect_encoding(raw))  # The standard library's reader of marks.
    except UnicodeDecodeError:
        raise FileError(f"{path} is not {what}, or is not saved as UTF-8") from None
    return text.replace("\r\n", "\n").replace("\r", "\n")
