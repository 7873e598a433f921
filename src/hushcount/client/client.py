"""Turning one value into one sealed report."""

from hushcount.client.randomizer import randomize
from hushcount.errors import WeakTaskError
from hushcount.protocol import items, sealing
from hushcount.protocol.task import FrequencyTask, Task


class Client:
    """Makes reports for one task. It keeps no budget: every call spends the task's ε again.

    `max_epsilon` refuses a task whose parameters give a larger ε than the app allows.
    """

    def __init__(self, task: Task, *, max_epsilon: float | None = None) -> None:
        if max_epsilon is not None and not task.epsilon <= max_epsilon:
            raise WeakTaskError(
                f"the task's epsilon is {task.epsilon:.6g}, and this app allows {max_epsilon:g}"
            )
        self.task = task

    def report(self, item: object) -> bytes:
        """Randomize and seal one item: text, a number or a boolean."""
        task = self.task
        assert isinstance(task, FrequencyTask)
        plaintext = randomize(task, items.normalize(item))
        return sealing.seal(task.analyzer_key, sealing.context(task.id, "analyzer"), [plaintext])[0]
