"""Checking ε by experiment, on the bytes that the randomizers really make.

If some event is r times as likely for one input as for another, ε is at least ln r. A pilot
picks each distinguisher's most telling event, and fresh reports then measure it, so the search
costs no confidence. An audit can expose a leak. It cannot prove that there is none.
"""

import itertools
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.special import betaincinv

from hushcount.bulk.blocks import split
from hushcount.bulk.columns import in_lists
from hushcount.bulk.randomness import RandomStream
from hushcount.device.client.randomizer import randomize
from hushcount.device.errors import ParameterError, TaskError, whole
from hushcount.device.protocol.task import FrequencyTask
from hushcount.frequency.buckets import codes_of, hash_buckets
from hushcount.frequency.lookup import Floats
from hushcount.frequency.randomizer import randomize_items

Randomizer = Callable[[FrequencyTask, str, int], Iterable[bytes]]
"""Makes this many plaintexts of one item."""

Labels = NDArray[np.int64]

_DISTINGUISHERS = ("membership", "position", "length")


class Finding(NamedTuple):
    randomizer: str
    distinguisher: str
    lower_bound: float


@dataclass(frozen=True)
class Audit:
    """With probability `confidence`, the true ε is at least every finding's bound.

    So a `lower_bound` above the task's `epsilon` shows a leak.
    """

    epsilon: float
    lower_bound: float
    confidence: float
    trials: int
    findings: list[Finding]


def _single(task: FrequencyTask, item: str, count: int) -> Iterable[bytes]:
    return (randomize(task, item) for _ in range(count))


def _bulk(task: FrequencyTask, item: str, count: int) -> Iterable[bytes]:
    for block in randomize_items(task, itertools.repeat(item, count), RandomStream()):
        yield from split(block, task.mechanism.size)


def audit(
    task: FrequencyTask,
    *,
    trials: int = 100_000,
    confidence: float = 0.999,
    randomizers: Mapping[str, Randomizer] | None = None,
) -> Audit:
    """Bound a frequency task's ε from below, with `trials` reports for each of two inputs.

    `randomizers` defaults to the two that hushcount ships. To audit a port, map its name to a
    function of (task, item, count) that returns that many plaintexts.
    """
    if not isinstance(task, FrequencyTask):
        raise TaskError("audit takes a frequency task; discovery reports are not randomized")
    trials = whole("trials", trials, 100, 10**8)
    if not 0.5 <= confidence < 1:
        raise ParameterError("confidence must be from 0.5 to under 1, such as 0.999")
    randomizers = randomizers or {"single": _single, "bulk": _bulk}
    # A domain of one item is set against a value outside it.
    inputs = [*task.domain, task.domain[0] + "?"][:2] if task.domain else ["first", "second"]
    # Each finding rests on two one-sided intervals, and all of them must hold together.
    risk = (1 - confidence) / (2 * len(_DISTINGUISHERS) * len(randomizers))
    findings = []
    for name, randomizer in randomizers.items():
        first, second = (_observe(task, inputs, randomizer(task, x, trials)) for x in inputs)
        for distinguisher, a, b in zip(_DISTINGUISHERS, first, second, strict=True):
            findings.append(Finding(name, distinguisher, _bound(a, b, risk)))
    best = max(finding.lower_bound for finding in findings)
    return Audit(task.epsilon, best, confidence, trials, findings)


def _observe(task: FrequencyTask, inputs: list[str], plaintexts: Iterable[bytes]) -> Labels:
    """What each distinguisher sees in each report: one row of labels for each."""
    step = max(1, 2**18 // task.mechanism.size)
    return np.hstack([_labels(task, inputs, chunk) for chunk in in_lists(plaintexts, step)])


def _labels(task: FrequencyTask, inputs: list[str], plaintexts: list[bytes]) -> Labels:
    # The analyzer's reader would refuse a leaky encoding. This one takes the bytes as they come.
    layout = task.mechanism
    fitted = b"".join(each[: layout.size].ljust(layout.size, b"\0") for each in plaintexts)
    bits = np.unpackbits(np.frombuffer(fitted, np.uint8), bitorder="little")
    head, body = np.hsplit(bits.reshape(len(plaintexts), -1), [8 * layout.row_bytes])
    rows = head @ (1 << np.arange(head.shape[1]))
    membership = position = np.zeros(len(plaintexts), np.int64)
    for code in codes_of(task, inputs)[:, None]:
        true = code.astype(np.int64) if task.domain else hash_buckets(code, rows, task.buckets)
        if layout.is_bitmap:
            place = body[np.arange(len(body)), true].astype(np.int64)
        else:
            fields = body[:, : layout.set_bits].reshape(len(body), layout.subset_size, -1)
            found = fields @ (1 << np.arange(layout.bucket_bits)) == true[:, None]
            place = np.where(found.any(axis=1), found.argmax(axis=1) + 1, 0)
        membership = 2 * membership + (place > 0)
        position = (layout.subset_size + 1) * position + place
    return np.array([membership, position, list(map(len, plaintexts))])


def _bound(a: Labels, b: Labels, risk: float) -> float:
    pilot = min(len(a), len(b)) // 5
    events = np.union1d(a[:pilot], b[:pilot])
    seen = [np.bincount(np.searchsorted(events, x[:pilot]), minlength=len(events)) for x in (a, b)]
    forward = _log_ratio(seen[0], pilot, seen[1], pilot, risk)
    backward = _log_ratio(seen[1], pilot, seen[0], pilot, risk)
    if backward.max() > forward.max():
        a, b, forward = b, a, backward
    a, b, event = a[pilot:], b[pilot:], events[forward.argmax()]
    return float(_log_ratio(np.sum(a == event), len(a), np.sum(b == event), len(b), risk))


def _log_ratio(
    hits: Labels | np.integer, of: int, others: Labels | np.integer, out_of: int, risk: float
) -> Floats:
    """From the lower Clopper–Pearson limit of one rate and the upper limit of another."""
    low = np.where(hits > 0, betaincinv(hits, of - hits + 1, risk), 0)
    high = np.where(others < out_of, betaincinv(others + 1, out_of - others, 1 - risk), 1)
    return np.asarray(np.log(np.maximum(low / high, 1)))
