"""Versions that define a metric alike, read together.

Their figures lie along the first axis of every array. So each version is still estimated apart, and
yet many cost little more than one.
"""

import itertools
from collections.abc import Collection, Sequence

import numpy as np

from hushcount.device.protocol.metrics import Metric
from hushcount.survey.shares.layouts import Table
from hushcount.survey.shares.marginals import Marginal, Version, marginal
from hushcount.survey.shares.ratios import EVERYONE, OTHER, UNSET, Label


class Stack:
    """For one metric. `groups` names the only groups of its `by` to read, unless it is None."""

    def __init__(
        self, versions: Sequence[Version], name: str, groups: Collection[str] | None = None
    ) -> None:
        self.versions, self._metrics = versions, versions[0].task.by_name
        self.metric = self._metrics[name]
        terms = np.array([(x.reports, x.finite) for x in versions])
        self.reports, self.finite = terms.T[:, :, None, None]
        labels = labels_of(self.by) if self.metric.by else []
        self.rows = [at for at, x in enumerate(labels) if groups is None or x.text in groups]
        """The places of the groups that are read, among all."""
        self._groups = [labels[at] for at in self.rows]

    @property
    def by(self) -> Metric:
        return self._metrics[str(self.metric.by)]

    def groups(self, grouped: bool) -> list[Label]:
        return self._groups if grouped else [EVERYONE]

    def marginal(self, part: int = 0, *, grouped: bool = False) -> Marginal:
        if not grouped:
            return self._table((self.metric.name, part))
        found = self._table((self.by.name, 0), (self.metric.name, part))
        return found._replace(shares=found.shares[:, self.rows])

    def divided(self, part: int) -> Marginal:
        """With a row for each cell of the metric's own `divider`, which is its last part."""
        name = self.metric.name
        return self._table((name, len(self.metric.sizes) - 1), (name, part))

    def group_sizes(self) -> Marginal:
        """The shares of all the groups that this metric is reported in.

        With `reset` those are the groups that came with its values, which only its own questions
        tell. A hashed one tells nothing of them.
        """
        own = self.metric.reset and not self.metric.hashed
        return self._table((self.by.name, 0), given_by=self.metric.name if own else None)

    def _table(self, *parts: tuple[str, int], given_by: str | None = None) -> Marginal:
        *_, rows, columns = 1, *(self._metrics[name].sizes[at] for name, at in parts)
        return marginal(self.versions, Table(parts, given_by), (rows, columns))


def stacks_of(
    versions: Sequence[Version], name: str, groups: Collection[str] | None = None
) -> list[Stack]:
    """The versions that have a metric, in their order."""
    holding = (x for x in versions if name in x.task.by_name)
    runs = itertools.groupby(holding, lambda version: version.layout.form(name))
    return [Stack(list(run), name, groups) for _, run in runs]


def labels_of(metric: Metric) -> list[Label]:
    """The shares of a metric that lists its values. For a boolean or a choice, its cells."""
    labels = [Label("value", value) for value in metric.listed]
    return labels + [OTHER] * metric.has_other + [UNSET] * (metric.default is None)
