"""What a client does for each kind of task. A new kind is one more entry in `KINDS`."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from ..errors import TaskError, expect
from ..protocol import envelope, items, sealing
from ..protocol.survey import SurveyTask
from ..protocol.task import DiscoveryTask, FrequencyTask, Task
from .answering import answer, read_values
from .randomizer import randomize


def _no_blank(task: Task) -> bytes:
    raise TaskError(f"a {task.kind} task has no blank report")


@dataclass(frozen=True)
class Kind:
    prepare: Callable[[Any, object, bool], Any]
    """From the task, the app's value and `truncate` to a checked value, which is never None."""
    seal: Callable[[Any, Any], bytes]
    """From the task and a prepared value to a report."""
    unique: Callable[[Any], bytes | None] = lambda value: None
    """What must not meet itself in a batch, if anything. A kind with that needs a blank."""
    blank: Callable[[Any], bytes] = _no_blank
    """A report that looks like any other and counts for nothing."""
    delta: Callable[[Any], float] = lambda task: 0
    """What `max_delta` limits."""
    one_value: bool = True
    """Whether a report is of one value, as a `Reporter`'s are."""


def _to_analyzer(task: Task, plaintext: bytes) -> bytes:
    context = sealing.context(task.id, "analyzer")
    return sealing.seal(task.analyzer_key, context, [plaintext])[0]


KINDS = {
    FrequencyTask.kind: Kind(
        prepare=lambda task, value, truncate: items.normalize(value),
        seal=lambda task, item: _to_analyzer(task, randomize(task, item)),
    ),
    DiscoveryTask.kind: Kind(
        prepare=envelope.fit,
        seal=lambda task, item: envelope.seal_items(task, [item]),
        unique=str.encode,
        blank=envelope.seal_blank,
        delta=lambda task: task.delta,
    ),
    SurveyTask.kind: Kind(
        prepare=lambda task, values, truncate: read_values(task, values),
        seal=lambda task, values: _to_analyzer(task, answer(task, values)),
        one_value=False,
    ),
}


def kind_of(task: Task) -> Kind:
    return KINDS[task.kind]


def own_task(task: Any) -> Task:
    """The task, converted if it was made by the other distribution of this same source."""
    if not isinstance(task, Task) and any(
        base.__name__ == "Task" and base.__module__.endswith(".protocol.task")
        for base in type(task).__mro__
    ):
        return Task.from_json(task.to_json())
    expect("task", task, Task)
    checked: Task = task
    return checked
