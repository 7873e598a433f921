"""A survey's users over a range, from the totals of check-ins that the analyzer has stored."""

from collections import Counter, defaultdict
from collections.abc import Sequence
from typing import Any

from hushcount.device.protocol.survey import SurveyTask
from hushcount.services.analyzer.core.history import WINDOW, History, last_expired
from hushcount.services.analyzer.core.ranges import EVER, Document
from hushcount.services.analyzer.surveys.releases import BEGAN, began_in, beginnings
from hushcount.services.analyzer.surveys.selection import closed_range
from hushcount.services.core.service import DAY, Service
from hushcount.services.http.schemas import (
    FLAG,
    INTEGER,
    NUMBER,
    TEXT,
    explained,
    many,
    optional,
    record,
)
from hushcount.survey.users import ACTIVE, UNCHECKED, of_release, users_of

_RELEASES = many(
    explained(
        record(release=TEXT, active=INTEGER, share=NUMBER),
        release="The rarest of more than 200 are counted together as other.",
        share="Of all the window's users. The shares add up to less than 1 if some users name no "
        "release.",
    )
)
_PERIODS = many(
    explained(
        record(start=TEXT, end=TEXT, active=INTEGER, complete=FLAG, unchecked=INTEGER),
        active="The installs that uploaded in the period.",
        complete="False while the period is running, when active is its users so far.",
        unchecked="Uploads with no check-in. If there are any, active is too low.",
    )
)
_WINDOW = explained(
    record(
        window=INTEGER,
        start=TEXT,
        end=TEXT,
        active=INTEGER,
        exact=FLAG,
        new=optional(INTEGER),
        uploads=INTEGER,
        unchecked=INTEGER,
        releases=_RELEASES,
    ),
    active="The installs that uploaded in the window.",
    exact="False if the survey's every is above 1. Then active is estimated as uploads times "
    "every.",
    new="The installs whose first upload this was, or null if exact is false.",
    unchecked="Uploads from older clients, which send no check-in. They count in a window's "
    "active and nowhere else.",
)
_COHORT = explained(
    record(cohort=TEXT, installs=INTEGER, active=many(INTEGER), complete_weeks=INTEGER),
    cohort="The start of the week in which these installs began.",
    active="How many of them uploaded in each week of age, from 0 to 12.",
    complete_weeks="How many of the entries of active are final.",
)
USERS = explained(
    record(
        survey=TEXT,
        release=optional(TEXT),
        window_seconds=INTEGER,
        **{"from": WINDOW, "to": WINDOW},
        windows=many(_WINDOW),
        weeks=_PERIODS,
        months=_PERIODS,
        releases=_RELEASES,
        releases_began=BEGAN,
        retention=many(_COHORT),
        uploads=INTEGER,
        unchecked=INTEGER,
        notes=many(TEXT),
    ),
    windows="Each window of the range that had an upload.",
    weeks="The weeks that the range touches, each given whole, from Monday in UTC. One is "
    "left out if retention_days has erased its beginning, or if none of its uploads "
    "had a check-in.",
    months="The calendar months, likewise.",
    releases="Those of the range's last window, newest first.",
    releases_began="The releases that began in the range, oldest first.",
    retention="The cohorts that began in those weeks, each followed to the present.",
    uploads="All the uploads of the range.",
    unchecked="Those of them that had no check-in.",
    notes="Why any figure is missing.",
)

_NONE = "No user has been counted in this range. Users are counted when each {} ends."


def users(
    service: Service[Any], tasks: Sequence[SurveyTask], asked: tuple[int, int], release: str | None
) -> Document:
    """`tasks` are the survey's versions, newest first."""
    task = tasks[0]
    history = History.of(service, task.name)
    totals = _totals(service, task.name, history)
    erased = last_expired(service, task.name)
    found = users_of(task, totals, *asked, every=_every(tasks, history), erased=erased)
    if release:
        found = of_release(found, release)
    period = {3600: "hour", DAY: "day", 7 * DAY: "week"}.get(task.window_seconds, "period")
    found["notes"] += [_NONE.format(period)] * (not found["windows"])
    kept = (min(totals), max(totals)) if totals else (None, None)
    limits = closed_range(asked, kept, task.calendar.window_at(service.clock()))
    found["releases_began"] = began_in(task, beginnings(service, task.name), asked)
    first, last = limits or (None, None)
    heading = {"survey": task.name, "release": release, "window_seconds": task.window_seconds}
    return heading | {"from": first, "to": last} | found


def _totals(service: Service[Any], name: str, history: History) -> dict[int, dict[str, int]]:
    """In the windows from before there were check-ins, each report is a user without one."""
    totals = defaultdict[int, dict[str, int]](dict)
    query = "SELECT window, key, count FROM check_ins WHERE name = ?"
    for window, key, count in service.db.rows(query, name):
        totals[window][key] = count
    for window, part in history.within(0, min(totals, default=EVER) - 1).grouped().items():
        # A batch that waited for several windows does not say how many users each of them had.
        if part.since == window:
            totals[window] = dict.fromkeys((ACTIVE, UNCHECKED), part.reports)
    return dict(totals)


def _every(tasks: Sequence[SurveyTask], history: History) -> dict[int, float]:
    """How many users an upload stands for in each window, whose versions may differ in that."""
    every = {task.id: task.every for task in tasks}
    reports, users = Counter[int](), Counter[int]()
    for batch in history.batches:
        reports[batch.window] += batch.reports
        users[batch.window] += batch.reports * every[batch.task]
    return {window: users[window] / count for window, count in reports.items()}
