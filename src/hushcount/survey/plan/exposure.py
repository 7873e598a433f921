"""What holds against whoever runs the servers, as figures and in a few plain sentences."""

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

from hushcount.device.protocol.mechanism import Mechanism
from hushcount.device.protocol.metrics import Metric
from hushcount.device.protocol.survey import YEAR_SECONDS, Question
from hushcount.privacy.figures import NEARLY_CERTAIN, percent_near, percent_up
from hushcount.privacy.guarantee import Guarantee, total
from hushcount.privacy.guessing import Asked, chance_of_guessing
from hushcount.survey.types.table import type_of

SPANS = {"day": 86_400, "month": 30 * 86_400, "year": YEAR_SECONDS}
_NAMED = 3
"""The most metrics with `discover` that the sentence names."""
_WORKED_OUT = 0.9
"""The chance of a right guess from which a value is said to be worked out."""


class Secret(NamedTuple):
    """Something to guess of a user, and the questions that tell of it, each with its chance."""

    metric: str
    what: str
    choices: int
    asked: tuple[tuple[Mechanism, float], ...]


@dataclass(frozen=True, kw_only=True)
class Terms:
    """What matters here of one version of a survey, or of a single task."""

    name: str
    local_epsilon: float | None
    secrets: Sequence[Secret]
    discovered: Sequence[str]
    turn_seconds: int
    reports_per_turn: int = 1
    min_batch: int = 1
    anonymous: bool = False
    central: Guarantee | None = None
    """That of a year, whatever other clients do. Only an `independent` survey has it."""


@dataclass(frozen=True)
class Guess:
    """The most often that `what` is guessed after a "day", a "month" and a "year" of reports.

    The value never changes, and is one of `choices` that are all as common, so a guess made with
    no report is right with the chance `blind`. `metric` is the one that a report tells most about.
    """

    metric: str
    what: str
    choices: int
    blind: float
    after: dict[str, float]

    @property
    def how_soon(self) -> str:
        """When linked reports can give the value away."""
        if self.after["day"] >= _WORKED_OUT:
            return "within a day"
        return "within weeks" if self.after["month"] >= _WORKED_OUT else "over time"

    @property
    def in_words(self) -> str:
        """The figures, up to the first span that leaves little doubt."""
        said = [
            f"The easiest thing to guess from reports is {self.what}.",
            f"A blind guess is right {percent_near(self.blind)} of the time.",
        ]
        for span, chance in self.after.items():
            if percent_up(chance) == NEARLY_CERTAIN:
                said.append(f"After a {span} of reports, a guess can be right almost always.")
                break
            often = f"up to {percent_up(chance)} of the time"
            said.append(f"After a {span} of reports, a guess is right {often}.")
        return " ".join(said)


@dataclass(frozen=True)
class Exposure:
    """What the operator of a deployment can learn of one user, in the worst of its versions.

    If it is `independent`, the figure to lead with is `central`, which is for a year. Otherwise it
    is `local_epsilon`, which is for a report, with the `guess`. Those two hold whoever colludes.
    `exact_text` names the metrics that are sent for discovery, which nothing randomizes.
    """

    sentence: str
    independent: bool
    anonymous: bool
    local_epsilon: float | None
    guess: Guess | None
    central: Guarantee | None
    exact_text: list[str]
    if_pooled: str
    """The sentence for servers that share what they see. With one operator, it is `sentence`."""


def exposure(versions: Sequence[Terms]) -> Exposure:
    """A promise counts only if every one of these versions makes it."""
    anonymous = all(each.anonymous for each in versions)
    exact = list(dict.fromkeys(name for each in versions for name in each.discovered))
    local = max((x.local_epsilon for x in versions if x.local_epsilon), default=None)
    guess, central = _guess(versions), _central(versions)
    pooled = sentence = _of_one_operator(guess, anonymous, exact)
    if central:
        sentence = _of_several(min(each.min_batch for each in versions), exact)
    return Exposure(sentence, bool(central), anonymous, local, guess, central, exact, pooled)


