"""Looking up a text metric's items in one version's hashed answers."""

from collections.abc import Mapping, Sequence

import numpy as np

from hushcount.device.protocol.metrics import Metric
from hushcount.frequency.estimation import decode
from hushcount.frequency.variance import Floats, background, gain, noise_variance
from hushcount.survey.shares.marginals import Answers, Version
from hushcount.survey.shares.ratios import EVERYONE, UNSET, Label, Ratios, unit
from hushcount.survey.shares.readings import Reading, labels_of


class Lookup:
    """The shares of some items, by the names to show, and of unset. Groups are hashed apart."""

    def __init__(
        self, version: Version, metric: Metric, items: Mapping[str, str], method: str = "joint"
    ) -> None:
        self._version, self._metric = version, metric
        self._labels = [Label("value", item) for item in items]
        self._labels += [UNSET] * (metric.default is None)
        # The default is often the heaviest item, so it is solved for even if nobody asks.
        asked = [*map(metric.read, items.values()), metric.fallback]
        values = {value: at for at, value in enumerate(dict.fromkeys(asked))}
        places = [values[value] for value in asked[: len(self._labels)]]
        groups = version.by(metric).sizes[0] if metric.by else 1
        names = [metric.item(value, group) for group in range(groups) for value in values]
        sums, weights, totals = np.zeros((2, len(names))), 0.0, np.zeros(5)
        self.questions: dict[int, Answers] = {}
        for number in version.questions(metric):
            if not (answers := version.answers(number)).real:
                continue
            self.questions[number], question = answers, version.task.questions[number]
            shape = question.buckets, question.subset_size, question.p
            # To a hashed item, a cover report is just a client with another item.
            each = answers.real / noise_variance(*shape, answers.total, 0)
            if self._labels:
                counts, variances = decode(version.sketch.question_sketch(number), names, method)
                sums += counts * each, variances * each**2
            weights += each * answers.real
            chosen = each * answers.excess
            reach = chosen / gain(*shape)
            totals += (
                each**2 * answers.real,
                each**2 * answers.doubt,
                chosen,
                reach,
                reach * background(*shape),
            )
        weights = weights or 1.0
        shares, noise = sums.reshape(2, groups, -1)[:, :, places]
        self._shares, self._noise = shares / weights, noise / weights**2
        sampling, self._level = totals[:2] / weights**2
        self._sampling = max(sampling - version.finite, 0)
        self._excess, self._reach, self._drain = totals[2:] / weights

    def shares(self) -> Ratios:
        top, noise = (x.sum(axis=0, keepdims=True) for x in (self._shares, self._noise))

        def variance(ratio: Floats, top: Floats, bottom: Floats) -> Floats:
            return np.asarray(noise + self._spread(top))

        least, most = self._honest(top, len(self._shares))
        reports, heard = self._version.reports, bool(self.questions)
        slack = top - least, most - top
        return Ratios([EVERYONE], self._labels, reports, heard, top, 1.0, 0.0, variance, slack)

    def by_group(self) -> Ratios:
        """A group's size comes from other clients' answers about the `by` metric."""
        version, by = self._version, self._version.by(self._metric)
        part, top = version.marginal(by), self._shares
        sizes = part.shares.T
        doubt = part.noise.of_share(1, np.clip(sizes, 0, 1))

        def variance(ratio: Floats, top: Floats, bottom: Floats) -> Floats:
            # Two samples of the same clients, with none in both, err in opposite directions.
            opposed = 2 * ratio * version.finite * top * (1 - bottom)
            return np.asarray(self._noise + self._spread(top) + ratio**2 * doubt + opposed)

        heard = bool(self.questions and part.questions)
        found = Ratios(
            labels_of(by), self._labels, version.reports, heard, top, sizes, doubt, variance
        )
        if not (self._excess or part.excess):
            return found
        least, most = self._honest(top, 1)
        smaller, larger = (np.transpose(x) for x in Reading.of(version, by).shares().slack)
        ratio, low, high = (
            x / np.maximum(size, 1e-12)
            for x, size in ((top, sizes), (least, sizes + larger), (most, sizes - smaller))
        )
        return found._replace(
            slack=(np.maximum(ratio - unit(low), 0), np.maximum(unit(high) - ratio, 0))
        )

    def _spread(self, top: Floats) -> Floats:
        """The variance from which clients were asked, and from not knowing how many."""
        return np.asarray(self._sampling * top * (1 - top) + self._level * top**2)

    def _honest(self, top: Floats, groups: int) -> tuple[Floats, Floats]:
        """The least and the most that a sum over this many groups can be without the excess."""
        if not self._excess:
            return top, top
        left, freed = max(1 - self._excess, 1e-12), top + groups * self._drain
        least, most = (freed - groups * self._reach) / left, freed / left
        return np.minimum(unit(least), top), np.maximum(unit(most), top)


def leaders(
    versions: Sequence[Version], name: str, items: Mapping[str, str], count: int
) -> dict[str, str]:
    """The commonest of many items, by the plain estimate, which is quick however many they are."""
    if len(items) <= count:
        return dict(items)
    totals = np.zeros(len(items))
    for version in versions:
        if (metric := version.task.by_name.get(name)) and metric.hashed:
            shares = Lookup(version, metric, items, "plain").shares()
            totals += shares.reports * shares.top[0, : len(items)]
    listed = list(items.items())
    return dict(listed[at] for at in np.argsort(-totals, kind="stable")[:count])
