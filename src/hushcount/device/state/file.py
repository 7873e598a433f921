"""The file behind `State`: sharing it, noticing that it has lost its record, and opting out.

Each transaction opens a connection of its own, so that none is open when the process forks. A child
that inherits a connection believes that it holds locks which are its parent's, and loses what it
writes once the parent has gone.
"""

import json
import os
import sqlite3
import threading
import time
import zlib
from collections.abc import Callable
from contextlib import closing, suppress

from ..chance import SYSTEM
from ..clock import Clock
from ..database import Database, application_id
from ..deadlines import IN_WORKER, PATIENCE, SHORT_PATIENCE, Result, caller
from ..errors import FileError
from ..fileio import PathLike
from ..place import OPTED_OUT, UNSAVED, Place
from .schema import KIND, MIGRATIONS
from .series import MICRO, Items, State, add_series, spent_micro
from .token import erase_tokens

_ALL_USED = 10**6
_FAILURES = sqlite3.Error, OSError, ValueError, TypeError, LookupError, ArithmeticError
"""The last four are what a damaged row can cause."""
_GATE = threading.RLock()
"""Held while a connection is open, and across a fork."""
_INSIDE: set[tuple[int, int]] = set()


class BusyError(FileError):
    """The file is held by another process or thread, or by the call that this one interrupted."""


class OptedOutError(FileError):
    """Nothing is stored or sent for a user who has opted out."""


class _DamageError(sqlite3.DatabaseError):
    sqlite_errorcode = sqlite3.SQLITE_CORRUPT


