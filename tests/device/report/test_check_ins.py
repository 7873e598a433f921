"""The check-in that follows from the uploads that were acknowledged."""

import random
from datetime import UTC, datetime

from hushcount.device.protocol.check_in import OLDER, CheckIn
from hushcount.device.report.check_ins import Counted

DAY, WEEK = 86_400, 7 * 86_400
MONDAY = datetime(2026, 3, 2, tzinfo=UTC).timestamp()


def uploads(*times):
    counted, sent = Counted(), []
    for now in times:
        sent.append(counted.check_in("1.0", now))
        counted = counted.after(now)
    return sent


def test_an_install_is_first_once_in_each_calendar_week_and_month():
    days = -1, 0, 6.99, 7, 29.99, 30, 7 * 11, 7 * 12
    assert [x[1:] for x in uploads(*(MONDAY + day * DAY for day in days))] == [
        (True, True, 0),
        (False, False, 1),
        (False, False, None),
        (False, False, 2),
        (False, False, 5),
        (False, True, None),
        (False, True, 12),
        (False, False, OLDER),
    ]


def test_a_clock_that_goes_back_and_returns_counts_nothing_again():
    sent = uploads(*(MONDAY + day * DAY for day in (1, -40, -33, 2, -1, 3)))
    assert {x[1:] for x in sent[1:]} == {(False, False, None)}


def test_a_clock_that_was_once_far_ahead_is_forgotten():
    sent = uploads(MONDAY, MONDAY + 5000 * WEEK, *(MONDAY + week * WEEK for week in range(5)))
    assert [x.age for x in sent[2:]] == [None, None, None, 3, 4]


def test_whatever_the_clock_does_the_shuffler_accepts_the_check_in():
    draw = random.Random(1)
    for _ in range(300):
        counted, now = draw.choice([Counted(), Counted(new=False)]), MONDAY
        for _ in range(30):
            now += draw.choice([DAY, WEEK, 40 * DAY, 1e9, 9e12]) * draw.uniform(-1, 1)
            check_in = counted.check_in(draw.choice([None, "dev", "1.2"]), now)
            assert CheckIn.from_header(check_in.to_header()) == check_in
            counted = draw.choice([counted, counted.after(now), counted.perhaps_after(now)])
