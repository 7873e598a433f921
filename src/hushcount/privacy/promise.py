"""What a task promises a client, however few others report: its figures at the minimum batch."""

import math
from collections import Counter
from functools import lru_cache

from hushcount.privacy.accountant import Steps
from hushcount.privacy.loss import coin
from hushcount.privacy.usage import Usage
from hushcount.protocol.task import DEFAULT_MIN_BATCH, FrequencyTask, Task


def binds(task: Task) -> bool:
    """Whether a batch must hold no client's reports of two windows.

    Discovery's guarantee needs that. So does the figure of a minimum batch that the task's maker
    raised in order to promise one. Other tasks take every report, and the ledger shows the cost.
    """
    usage = Usage.of(task)
    return usage.local(1) is None or (gains(usage) and not may_wait(usage))


def may_wait(usage: Usage) -> bool:
    """Whether a batch that waits can cost a client more than the figure at the minimum."""
    return gains(usage) and usage.min_batch <= DEFAULT_MIN_BATCH


def gains(usage: Usage) -> bool:
    """Whether the minimum batch hides a client. If not, the promise is the local ε alone."""
    local = usage.local(1)
    return local is not None and _at_minimum(usage, 1) < 0.99 * local.epsilon


def keeps(trusted: FrequencyTask, successor: FrequencyTask) -> bool:
    """Whether a successor's minimum batch costs no more, from one window to ten years."""
    old, new = Usage.of(trusted), Usage.of(successor)
    return not gains(old) or all(
        _at_minimum(new, windows) <= _at_minimum(old, windows)
        for windows in (1, math.isqrt(old.year), old.year, 10 * old.year)
    )


def promised_steps(usage: Usage, windows: int) -> Steps:
    """What the task and all its successors keep to."""
    local = usage.local(1)
    if local is None or gains(usage):
        return usage.steps(usage.min_batch, windows)
    return Counter({coin(local.epsilon): windows})


@lru_cache(maxsize=1024)
def _at_minimum(usage: Usage, windows: int) -> float:
    return usage.central_epsilon(usage.min_batch, windows)
