"""Keeping other threads out of compiled libraries while the interpreter ends.

Python ends a daemon thread by unwinding its stack. If a library written in Rust is on that stack,
the whole process aborts.
"""

import _thread
import os
import time
from collections.abc import Iterator
from contextlib import contextmanager

_PATIENCE = 2.0
_CALLS: set[tuple[int, object]] = set()
"""Each with its process, since a child has none of its parent's other threads."""
_LAST_THREAD: list[int] = []


@contextmanager
def native() -> Iterator[None]:
    """For a call into such a library, or its import. A thread that comes too late ends here."""
    call = os.getpid(), object()
    try:
        _CALLS.add(call)
        if _LAST_THREAD and _thread.get_ident() not in _LAST_THREAD:
            raise SystemExit
        yield
    finally:
        _CALLS.discard(call)


def shut() -> None:
    """Let the calls that are under way finish, and no other thread begin one."""
    _LAST_THREAD.append(_thread.get_ident())
    deadline = time.monotonic() + _PATIENCE
    while os.getpid() in dict(_CALLS.copy()) and time.monotonic() < deadline:
        time.sleep(0.001)
