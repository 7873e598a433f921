"""Looking up a text metric's items in the hashed answers of a stack of versions."""

import hashlib
from collections.abc import Iterable, Iterator, Mapping, Sequence

import numpy as np

from hushcount.device.protocol.metrics import Value
from hushcount.frequency.buckets import Codes, codes_of
from hushcount.frequency.estimation import Decoder
from hushcount.frequency.variance import Floats, background, gain, noise_variance
from hushcount.survey.shares.marginals import Answers, Version
from hushcount.survey.shares.ratios import EVERYONE, UNSET, Label, Ratios, unit
from hushcount.survey.shares.readings import Reading
from hushcount.survey.shares.stacks import Stack, stacks_of

WORTH_SOLVING = 0.1
"""Collisions that add less than this to a variance, and so 5% to an error, are left in both."""
_FEW = 8
"""So few items cost next to nothing to solve for, and always are."""
_MOST_KEPT, _LONGEST_KEPT = 1024, 2048
_codes: dict[tuple[bytes, bytes], Codes] = {}


class _Names:
    """What is hashed for some values in every group. Each version's codes of them are kept."""

    def __init__(self, stack: Stack, values: Iterable[Value | None]) -> None:
        self.groups, values = stack.by.sizes[0] if stack.metric.by else 1, list(values)
        self._names = [stack.metric.item(x, at) for at in range(self.groups) for x in values]
        self._digest = hashlib.sha256(repr(self._names).encode()).digest()

    def __len__(self) -> int:
        return len(self._names)

    def decoder(self, version: Version, number: int) -> Decoder:
        sketch, key = version.hashed_sketch(number), (version.task.hash_seed, self._digest)
        if (codes := _codes.get(key)) is None:
            codes = codes_of(sketch.task, self._names)
            if len(_codes) >= _MOST_KEPT:
                _codes.clear()
            if len(codes) <= _LONGEST_KEPT:
                _codes[key] = codes
        return Decoder(sketch, codes)


class Lookup:
    """The shares of some items, by the names to show, and of unset. Groups are hashed apart."""

    def __init__(self, stack: Stack, items: Mapping[str, str]) -> None:
        self._stack, metric = stack, stack.metric
        self._labels = [Label("value", item) for item in items]
        self._labels += [UNSET] * (metric.default is None)
        # The default is often the heaviest item, so it is solved for even if nobody asks.
        asked = [*map(metric.read, items.values()), metric.fallback]
        values = {value: at for at, value in enumerate(dict.fromkeys(asked))}
        places = [values[value] for value in asked[: len(self._labels)]]
        names = _Names(stack, values)
        self.answers: list[Answers] = []
        sums, totals = zip(*(self._decode(x, names) for x in stack.versions), strict=True)
        weights, sampling, level, *chosen = np.array(totals).T[:, :, None, None]
        self._heard, weights = weights > 0, np.where(weights > 0, weights, 1)
        shares, noise = np.stack(sums, axis=1).reshape(2, len(sums), names.groups, -1)[..., places]
        self._shares, self._noise = shares / weights, noise / weights**2
        self._sampling = np.maximum(sampling / weights**2 - stack.finite, 0)
        self._level = level / weights**2
        self._excess, self._reach, self._drain = (x / weights for x in chosen)

    def _decode(self, version: Version, names: _Names) -> tuple[Floats, Floats]:
        """One version's counts and variances, and some totals, each weighted by its question."""
        sums, totals = np.zeros((2, len(names))), np.zeros(6)
        for number, each in _weighted(version, self._stack.metric.name):
            self.answers.append(answers := version.answers(number))
            question = version.task.questions[number]
            shape = question.buckets, question.subset_size, question.p
            if self._labels:
                decoder = names.decoder(version, number)
                solved = len(names) <= _FEW or _collides(version, number, decoder)
                counts, variances = decoder.joint() if solved else decoder.plain()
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
    for stack in (x for x in stacks_of(versions, name) if x.metric.hashed):
        names = _Names(stack, map(stack.metric.read, items.values()))
        for version in stack.versions:
            weighted = list(_weighted(version, name))
            weights = sum(each * version.answers(number).real for number, each in weighted)
            for number, each in weighted:
                counts = names.decoder(version, number).counts.reshape(names.groups, -1)
                totals += version.reports * each / weights * counts.sum(axis=0)
    listed = list(items.items())
    return dict(listed[at] for at in np.argsort(-totals, kind="stable")[:count])


def collides(versions: Sequence[Version], name: str) -> bool:
    """Whether looking up a text's common items too would narrow the intervals of the others."""
    return any(
        _collides(version, number)
        for version in versions
        if name in version.task.by_name and version.task.by_name[name].hashed
        for number, _ in _weighted(version, name)
    )


def _collides(version: Version, number: int, decoder: Decoder | None = None) -> bool:
    if number not in version.colliding:
        decoder = decoder or Decoder(version.hashed_sketch(number), np.zeros(0, np.uint64))
        version.colliding[number] = decoder.collision_part > WORTH_SOLVING
    return version.colliding[number]


def _weighted(version: Version, name: str) -> Iterator[tuple[int, float]]:
    """The questions about a text that have answers, each with the weight of its counts."""
    for number in version.layout.questions(name):
        if (answers := version.answers(number)).real:
            x = version.task.questions[number]
            # To a hashed item, a cover report is just a client with another item.
            noise = noise_variance(x.buckets, x.subset_size, x.p, answers.total, 0)
            yield number, answers.real / noise
