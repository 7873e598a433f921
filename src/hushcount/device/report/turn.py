"""What a turn reports. There is always a report, of one length, whatever has been recorded."""

import secrets
from typing import Any, NamedTuple

from ..protocol.survey import SurveyTask
from ..protocol.task import DiscoveryTask, Task
from ..record.span import Gathered
from .answers import answer
from .kinds import Entry, for_outbox, kind_of, to_analyzer
from .readable import readable_answer, readable_item


class Turn(NamedTuple):
    report: bytes
    """As the outbox keeps it."""
    readable: dict[str, Any]


def report_of(task: Task, gathered: Gathered) -> Turn:
    """`task` is a survey or its discovery."""
    if isinstance(task, SurveyTask):
        plaintext = answer(task, gathered.values, gathered.groups)
        return Turn(to_analyzer(task, plaintext), readable_answer(task, plaintext))
    assert isinstance(task, DiscoveryTask)
    number = secrets.randbelow(len(task.metrics))  # Whether or not that metric is set.
    name = task.metrics[number]
    entry = kind_of(task).prepare(task, Entry(gathered.values.get(name), number), True)
    return Turn(for_outbox(task, entry), readable_item(name, entry.item))
