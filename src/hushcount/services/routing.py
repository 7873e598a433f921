"""The way that each kind of task takes through the services."""

from pathlib import Path
from typing import NamedTuple

from hushcount.device.errors import TaskError
from hushcount.device.protocol.discovery_v2 import DiscoveryTaskV2
from hushcount.device.protocol.task import Task
from hushcount.files.sealed import Batch, Release


class Route(NamedTuple):
    opener: str
    """The role that the shuffler sends its batches to, and that counts their reports."""
    arrives_as: type[Batch] | type[Release]
    """What the analyzer gets."""

    @property
    def is_local(self) -> bool:
        """Whether its reports are randomized on the device, and so need no selector."""
        return self.opener == "analyzer"


ROUTES = {
    "frequency": Route("analyzer", Batch),
    "discovery": Route("selector", Release),
}


def load_servable(path: Path) -> Task:
    """A task of a config, unless the services cannot run it."""
    task = Task.load(path)
    metrics, offset = (
        (task.metrics, task.window_offset) if isinstance(task, DiscoveryTaskV2) else ((), 0)
    )
    if task.kind not in ROUTES or metrics:
        raise TaskError(
            f"{path} is a survey or a part of one, which the services do not run; "
            "take it out of tasks, and use the file commands for it"
        )
    if offset:
        raise TaskError(
            f"{path} has a window_offset, which the services do not keep; "
            "make the task with an offset of 0"
        )
    return task


def kinds_opened_by(role: str) -> list[str]:
    return [kind for kind, route in ROUTES.items() if route.opener == role]
