import random
from collections import Counter, defaultdict
from dataclasses import replace
from datetime import UTC, datetime, timedelta

import pytest
from surveys import survey

from hushcount.device.protocol.check_in import OLDER, CheckIn
from hushcount.device.protocol.metrics import Boolean
from hushcount.survey.users import OTHER_RELEASES, keys_of, of_release, users_of

DAY, EVER = 86_400, 2**53
TASK = replace(survey((Boolean(name="dark"),), [(0,)]), window_seconds=DAY)
MONDAY = 20_514  # 2026-03-02


def day_of(seconds):
    return datetime.fromtimestamp(seconds, UTC).date()


def monday_of(day):
    return day - timedelta(days=day.weekday())


def app(task=TASK, days=101, installs=150):
    """Each window's totals, and who uploaded on which date. The flags are worked out from dates."""
    rng, totals, visits = random.Random(1), defaultdict(Counter), []
    windows = days * DAY // task.window_seconds
    for user in range(installs):
        born = seen = None
        for step in range(rng.randrange(windows), windows):
            if rng.random() < 0.3:
                window = task.calendar.window_at(MONDAY * DAY) + step
                when = task.calendar.start_of(window) + rng.randrange(task.window_seconds)
                day = day_of(when)
                born = born or day
                age = min((monday_of(day) - monday_of(born)).days // 7, OLDER)
                check_in = CheckIn(
                    "1.10" if user % 4 == 0 else "1.9",
                    seen is None,
                    seen is None or seen.month != day.month,
                    age if seen is None or monday_of(seen) != monday_of(day) else None,
                )
                totals[window].update(keys_of(check_in, when))
                visits.append((user, day, born, window))
                seen = day
    return dict(totals), visits


def distinct(visits, period):
    return Counter(f"{start}T00:00:00Z" for _, start in {(x[0], period(x[1])) for x in visits})


def active(periods):
    return {x["start"]: x["active"] for x in periods if x["active"]}


@pytest.mark.parametrize("calendar", [(DAY, 0), (DAY, 7 * 3600), (6 * 3600, 0)])
def test_weeks_months_and_retention_are_exact(calendar):
    task = replace(TASK, window_seconds=calendar[0], window_offset=calendar[1])
    totals, visits = app(task)
    found = users_of(task, totals, 0, EVER)
    assert {x["window"]: x["active"] for x in found["windows"]} == Counter(x[3] for x in visits)
    assert sum(x["new"] for x in found["windows"]) == len({x[0] for x in visits})
    assert active(found["weeks"]) == distinct(visits, monday_of)
    assert active(found["months"]) == distinct(visits, lambda day: day.replace(day=1))
    back = Counter(
        (f"{cohort}T00:00:00Z", (week - cohort).days // 7)
        for _, cohort, week in {(x[0], monday_of(x[2]), monday_of(x[1])) for x in visits}
    )
    told = {(x["cohort"], age): n for x in found["retention"] for age, n in enumerate(x["active"])}
    assert +Counter(told) == {key: n for key, n in back.items() if key[1] < OLDER}
    assert all(x["installs"] == x["active"][0] for x in found["retention"])
    assert any("do not add up" in note for note in found["notes"]) == (calendar[0] < DAY)


def test_a_period_that_the_range_cuts_is_whole_and_a_running_one_says_so():
    totals, _ = app()
    whole = users_of(TASK, totals, 0, EVER)
    assert [x["complete"] for x in whole["weeks"]] == [True] * 14 + [False]
    assert [x["complete"] for x in whole["months"]] == [True] * 3 + [False]
    weeks = [(len(x["active"]), x["complete_weeks"]) for x in whole["retention"]]
    assert weeks[:4] + weeks[-1:] == [(13, 13), (13, 13), (13, 12), (12, 11), (1, 0)]
    cut = users_of(TASK, totals, MONDAY + 31, MONDAY + 36)
    assert [x["window"] - MONDAY for x in cut["windows"]] == [*range(31, 37)]
    assert (cut["weeks"], cut["months"]) == (whole["weeks"][4:6], whole["months"][1:2])
    assert cut["retention"] == whole["retention"][4:6]
    assert cut["releases"] == cut["windows"][-1]["releases"] != whole["releases"]


def test_a_period_whose_beginning_is_erased_is_left_out():
    totals, _ = app()
    whole, erased = users_of(TASK, totals, 0, EVER), MONDAY + 15
    found = users_of(TASK, {x: totals[x] for x in totals if x > erased}, 0, EVER, erased=erased)
    for key, gone in ("weeks", 3), ("months", 1), ("retention", 3):
        assert found[key] == whole[key][gone:]
    assert "erased" in found["notes"][0]


def test_uploads_with_no_check_in_count_in_their_window_alone():
    def totals(window, *check_ins):
        return Counter(key for x in check_ins for key in keys_of(x, window * DAY))

    named = [CheckIn(x, False, True, OLDER) for x in ("1.9", "dev", "1.10", "1.10", None)]
    later = totals(MONDAY + 7, None, None, *named) + Counter({"active": 1, OTHER_RELEASES: 1})
    found = users_of(TASK, {MONDAY: totals(MONDAY, None), MONDAY + 7: later}, 0, EVER)
    assert [(x["active"], x["unchecked"]) for x in found["windows"]] == [(1, 1), (8, 2)]
    assert [(x["start"][:10], x["active"], x["unchecked"]) for x in found["weeks"]] == [
        ("2026-03-09", 5, 2)
    ]
    shares = [(x["release"], x["share"]) for x in found["releases"]]
    assert shares == [("1.10", 2 / 8), ("1.9", 1 / 8), ("dev", 1 / 8), ("other", 1 / 8)]
    assert found["retention"] == []
    assert "3 of 9 reports came from an older app" in found["notes"][0]
    own = of_release(found, "1.10")
    assert [(x["active"], x["new"]) for x in own["windows"]] == [(0, None), (2, None)]
    assert (own["weeks"], own["uploads"], own["releases"]) == ([], 2, found["releases"][:1])


@pytest.mark.parametrize("change", [{"every": 3}, {"window_seconds": 2 * DAY}])
def test_sampled_or_long_windows_give_only_their_own_users(change):
    task = replace(TASK, **change)
    totals, _ = app(task)
    found = users_of(task, totals, 0, EVER)
    assert found["weeks"] == found["months"] == found["retention"] == []
    assert "cannot be counted" in found["notes"][0]
    for window in found["windows"]:
        assert window["active"] == totals[window["window"]]["active"] * task.every
        assert window["exact"] == (window["new"] is not None) == (task.every == 1)


def test_only_the_periods_with_a_sampled_window_are_left_out():
    totals, _ = app()
    whole = users_of(TASK, totals, 0, EVER)
    found = users_of(TASK, totals, 0, EVER, every={MONDAY + 20: 1.5})
    assert found["weeks"] == whole["weeks"][:2] + whole["weeks"][3:]
    assert found["months"] == whole["months"][1:]
    assert found["retention"][0]["active"] == whole["retention"][0]["active"][:2]


def test_a_range_with_no_totals_is_empty():
    for totals in {}, app()[0]:
        assert not any(users_of(TASK, totals, 5, 9).values())