class StateFile:
    """Every failure is a `FileError`. Processes, and other task names, may share the file.

    Beside it, `-new` says that an empty file is only being made, `-opted-out` holds that choice
    even while the file is locked or damaged, `-spent` does the same for the total, and `-damaged`
    keeps what could not be recognised. `Place` has the others.
    """

    def __init__(self, place: Place, name: str, clock: Clock, anonymous: bool = False) -> None:
        self._anonymous = anonymous
        self.place, self._name, self._clock = place, name, clock
        self._id: bytes | None = None
        self._spent = 0
        self._opted_out = self._replaces = False
        self.closed = False
        self.hurried = False
        """While it is set, every wait for the file is short, even one that has begun."""
        self.failure: FileError | None = None
        """What was wrong at the last write."""

    @property
    def _path(self) -> str:
        return self.place.path

    @property
    def spent(self) -> float:
        """If the file cannot be read, the most that it was seen to hold."""
        with suppress(FileError):
            self._spent = max(self._read(spent_micro), self._spent)
        return self._spent / MICRO

    @property
    def opted_out(self) -> bool:
        if self.place.has(OPTED_OUT):
            self._opted_out = True
            return True
        with suppress(FileError):
            self._opted_out = bool(self._read(lambda db: db.value("SELECT opted_out FROM ledger")))
        return self._opted_out

    @property
    def agreed(self) -> bool:
        """Whether the user has opted in under this name, or was reporting before anyone asked."""
        if self.place.has(self.place.opted_in):
            return True
        # Only a client that was on has made a schedule.
        query = "SELECT 1 FROM schedules, ledger WHERE survey = ? AND NOT opted_out"
        with suppress(FileError):
            if self._read(lambda db: db.value(query, self._name), PATIENCE):
                self.note_agreed()
                return True
        return False

    def close(self) -> None:
        """After this no thread of ours touches the file, so the app may move or delete it."""
        self.closed = True
        if _GATE.acquire(timeout=SHORT_PATIENCE):  # One may be in its last transaction.
            _GATE.release()

    def note_agreed(self) -> None:
        """So that the choice can be told while the file is locked or damaged."""
        with suppress(OSError):
            self.place.mark(self.place.opted_in)

    def read(self, work: Callable[[State], Result]) -> Result:
        return self._read(lambda db: work(State(db, self._name)))

    def write(self, work: Callable[[State], Result], patience: float = PATIENCE) -> Result:
        """Run `work` as one transaction. It is run again if the file was busy or damaged."""
        done = self._write(
            lambda db: [] if self._honour_opt_out(db) else [work(State(db, self._name))], patience
        )
        if not done:
            raise OptedOutError("the user has opted out")
        return done[0]

    def opt_out(self, patience: float = PATIENCE) -> bool:
        """Whether all is erased. If the file is locked, that is left to the next write."""
        with suppress(OSError, FileError):  # The file's own flag will do, or its failure is raised.
            self.place.mark(OPTED_OUT)
            self.place.unmark(self.place.opted_in)
            self.place.unmark("damaged")
            self.erase_unsaved()
        try:
            self._write(self._erase, patience)
        except BusyError:
            if not self.opted_out:
                raise
            return False
        return True

    def opt_in(self) -> None:
        def clear(db: Database) -> None:
            self._honour_opt_out(db)
            db.rows("UPDATE ledger SET opted_out = 0, opted_in_at = ? WHERE opted_out", time.time())
            self.place.unmark(OPTED_OUT)

        self._write(clear, PATIENCE)

    def _read(self, work: Callable[[Database], Result], patience: float = SHORT_PATIENCE) -> Result:
        def attempt() -> Result:
            if not os.path.isfile(self._path):
                raise FileError(f"{self._path} is missing")
            with closing(open_database(self._path)) as db:
                return work(db)

        return self._run(attempt, patience)

    def _write(self, work: Callable[[Database], Result], patience: float) -> Result:
        def attempt() -> Result:
            try:
                return self._transact(work)
            except json.JSONDecodeError:
                pass
            except (sqlite3.Error, FileError) as error:
                if not _is_damage(error):
                    raise
            self._empty()
            return self._transact(work)

        try:
            result = self._run(attempt, patience)
        except FileError as error:
            self.failure = error
            raise
        self.failure = None
        return result

    def _run(self, attempt: Callable[[], Result], patience: float) -> Result:
        def limit() -> float:
            return min(patience, SHORT_PATIENCE) if self.hurried else patience

        def unless_closed() -> Result:
            if self.closed and IN_WORKER.get():
                raise FileError("the client is closed")
            return attempt()

        try:
            return _when_free(unless_closed, limit)
        except _FAILURES as error:
            raise FileError(f"cannot use {self._path}: {error}") from error

    def _transact(self, work: Callable[[Database], Result]) -> Result:
        if not os.path.isfile(self._path):
            self._prepare()
        with closing(open_database(self._path)) as db:
            with db.transaction():
                kept = _noted(self.place.beside("spent"))
                file_id = self._audit(db, max(kept, self._spent))
                items = Items(db).count()
                self._follow_anonymity(db)
                result = work(db)
                if Items(db).count() < items:
                    db.rows("UPDATE ledger SET unwiped = 1")
                spent = spent_micro(db)
                db.rows("UPDATE ledger SET spent_micro = ?, names = ?", spent, _names(db))
                opted_out = bool(db.value("SELECT opted_out FROM ledger"))
            self._id, self._spent, self._opted_out = file_id, spent, opted_out
            with suppress(sqlite3.Error, OSError):  # The work is done, and the next write tidies.
                self.place.unmark("new")
                wiped = _wipe(db)
                if spent != kept:
                    _note(self.place.beside("spent"), spent)
                if opted_out and wiped:
                    self.place.note_erased(tokens_too=self._anonymous)
        return result

    def _follow_anonymity(self, db: Database) -> None:
        # Tokens are erased only at the change, since a `Reporter` that shares the file may enrol.
        state = State(db, self._name)
        if state.set_anonymous(self._anonymous, self._clock.now) and self._anonymous:
            erase_tokens(db)
            self.place.unmark("damaged")

    def _prepare(self) -> None:
        if self.place.exists() and not os.path.isfile(self._path):
            raise FileError(f"cannot open {self._path}: it is a folder or a device; name a file")
        if self.closed and self._id:
            raise FileError(f"{self._path} is missing")
        if not self._id:
            self.place.mark("new")
            if self.place.unmark("spent"):
                self._replaces = True  # Its budget is fresh, but the install has reported before.

    def _audit(self, db: Database, known_micro: int) -> bytes:
        """Compare the file with its own totals, and with what it held last time. Gives its id."""
        if not self._id and db.value("PRAGMA quick_check(1)") != "ok":
            raise _DamageError("it is damaged")
        if not db.value("SELECT count(*) FROM ledger"):
            db.rows("INSERT INTO ledger (id, names, spent_micro) VALUES (randomblob(16), 1e9, 0)")
        file_id, names, recorded = db.rows("SELECT id, names, spent_micro FROM ledger")[0]
        found = _names(db)
        is_new = not (found or self._id) and self.place.has("new")
        missing = max(0, max(recorded, known_micro) - spent_micro(db))
        add_series(db, self._name)
        if missing or (found < names and not is_new) or self._id not in (None, file_id):
            db.rows(
                "UPDATE ledger SET losses = losses + 1, lost_at = ?, opted_out = opted_out OR ?",
                *(self._clock.now(), self._opted_out),
            )
            restore = "UPDATE series SET spent_micro = spent_micro + ? WHERE name = ?"
            db.rows(restore, missing, self._name)
            self._note_forgetting(db)
        elif self._replaces and not self._id:
            self._note_forgetting(db)
        return bytes(file_id)

    def _note_forgetting(self, db: Database) -> None:
        """What was lost may have held a check-in, or a run of another release."""
        now = self._clock.now()
        db.rows("UPDATE ledger SET forgot_at = ?", time.time() if now is None else now)
        db.rows("UPDATE spans SET release = NULL")

    def _empty(self) -> None:
        """Start a damaged file again, unless it is another program's or a later release's."""
        with open(self._path, "rb") as file:
            header = file.read(72)
        if len(header) == 72 and header.startswith(b"SQLite format 3\0"):
            owner, version = int.from_bytes(header[68:]), int.from_bytes(header[60:64])
            if owner != application_id(KIND) or version > len(MIGRATIONS):
                raise FileError(f"{self._path} is damaged, and not this client's; name another")
        elif not self.place.has(OPTED_OUT):
            import shutil

            self.place.mark("damaged")
            shutil.copyfile(self._path, self.place.beside("damaged"))
        self.place.unmark("new")
        os.truncate(self._path, 0)

    def _honour_opt_out(self, db: Database) -> bool:
        if db.value("SELECT opted_out FROM ledger"):
            return True
        if self.place.has(OPTED_OUT):
            self._erase(db)
            return True
        return False

    def _erase(self, db: Database) -> None:
        # Without the marks of items that have left, this window's next report could repeat one.
        left = "SELECT name FROM outbox WHERE mark NOTNULL AND coalesce(unoffered, item) ISNULL"
        db.rows(f"UPDATE series SET used = ? WHERE name IN ({left})", _ALL_USED)
        db.rows("DELETE FROM outbox")
        db.rows("DELETE FROM recorded")
        db.rows("DELETE FROM sent")
        db.rows("UPDATE spans SET release = NULL")  # It will not hold all of its runs.
        db.rows("UPDATE series SET held = 0, failures = 0, retry_at = 0")
        db.rows("UPDATE ledger SET opted_out = 1, unwiped = 1")
        self.erase_unsaved()

    def erase_unsaved(self) -> None:
        if self.place.has(UNSAVED):
            import shutil

            shutil.rmtree(self.place.beside(UNSAVED), ignore_errors=True)


