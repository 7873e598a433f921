"""Short turns at a SQLite file, so that no connection is ever open when the process forks.

A child that inherits a connection believes that it holds locks which are its parent's, and loses
what it writes once the parent has gone.
"""

import os
import random
import sqlite3
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from typing import TypeVar

from ..errors import FileError

Result = TypeVar("Result")

PATIENCE = 2.0
"""The longest wait for a file that somebody else holds, in seconds."""

_GATE = threading.RLock()
_THREAD = threading.local()
_JITTER = random.SystemRandom()


class BusyError(FileError):
    """The file is held by another process or thread, or by the call that this one interrupted."""


def take_turn(attempt: Callable[[], Result], patience: float) -> Result:
    """Call `attempt`, which opens and closes its own connection, until the file is free."""
    if getattr(_THREAD, "inside", False):
        raise BusyError("the state file is in use by the call that this one interrupted")
    until = time.monotonic() + patience
    try:
        _THREAD.inside = True
        while True:
            if _GATE.acquire(timeout=max(0, until - time.monotonic())):
                try:
                    return attempt()
                except (sqlite3.Error, FileError) as error:
                    if code_of(error) not in (sqlite3.SQLITE_BUSY, sqlite3.SQLITE_PROTOCOL):
                        raise
                finally:
                    _GATE.release()
            if time.monotonic() >= until:
                raise BusyError("the state file is locked; try again")
            time.sleep(_JITTER.uniform(0.001, 0.02))  # Outside the gate, so a fork need not wait.
    finally:
        _THREAD.inside = False


def code_of(error: BaseException) -> int:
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
