"""Turning one value into one sealed report."""

from ..errors import OprfError, ParameterError, expect
from ..protocol.oprf import OprfKey, Server
from ..protocol.task import Task
from .kinds import kind_of, seal
from .limits import allowed, is_twin


class Client:
    """Makes reports for one task. It keeps no budget: every call spends the task's ε again.

    `max_epsilon` and `max_delta` refuse a task whose parameters are weaker than the app allows.
    `truncate` cuts an item that is too long for a discovery task, instead of refusing it.
    `oprf_key` stands in for the shuffler, for a task with the OPRF. Never ship it in an app.
    """

    def __init__(
        self,
        task: Task,
        *,
        max_epsilon: float | None = None,
        max_delta: float | None = None,
        truncate: bool = False,
        oprf_key: OprfKey | None = None,
    ) -> None:
        self.task = allowed(task, max_epsilon, max_delta)
        self._truncate = truncate
        self._oprf_key = _key_for(self.task, oprf_key)

    def report(self, item: object) -> bytes:
        """Make the sealed report of one item: text, a number, a boolean or an Enum member."""
        value = kind_of(self.task).prepare(self.task, item, self._truncate)
        return seal(self.task, value, Server(self._oprf_key).output if self._oprf_key else None)


def _key_for(task: Task, key: OprfKey | None) -> OprfKey | None:
    if key is None:
        if task.oprf:
            raise OprfError("this task takes the shuffler's OPRF; use a Reporter, or give oprf_key")
        return None
    if not is_twin(key, OprfKey):
        expect("oprf_key", key, OprfKey)
    if not task.oprf:
        raise ParameterError("this task has no OPRF; leave oprf_key out")
    return OprfKey(key.seed)
