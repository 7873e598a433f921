"""What a client's methods return. An install that is off gives these with little else loaded."""

from .frozen import Frozen


class Flushed(Frozen):
    """What one `flush` did. `dropped` reports were refused for good, grew too old, or met the cap.

    `problem` names the last failure, and `retry_in` is the seconds until another try is due.
    """

    sent: int = 0
    dropped: int = 0
    waiting: int = 0
    problem: str | None = None
    retry_in: float = 0


class Spending(Frozen):
    """Reports made, and their local ε. Discovery's are apart, and each costs twice its task's ε."""

    reports: int = 0
    epsilon: float = 0
    discovery_reports: int = 0
    discovery_epsilon: float = 0


class Spent(Frozen):
    """What a survey has cost this device, in the last `period_seconds` and in all."""

    period: Spending
    total: Spending
    period_seconds: int
