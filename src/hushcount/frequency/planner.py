"""From ε and what an analyst cares about to a mechanism, and from that to a task."""

import dataclasses
import math
import operator
import warnings
from collections.abc import Callable
from dataclasses import dataclass, field
from fractions import Fraction
from functools import cache
from typing import Any

import numpy as np

from hushcount.bulk.columns import Items, distinct
from hushcount.device.errors import ParameterError, PrivacyWarning, whole
from hushcount.device.exact import (
    DEFAULT_DELTA,
    MAX_EPSILON,
    MIN_EPSILON,
    check_delta,
    check_epsilon,
    exp_below,
    warn_if_delta_is_large,
)
from hushcount.device.protocol import mechanism as limits
from hushcount.device.protocol import sealing
from hushcount.device.protocol.keys import PublicKey
from hushcount.device.protocol.mechanism import MAX_BUCKETS, Layout, Mechanism, largest_p_numerator
from hushcount.device.protocol.task import (
    DEFAULT_MIN_BATCH,
    DEFAULT_WINDOW_SECONDS,
    MAX_CLIENTS,
    MAX_DOMAIN_ITEMS,
    MAX_REPORTS_PER_WINDOW,
    FrequencyTask,
)
from hushcount.frequency import covering, paper
from hushcount.frequency.covering import cover_noise
from hushcount.frequency.variance import Z_95, collision_variance, largest_p, noise_variance
from hushcount.privacy import accounting, budget, shuffle
from hushcount.privacy.accounting import MAX_WINDOWS
from hushcount.privacy.cover import Cover
from hushcount.privacy.usage import Usage

DEFAULT_SKETCH_MB = 16
_CELLS_PER_MB = 2**20 // limits.CELL_BYTES

Target = float | tuple[float, float]
_ASSUMED_PAIR_SHARE = 0.1
"""F₂ / n² when sizing a sketch: as if a third of the clients had one item."""
_PAIR_SHARE_AFTER_JOINT = 0.001
"""The same once joint decoding has removed the heavy items, for weighing one m against another."""
_MIN_CELLS = 2**16
_MIN_ROWS = 16
"""With fewer, one unlucky collision decides an estimate and its error is far from normal."""
_MAX_ROWS = 65_536
_TOLERANCE = 1.002
_ROWS_WORTH_A_BYTE = 64
_NOTABLE_COVER = 0.25
"""With fewer imagined clients for each real one, a layout that suited them would gain under 1%."""


