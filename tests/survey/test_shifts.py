"""Shifts in a figure: on plain series, and on the results of an app whose users come and go."""

from dataclasses import replace

import numpy as np
import pytest
from surveys import sketch_of, survey

import hushcount as hc
from hushcount.device.protocol.metrics import Boolean, Choice, Number
from hushcount.survey.answers.rows import load_clients
from hushcount.survey.ramps import Series, ramps_of
from hushcount.survey.shifts import Period, release_behind, shifts_of

DAYS = np.arange(56.0)
WEEKDAYS = np.eye(7)[DAYS.astype(int) % 7]


def ramps(levels, seed, wobble=1):
    """Noise is twice as large at weekends, when the figure is also far higher."""
    weekend = WEEKDAYS[:, 5:].sum(axis=1)
    noise = np.random.default_rng(seed).normal(size=len(DAYS)) * (1 + weekend) * wobble
    values = levels + 20 * weekend + noise
    return ramps_of(Series(DAYS, values, (1 + weekend) ** 2, 0 * DAYS, WEEKDAYS), 0.05)


def test_at_most_one_steady_series_in_twenty_has_a_shift():
    assert 0.01 < np.mean([bool(ramps(0, seed)) for seed in range(1000)]) <= 0.05


def test_a_series_that_wobbles_more_than_its_noise_seldom_has_one():
    assert np.mean([bool(ramps(0, seed, wobble=3)) for seed in range(500)]) < 0.1


@pytest.mark.parametrize(
    ("start", "end", "size"), [(29, 30, 2.5), (3, 4, 5), (52, 53, 6), (20, 36, 3), (9, 45, 8)]
)
def test_a_shift_is_found_with_a_span_that_holds_it(start, end, size):
    levels = size * np.clip((DAYS - start) / (end - start), 0, 1)
    found = [x[0] for seed in range(100) if len(x := ramps(levels, seed)) == 1]
    assert len(found) >= 90
    assert np.mean([x.since <= (start + end) / 2 <= x.until for x in found]) >= 0.95
    assert np.mean([abs(x.after - x.before - size) < 2.5 * x.std_error for x in found]) > 0.8
    assert np.median([x.middle for x in found]) == pytest.approx((start + end) / 2, abs=1.5)
    if end - start == 1:
        assert np.median([x.until - x.since for x in found]) <= 10
        assert np.mean([x.gradual for x in found]) < 0.1
    elif size > 5:
        assert all(x.gradual for x in found)


def test_a_fault_and_its_mending_are_two_shifts():
    rise, fall = ramps(12 * ((DAYS >= 21) & (DAYS < 25)), 0)
    assert (rise.since, rise.until, fall.since, fall.until) == (20, 21, 24, 25)
    assert rise.after == fall.before == pytest.approx(rise.before + 12, abs=2)
    assert fall.after == pytest.approx(rise.before, abs=1)


APP = Boolean(name="win", default=False), Number(name="ms", edges=("0", "1", "4"), by="win")
TASK = survey(APP, [(0, 1)], epsilon=8, window_seconds=86_400)


def period(task, day, clients, seed=0):
    sketch = sketch_of(task, clients, 100 * seed + day)
    sketch.note_windows((day, day), sketch.reports)
    results = hc.estimate_survey(sketch, metrics=task.metrics[-1].name).metrics[0]
    return Period({day: sketch.reports}, [task], results)


def life(seed, days=21, slower=lambda day: 0):
    """Users keep their values and are slowly replaced. Only the slow ones come at weekends."""
    random, periods = np.random.default_rng(seed), []
    win, ms, keen = random.random((3, 800))
    for day in range(days):
        gone = random.random(800) < 0.05
        win[gone], ms[gone] = random.random((2, gone.sum()))
        here = (random.random(800) < 0.8) & ((ms > 0.4) | (day % 7 < 5))
        values = 2 * ms + ((win < 0.5) & (keen < slower(day)))
        data = {"win": win[here] < 0.5, "ms": values[here].round(1)}
        periods.append(period(TASK, day, load_clients(APP, data), seed))
    return periods


def test_turnover_and_a_weekly_rhythm_seldom_make_a_shift():
    assert sum(bool(shifts_of(life(seed))) for seed in range(40)) <= 3


def test_a_rollout_that_slows_one_group_is_told_of_that_group():
    found = shifts_of(life(0, 28, lambda day: (day - 10) / 8))
    assert [(x["group"], x["figure"]) for x in found] == [("true", "mean"), (None, "mean")]
    assert (found[0]["direction"], found[0]["is_share"]) == ("rising", False)
    assert 7 <= found[0]["earliest"] <= 14 <= found[0]["latest"] <= 21
    assert found[0]["after"] - found[0]["before"] == pytest.approx(1, abs=0.15)


def test_listing_a_value_is_no_shift_and_a_later_one_is_still_found():
    old = survey((Choice(name="os", values=("a", "c")),), epsilon=8)
    new = survey((replace(old.metrics[0], values=("a", "b", "c")),), epsilon=8)
    users, later = ([{"os": x} for x in its] * 300 for its in ("abc", "acc"))
    periods = [period(old if day < 5 else new, day, users) for day in range(10)]
    assert shifts_of(periods, first=-(10**6)) == []
    periods += [period(new, day, later) for day in range(10, 15)]
    found = shifts_of(periods, first=-(10**6))
    told = {(x["value"], x["direction"], x["earliest"], x["latest"]) for x in found}
    assert told == {("b", "falling", 10, 10), ("c", "rising", 10, 10)}


def test_no_shift_rests_on_a_metrics_first_days_and_a_later_one_is_still_found():
    task = survey((Boolean(name="crashed", default=False),), epsilon=8, window_seconds=86_400)
    crashes = [0, 30] + [150] * 18 + [400] * 10
    users = [[{"crashed": at < count} for at in range(1000)] for count in crashes]
    periods = [period(task, 100 + day, its) for day, its in enumerate(users)]
    assert shifts_of(periods[:20]) == []
    [shift] = shifts_of(periods)
    assert (shift["window"], shift["before"]) == (120, pytest.approx(0.15, abs=0.02))
    # The same days of a metric that is older are a real shift.
    assert [x["direction"] for x in shifts_of(periods[:20], first=50)] == ["rising"]


def test_a_release_that_was_there_from_the_first_day_did_not_grow():
    shares = {day: {"2": 0.6} for day in range(5, 9)}
    assert release_behind({"earliest": 5, "latest": 7}, shares, {"2": 5})["release"] is None


@pytest.mark.parametrize("days", [0, 1, 2, 3, 7])
def test_a_first_week_cannot_tell_a_shift_from_a_weekend(days):
    assert shifts_of(life(0, days, lambda day: day >= 2)) == []


@pytest.mark.parametrize(
    ("span", "release", "began"),
    [
        ((9, 12), "2", True),
        ((12, 14), "2", False),
        ((30, 34), None, False),
        ((20, 20), None, False),
    ],
)
def test_a_release_is_named_only_if_its_share_grew(span, release, began):
    spread = {day: min(max(day - 9, 0) / 8, 0.97) for day in range(40)}
    shares = {x: {"1": 1 - its, "2": its, "3": 0.02 * (x >= 20)} for x, its in spread.items()}
    found = release_behind({"earliest": span[0], "latest": span[1]}, shares, {"2": 10, "3": 20})
    assert found == {"release": release, "release_began": began}
