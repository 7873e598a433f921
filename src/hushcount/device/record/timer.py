"""Timing a block of the app's code, in the unit of an event."""

import time
from collections.abc import Callable

_UNITS = {
    1e-9: "ns nanosecond nanoseconds",
    1e-6: "us µs μs microsecond microseconds",
    1e-3: "ms msec millisecond milliseconds",
    1: "s sec secs second seconds",
    60: "min mins minute minutes",
    3600: "h hr hrs hour hours",
    86_400: "d day days",
}
_SECONDS = {name: seconds for seconds, names in _UNITS.items() for name in names.split()}


def seconds_in(unit: str | None) -> float | None:
    """None unless it is a unit of time."""
    return _SECONDS.get((unit or "").strip().lower())


class Timer:
    """It gives `done` the time that its block took, however the block ends.

    That is in `unit` if it is one of time, and otherwise in milliseconds. It is a class, since
    `contextmanager` writes to the exception that passes through it, which a frozen one refuses.
    """

    def __init__(self, unit: str | None, done: Callable[[float], None]) -> None:
        self._seconds, self._done = seconds_in(unit) or 1e-3, done
        self._started: list[float] = []

    def __enter__(self) -> None:
        self._started.append(time.perf_counter())

    def __exit__(self, *_: object) -> None:
        self._done((time.perf_counter() - self._started.pop()) / self._seconds)
