"""The process's limit on open files, of which each connection takes one."""

import sys
from contextlib import suppress

if sys.platform != "win32":
    import resource

WANTED = 16_384
"""Enough for three roles in one process, each with its requests in hand and as many idle."""
_MOST_ON_MACOS = 10_240
_MOST_SPARE = 256


def raise_limit() -> None:
    if sys.platform != "win32":
        hard = resource.getrlimit(resource.RLIMIT_NOFILE)[1]
        for wanted in WANTED, _MOST_ON_MACOS:
            allowed = wanted if hard == resource.RLIM_INFINITY else min(wanted, hard)
            if limit() < allowed:
                with suppress(ValueError, OSError):
                    resource.setrlimit(resource.RLIMIT_NOFILE, (allowed, hard))


def limit() -> int:
    if sys.platform == "win32":
        return sys.maxsize
    soft = resource.getrlimit(resource.RLIMIT_NOFILE)[0]
    return sys.maxsize if soft == resource.RLIM_INFINITY else soft


def spare() -> int:
    """How many are kept for databases, batches and workers, and for saying no."""
    return min(_MOST_SPARE, limit() // 4)


def room() -> int:
    """A new file gets the lowest free number, so one at or above this means that all are taken."""
    return limit() - spare()


def advice() -> str:
    return f"raise the limit of {limit():,} open files to {WANTED:,} (LimitNOFILE, or ulimit -n)"
