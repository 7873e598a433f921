"""Looking up a text metric's items in the hashed answers of a stack of versions."""

from collections.abc import Mapping, Sequence

import numpy as np

from hushcount.frequency.estimation import decode
from hushcount.frequency.variance import Floats, background, gain, noise_variance
from hushcount.survey.shares.marginals import Answers, Version
from hushcount.survey.shares.ratios import EVERYONE, UNSET, Label, Ratios, unit
from hushcount.survey.shares.readings import Reading
from hushcount.survey.shares.stacks import Stack, stacks_of


class Lookup:
    """The shares of some items, by the names to show, and of unset. Groups are hashed apart."""

    def __init__(self, stack: Stack, items: Mapping[str, str], method: str = "joint") -> None:
        self._stack, metric = stack, stack.metric
        self._labels = [Label("value", item) for item in items]
        self._labels += [UNSET] * (metric.default is None)
        # The default is often the heaviest item, so it is solved for even if nobody asks.
        asked = [*map(metric.read, items.values()), metric.fallback]
        values = {value: at for at, value in enumerate(dict.fromkeys(asked))}
        places = [values[value] for value in asked[: len(self._labels)]]
        groups = stack.by.sizes[0] if metric.by else 1
        names = [metric.item(value, group) for group in range(groups) for value in values]
        self.answers: list[Answers] = []
        sums, totals = zip(*(self._decode(x, names, method) for x in stack.versions), strict=True)
        weights, sampling, level, *chosen = np.array(totals).T[:, :, None, None]
        self._heard, weights = weights > 0, np.where(weights > 0, weights, 1)
        shares, noise = np.stack(sums, axis=1).reshape(2, len(sums), groups, -1)[..., places]
        self._shares, self._noise = shares / weights, noise / weights**2
        self._sampling = np.maximum(sampling / weights**2 - stack.finite, 0)
        self._level = level / weights**2
        self._excess, self._reach, self._drain = (x / weights for x in chosen)

    def _decode(self, version: Version, names: list[str], method: str) -> tuple[Floats, Floats]:
        """One version's counts and variances, and some totals, each weighted by its question."""
        sums, totals = np.zeros((2, len(names))), np.zeros(6)
        for number in version.layout.questions(self._stack.metric.name):
            if not (answers := version.answers(number)).real:
                continue
            self.answers.append(answers)
            question = version.task.questions[number]
            shape = question.buckets, question.subset_size, question.p
            # To a hashed item, a cover report is just a client with another item.
            each = answers.real / noise_variance(*shape, answers.total, 0)
            if self._labels:
                counts, variances = decode(version.hashed_sketch(number), names, method)
                sums += counts * each, variances * each**2
            chosen = each * answers.excess
            reach = chosen / gain(*shape)
            totals += (
                each * answers.real,
                each**2 * answers.real,
                each**2 * answers.doubt,
                chosen,
                reach,
                reach * background(*shape),
            )
        return sums, totals

    def shares(self) -> Ratios:
        top, noise = (x.sum(axis=1, keepdims=True) for x in (self._shares, self._noise))

        def variance(ratio: Floats, top: Floats, bottom: Floats) -> Floats:
            return np.asarray(noise + self._spread(top))

        least, most = self._honest(top, self._shares.shape[1])
        reports, slack = self._stack.reports, (top - least, most - top)
        return Ratios(
            [EVERYONE], self._labels, reports, self._heard, top, 1.0, 0.0, variance, slack
        )

    def by_group(self) -> Ratios:
        """A group's size comes from other clients' answers about the `by` metric."""
        stack, rows = self._stack, self._stack.rows
        part, top, noise = stack.group_sizes(), self._shares[:, rows], self._noise[:, rows]
        sizes = part.shares[:, 0, rows, None]
        doubt = part.noise.of_share(1, np.clip(sizes, 0, 1))

        def variance(ratio: Floats, top: Floats, bottom: Floats) -> Floats:
            # Two samples of the same clients, with none in both, err in opposite directions.
            opposed = 2 * ratio * stack.finite * top * (1 - bottom)
            return np.asarray(noise + self._spread(top) + ratio**2 * doubt + opposed)

        heard = self._heard & (part.noise.sampling > 0)
        found = Ratios(
            stack.groups(True), self._labels, stack.reports, heard, top, sizes, doubt, variance
        )
        suspect = self._excess > 0
        suspect[list(part.excess)] = True
        if not suspect.any():
            return found
        least, most = self._honest(top, 1)
        smaller, larger = (
            np.broadcast_to(x, part.shares.shape)[:, 0, rows, None]
            for x in Reading(stack, stack.by, [part]).shares().slack
        )
        ratio, low, high = (
            x / np.maximum(size, 1e-12)
            for x, size in ((top, sizes), (least, sizes + larger), (most, sizes - smaller))
        )
        down, up = np.maximum(ratio - unit(low), 0), np.maximum(unit(high) - ratio, 0)
        return found._replace(slack=(suspect * down, suspect * up))

    def _spread(self, top: Floats) -> Floats:
        """The variance from which clients were asked, and from not knowing how many."""
        return np.asarray(self._sampling * top * (1 - top) + self._level * top**2)

    def _honest(self, top: Floats, groups: int) -> tuple[Floats, Floats]:
        """The least and the most that a sum over this many groups can be without the excess."""
        left, freed = np.maximum(1 - self._excess, 1e-12), top + groups * self._drain
        least, most = (freed - groups * self._reach) / left, freed / left
        least, most = np.minimum(unit(least), top), np.maximum(unit(most), top)
        return np.where(self._excess, least, top), np.where(self._excess, most, top)


def leaders(
    versions: Sequence[Version], name: str, items: Mapping[str, str], count: int
) -> dict[str, str]:
    """The commonest of many items, by the plain estimate, which is quick however many they are."""
    if len(items) <= count:
        return dict(items)
    totals = np.zeros(len(items))
    for stack in stacks_of(versions, name):
        if stack.metric.hashed:
            shares = Lookup(stack, items, "plain").shares()
            totals += (shares.reports * shares.top).sum(axis=0)[0, : len(items)]
    listed = list(items.items())
    return dict(listed[at] for at in np.argsort(-totals, kind="stable")[:count])