@dataclass(frozen=True)
class Search:
    """A request to the planner. `buckets`, `rows` and `subset_size` are None where free.

    `imagined` is the number of clients whose cover the layout should suit.
    """

    epsilon: float
    clients: int
    target: tuple[float, float]
    hashed: bool
    buckets: int | None
    rows: int | None
    subset_size: int | None
    max_plaintext_bytes: int
    max_cells: int
    imagined: int = 0

    def best(self) -> Layout:
        """The layout whose worst ratio to the least possible variance over the target is least.

        A layout's variance is linear in the share and the least of them is concave, so the
        worst ratio lies at an end of the range.
        """
        options = [option for m in self._bucket_counts() if (option := self._option(m))]
        if not options:
            raise ParameterError(
                "no mechanism fits these limits; allow more report bytes or sketch memory, "
                "or fix fewer of buckets, rows and subset size"
            )
        least = np.min([variances.min(axis=1) for *_, variances in options], axis=0)
        scored = []
        for m, k, sizes, variances in options:
            regret = (variances / least[:, None]).max(axis=0)
            scored.append((float(regret.min()), Layout(m, k, int(sizes[regret.argmin()]))))
        # Many layouts are equally accurate. Bytes cost every client, and rows every look-up.
        enough = _TOLERANCE * min(score for score, _ in scored)
        good = [layout for score, layout in scored if score <= enough]
        return min(good, key=lambda layout: layout.size + layout.rows / _ROWS_WORTH_A_BYTE)

    def _bucket_counts(self) -> list[int]:
        if self.buckets:
            return [self.buckets]
        useful = max(4096, 4 * (self.subset_size or 8) * math.exp(self.epsilon))
        top = int(min(useful, MAX_BUCKETS, max(2, self.max_cells // (self.rows or _MIN_ROWS))))
        grid = np.geomspace(2, top, 1 + int(16 * math.log2(top))).round().astype(int).tolist()
        return sorted({*grid, *(2**bits for bits in range(1, top.bit_length()))})

    def _option(self, m: int) -> tuple[int, int, Any, Any] | None:
        """For one m: its k, the subset sizes that fit, and their variances at both targets."""
        k = self.rows or self._rows_for(m)
        if not 0 < m * k <= self.max_cells:
            return None
        shape = Layout(m, k, 1)
        room = 8 * (self.max_plaintext_bytes - shape.row_bytes)
        most = m - 1 if m <= room else min(m - 1, room // shape.bucket_bits)
        sizes = np.array([self.subset_size]) if self.subset_size else np.arange(1, most + 1)
        if most < 1 or sizes[0] > most:
            return None
        p = largest_p(m, sizes, math.exp(self.epsilon))
        n = self.clients
        counts = n * np.array(self.target)[:, None]
        variances = noise_variance(m, sizes, p, n, counts, hashed=self.hashed)
        if self.imagined >= _NOTABLE_COVER * n:
            variances += cover_noise(m, sizes, p, self.imagined, hashed=self.hashed)
        if self.hashed:
            variances += collision_variance(m, k, _PAIR_SHARE_AFTER_JOINT * (n - counts) ** 2)
        return m, k, sizes, variances

    def _rows_for(self, m: int) -> int:
        """Enough rows for collisions to add 1% to the noise, as far as memory allows."""
        noise = 4 * math.exp(self.epsilon) / math.expm1(self.epsilon) ** 2
        cells = max(_MIN_CELLS, 100 * _ASSUMED_PAIR_SHARE * self.clients / noise)
        return min(max(_MIN_ROWS, math.ceil(cells / m)), _MAX_ROWS, self.max_cells // m)


@dataclass(frozen=True)
class Plan:
    """A mechanism, and what to expect of it with `clients` reports."""

    mechanism: Mechanism
    clients: int
    target: tuple[float, float]
    delta: float
    domain: tuple[str, ...] | None = field(repr=False)
    min_batch: int = DEFAULT_MIN_BATCH
    """The task's default. It sets the cover, whose noise is in every error here."""
    reports_per_window: int = 1
    windows: int = 1
    budget: float | None = None
    """The central ε that it was made to keep over `windows`, if any."""
    lowered_from: float | None = None
    """The ε that was asked for, if the budget would have needed too much cover to keep it."""

    @property
    def epsilon(self) -> float:
        """The true local ε, which never passes the one asked for."""
        return self.mechanism.epsilon

    @property
    def cover(self) -> float:
        """The cover reports that a batch gets on average, whatever its size."""
        return Cover.over([(self.mechanism, 1)], self.min_batch).expected

    @property
    def central_epsilon(self) -> float:
        """One window's ε against the analyzer, at `delta`, among honest `clients` and cover."""
        usage = usage_of_plan(self)
        return usage.central_epsilon(usage.crowd(self.clients), 1, self.delta)

    @property
    def theorem_1_epsilon(self) -> float | None:
        """The paper's looser figure for the same, for comparison. None if it does not apply."""
        crowd = usage_of_plan(self).crowd(self.clients)
        return shuffle.theorem_1_epsilon(self.epsilon, crowd, self.delta)

    @property
    def report_bytes(self) -> int:
        """The length of a sealed report."""
        return self.mechanism.size + sealing.OVERHEAD

    @property
    def sketch_bytes(self) -> int:
        """The memory that the sketch takes."""
        return self.mechanism.buckets * self.mechanism.rows * limits.CELL_BYTES

    @property
    def std_error(self) -> float:
        """The largest standard error over the target, once `joint` has removed collisions."""
        return math.sqrt(max(map(self.variance, self.target)))

    @property
    def worst_std_error(self) -> float:
        """The same if all other clients have one item, and the look-up does not list it."""
        m, k = self.mechanism.buckets, self.mechanism.rows
        others = 0 if self.domain else self.clients
        return max(
            math.sqrt(self.variance(share) + collision_variance(m, k, (others * (1 - share)) ** 2))
            for share in self.target
        )

    @property
    def smallest_count(self) -> int:
        """The smallest estimate whose 95% interval lies above zero."""
        # The root of f² = z²·Var(f), where the variance is linear in f.
        at_zero = Z_95**2 * self.variance(0)
        slope = (Z_95**2 * self.variance(1) - at_zero) / self.clients
        return math.ceil(slope / 2 + math.sqrt(slope**2 / 4 + at_zero))

    def variance(self, share: float) -> float:
        """The variance of the count of an item with this share of the clients, collisions aside."""
        mechanism, n = self.mechanism, self.clients
        shape = mechanism.buckets, mechanism.subset_size, mechanism.p
        hashed = self.domain is None
        cover = covering.cover_noise(*shape, self.min_batch - 1, hashed=hashed)
        return float(noise_variance(*shape, n, share * n, hashed=hashed) + cover)


def usage_of_plan(plan: Plan, window_seconds: int = DEFAULT_WINDOW_SECONDS) -> Usage:
    report = shuffle.Blanket.of(plan.mechanism)
    return Usage(report, plan.reports_per_window, plan.min_batch, window_seconds)


def plan(
    *,
    clients: int,
    epsilon: float | None = None,
    central_epsilon: float | None = None,
    target: Target | None = None,
    buckets: int | None = None,
    rows: int | None = None,
    subset_size: int | None = None,
    domain: Items | None = None,
    max_report_bytes: int | None = None,
    max_sketch_mb: float | None = None,
    rule: str = "exact",
    delta: float = DEFAULT_DELTA,
    windows: int = 1,
    reports_per_window: int = 1,
    min_batch: int = DEFAULT_MIN_BATCH,
) -> Plan:
    """Choose the mechanism with the least variance at a local ε.

    `target` is the share of clients, or the (low, high) range of shares, whose counts matter
    most. It defaults to rare items or, with a `domain`, to an even share. Whichever of `buckets`,
    `rows` and `subset_size` are given stay fixed. `rule="paper"` takes p and s from the paper's
    Lemma 1 and Algorithm 4 instead.

    Over a range of shares, the worst ratio to the least possible variance is minimised. Among
    mechanisms within 0.2% of the best, short reports and few rows win. As far as memory allows, the
    sketch is sized so that collisions add 1% to the variance if a third of the clients share an
    item.

    `central_epsilon` is a total to keep, at `delta`, for a client that sends `reports_per_window`
    in each of `windows` batches. `min_batch` is raised until it holds, and `epsilon` is lowered
    only if that would take a million cover reports a batch. With no `epsilon`, it is the largest
    that needs a minimum batch of at most `clients`.
    """
    if epsilon is None and central_epsilon is None:
        raise ParameterError("give an epsilon, or a central epsilon to work it out from")
    given = epsilon is not None
    least = whole("min_batch", min_batch, 1, MAX_CLIENTS)
    epsilon = MAX_EPSILON if epsilon is None else epsilon
    check_epsilon(epsilon)
    check_delta(delta)
    if rule not in ("exact", "paper"):
        raise ParameterError('rule must be "exact" or "paper"')
    listed = None if domain is None else tuple(distinct(domain))
    if listed is not None:
        if not 1 <= len(listed) <= MAX_DOMAIN_ITEMS:
            raise ParameterError(f"a domain lists 1 to {MAX_DOMAIN_ITEMS:,} items; or give none")
        if buckets is not None or rows is not None:
            raise ParameterError("a domain fixes buckets and rows; leave them out")
        buckets, rows = len(listed) + 1, 1
    if target is None:
        target = 1 / len(listed) if listed else 0
    search = Search(
        epsilon=float(epsilon),
        clients=whole("clients", clients, 1, budget.MAX_CLIENTS),
        target=_shares(target),
        hashed=listed is None,
        buckets=_optional("buckets", buckets, 2, limits.MAX_BUCKETS),
        rows=_optional("rows", rows, 1, limits.MAX_ROWS),
        subset_size=_optional("subset size", subset_size, 1, (buckets or limits.MAX_BUCKETS) - 1),
        max_plaintext_bytes=_plaintext_budget(max_report_bytes),
        max_cells=_cell_budget(max_sketch_mb, buckets, rows),
        # Larger subsets get less cover, but a budget would then need a larger batch.
        imagined=least - 1 if central_epsilon is None else 0,
    )
    warn_if_delta_is_large(delta, search.clients)

    windows = whole("windows", windows, 1, MAX_WINDOWS)
    reports = whole("reports per window", reports_per_window, 1, MAX_REPORTS_PER_WINDOW)

    @cache
    def at(local: float) -> Plan:
        request = dataclasses.replace(search, epsilon=local)
        mechanism = spend(request, exp_below(Fraction(local)))
        mechanism = _paper_rule(request, mechanism) if rule == "paper" else mechanism
        period = reports, windows, central_epsilon
        return Plan(mechanism, search.clients, search.target, delta, listed, least, *period)

    if central_epsilon is None:
        chosen = at(search.epsilon)
    else:
        budget.check_budget(central_epsilon)
        chosen = _within_budget(at, search.epsilon, given, central_epsilon)
    covering.require_little_cover([(chosen.mechanism, 1)], chosen.min_batch)
    return chosen


def _within_budget(at: Callable[[float], Plan], limit: float, given: bool, goal: float) -> Plan:
    """`at` plans a local ε. Unless `limit` was `given`, the clients must be crowd enough."""
    asked = at(limit)
    clients, least, windows = asked.clients, asked.min_batch, asked.windows

    def fits(local: float, size: int) -> bool:
        usage = usage_of_plan(dataclasses.replace(at(local), min_batch=size))
        return accounting.period([(usage, windows)], None, asked.delta)[0].central_epsilon <= goal

    def most(local: float) -> int:
        return max(least, covering.largest_batch([(at(local).mechanism, 1)]))

    # An even part of the budget for each report needs no shuffling, so the search starts there.
    safe = max(MIN_EPSILON, goal / (windows * asked.reports_per_window) * (1 - 1e-12))
    if not given:
        crowd = max(least, clients)
        if not (found := budget.largest_epsilon(lambda x: fits(x, crowd), safe, limit)):
            raise covering.too_few_clients(goal, windows, clients, fits)
        if crowd <= most(found):
            return dataclasses.replace(at(found), min_batch=crowd)
        limit = found
    if not (local := budget.largest_epsilon(lambda x: fits(x, most(x)), safe, limit)):
        raise covering.too_much_cover(goal, windows)
    batch = budget.fewest_clients(lambda n: fits(local, n), least, most(local))
    lowered_from = limit if given and local < limit else None
    return dataclasses.replace(at(local), min_batch=batch or most(local), lowered_from=lowered_from)


def frequency_task(
    plan: Plan,
    *,
    analyzer: PublicKey,
    name: str = "frequency",
    min_batch: int | None = None,
    window_seconds: int = DEFAULT_WINDOW_SECONDS,
    reports_per_window: int = 1,
) -> FrequencyTask:
    """Make a task from a plan, with fresh hash functions."""
    task = FrequencyTask(
        name=name,
        analyzer_key=analyzer,
        min_batch=plan.min_batch if min_batch is None else min_batch,
        window_seconds=window_seconds,
        reports_per_window=reports_per_window,
        domain=plan.domain,
        **dataclasses.asdict(plan.mechanism),
    )
    covering.require_little_cover([(plan.mechanism, 1)], task.min_batch)
    if plan.budget and task.min_batch < plan.min_batch:
        message = f"a minimum batch under {plan.min_batch:,} will not meet the central ε"
        warnings.warn(message, PrivacyWarning, stacklevel=2)
    if plan.budget and reports_per_window > plan.reports_per_window:
        message = "this many reports a window will not meet the central ε; plan with them"
        warnings.warn(message, PrivacyWarning, stacklevel=2)
    return task


def spend(search: Search, odds: Fraction) -> Mechanism:
    """The best layout, with the largest p at which e^ε stays within `odds`."""
    layout = search.best()
    p_numerator = largest_p_numerator(odds, layout.buckets, layout.subset_size)
    return Mechanism(layout.buckets, layout.rows, layout.subset_size, p_numerator)


def _optional(name: str, value: int | None, low: int, high: int) -> int | None:
    return None if value is None else whole(name, value, low, high)


def _shares(target: Target) -> tuple[float, float]:
    low, high = target if isinstance(target, tuple | list) else (target, target)
    if not 0 <= low <= high <= 1:
        raise ParameterError("a target is a share from 0 to 1, or a range of them, lowest first")
    return float(low), float(high)


def _plaintext_budget(max_report_bytes: int | None) -> int:
    if max_report_bytes is None:
        return limits.MAX_PLAINTEXT_BYTES
    if max_report_bytes <= sealing.OVERHEAD:
        raise ParameterError(f"sealing alone takes {sealing.OVERHEAD} bytes; allow a larger report")
    return min(operator.index(max_report_bytes) - sealing.OVERHEAD, limits.MAX_PLAINTEXT_BYTES)


def _cell_budget(max_sketch_mb: float | None, buckets: int | None, rows: int | None) -> int:
    limit = limits.MAX_CELLS / _CELLS_PER_MB
    if max_sketch_mb is not None and not 0 < max_sketch_mb <= limit:
        raise ParameterError(f"the sketch's memory must be above 0 and at most {limit:,.0f} MB")
    needed = (buckets or 2) * (rows or 1) / _CELLS_PER_MB
    if needed > (max_sketch_mb or limit):
        raise ParameterError(
            f"this sketch would take {needed:,.6g} MB, over the limit of "
            f"{max_sketch_mb or limit:,.6g} MB; use fewer rows or buckets"
        )
    if max_sketch_mb is None:
        # The default gives way to a size that was asked for, and leaves fixed rows some buckets.
        wanted = needed if buckets else needed * 512
        max_sketch_mb = min(max(DEFAULT_SKETCH_MB, wanted), limit)
    return int(max_sketch_mb * _CELLS_PER_MB)


def _paper_rule(search: Search, exact: Mechanism) -> Mechanism:
    low, high = search.target
    if low != high or search.subset_size:
        raise ParameterError("the paper's rule takes one target share, and sets the subset size")
    m, k = exact.buckets, exact.rows
    p = paper.lemma_1_p(search.epsilon, low, k)
    s = min(paper.algorithm_4_subset_size(search.epsilon, p, m), m - 1)
    allowed = largest_p_numerator(exp_below(Fraction(search.epsilon)), m, s)
    mechanism = Mechanism(m, k, s, min(int(p * limits.P_DENOMINATOR), allowed))
    if mechanism.size > search.max_plaintext_bytes:
        raise ParameterError("the paper's rule needs a larger report; allow more bytes")
    return mechanism
