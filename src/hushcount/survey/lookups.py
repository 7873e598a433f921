"""Looking up a text metric's items in one version's hashed answers."""

from collections.abc import Mapping, Sequence

import numpy as np

from hushcount.device.protocol.metrics import Text
from hushcount.frequency.estimation import decode
from hushcount.frequency.lookup import Floats
from hushcount.frequency.variance import noise_variance
from hushcount.survey.marginals import Version
from hushcount.survey.ratios import EVERYONE, Label, Ratios
from hushcount.survey.readings import UNSET, labels_of


class Lookup:
    """The shares of some items, by the names to show, and of unset. Groups are hashed apart."""

    def __init__(
        self, version: Version, metric: Text, items: Mapping[str, str], method: str = "joint"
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
        sums, weights, sampling = np.zeros((2, len(names))), 0.0, 0.0
        self.answers = 0
        for number in version.questions(metric):
            question, sketch = version.task.questions[number], version.sketch._answers(number)
            if not (answers := sketch.reports):
                continue
            self.answers += answers
            weight = answers / noise_variance(
                question.buckets, question.subset_size, question.p, 1, 0
            )
            if self._labels:
                counts, variances = decode(sketch, names, method)
                sums += counts * (weight / answers), variances * (weight / answers) ** 2
            weights, sampling = weights + weight, sampling + weight**2 / answers
        weights = weights or 1.0
        shares, noise = sums.reshape(2, groups, -1)[:, :, places]
        self._shares, self._noise = shares / weights, noise / weights**2
        self._sampling = sampling / weights**2 - version.finite

    def shares(self) -> Ratios:
        top, noise = (x.sum(axis=0, keepdims=True) for x in (self._shares, self._noise))

        def variance(ratio: Floats, top: Floats, bottom: Floats) -> Floats:
            return np.asarray(noise + self._sampling * top * (1 - top))

        reports = self._version.reports * bool(self.answers)
        return Ratios([EVERYONE], self._labels, reports, top, 1.0, 0.0, variance)

    def by_group(self) -> Ratios:
        """A group's size comes from other clients' answers about the `by` metric."""
        version, by = self._version, self._version.by(self._metric)
        part = version.marginal(by)
        sizes = part.shares.T
        doubt = part.noise.of_share(1, np.clip(sizes, 0, 1))

        def variance(ratio: Floats, top: Floats, bottom: Floats) -> Floats:
            own = self._noise + self._sampling * top * (1 - top)
            # Two samples of the same clients, with none in both, err in opposite directions.
            opposed = 2 * ratio * version.finite * top * (1 - bottom)
            return np.asarray(own + ratio**2 * doubt + opposed)

        reports = version.reports * bool(self.answers and part.questions)
        return Ratios(labels_of(by), self._labels, reports, self._shares, sizes, doubt, variance)


def leaders(
    versions: Sequence[Version], name: str, items: Mapping[str, str], count: int
) -> dict[str, str]:
    """The commonest of many items, by the plain estimate, which is quick however many they are."""
    if len(items) <= count:
        return dict(items)
    totals = np.zeros(len(items))
    for version in versions:
        if isinstance(metric := version.task._by_name.get(name), Text):
            shares = Lookup(version, metric, items, "plain").shares()
            totals += shares.reports * shares.top[0, : len(items)]
    listed = list(items.items())
    return dict(listed[at] for at in np.argsort(-totals, kind="stable")[:count])
