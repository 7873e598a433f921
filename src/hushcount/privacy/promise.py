"""What a task promises a client, however few others report: its figures at the minimum batch."""

from collections import Counter
from functools import lru_cache

import numpy as np

from hushcount.device.protocol.task import DEFAULT_MIN_BATCH, FrequencyTask, Task
from hushcount.privacy.accountant import Steps
from hushcount.privacy.loss import coin
from hushcount.privacy.usage import Usage

_SLACK = 1e-14
"""What a successor may add to δ in a window. To allow none would rule out most of them."""


def binds(task: Task) -> bool:
    """Whether a batch must hold no client's reports of two windows.

    Discovery's guarantee needs that, and a survey's budget. So does the figure of a minimum batch
    that the task's maker raised in order to promise one. Other tasks take every report, and the
    ledger shows the cost.
    """
    usage = Usage.of(task)
    return usage.survey or usage.local(1) is None or (gains(usage) and not may_wait(usage))


def may_wait(usage: Usage) -> bool:
    """Whether a batch that waits can cost a client more than the figure at the minimum."""
    return not usage.survey and gains(usage) and usage.min_batch <= DEFAULT_MIN_BATCH


def gains(usage: Usage) -> bool:
    """Whether the minimum batch hides a client. If not, the promise is the local ε alone."""
    local = usage.local(1)
    return local is not None and _at_minimum(usage) < 0.99 * local.epsilon


def keeps(trusted: FrequencyTask, successor: FrequencyTask) -> bool:
    """Whether a successor's minimum batch has no larger a δ, at any ε.

    The trusted task's totals then hold for any period, however its successors are chosen.
    """
    if not gains(Usage.of(trusted)):
        return True
    [old], [new] = (Usage.of(task).steps(task.min_batch, 1) for task in (trusted, successor))
    corners = np.concatenate((old.sizes, new.sizes))
    return bool((new.deltas(corners) <= old.deltas(corners) + _SLACK).all())


def promised_steps(usage: Usage, windows: int) -> Steps:
    """What the task and all its successors keep to."""
    local = usage.local(1)
    if local is None or usage.survey or gains(usage):
        return usage.steps(usage.min_batch, windows)
    return Counter({coin(local.epsilon): windows})


@lru_cache(maxsize=1024)
def _at_minimum(usage: Usage) -> float:
    return usage.central_epsilon(usage.min_batch, 1)