def _wipe(db: Database) -> bool:
    """Leave no copy of what was erased, in the file or in its log. Says whether that is done."""
    rewritten = False
    with suppress(sqlite3.Error):
        if db.value("SELECT unwiped FROM ledger"):
            db.rewrite("outbox", "recorded", "sent", "identities")
            db.rows("UPDATE ledger SET unwiped = 0")
        rewritten = True
    return db.forget_history() and rewritten


def _names(db: Database) -> int:
    return int(db.value("SELECT count(*) FROM series"))


def _is_damage(error: Exception) -> bool:
    signs = "no such table", "no such column", "unsupported file format", "Could not decode"
    cause = error.__cause__ if isinstance(error, FileError) else error
    return _code_of(error) in (sqlite3.SQLITE_CORRUPT, sqlite3.SQLITE_NOTADB) or (
        isinstance(cause, sqlite3.Error) and str(cause).startswith(signs)
    )


def _noted(path: str) -> int:
    """The total spent, in millionths, as noted beside the file. A bad or missing note says 0."""
    with suppress(OSError, ValueError):
        if os.path.isfile(path):
            with open(path, "rb") as file:
                text = file.read(len(_line(0)))
            if text == _line(micro := int(text[:20])):
                return micro
    return 0


def _note(path: str, micro: int) -> None:
    """Call this after the commit. A note that lags is harmless, so it is not synced."""
    with open(
        path, "r+b", opener=lambda name, flags: os.open(name, flags | os.O_CREAT, 0o600)
    ) as f:
        f.write(_line(micro))


def _line(micro: int) -> bytes:
    digits = b"%020d" % micro
    return b"%s %08x\n" % (digits, zlib.crc32(digits))


def open_database(path: PathLike) -> Database:
    # The waiting for a lock is done between attempts, with no connection open.
    return Database(path, KIND, MIGRATIONS, patience=0.02)


def _when_free(attempt: Callable[[], Result], patience: Callable[[], float]) -> Result:
    """Call `attempt`, which opens and closes its own connection, until the file is free."""
    if (this := caller()) in _INSIDE:
        raise BusyError("the state file is in use by the call that this one interrupted")
    started = time.monotonic()
    try:
        _INSIDE.add(this)
        while True:
            if _GATE.acquire(timeout=min(patience(), SHORT_PATIENCE)):
                try:
                    return attempt()
                except (sqlite3.Error, FileError) as error:
                    if _code_of(error) not in (sqlite3.SQLITE_BUSY, sqlite3.SQLITE_PROTOCOL):
                        raise
                finally:
                    _GATE.release()
            if time.monotonic() >= started + patience():
                raise BusyError("the state file is locked; try again")
            time.sleep(SYSTEM.uniform(0.001, 0.02))  # Outside the gate, so a fork need not wait.
    finally:
        _INSIDE.discard(this)


def _code_of(error: BaseException) -> int:
    """SQLite's primary result code behind an error, or 0."""
    cause = error.__cause__ if isinstance(error, FileError) else error
    return int(getattr(cause, "sqlite_errorcode", 0)) & 0xFF


def _after_fork() -> None:
    # If a stalled disk kept the gate shut, the child finds the file busy, which is safe.
    with suppress(RuntimeError):
        _GATE.release()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(
        before=lambda: _GATE.acquire(timeout=PATIENCE),
        after_in_parent=_after_fork,
        after_in_child=_after_fork,
    )
