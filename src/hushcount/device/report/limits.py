"""Taking the task that an app gives, within the app's own limits."""

from ..errors import WeakTaskError, expect
from ..protocol.task import Task


def allowed(task: Task, max_epsilon: float | None, max_delta: float | None) -> Task:
    """The task, if it is within the app's limits. The other distribution's is converted."""
    if is_twin(task, Task):
        task = Task.from_json(task.to_json())
    expect("task", task, Task)
    if max_epsilon is not None and not task.epsilon <= max_epsilon:
        raise WeakTaskError(
            f"the task's epsilon is {task.epsilon:.6g}, and this app allows {max_epsilon:g}"
        )
    if max_delta is not None:
        from .kinds import kind_of

        if not (delta := kind_of(task).delta(task)) <= max_delta:
            raise WeakTaskError(f"the task's delta is {delta:g}, and this app allows {max_delta:g}")
    return task


def is_twin(value: object, own: type) -> bool:
    """Whether the value is of this class as the other distribution of this same source has it."""
    module = own.__module__.split(".")[-2:]
    return not isinstance(value, own) and any(
        base.__name__ == own.__name__ and base.__module__.split(".")[-2:] == module
        for base in type(value).__mro__
    )
