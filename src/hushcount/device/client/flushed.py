"""What a flush tells the app."""

from dataclasses import dataclass

from ..errors import FileError
from .access import BusyError
from .statefile import OptedOutError

_RETRY_IN = {"deadline": 1, "busy": 1, "storage": 60, "clock": 60, "internal": 60}


@dataclass(frozen=True)
class Flushed:
    """What one `flush` did. `dropped` reports were refused for good, grew too old, or met the cap.

    `problem` names the last failure, and `retry_in` is the seconds until another try is due.
    """

    sent: int = 0
    dropped: int = 0
    waiting: int = 0
    problem: str | None = None
    retry_in: float = 0


def problem_of(error: FileError) -> str:
    if isinstance(error, OptedOutError):
        return "opted-out"
    return "busy" if isinstance(error, BusyError) else "storage"


def retry_in(problem: str | None) -> float:
    """The pause after a problem on the device itself."""
    return _RETRY_IN.get(problem or "", 0)
