"""Turning one value into one sealed report."""

from ..errors import WeakTaskError, expect
from ..protocol import envelope, items, sealing
from ..protocol.task import DiscoveryTask, FrequencyTask, Task
from .randomizer import randomize


class Client:
    """Makes reports for one task. It keeps no budget: every call spends the task's ε again.

    `max_epsilon` and `max_delta` refuse a task whose parameters are weaker than the app allows.
    `truncate` cuts an item that is too long for a discovery task, instead of refusing it.
    """

    def __init__(
        self,
        task: Task,
        *,
        max_epsilon: float | None = None,
        max_delta: float | None = None,
        truncate: bool = False,
    ) -> None:
        expect("task", task, Task)
        if max_epsilon is not None and not task.epsilon <= max_epsilon:
            raise WeakTaskError(
                f"the task's epsilon is {task.epsilon:.6g}, and this app allows {max_epsilon:g}"
            )
        delta = task.delta if isinstance(task, DiscoveryTask) else 0
        if max_delta is not None and not delta <= max_delta:
            raise WeakTaskError(f"the task's delta is {delta:g}, and this app allows {max_delta:g}")
        self.task = task
        self._truncate = truncate

    def report(self, item: object) -> bytes:
        """Make the sealed report of one item: text, a number or a boolean."""
        task = self.task
        if isinstance(task, DiscoveryTask):
            return envelope.seal_items(task, [envelope.fit(task, item, self._truncate)])
        assert isinstance(task, FrequencyTask)
        plaintext = randomize(task, items.normalize(item))
        return sealing.seal(task.analyzer_key, sealing.context(task.id, "analyzer"), [plaintext])[0]
