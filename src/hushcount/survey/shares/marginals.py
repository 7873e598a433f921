"""The shares of a part's cells, from every question that holds it, and their exact covariance."""

import copy
import math
from collections import defaultdict
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from hushcount.device.protocol.mechanism import Mechanism
from hushcount.frequency.sketch import Sketch
from hushcount.frequency.variance import Z_95, Floats
from hushcount.survey.shares.layouts import Table, layout_of
from hushcount.survey.sketch import SurveySketch

_FEW = 128
"""Python adds fewer cells than this more quickly than NumPy starts."""
_SURPRISE = math.log(1e6)
"""Honest clients pass Bernstein's bound at this less than once in a million."""


class Answers(NamedTuple):
    """Only `total` is seen. `real` is an estimate, and `doubt` is its variance."""

    total: int
    real: float
    doubt: float
    due: float
    """The real answers that the question's chance would bring."""
    excess: float = 0.0
    """The most that may come from clients who chose the question, or 0 if nothing shows any."""


def split_answers(total: int, reports: int, chance: float, cover: int, part: float) -> Answers:
    """Each report drew the question with this `chance`, and each of the cover with this `part`."""
    due, seen = reports * chance, total - cover * part
    of_due, of_seen = due * (1 - chance), cover * part * (1 - part)
    both, least, most = of_due + of_seen, max(total - cover, 0), min(total, reports)
    if seen - due > _SURPRISE / 3 + math.sqrt(_SURPRISE**2 / 9 + 2 * _SURPRISE * both):
        # Those who chose are among the reports too, and so had raised what was due.
        real, excess = min(seen, most), (seen - due + Z_95 * math.sqrt(both)) / (1 - chance)
        return Answers(total, real, of_seen, due, min(excess, real))
    trust = of_due / both if both else 1.0
    real = min(max(due + trust * (seen - due), least), most)
    return Answers(total, real, trust * of_seen, due)


class Noise(NamedTuple):
    """A table's covariance, in seven numbers. docs/mathematics.md derives them.

    The first four are the mechanism's and the cover's. `sampling` is 1/nⱼ and `finite` is 1/N.
    `level` comes of not knowing nⱼ.
    """

    squares: Any = 0.0
    total: Any = 0.0
    own: Any = 0.0
    cross: Any = 0.0
    sampling: Any = 0.0
    level: Any = 0.0
    finite: Any = 0.0

    def variance(self, total: Any, squares: Any, mean: Any, power: Any, drawn: Any = 0) -> Any:
        """Of Σ w·share, given Σ w and Σ w² over the cells, and the mean w and w² of the clients.

        `drawn` is the part of their variance that comes from a client's own draw of a cell.
        """
        mechanism = self.squares * squares + self.own * power
        mechanism = (
            mechanism + (self.total * total + self.cross * mean) * total + self.level * mean**2
        )
        return mechanism + (self.sampling - self.finite) * (power - mean**2) + self.finite * drawn

    def of_share(self, cells: Any, share: Any) -> Any:
        """The variance of the sum of this many cells."""
        return np.maximum(self.variance(cells, cells, share, share), 0)


class Excess(NamedTuple):
    """The `part` of an estimate that may rest on answers which were chosen to move it."""

    part: float
    mechanism: Mechanism
    repeats: int = 1

    def reach(self, cells: Any) -> Any:
        """The most that they can have added to the sum of this many cells."""
        x, buckets = self.mechanism, cells * self.repeats
        return self.part * (np.minimum(buckets, x.subset_size) - buckets * x.q) / (x.p - x.q)

    def drain(self, cells: Any) -> Any:
        """The most that they can have taken from it, by leaving those cells out."""
        return (
            self.part
            * cells
            * self.repeats
            * self.mechanism.q
            / (self.mechanism.p - self.mechanism.q)
        )


class Marginal(NamedTuple):
    """One table in several versions. Every array has the versions along its first axis."""

    shares: Floats
    """For each version, a row for each group, or one row. All are zero if it has no answers."""
    noise: Noise
    questions: Sequence[dict[int, Answers]]
    """For each version, the answers to each question that it draws on."""
    excess: dict[int, list[Excess]]
    """By the places of the versions that have any."""


class _Known(NamedTuple):
    """One table in one version."""

    shares: Floats
    noise: Floats
    questions: dict[int, Answers]
    excess: list[Excess]


class Version:
    """One task's sketch, read a part at a time.

    `hashed` gives a hashed question's cells by its number, if the sketch does not hold them.
    """

    def __init__(
        self, sketch: SurveySketch, cohort_error: float, hashed: Callable[[int], Any] | None = None
    ) -> None:
        self.sketch, self.task, self.reports = sketch, sketch.task, sketch.reports
        self.layout, self._hashed = layout_of(self.task), hashed or sketch.table
        self.finite = 1 / self.reports - cohort_error if self.reports else 0.0
        self.known: dict[Table, _Known] = {}
        self._answers: dict[int, Answers] = {}
        self.colliding: dict[int, bool] = {}
        """By hashed question, whether its collisions are worth solving for, once that is known."""

    def answers(self, number: int) -> Answers:
        if number not in self._answers:
            layout, cover = self.layout, self.sketch.cover
            cells = (self._hashed if number in layout.hashed else self.sketch.table)(number)
            held = sum(cells.tolist()) if len(cells) < _FEW else int(cells.sum(dtype=np.uint64))
            total, chance = held // layout.mechanisms[number][0], layout.chances[number]
            part = layout.cover_shares[number] if cover else 0.0
            self._answers[number] = split_answers(total, self.reports, chance, cover, part)
        return self._answers[number]

    def hashed_sketch(self, number: int) -> Sketch:
        sketch = copy.copy(self.layout.blank(number))
        sketch.cells = self._hashed(number).reshape(sketch.task.rows, -1)
        sketch.reports = self.answers(number).total
        return sketch


