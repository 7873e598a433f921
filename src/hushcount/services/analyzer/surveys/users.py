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
from hushcount.services.http.schemas import FLAG, INTEGER, NUMBER, TEXT, many, optional, record
from hushcount.survey.users import ACTIVE, UNCHECKED, of_release, users_of

_RELEASES = many(record(release=TEXT, active=INTEGER, share=NUMBER))
_PERIODS = many(record(start=TEXT, end=TEXT, active=INTEGER, complete=FLAG, unchecked=INTEGER))
_WINDOW = record(
    window=INTEGER,
    start=TEXT,
    end=TEXT,
    active=INTEGER,
    exact=FLAG,
    new=optional(INTEGER),
    uploads=INTEGER,
    unchecked=INTEGER,
    releases=_RELEASES,
)
_COHORT = record(cohort=TEXT, installs=INTEGER, active=many(INTEGER), complete_weeks=INTEGER)
USERS = record(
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
