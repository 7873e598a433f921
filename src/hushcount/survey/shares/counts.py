"""How many events a report has on average: in all, by group and by kind."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from hushcount.device.protocol.metrics import Event
from hushcount.frequency.variance import Floats
from hushcount.survey.shares.ratios import OTHER, UNSET, Label, Ratios, pool
from hushcount.survey.shares.readings import Reading, std_devs

_COUNT = Label("count", "count")


class CountReading(Reading[Event]):
    """A stack's answers about an event's count. Its ratios are counts divided by `most`."""

    def none(self) -> Ratios:
        """The share of the reports that have no event."""
        return self._at_level(UNSET, 0)

    def full(self) -> Ratios:
        """The share of the reports whose count was clipped, or rounded up, to `max`."""
        return self._at_level(_COUNT, -1)

    def mean(self, most: int) -> Ratios:
        [part] = self._parts
        shares = part.shares[:, :, None]
        return self._mean([_COUNT], shares, shares.sum(axis=-1), shares.shape[-1], most)

    def moments(self, most: int) -> dict[Label, Floats]:
        """For `std_devs`, by group."""
        sizes = np.maximum(self._parts[0].shares.sum(axis=-1), 0)
        return self._moments(self._groups, self._sums(sizes, most))

    def _sums(self, sizes: Floats, most: int) -> Sequence[Floats]:
        """The noise on the highest levels can hide all the spread, so one error of it is added."""
        [part], worth = self._parts, np.array(self.metric.levels) / most
        squares = worth**2 - self._rounding(most)
        margin = np.sqrt(part.noise.squares * squares @ squares)
        return sizes, part.shares @ worth, np.maximum(part.shares @ squares, 0) + margin

    def _at_level(self, label: Label, level: int) -> Ratios:
        [part] = self._parts
        top, bottom = part.shares[..., [level]], part.shares.sum(axis=-1, keepdims=True)
        return self._ratios([label], part, top, bottom, part.shares.shape[-1], (1, 1))

    def _mean(
        self, labels: list[Label], shares: Floats, bottom: Floats, cells: int, most: int
    ) -> Ratios:
        """`shares` are by version, group, label and level.

        A report has one label, drawn if it has many.
        """
        [part], worth = self._parts, np.array(self.metric.levels) / most
        top, size = shares @ worth, np.clip(bottom, 1e-12, 1)
        centre = np.clip(top / size, 0, 1)
        widest = size * centre * (1 - centre)
        inward = np.clip(shares @ (worth * (1 - worth)), 0, widest)
        # Which event is the sample is a coin too: at worst each has each kind by the same chance.
        others = 1 - centre / np.maximum(centre.sum(axis=-1, keepdims=True), 1e-12)
        drawn = np.maximum(shares @ self._rounding(most), 0) + others * (size * centre - inward)
        # A few answers that agree do not show that all clients do: imagine two at the ends.
        inward = inward * size / (size + 2 * part.noise.sampling)
        return self._ratios(
            labels,
            part,
            top,
            bottom,
            cells,
            (worth.sum(), worth @ worth),
            inward=inward,
            rounding=np.minimum(drawn, widest - inward),
        )

    def _rounding(self, most: int) -> Floats:
        """The variance that rounding gave a report at each level, if counts are evenly spread."""
        gaps = np.diff(np.array(self.metric.levels, np.float64))
        added = np.convolve(gaps * (gaps**2 - 1) / 6, [1, 1]) / np.convolve(gaps, [1, 1])
        return np.asarray(added / most**2)


class KindReading(CountReading):
    """Of everyone, from a table with a row for each kind. A kind's count is 0 in other reports."""

    def mean(self, most: int) -> Ratios:
        shares = self._parts[0].shares
        bottom = shares.sum(axis=(1, 2), keepdims=True)
        return self._mean(kinds_of(self.metric), shares[:, None], bottom, shares[0].size, most)

    def moments(self, most: int) -> dict[Label, Floats]:
        """For `std_devs`, by kind."""
        kinds = kinds_of(self.metric)
        sizes = np.outer(list(map(bool, self._parts[0].questions)), np.ones(len(kinds)))
        return self._moments(kinds, self._sums(sizes, most))

    def sampled(self) -> Ratios:
        """The share of the reports whose sample is of each kind."""
        [part] = self._parts
        top, levels = part.shares[:, None, :, 1:].sum(axis=-1), part.shares.shape[-1] - 1
        bottom, labels = part.shares.sum(axis=(1, 2), keepdims=True), kinds_of(self.metric)
        return self._ratios(labels, part, top, bottom, part.shares[0].size, (levels, levels))


def kinds_of(event: Event) -> list[Label]:
    return [*(Label("value", kind) for kind in event.values), OTHER]


def mean_counts(readings: Sequence[CountReading]) -> dict[Label, dict[str, Any]]:
    """The entry of each group's count or, from `KindReading`s, of each kind's."""
    most = max(x.metric.max for x in readings)
    found = pool([x.mean(most) for x in readings])
    spreads = std_devs([x.moments(most) for x in readings])
    for column in found.estimate, found.std_error, found.low, found.high:
        column *= most
    entries = [entry for row in found.entries("estimate") for entry in row]
    labels = found.groups if found.labels == [_COUNT] else found.labels
    return {
        label: entry | {"std_dev": most * min(spreads[label], 0.5)}
        for label, entry in zip(labels, entries, strict=True)
    }
