"""Loopback ports that no other test is given, in this process or in another.

A server binds its port some time after a test has chosen it, and again after each restart. So it
is not enough that a port is free: each process has a range of its own.
"""

import atexit
import random
import socket
from contextlib import suppress
from functools import cache
from itertools import cycle, islice

_FIRST, _END = 10_000, 32_000  # Outgoing connections take theirs from higher up.
_WIDTH = 200


def spare_ports():
    """The first of three in a row. They come round again only after all the others have."""
    for first in islice(_own(), _WIDTH // 3):
        with suppress(OSError):
            for port in range(first, first + 3):
                socket.create_server(("127.0.0.1", port)).close()
            return first
    raise AssertionError("every port of this process is in use")


@cache
def _own():
    """A range belongs to the process that listens on its first port."""
    starts = list(range(_FIRST, _END, _WIDTH))
    random.SystemRandom().shuffle(starts)
    for start in starts:
        with suppress(OSError):
            atexit.register(socket.create_server(("127.0.0.1", start)).close)
            return cycle(range(start + 1, start + _WIDTH - 2, 3))
    raise AssertionError("every range of ports is taken")
