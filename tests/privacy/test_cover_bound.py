"""The stated δ against the true one, from the exact law of everything that a small batch shows.

A law maps a batch, as a sorted tuple of its reports, to its chance. The batch's size gives away
its total of cover, as its header does. A report is a question's number and a set of buckets.
"""

import itertools
import math
from collections import Counter
from types import SimpleNamespace

import numpy as np
import pytest
from support import ANALYZER, frequency_task

import hushcount as hc
from hushcount.privacy.accountant import account
from hushcount.privacy.cover import Cover, cover_for, mechanisms_of
from hushcount.privacy.guarantee import Guarantee
from hushcount.privacy.shuffle import Blanket, shuffled
from hushcount.privacy.usage import Usage
from hushcount.services.analyzer.ledger.costs import Record, charged

pytestmark = pytest.mark.filterwarnings("ignore::hushcount.PrivacyWarning")

DELTAS = 0.3, 0.1, 0.03, 0.01, 1e-3, 1e-5
NOTHING = {(): 1.0}


def together(*laws):
    joint = NOTHING
    for law in laws:
        grown = Counter()
        for (batch, chance), (more, its_chance) in itertools.product(joint.items(), law.items()):
            grown[tuple(sorted(batch + more))] += chance * its_chance
        joint = grown
    return joint


def answer(weighted, values):
    """One report, from a client with a bucket for each question. With None it is uniform."""
    law, whole = {}, sum(weight for _, weight in weighted)
    for number, ((used, weight), value) in enumerate(zip(weighted, values, strict=True)):
        sets = itertools.combinations(range(used.buckets), used.subset_size)
        odds = {members: float(used.odds) if value in members else 1 for members in sets}
        for members, its_odds in odds.items():
            law[((number, members),)] = weight / whole * its_odds / sum(odds.values())
    return law


def one_cover(weighted, cover):
    drawn = [(used, tickets) for (used, _), tickets in zip(weighted, cover.tickets, strict=True)]
    return answer(drawn, [None] * len(drawn))


def all_cover(weighted, cover):
    chance = float(cover.chance)
    trial = {batch: chance * x for batch, x in one_cover(weighted, cover).items()}
    return together(*[trial | {(): 1 - chance}] * cover.trials)


def records(weighted):
    """Every record that a client can have."""
    return list(itertools.product(*(range(used.buckets) for used, _ in weighted)))


def neighbours(weighted, own, *rests):
    """For each rest of a batch, its laws with any two choices of a client's `own` reports."""
    choices = itertools.combinations_with_replacement(records(weighted), own)
    sent = [together(*(answer(weighted, values) for values in choice)) for choice in choices]
    for rest in rests:
        yield from itertools.permutations([together(rest, law) for law in sent], 2)


def true_delta(pairs, epsilon):
    growth = math.exp(epsilon)
    return max(
        sum(max(0, chance - growth * second[batch]) for batch, chance in first.items())
        for first, second in pairs
    )


def worst_ratio(pairs, steps):
    """The most by which the true δ passes one that the accountant states for these steps."""
    pairs, stated = list(pairs), [account(steps, delta).guarantee for delta in DELTAS]
    if steps.total() == 1:  # Its whole curve goes into totals.
        [loss] = steps
        epsilons = np.linspace(0, 0.95 * loss.epsilon, 12)
        stated += map(Guarantee, epsilons, loss.deltas(epsilons))
    return max(true_delta(pairs, x.epsilon) / (x.delta + 1e-13) for x in stated)


def beside_fakes(weighted, cover):
    """The cover alone, with any one report, and with many copies of one."""
    alone, reports = all_cover(weighted, cover), list(one_cover(weighted, cover))
    return [alone, *(together(alone, {fakes: 1.0}) for fakes in [*reports, reports[0] * 9])]


def in_ledger(task, real, honest):
    usage = Usage.of(task)
    batch = charged(task, usage, 7, 7, real, real + 1, None, 1)
    record = Record([batch], [], (usage,), workings=SimpleNamespace(loss=shuffled))
    return record.steps_if_honest if honest else record.steps


def promised(usage):
    return usage.steps(usage.min_batch, 1)


def task_of(m, s, local, min_batch, own=1):
    return frequency_task(local, min_batch, own, buckets=m, subset_size=s)


def unlike(*questions):
    return [(task_of(m, s, local, 1).mechanism, weight) for m, s, local, weight in questions]


