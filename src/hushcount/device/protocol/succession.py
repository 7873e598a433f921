"""When one task may take another's place."""

from .task import DiscoveryTask, FrequencyTask, Task

MAX_BATCH_GROWTH = 10
"""A minimum that no batch can reach would have clients pay for reports that are never counted."""


def may_succeed(trusted: Task, other: Task) -> bool:
    """Whether `other` measures the same thing, for the same keys, with privacy no weaker.

    Always judge against the task that the app shipped with, never against an earlier successor.
    """
    if not (
        (other.name, other.analyzer_key) == (trusted.name, trusted.analyzer_key)
        and other.window_seconds == trusted.window_seconds
        and trusted.min_batch <= other.min_batch <= MAX_BATCH_GROWTH * trusted.min_batch
        and other.reports_per_window <= trusted.reports_per_window
    ):
        return False
    if isinstance(trusted, FrequencyTask) and isinstance(other, FrequencyTask):
        # Another domain asks another question, such as whether the value is one chosen item.
        return other.domain == trusted.domain and other.mechanism.odds <= trusted.mechanism.odds
    if isinstance(trusted, DiscoveryTask) and isinstance(other, DiscoveryTask):
        return (
            other.selector_key == trusted.selector_key
            and other.max_item_bytes == trusted.max_item_bytes
            and other.epsilon <= trusted.epsilon
            and other.delta <= trusted.delta
        )
    return False
