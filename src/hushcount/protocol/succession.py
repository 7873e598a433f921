"""When one task may take another's place."""

from hushcount.protocol.task import DiscoveryTask, FrequencyTask, Task


def may_succeed(trusted: Task, other: Task) -> bool:
    """Whether `other` measures the same thing, for the same keys, with privacy no weaker.

    Always judge against the task that the app shipped with, never against an earlier successor.
    """
    if not (
        (other.name, other.analyzer_key) == (trusted.name, trusted.analyzer_key)
        and other.window_seconds == trusted.window_seconds
        and other.min_batch >= trusted.min_batch
        and other.reports_per_window <= trusted.reports_per_window
    ):
        return False
    if isinstance(trusted, FrequencyTask) and isinstance(other, FrequencyTask):
        return other.mechanism.odds <= trusted.mechanism.odds
    if isinstance(trusted, DiscoveryTask) and isinstance(other, DiscoveryTask):
        return (
            other.selector_key == trusted.selector_key
            and other.max_item_bytes == trusted.max_item_bytes
            and other.epsilon <= trusted.epsilon
            and other.delta <= trusted.delta
        )
    return False
