"""The paper's Algorithm 1 for one report, with the operating system's randomness."""

import secrets

from hushcount.protocol import hashing
from hushcount.protocol.mechanism import P_DENOMINATOR
from hushcount.protocol.task import FrequencyTask

_RANDOM = secrets.SystemRandom()


def randomize(task: FrequencyTask, item: str) -> bytes:
    """The plaintext of one report of a normalized item."""
    row = _RANDOM.randrange(task.rows)
    code = task.code(item)
    true = code if task.domain else hashing.bucket(code, row, task.buckets)
    members = [true] if _RANDOM.randrange(P_DENOMINATOR) < task.p_numerator else []
    # Drawing from m − 1 and stepping over the true bucket is uniform on the other buckets.
    others = _RANDOM.sample(range(task.buckets - 1), task.subset_size - len(members))
    members += [other + (other >= true) for other in others]
    return task.mechanism.encode(row, members)
