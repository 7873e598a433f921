"""What a client does for each kind of task. A new kind is one more entry in `KINDS`."""

import secrets
from collections.abc import Callable
from typing import Any

from ..errors import ItemError, TaskError
from ..frozen import Frozen, field
from ..protocol import discovery_v1, envelope, items, sealing
from ..protocol.survey import SurveyTask
from ..protocol.task import METRIC_BYTES, DiscoveryTask, FrequencyTask, Task
from ..record.span import Gathered
from .answers import answer, randomize, read_values


def _no_blank(task: Task) -> bytes:
    raise TaskError(f"a {task.kind} task has no blank report")


class Kind(Frozen):
    prepare: Callable[[Any, object, bool], Any]
    """From the task, the app's value and `truncate` to a checked value, which is never None."""
    seal: Callable[[Any, Any], bytes]
    """From the task and a prepared value to a report, for a task without the OPRF."""
    unique: Callable[[Any], bytes | None] | None = None
    """If a value must not meet itself in a batch: what tells it, or None for a blank."""
    blank: Callable[[Any], bytes] = _no_blank
    """A report that looks like any other and counts for no item. A `Reporter` needs it."""
    delta: Callable[[Any], float] = lambda task: 0
    """What `max_delta` limits."""
    one_value: Callable[[Any], bool] = lambda task: True
    """Whether a report is of one value, as a `Reporter`'s are."""


def kind_of(task: Task) -> Kind:
    return KINDS[task.kind, task.protocol]


def seal(task: Task, value: Any, evaluate: envelope.Evaluate | None = None) -> bytes:
    """The report of a prepared value. A task with the OPRF needs `evaluate`."""
    if isinstance(task, DiscoveryTask) and task.oprf:
        return envelope.seal(task, _padded(task, value), evaluate)
    return kind_of(task).seal(task, value)


def for_outbox(task: Task, value: Any) -> bytes:
    """The report of a prepared value, or a blank for None. Under the OPRF it is not yet sealed."""
    if isinstance(task, DiscoveryTask) and task.oprf:
        return _padded(task, value or Entry())
    return kind_of(task).blank(task) if value is None else seal(task, value)


class Entry(Frozen):
    """What a discovery report carries: an item or None for a blank, and its metric's number."""

    item: object = field(default=None, repr=False)
    metric: int = 0

    @property
    def encoded(self) -> bytes | None:
        return None if self.item is None else str(self.item).encode()

    def unique(self) -> bytes | None:
        """For metric 0 it is as in protocol 1, so that an update of the app forgets no item."""
        if (item := self.encoded) is None or not self.metric:
            return item
        return b"\xff" + self.metric.to_bytes(METRIC_BYTES, "little") + item  # No text starts so.


def _entry(task: DiscoveryTask, value: object, truncate: bool) -> Entry:
    """An entry whose item, if it has one, is text that fits the task."""
    if not isinstance(value, Entry):
        if task.metrics:
            raise ItemError("this task is a survey's, so an item needs its metric; use the survey")
        return Entry(envelope.fit(task, value, truncate))
    if type(value.metric) is not int or not 0 <= value.metric < max(1, len(task.metrics)):
        raise ItemError("the task has no metric with this number")
    if value.item is None:
        return Entry()
    return Entry(envelope.fit(task, value.item, truncate), value.metric)


def _padded(task: DiscoveryTask, entry: Entry) -> bytes:
    return envelope.pad(task, entry.encoded, entry.metric)


def to_analyzer(task: Task, plaintext: bytes) -> bytes:
    context = sealing.context(task.id, "analyzer")
    return sealing.seal(task.analyzer_key, context, [plaintext])[0]


def _count(task: FrequencyTask, item: str) -> bytes:
    return to_analyzer(task, randomize(task, item))


KINDS = {
    (FrequencyTask.kind, 1): Kind(
        prepare=lambda task, value, truncate: items.normalize(value),
        seal=_count,
        # An item that nobody else has, or asks about. Under a domain it is "other".
        blank=lambda task: _count(task, secrets.token_hex(16)),
    ),
    (DiscoveryTask.kind, 1): Kind(
        prepare=envelope.fit,
        seal=lambda task, item: discovery_v1.seal_items(task, [item]),
        unique=str.encode,
        blank=discovery_v1.seal_blank,
        delta=lambda task: task.delta,
    ),
    (DiscoveryTask.kind, 2): Kind(
        prepare=_entry,
        seal=lambda task, entry: envelope.seal(task, _padded(task, entry)),
        unique=Entry.unique,
        blank=lambda task: envelope.seal(task, _padded(task, Entry())),
        delta=lambda task: task.delta,
        one_value=lambda task: not task.metrics,
    ),
    (SurveyTask.kind, 2): Kind(
        prepare=lambda task, values, truncate: Gathered(read_values(task, values)),
        seal=lambda task, turn: to_analyzer(task, answer(task, turn.values, turn.groups)),
        one_value=lambda task: False,
    ),
}
