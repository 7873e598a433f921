"""The discovery task of protocol 2, in which equal items give equal inner ciphertexts."""

from dataclasses import dataclass
from typing import ClassVar, Self

from ..errors import TaskError
from . import sealing
from .mechanism import require_integer
from .task import LENGTH_BYTES, DiscoveryTask, is_item

METRIC_BYTES = 2
MAX_METRICS = 1000


@dataclass(frozen=True, kw_only=True)
class DiscoveryTaskV2(DiscoveryTask):
    """With `oprf`, each guess of the selector's costs an evaluation by the shuffler.

    In a survey, `metrics` names the text metrics that share the task.
    """

    _version: ClassVar[int] = 2

    oprf: bool = False
    metrics: tuple[str, ...] = ()
    window_offset: int = 0

    def __post_init__(self) -> None:
        super().__post_init__()
        require_integer("window_offset", self.window_offset, 0, self.window_seconds - 1)
        if not isinstance(self.oprf, bool):
            raise TaskError("oprf must be true or false")
        names = self.metrics
        listed = isinstance(names, tuple) and all(map(is_item, names))
        if not (listed and len(set(names)) == len(names) <= MAX_METRICS):
            raise TaskError(f"metrics must list at most {MAX_METRICS:,} names, each once")

    @property
    def sealed_item_bytes(self) -> int:
        return METRIC_BYTES + LENGTH_BYTES + self.max_item_bytes + sealing.OVERHEAD

    @property
    def report_bytes(self) -> int:
        return self.sealed_item_bytes + sealing.OVERHEAD

    def _keeps_terms_of(self, trusted: Self) -> bool:
        # Without the OPRF, or with it where the app did not ask, is another promise.
        same = ("oprf", "metrics", "window_offset")
        kept = all(getattr(self, name) == getattr(trusted, name) for name in same)
        # A survey's discovery, like the survey, changes only with the app.
        return kept and super()._keeps_terms_of(trusted) and (not self.metrics or self == trusted)
