"""Where a state file is, and the small files beside it that can be read without opening it."""

import os
import re
import sys
import zlib
from contextlib import suppress

from .errors import FileError, ParameterError
from .fileio import PathLike

OPTED_OUT = "opted-out"
"""It holds that choice even while the state file is locked or damaged."""
UNSAVED = "unsaved"
"""A folder for the values of runs that ended while the state file was locked."""

_ERASED = {False: b"values erased\n", True: b"values and tokens erased\n"}
_NO_HOME = "there is no home folder for the state file; set HOME, or give state a full path"


class Place:
    """`state` is fixed at once, so a later change of folder does not move it.

    With none, it is in the platform's folder for the survey's `name`.
    """

    def __init__(self, state: PathLike | None, name: str) -> None:
        self.tag = f"{zlib.crc32(name.encode()):08x}"
        self._path, self._lack = "", _NO_HOME
        try:
            given = _default(name, self.tag) if state is None else os.fspath(state)
            expanded = os.path.expanduser(given)
            # With no home, the tilde would name a new folder wherever the app happens to run.
            if not re.match(r"~($|[/\\])", given) or os.path.isabs(expanded):
                self._path = os.path.realpath(expanded)
        except (TypeError, ValueError):
            raise ParameterError("state must be the path of a file") from None
        except OSError:
            self._lack = "the current folder is gone; give state a full path"

    @property
    def path(self) -> str:
        """A `FileError` if there can be none."""
        if not self._path:
            raise FileError(self._lack)
        return self._path

    @property
    def opted_in(self) -> str:
        """The suffix that says so of this survey. Others may share the file, and ask apart."""
        return f"opted-in-{self.tag}"

    def exists(self) -> bool:
        return os.path.exists(self._path)

    def beside(self, suffix: str) -> str:
        return f"{self.path}-{suffix}"

    def has(self, suffix: str) -> bool:
        return bool(self._path) and os.path.exists(self.beside(suffix))

    def mark(self, suffix: str) -> None:
        """Leave an empty file that only its owner can read."""
        os.makedirs(os.path.dirname(self.path), 0o700, exist_ok=True)
        os.close(os.open(self.beside(suffix), os.O_WRONLY | os.O_CREAT | os.O_TRUNC, 0o600))

    def unmark(self, suffix: str) -> bool:
        """Whether it was there."""
        with suppress(FileNotFoundError):
            os.unlink(self.beside(suffix))
            return True
        return False

    def note_opted_out(self) -> None:
        try:
            self.mark(OPTED_OUT)
        except OSError as error:
            raise FileError(f"cannot store the choice beside {self.path}: {error}") from error

    def is_erased(self, tokens_too: bool) -> bool:
        """Whether the user has opted out, and no erasing is left to do."""
        with suppress(OSError, FileError), open(self.beside(OPTED_OUT), "rb") as file:
            return file.read(100) in (_ERASED[True], _ERASED[tokens_too])
        return False

    def note_erased(self, tokens_too: bool) -> None:
        # It makes no file, since another process may just have opted in.
        with open(self.beside(OPTED_OUT), "r+b") as file:
            file.write(_ERASED[tokens_too])
            file.truncate()


def _default(name: str, tag: str) -> str:
    """A name may be any text. The tag keeps apart those that come to the same letters."""
    variable, usual = {
        "win32": ("LOCALAPPDATA", "~/AppData/Local"),
        "darwin": (None, "~/Library/Application Support"),
    }.get(sys.platform, ("XDG_STATE_HOME", "~/.local/state"))
    chosen = os.environ.get(variable, "") if variable else ""
    folder = "-".join([*re.findall("[a-z0-9]+", name[:40].lower()), tag])
    return os.path.join(
        chosen if os.path.isabs(chosen) else usual, "hushcount", folder, "telemetry"
    )
