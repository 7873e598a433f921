"""The time as a device can learn it: from the app's clock, and from the system since its boot."""

import sys
import time
from collections.abc import Callable
from contextlib import suppress
from typing import NamedTuple

_SYSTEM_CLOCK = time.time


class Uptime(NamedTuple):
    """Time that nobody can set, and that processes agree on until the next boot."""

    boot: str
    seconds: float


class Clock:
    """The app's clock function, which may fail."""

    def __init__(self, read: Callable[[], float]) -> None:
        self._read = read

    def now(self) -> float | None:
        with suppress(Exception, SystemExit):
            if abs(now := float(self._read())) < 10**14:  # Beyond this, a float skips windows.
                return now
        return None

    def uptime(self) -> Uptime | None:
        """Only the system's clock can be checked so: the app's own may run at any speed."""
        if sys.platform == "linux" and self._read is _SYSTEM_CLOCK:
            with suppress(OSError), open("/proc/sys/kernel/random/boot_id", "rb") as file:
                return Uptime(file.read().decode().strip(), time.clock_gettime(time.CLOCK_BOOTTIME))
        return None
