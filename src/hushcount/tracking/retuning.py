"""Aiming the next task's p and s at the shares that matter now."""

import dataclasses
import secrets
from collections.abc import Iterable
from fractions import Fraction
from functools import cache

from hushcount.device.exact import MIN_EPSILON, exp_below
from hushcount.device.protocol import sealing
from hushcount.device.protocol.mechanism import MAX_CELLS, MAX_PLAINTEXT_BYTES, Mechanism
from hushcount.device.protocol.succession import MAX_BATCH_GROWTH
from hushcount.device.protocol.task import FrequencyTask
from hushcount.frequency.estimation import Estimate
from hushcount.frequency.planner import Plan, spend
from hushcount.frequency.search import Search
from hushcount.privacy import budget, promise
from hushcount.tracking.tracker import Ranked

WORTHWHILE_GAIN = 1.1
"""A change splits a window's clients between two tasks, so a small gain is not worth it."""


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
    `trusted` is the one that apps ship with, whose promise the result keeps: its local ε, and
    the central ε of its minimum batch.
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

    def successor(epsilon: float, min_batch: int) -> FrequencyTask:
        shape = dataclasses.asdict(aimed(*target, epsilon))
        return dataclasses.replace(trusted, min_batch=min_batch, **shape)

    # Larger sets gain less from shuffling. To keep the promise the minimum batch rises, as far as
    # the traffic is sure to fill it, and after that ε gives way.
    most = max(trusted.min_batch, min(MAX_BATCH_GROWTH * trusted.min_batch, reports // 4))
    epsilon: float | None = trusted.epsilon
    least = budget.fewest_clients(
        lambda n: promise.keeps(trusted, successor(trusted.epsilon, n)), trusted.min_batch, most
    )
    if least is None:
        epsilon = budget.largest_epsilon(
            lambda local: promise.keeps(trusted, successor(local, most)),
            max(MIN_EPSILON, trusted.epsilon / 2),
            trusted.epsilon,
        )
    if epsilon is None or not worthwhile((best := successor(epsilon, least or most)).mechanism):
        return None
    return dataclasses.replace(best, hash_seed=secrets.token_bytes(32))