def marginal(versions: Sequence[Version], table: Table, shape: tuple[int, int]) -> Marginal:
    """The table must have this `shape` in all the versions."""
    if missing := [x for x in versions if table not in x.known]:
        _combine(missing, table, shape)
    shares, noise, questions, excess = zip(*(x.known[table] for x in versions), strict=True)
    return Marginal(
        np.array(shares),
        Noise(*np.array(noise).T[:, :, None, None]),
        questions,
        {at: its for at, its in enumerate(excess) if its},
    )


def _combine(versions: Sequence[Version], table: Table, shape: tuple[int, int]) -> None:
    """Weigh each version's questions by their variance for even shares, which no answer can move.

    The questions of one shape are worked on together, whichever versions they are from.
    """
    cells, count = shape[0] * shape[1], len(versions)
    used: list[dict[int, Answers]] = [{} for _ in versions]
    alike, terms = defaultdict(list), defaultdict(list)
    for at, version in enumerate(versions):
        layout, held = version.layout, version.sketch.cells
        for number, form in layout.sources(table):
            if (answers := version.answers(number)).real:
                used[at][number] = answers
                alike[form].append(held[layout.starts[number] : layout.starts[number + 1]])
                terms[form].append((at, number, *layout.mechanisms[number], *answers))
    shares, noise, weights = np.zeros((count, cells)), np.zeros((count, 7)), np.zeros((count, 1))
    excess: list[list[Excess]] = [[] for _ in versions]
    if alike:
        counts = np.concatenate([_counts(tables, *form) for form, tables in alike.items()])
        buckets = np.array([len(x) for tables in alike.values() for x in tables])
        owners, numbers, s, p, q, *rest = np.array([x for its in terms.values() for x in its]).T
        owners, heard = owners.astype(np.intp), Answers(*rest)
        own = _question_noise(buckets, s, p, q, cells, heard)
        weight = 1 / own.variance(1, 1, 1 / cells, 1 / cells)
        # Cover falls evenly on the cells, so it drops out of their distances from the mean.
        counts -= counts.sum(axis=1, keepdims=True) / cells
        centred = counts / ((p - q) * heard.real)[:, None]
        order, answered = owners.argsort(kind="stable"), np.flatnonzero(list(map(len, used)))
        firsts = owners[order].searchsorted(answered)
        weights[answered, 0] = np.add.reduceat(weight[order], firsts)
        part = weight[:, None] / weights[owners]
        shares[answered] = np.add.reduceat((part * (1 / cells + centred))[order], firsts)
        noise[answered, :6] = np.add.reduceat((np.array(own[:6]).T * part**2)[order], firsts)
        noise[answered, 6] = np.minimum(
            [versions[x].finite for x in answered.tolist()], noise[answered, 4]
        )
        for row in np.flatnonzero(rest[-1]):
            question = versions[owners[row]].task.questions[int(numbers[row])]
            chosen = float(part[row, 0] * rest[-1][row] / rest[1][row])
            excess[owners[row]].append(Excess(chosen, question, question.buckets // cells))
    found = map(_Known, shares.reshape(count, *shape), noise, used, excess)
    for version, known in zip(versions, found, strict=True):
        version.known[table] = known


def _counts(tables: list[Any], cells: tuple[int, ...], axes: tuple[int, ...]) -> Floats:
    """A row for each question's table, summed over the parts that are not at `axes`."""
    counts: Any = np.array(tables, np.float64).reshape(-1, *cells)
    every: Any = range(counts.ndim)
    kept: Any = [0, *(at + 1 for at in axes)]
    return np.asarray(np.einsum(counts, every, kept)).reshape(len(tables), -1)


def _question_noise(m: Any, s: Any, p: Any, q: Any, cells: int, answers: Answers) -> Noise:
    """The covariance of some questions' estimates of this many cells."""
    repeats = m // cells
    one = Noise(*(x / answers.real for x in _answer_noise(m, s, p, q, repeats)))
    chance, gain = s / m, (p - q) * answers.real
    cover = (answers.total - answers.real) * chance * (1 - chance) * m / (m - 1) / gain**2 * repeats
    # A wrong count of the real answers stretches every share's distance from the even one.
    level = answers.doubt / answers.real**2
    return one._replace(
        squares=one.squares + cover,
        total=one.total - cover / cells + level / cells**2,
        cross=one.cross - 2 * level / cells,
        level=level,
    )


def answer_noise(mechanism: Mechanism, repeats: int = 1) -> Noise:
    """The covariance of one answer's estimates, each of which adds up `repeats` buckets."""
    x = mechanism
    return Noise(*map(float, _answer_noise(x.buckets, x.subset_size, x.p, x.q, repeats)))


def _answer_noise(m: Any, s: Any, p: Any, q: Any, repeats: Any) -> Noise:
    with_true = p * (s - 1) / (m - 1) - p * q
    between = (s - 1) * (s - 2 * p) / ((m - 1) * np.maximum(m - 2, 1)) - q * q
    cross, gain = 2 * (with_true - between), (p - q) ** 2
    return Noise(
        squares=(q * (1 - q) - between) * repeats / gain,
        total=between * repeats**2 / gain,
        own=(p * (1 - p) - q * (1 - q) - cross) / gain,
        cross=cross * repeats / gain,
        sampling=1.0,
    )
