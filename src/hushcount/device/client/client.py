"""Turning one value into one sealed report."""

from ..errors import WeakTaskError
from ..protocol.task import Task
from .kinds import kind_of, own_task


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
        task = own_task(task)
        if max_epsilon is not None and not task.epsilon <= max_epsilon:
            raise WeakTaskError(
                f"the task's epsilon is {task.epsilon:.6g}, and this app allows {max_epsilon:g}"
            )
        delta = kind_of(task).delta(task)
        if max_delta is not None and not delta <= max_delta:
            raise WeakTaskError(f"the task's delta is {delta:g}, and this app allows {max_delta:g}")
        self.task = task
        self._truncate = truncate

    def report(self, item: object) -> bytes:
        """Make the sealed report of one item: text, a number, a boolean or an Enum member."""
        kind = kind_of(self.task)
        return kind.seal(self.task, kind.prepare(self.task, item, self._truncate))
