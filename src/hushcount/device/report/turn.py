"""What a turn reports. There is always a report, of one length, whatever has been recorded."""

import secrets

from ..protocol.task import DiscoveryTask, Task
from ..record.span import Gathered
from .kinds import Entry, for_outbox, kind_of


def report_of(task: Task, gathered: Gathered) -> bytes:
    """What the outbox keeps for a turn of `task`, which is a survey or its discovery."""
    if not isinstance(task, DiscoveryTask):
        return for_outbox(task, gathered)
    number = secrets.randbelow(len(task.metrics))  # Whether or not that metric is set.
    entry = Entry(gathered.values.get(task.metrics[number]), number)
    return for_outbox(task, kind_of(task).prepare(task, entry, True))