@pytest.mark.parametrize("own", [1, 2])
@pytest.mark.parametrize(
    "case",
    [
        (2, 1, 1, 1),
        (2, 1, 0.3, 2),
        (2, 1, 1, 12),
        (2, 1, 3, 40),
        (3, 1, 2, 9),
        (3, 2, 1, 6),
        (4, 2, 1, 3),
    ],
)
def test_one_question_whatever_the_others_send(case, own):
    task = task_of(*case, own)
    weighted = mechanisms_of(task)
    pairs = list(neighbours(weighted, own, *beside_fakes(weighted, cover_for(task))))
    assert worst_ratio(pairs, promised(Usage.of(task))) <= 1
    assert worst_ratio(pairs, in_ledger(task, real=10**6, honest=False)) <= 1


@pytest.mark.parametrize("own", [1, 2])
@pytest.mark.parametrize(
    ("questions", "min_batch"),
    [
        ([(2, 1, 2, 1), (3, 1, 2, 1)], 5),
        ([(2, 1, 2, 1), (2, 1, 0.5, 5)], 8),
        ([(2, 1, 0.7, 3), (3, 2, 1.5, 1)], 5),
        ([(2, 1, 1, 1), (2, 1, 3, 2), (2, 1, 0.2, 1)], 3),
    ],
)
def test_unlike_questions_whatever_the_others_send(questions, min_batch, own):
    weighted = unlike(*questions)
    alone, *_, flooded = beside_fakes(weighted, Cover.over(weighted, min_batch))
    usage = Usage(Blanket.mixing(weighted), own, min_batch, 100, survey=True)
    assert worst_ratio(neighbours(weighted, own, alone, flooded), promised(usage)) <= 1


def test_a_planned_survey_whatever_the_others_send(tmp_path):
    (path := tmp_path / "metrics.toml").write_text(
        'name = "app"\nclients = 1000\nepsilon = 1\nmin_batch = 4\n'
        'metrics.dark = {type = "boolean"}\nmetrics.os = {type = "choice", values = ["a", "b"]}\n'
    )
    task = hc.survey_task(hc.plan_survey(path), analyzer=ANALYZER.public)
    weighted = mechanisms_of(task)
    pairs = list(neighbours(weighted, 1, all_cover(weighted, cover_for(task))))
    assert len(weighted) == 2
    assert worst_ratio(pairs, promised(Usage.of(task))) <= 1
    assert worst_ratio(pairs, in_ledger(task, real=1000, honest=False)) <= 1


@pytest.mark.parametrize("own", [1, 2])
@pytest.mark.parametrize(("case", "others"), [((2, 1, 1, 6), 6), ((3, 1, 2, 4), 3)])
def test_honest_others_count_beside_the_cover(case, others, own):
    task = task_of(*case, own)
    weighted = mechanisms_of(task)
    cover = all_cover(weighted, cover_for(task))
    crowds = itertools.combinations_with_replacement(records(weighted), others)
    rests = [together(cover, *(answer(weighted, x) for x in crowd)) for crowd in crowds]
    pairs, stated = list(neighbours(weighted, own, *rests)), in_ledger(task, others + own, True)
    assert worst_ratio(pairs, stated) <= 1
    for delta in DELTAS:
        told = hc.privacy_spent(task, clients=others + 1, delta=delta).central
        assert told == account(stated, delta).guarantee
    assert worst_ratio(neighbours(weighted, own, cover), stated) > 1, "it needs them to be honest"


def test_the_bound_is_tight_so_that_less_cover_breaks_it():
    task = task_of(2, 1, 1, 12)
    weighted, cover, stated = mechanisms_of(task), cover_for(task), promised(Usage.of(task))

    def ratio(law):
        return worst_ratio(neighbours(weighted, 1, law), stated)

    assert 0.98 < ratio(all_cover(weighted, cover)) <= 1
    assert ratio(all_cover(weighted, Cover.over(weighted, 11))) > 1.1


@pytest.mark.parametrize(("case", "by"), [((3, 1, 0.3, 6), 1.2), ((2, 1, 0.3, 8), 1.01)])
def test_a_fixed_count_of_cover_breaks_the_bound(case, by):
    """In the second case it does so although the count is above the mean."""
    task = task_of(*case)
    weighted, cover, stated = mechanisms_of(task), cover_for(task), promised(Usage.of(task))
    fixed = together(*[one_cover(weighted, cover)] * round(cover.expected))
    assert worst_ratio(neighbours(weighted, 1, all_cover(weighted, cover)), stated) <= 1
    assert worst_ratio(neighbours(weighted, 1, fixed), stated) > by


def test_a_count_of_cover_for_each_question_breaks_the_bound():
    weighted = unlike((2, 1, 1, 1), (2, 1, 1, 1))
    told = Counter()
    for batch, chance in all_cover(weighted, Cover.over(weighted, 10)).items():
        told[(*batch, (2, tuple(number for number, _ in batch)))] = chance
    usage = Usage(Blanket.mixing(weighted), 1, 10, 100, survey=True)
    assert worst_ratio(neighbours(weighted, 1, told), promised(usage)) > 1.1
