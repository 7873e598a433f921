"""What runs leave and what turns take and clear, with no file."""

import itertools
import random
from collections import Counter
from dataclasses import replace

import pytest
from apps import ERROR, discovering

from hushcount.device.protocol.metrics import Boolean, Choice, Event, Happened, Number
from hushcount.device.record.changes import adding, happening, setting
from hushcount.device.record.span import Run, Span
from hushcount.device.record.values import Runs, Values, copied

METRICS = {
    metric.name: metric
    for metric in (
        Choice(name="os", values=("linux", "mac")),
        Choice(name="mode", values=("a", "b"), reset=True),
        Boolean(name="crashed", default=False, reset=True, by="os"),
        Boolean(name="slow", reset=True, by="mode"),
        Number(name="size", edges=("0", "9"), by="os"),
        Event(name="run", values=("x", "y"), max=8, edges=("0", "9"), by="os"),
    )
}
TRIES = 3000


@pytest.fixture
def below():
    return random.Random(1).randrange


@pytest.fixture
def save(below):
    """Each value is recorded, but for a list's one, which is added, and an event's tuple."""

    def change(metric, value):
        if isinstance(value, tuple):
            return happening(metric, *value)
        return adding(metric, *value) if isinstance(value, list) else setting(metric, value)

    def save(span, run=None, /, **calls):
        run = run or Run()
        span.save(run, {x: change(METRICS[x], value) for x, value in calls.items()}, below)
        return run

    return save


def shares(trial):
    return {key: n / TRIES for key, n in Counter(trial() for _ in range(TRIES)).items()}


def taken(span, name):
    gathered = span.gather()
    return gathered.values.get(name), gathered.groups.get(name)


def test_each_run_is_as_likely_as_another_however_often_it_saves(save):
    def trial():
        span = Span(METRICS)
        busy = save(span, size=0)
        save(span, size=2)
        save(span, crashed=True)
        save(span, size=3)
        for value in 9, 8, 7, 1:
            save(span, busy, size=value)
        assert span.kept["size"].latest == 1
        return span.gather().values["size"]

    assert shares(trial) == pytest.approx({1: 1 / 3, 2: 1 / 3, 3: 1 / 3}, abs=0.03)


def test_one_run_gives_all_the_metrics_that_every_run_recorded(save):
    def trial():
        span = Span(METRICS)
        save(span, os="linux", size=1)
        save(span, os="mac", size=2)
        return span.gather().values["os"], *taken(span, "size")

    assert set(shares(trial)) == {("linux", 1, "linux"), ("mac", 2, "mac")}


def test_a_long_run_draws_again_in_each_span(save):
    span, long = Span(METRICS), Run()

    def trial():
        save(span, long, size=1)
        save(span, size=2)
        value = span.gather().values["size"]
        span.end(long)
        return value

    assert shares(trial) == pytest.approx({1: 0.5, 2: 0.5}, abs=0.03)


def test_the_latest_value_stands_with_the_present_group_until_a_run_records(save):
    for _ in range(40):
        span = Span(METRICS)
        save(span, size=1, os="linux", crashed=True)
        span.end(save(span, size=2))
        save(span, os="mac")
        assert span.gather() == ({"size": 2, "os": "mac"}, {}, None)
        save(span, size=3)
        assert taken(span, "size") == (3, "mac")


def test_adds_sum_over_runs_and_a_record_replaces_the_sum(save):
    def trial():
        span = Span(METRICS)
        save(span, size=[1], os="linux")
        save(span, size=[2], os="mac")
        summed = taken(span, "size")
        save(span, size=5, os="bsd")
        assert taken(span, "size") == (5, "bsd")
        return summed

    assert shares(trial) == pytest.approx({(3, "linux"): 0.5, (3, "mac"): 0.5}, abs=0.03)


def test_none_clears_every_runs_value_and_its_copies_as_a_group(save):
    for _ in range(40):
        span = Span(METRICS)
        first = save(span, size=1, os="linux", crashed=True)
        save(span, size=2)
        save(span, size=None, os=None)
        assert span.gather() == ({"crashed": True}, {"crashed": None}, None)
        save(span, first, size=4)
        assert taken(span, "size") == (4, None)