def secrets_of(metrics: Sequence[Metric], questions: Sequence[Question]) -> Iterator[Secret]:
    weight, holders = sum(x.weight for x in questions), defaultdict(set)
    mechanisms = [Mechanism(x.buckets, x.rows, x.subset_size, x.p_numerator) for x in questions]
    for number, question in enumerate(questions):
        for part in question.parts:
            holders[part].add(number)
    first = 0
    for metric in metrics:
        kind = type_of(metric)
        what, choices, groups = kind.riddle
        for parts in groups:
            numbers = sorted({number for part in parts for number in holders[first + part]})
            asked = ((mechanisms[x], questions[x].weight / weight / kind.draws) for x in numbers)
            yield Secret(metric.name, what.format(f'"{metric.name}"'), choices, tuple(asked))
        first += len(metric.sizes)


# A service is asked about the same few versions at every status and on many pages.
_chance = lru_cache(maxsize=4096)(chance_of_guessing)


def _guess(versions: Sequence[Terms]) -> Guess | None:
    def gain(secret: Secret) -> float:
        """How far one report goes from a blind guess to certainty. Near ties go to the first."""
        blind = 1 / secret.choices
        return round((_chance(secret.asked, secret.choices, 1) - blind) / (1 - blind), 9)

    if not (top := max((x for each in versions for x in each.secrets), key=gain, default=None)):
        return None
    # A version with more choices for the metric tells no more of these than its own bound.
    owns = [
        (max(alike, key=gain).asked, each)
        for each in versions
        if (alike := [x for x in each.secrets if x.what == top.what])
    ]
    after = {}
    for span, seconds in SPANS.items():
        runs = [(x, math.ceil(seconds / y.turn_seconds) * y.reports_per_turn) for x, y in owns]
        after[span] = max(_chance(asked, top.choices, reports) for asked, reports in _most(runs))
    return Guess(top.metric, top.what, top.choices, 1 / top.choices, after)


def _most(runs: Sequence[tuple[Asked, int]]) -> list[tuple[Asked, int]]:
    """Without those that have the questions of another, and ask each of them no more often."""
    kept: list[tuple[Asked, int]] = []

    def within(run: tuple[Asked, int], other: tuple[Asked, int]) -> bool:
        if run[1] > other[1] or len(run[0]) != len(other[0]):
            return False
        return all(a == b and p <= q for (a, p), (b, q) in zip(run[0], other[0], strict=True))

    for run in sorted(runs, key=lambda x: (x[1], [part for _, part in x[0]]), reverse=True):
        if not any(within(run, other) for other in kept):
            kept.append(run)
    return kept


def _central(versions: Sequence[Terms]) -> Guarantee | None:
    """A survey's versions share their turns, so its dearest counts. Surveys add up."""
    by_name: dict[str, list[Guarantee]] = defaultdict(list)
    for each in versions:
        if each.central is None:
            return None
        by_name[each.name].append(each.central)
    return total(
        Guarantee(max(x.epsilon for x in costs), max(x.delta for x in costs))
        for costs in by_name.values()
    )


def _of_one_operator(guess: Guess | None, anonymous: bool, exact: Sequence[str]) -> str:
    if guess is None:
        reads = f"can read the exact text of {_listed(exact)}"
        return f"Whoever runs the servers {reads}, and can tell who sent it."
    start = (
        "Answers are randomized and carry no id. Whoever runs the servers may still link a user's "
        "reports, as by IP address."
        if anonymous
        else "Answers are randomized. Whoever runs the servers can link a user's reports by their "
        "token."
    )
    learns = f"They can then, {guess.how_soon}, work out answers that stay the same."
    reads = f" They can also read the exact text of {_listed(exact)}." if exact else ""
    return f"{start} {learns}{reads} {guess.in_words}"


def _of_several(crowd: int, exact: Sequence[str]) -> str:
    said = (
        "Separate organisations run the servers. As long as they do not share what they see, the "
        "app's makers get a user's randomized answers with no sender."
    )
    if crowd > 1:
        said += f" Each is then hidden among those of {crowd:,} real or made-up users."
    if exact:
        said += f" The makers then read a text of {_listed(exact)} only if it is picked as common."
    return said


def _listed(names: Sequence[str]) -> str:
    shown = [f'"{name}"' for name in names[:_NAMED]]
    return _joined(shown + [f"{len(names) - _NAMED:,} more"] * (len(names) > _NAMED))


def _joined(words: Sequence[str]) -> str:
    return " and ".join(filter(None, [", ".join(words[:-1]), words[-1]]))
