"""Aiming the next task's p and s at the shares that matter now."""

import dataclasses
import secrets
from collections.abc import Iterable
from fractions import Fraction
from functools import cache, partial

from hushcount.frequency.estimation import Estimate
from hushcount.frequency.planner import Plan, spend
from hushcount.frequency.search import Search
from hushcount.privacy import shuffle
from hushcount.privacy.exact import DEFAULT_DELTA, exp_below
from hushcount.protocol import sealing
from hushcount.protocol.mechanism import MAX_CELLS, MAX_PLAINTEXT_BYTES, Mechanism
from hushcount.protocol.task import DEFAULT_MIN_BATCH, FrequencyTask
from hushcount.tracking.tracker import Ranked

WORTHWHILE_GAIN = 1.1
"""A change splits a window's clients between two tasks, so a small gain is not worth it."""


def promised_epsilon(task: FrequencyTask) -> float:
    """The central ε of a task's smallest batch, if its maker raised that size to promise one.

    Holding every task to its figure at the default size would cost most of retuning's gain.
    """
    if task.min_batch <= DEFAULT_MIN_BATCH:
        return task.epsilon
    return shuffle.central_epsilon(task.mechanism, task.min_batch, DEFAULT_DELTA)


def retune(
    task: FrequencyTask,
    rows: Iterable[Estimate | Ranked],
    reports: int,
    *,
    trusted: FrequencyTask | None = None,
    max_report_bytes: int = 1024,
) -> FrequencyTask | None:
    """A successor aimed at the range of these estimates, or None if `task` is nearly as good.

    `reports` is the size of the window that they come from. If `task` is itself a successor,
    `trusted` is the one that apps ship with, whose local and promised central ε the result keeps.
    """
    shares = [min(max(row.estimate / reports, 0), 1) for row in rows if reports]
    if not shares:
        return None
    trusted, target = trusted or task, (min(shares), max(shares))
    room = max(max_report_bytes, trusted.report_bytes) - sealing.OVERHEAD

    @cache
    def aimed(low: float, high: float, epsilon: float = trusted.epsilon) -> Mechanism:
        # Buckets and rows stay, so that the sketch keeps the size that its operator chose.
        search = Search(
            epsilon=epsilon,
            clients=reports,
            target=(low, high),
            hashed=trusted.domain is None,
            buckets=trusted.buckets,
            rows=trusted.rows,
            subset_size=None,
            max_plaintext_bytes=min(room, MAX_PLAINTEXT_BYTES),
            max_cells=MAX_CELLS,
        )
        odds = trusted.mechanism.odds
        return spend(search, odds if epsilon == trusted.epsilon else exp_below(Fraction(epsilon)))

    def variance(mechanism: Mechanism, share: float) -> float:
        return Plan(mechanism, reports, target, 0, trusted.domain).variance(share)

    def regret(mechanism: Mechanism) -> float:
        return max(variance(mechanism, x) / variance(aimed(x, x), x) for x in target)

    def worthwhile(mechanism: Mechanism) -> bool:
        return regret(task.mechanism) >= WORTHWHILE_GAIN * regret(mechanism)

    if not worthwhile(aimed(*target)):
        return None
    # Larger sets gain less from shuffling. Where that would break the promise, ε gives way.
    promise = promised_epsilon(trusted), trusted.min_batch, DEFAULT_DELTA
    best = shuffle.loosest(partial(aimed, *target), trusted.epsilon, *promise)
    if not worthwhile(best):
        return None
    return dataclasses.replace(
        trusted, hash_seed=secrets.token_bytes(32), **dataclasses.asdict(best)
    )