def test_how_a_runs_calls_are_folded_changes_nothing(below):
    size = METRICS["size"]
    calls = setting(size, None), setting(size, 5), adding(size, 2)

    def after(changes, priority):
        span = Span(METRICS)
        span.save(Run(span=0, priority=1), {"size": setting(size, 100)}, below)
        for change in changes:
            span.save(Run(span=0, priority=priority), {"size": change}, below)
        return span.kept

    for (a, b, c), priority in itertools.product(itertools.product(calls, repeat=3), (0, 2)):
        folded = c.after(b.after(a, size, below), size, below)
        assert after([folded], priority) == after([a, b, c], priority)


def test_a_group_is_the_runs_own_or_else_the_one_that_stood(save):
    span = Span(METRICS)
    span.end(save(span, os="linux"))
    crashing = save(span, crashed=True)
    save(span, os="mac")
    assert taken(span, "crashed") == (True, "linux")
    save(span, crashing, os="bsd")
    assert taken(span, "crashed") == (True, "bsd")


def test_a_long_run_keeps_its_group_across_turns_unless_that_has_reset(save):
    span = Span(METRICS)
    long = save(span, os="linux", mode="a")
    span.end(long)
    save(span, os="mac", mode="b")
    save(span, long, crashed=True, slow=True)
    assert span.gather().groups == {"crashed": "linux", "slow": "b"}


def test_each_event_is_as_likely_to_be_the_sample_and_keeps_its_runs_group(save):
    def trial():
        span = Span(METRICS)
        busy = save(span, os="linux", run=("x", 1))
        save(span, os="mac", run=("x", 1))
        save(span, busy, run=("y", 2))
        save(span, busy, run=("y", 2))
        return taken(span, "run")

    x, y = Happened(4, "x", 1), Happened(4, "y", 2)
    expected = {(x, "linux"): 0.25, (x, "mac"): 0.25, (y, "linux"): 0.5}
    assert shares(trial) == pytest.approx(expected, abs=0.03)


@pytest.mark.parametrize(
    ("last", "since", "named"),
    [("1", "11", "1"), ("1", "22", None), ("1", "21", None), ("1", [None, "1"], None)],
)
def test_a_span_names_the_release_of_the_last_turn_and_of_every_run_since(last, since, named):
    span = Span(METRICS)
    span.join(Run(last))
    assert span.gather().release is None
    span.end(Run(last))
    for release in since:
        span.join(Run(release))
    assert span.gather().release == named


class TestDiscoverysCopy:
    SURVEY = discovering((ERROR, replace(ERROR, name="font", reset=False)))

    def values(self, below, *runs):
        values = Values(Span(self.SURVEY.by_name), Span(copied(self.SURVEY)))
        for calls in runs:
            changes = {x: setting(self.SURVEY.by_name[x], value) for x, value in calls.items()}
            values.save(run := Runs(Run()), changes, below)
            values.end(run, discovery=False)
        return values

    def test_it_draws_among_all_the_runs_since_its_own_turn(self, below):
        def trial():
            runs = ({"error": text, "font": text} for text in "abc")
            return "".join(self.values(below, *runs).gather(True).values.values())

        assert shares(trial) == pytest.approx(dict.fromkeys(["aa", "bb", "cc"], 1 / 3), abs=0.03)

    def test_its_turn_clears_only_the_copy_and_a_text_without_reset_stands(self, below):
        values = self.values(below, {"font": "old"}, {"font": "serif"})
        values.save(run := Runs(Run()), {"error": setting(ERROR, "disk")}, below)
        values.end(run, discovery=True)
        assert values.gather(True).values == {"font": "serif"}
        assert values.gather(False).values == {"font": "serif", "error": "disk"}

    def test_unsetting_a_text_reaches_it(self, below):
        values = self.values(below, {"error": "a", "font": "b"}, {"error": None, "font": None})
        assert values.gather(True).values == values.gather(False).values == {}
