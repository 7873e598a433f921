"""What a service and the process of its job tell each other. Neither holds a key or a value."""

from typing import NamedTuple

RESULT, OUTCOME = "result", "outcome.json"


class Order(NamedTuple):
    name: str
    task: str
    file: str
    first_window: int
    last_window: int
    key_path: str
    master: str
    conf: dict[str, str]
    staging: str | None
    patience: float
    """The seconds to wait for an executor."""


class Outcome(NamedTuple):
    problem: str | None = None
    doubted: bool = False
    """The batch itself seems to be at fault."""
    rejected: dict[str, int] | None = None
    """A release's, since its file does not hold them."""
