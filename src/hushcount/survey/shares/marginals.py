"""The shares of a part's cells, from every question that holds it, and their exact covariance."""

import math
from collections import defaultdict
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np

from hushcount.device.protocol.mechanism import Mechanism
from hushcount.device.protocol.metrics import Metric
from hushcount.frequency.variance import Z_95, Floats
from hushcount.privacy.cover import cover_for
from hushcount.survey.groups import lent_parts
from hushcount.survey.sketch import SurveySketch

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
    """`shares` has a row for each group, or one row. It is all zero if there are no answers."""

    shares: Floats
    noise: Noise
    questions: dict[int, Answers]
    """The answers to each question that it draws on."""
    excess: tuple[Excess, ...] = ()


class Version:
    """One task's sketch, read a part at a time."""

    def __init__(self, sketch: SurveySketch, cohort_error: float) -> None:
        self.sketch, self.task, self.reports = sketch, sketch.task, sketch.reports
        self.finite = 1 / self.reports - cohort_error if self.reports else 0.0
        self._first = {x.metric.name: at for at, x in enumerate(self.task.parts) if not x.number}
        self._holders = defaultdict(list)
        for number, question in enumerate(self.task.questions):
            for part in question.parts:
                self._holders[part].append(number)
        self._known: dict[tuple[int, ...], Marginal] = {}
        self._weights = sum(question.weight for question in self.task.questions)
        cover = cover_for(self.task) if sketch.cover else None
        self._cover_shares = cover.shares if cover else None

    def answers(self, number: int) -> Answers:
        question = self.task.questions[number]
        total = int(self.sketch.table(number).sum(dtype=np.uint64)) // question.subset_size
        part = self._cover_shares[number] if self._cover_shares else 0.0
        chance = question.weight / self._weights
        return split_answers(total, self.reports, chance, self.sketch.cover, part)

    def by(self, metric: Metric) -> Metric:
        return self.task.by_name[str(metric.by)]

    def questions(self, metric: Metric) -> list[int]:
        """The numbers of the questions that hold a metric's first part."""
        return self._holders[self._first[metric.name]]

    def marginal(self, metric: Metric, part: int = 0, *, grouped: bool = False) -> Marginal:
        beside = (self._first[str(metric.by)],) if grouped else ()
        return self._table((*beside, self._first[metric.name] + part))

    def divided(self, metric: Metric, part: int) -> Marginal:
        """With a row for each cell of the metric's own `divider`, which is its last part."""
        first = self._first[metric.name]
        return self._table((first + len(metric.sizes) - 1, first + part))

    def group_sizes(self, metric: Metric) -> Marginal:
        """The shares of the groups that this metric is reported in.

        With `reset` those are the groups that came with its values, which only its own questions
        tell. A hashed one tells nothing of them.
        """
        if not metric.reset or metric.hashed:
            return self.marginal(self.by(metric))
        first = self._first[metric.name]
        own = {number for at in metric.measured for number in self._holders[first + at]}
        return self._combine((self._first[str(metric.by)],), sorted(own))

    def is_lent(self, metric: Metric) -> bool:
        """Whether it is asked only as the group of a metric with `reset`."""
        return not metric.hashed and not self._own_questions((self._first[metric.name],))

    def _table(self, parts: tuple[int, ...]) -> Marginal:
        if parts not in self._known:
            numbers = self._own_questions(parts) or self._holders[parts[-1]]
            self._known[parts] = self._combine(parts, numbers)
        return self._known[parts]

    def _own_questions(self, parts: tuple[int, ...]) -> list[int]:
        """Those that hold these parts, the last of them with its metric's own value."""
        return [
            number
            for number in self._holders[parts[-1]]
            if parts[0] in (held := self.task.questions[number].parts)
            and not self.task.parts[held[0]].metric.hashed
            and parts[-1] not in lent_parts(self.task.parts, held)
        ]

    def _combine(self, parts: tuple[int, ...], numbers: Iterable[int]) -> Marginal:
        """Weigh the questions by their variance for even shares, which no answer can move."""
        shares = np.zeros([self.task.parts[at].cells for at in parts])
        cells, weights, noise, used, excess = shares.size, 0.0, np.zeros(6), {}, []
        for number in numbers:
            question = self.task.questions[number]
            held = self.task.parts_in(question)
            if parts[0] not in question.parts or held[0].metric.hashed:
                continue
            if not (answers := self.answers(number)).real:
                continue
            table = self.sketch.table(number).reshape([part.cells for part in held])
            axes = [question.parts.index(at) for at in parts]
            counts = np.einsum(table.astype(np.float64), range(table.ndim), axes)
            own = _question_noise(question, cells, answers)
            weight = 1 / own.variance(1, 1, 1 / cells, 1 / cells)
            # Cover falls evenly on the cells, so it drops out of their distances from the mean.
            centred = (counts - counts.mean()) / ((question.p - question.q) * answers.real)
            shares += weight * (1 / cells + centred)
            noise += np.array(own[:6]) * weight**2
            weights += weight
            used[number] = answers
            if answers.excess:
                excess.append((weight * answers.excess / answers.real, question))
        shares = shares.reshape(-1, shares.shape[-1])
        if not used:
            return Marginal(shares, Noise(), used)
        combined = Noise(*(noise / weights**2).tolist())
        return Marginal(
            shares / weights,
            combined._replace(finite=min(self.finite, combined.sampling)),
            used,
            tuple(Excess(part / weights, x, x.buckets // cells) for part, x in excess),
        )


def _question_noise(mechanism: Mechanism, cells: int, answers: Answers) -> Noise:
    """The covariance of one question's estimates of this many cells."""
    m, repeats = mechanism.buckets, mechanism.buckets // cells
    one = Noise(*(x / answers.real for x in answer_noise(mechanism, repeats)))
    chance, gain = mechanism.subset_size / m, (mechanism.p - mechanism.q) * answers.real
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
    m, s, p, q = mechanism.buckets, mechanism.subset_size, mechanism.p, mechanism.q
    with_true = p * (s - 1) / (m - 1) - p * q
    between = (s - 1) * (s - 2 * p) / ((m - 1) * max(m - 2, 1)) - q * q
    cross, gain = 2 * (with_true - between), (p - q) ** 2
    return Noise(
        squares=(q * (1 - q) - between) * repeats / gain,
        total=between * repeats**2 / gain,
        own=(p * (1 - p) - q * (1 - q) - cross) / gain,
        cross=cross * repeats / gain,
        sampling=1.0,
    )
