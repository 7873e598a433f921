"""A survey's releases: which there are, the one that an analyst asks for, and its users."""

from collections import Counter, defaultdict
from typing import Any

from hushcount.device.errors import ParameterError
from hushcount.device.protocol.releases import DEV, is_release, release_of, release_order
from hushcount.device.protocol.task import Task
from hushcount.services.analyzer.core.history import History
from hushcount.services.analyzer.core.ranges import Document, start_of
from hushcount.services.core.service import Service
from hushcount.services.http.schemas import INTEGER, TEXT, explained, many, record
from hushcount.survey.users import ACTIVE, RELEASE_PREFIX, share_covered

WHOLE_DISCOVERY = "New items are found without their release, so these are from all releases."
WHOLE_LEDGER = "Privacy does not depend on the release: these figures hold for a user of any."

BEGAN = many(
    explained(
        record(release=TEXT, window=INTEGER, start=TEXT),
        window="The first window in which a hundredth of the users ran the release. dev never "
        "begins, and nor does a release that was in use in the oldest window kept, or any "
        "older release.",
        start="When that window began.",
    )
)

_LISTED = 8
_BEGUN = 0.01
"""The share of users from which a release has begun. Its makers run it well before that."""
_SHARES = (
    f"SELECT own.window AS window, substr(own.key, {len(RELEASE_PREFIX) + 1}) AS release, "
    "1.0 * own.count / whole.count AS share FROM check_ins whole CROSS JOIN check_ins own "
    f"ON own.name = whole.name AND own.window = whole.window AND own.key GLOB '{RELEASE_PREFIX}*' "
    f"WHERE whole.name = ? AND whole.key = '{ACTIVE}'"
)


def known_releases(service: Service[Any], survey: str) -> list[str]:
    """Those with a batch or a check-in that is kept, newest first."""
    query = "SELECT DISTINCT key FROM check_ins WHERE name = ? AND key GLOB ?"
    keys = service.db.rows(query, survey, f"{RELEASE_PREFIX}*")
    seen = {key.removeprefix(RELEASE_PREFIX) for (key,) in keys}
    seen.update(History.of(service, survey).releases)
    return sorted(filter(is_release, seen), key=release_order, reverse=True)


def beginnings(service: Service[Any], survey: str) -> dict[str, int]:
    """The window in which each release began, but for those from before what is kept."""
    rows = service.db.rows(
        f"SELECT release, min(window), min(CASE WHEN share >= {_BEGUN} THEN window END) "
        f"FROM ({_SHARES}) GROUP BY release",
        survey,
    )
    rows = [row for row in rows if is_release(row[0]) and row[0] != DEV]
    oldest = service.db.value("SELECT min(window) FROM check_ins WHERE name = ?", survey)
    # A straggler can bring back a release that nobody ran in the oldest window.
    there = max((release_order(x) for x, seen, _ in rows if seen == oldest), default=((), ""))
    return {x: began for x, _, began in rows if began is not None and release_order(x) > there}


def began_in(task: Task, began: dict[str, int], limits: tuple[int, int]) -> list[Document]:
    """Oldest first."""
    return [
        {"release": release, "window": began[release], "start": start_of(task, began[release])}
        for release in sorted(began, key=lambda x: (began[x], release_order(x)))
        if limits[0] <= began[release] <= limits[1]
    ]


def shares_of(
    service: Service[Any], survey: str, limits: tuple[int, int]
) -> dict[int, dict[str, float]]:
    """Each release's share of the users, by window."""
    shares = defaultdict[int, dict[str, float]](dict)
    query = f"{_SHARES} AND whole.window BETWEEN ? AND ?"
    for window, release, share in service.db.rows(query, survey, *limits):
        shares[window][release] = share
    return dict(shares)


def asked_release(service: Service[Any], survey: str, key: str, given: str | None) -> str | None:
    """The release that the parameter `key` names, read as a client reads its app's version."""
    if not (text := (given or "").strip()):
        return None
    if (release := release_of(text)) == DEV and text != DEV:
        raise ParameterError(
            f"{key} must be a version of up to three numbers, like 1.10.0, or else {DEV}, "
            "under which every other version is counted"
        )
    if release in (known := known_releases(service, survey)):
        return release
    if not known:
        raise ParameterError(
            f"no user of {survey} has named a release; give Telemetry the app's version as its "
            f"release, or leave {key} out"
        )
    near = [x for x in known if x.startswith(f"{release}.") or release.startswith(f"{x}.")]
    if len(near) == 1:
        raise ParameterError(f"no user has reported release {release}; did you mean {near[0]}?")
    listed = ", ".join((near or known)[:_LISTED]) + ", …" * (len(near or known) > _LISTED)
    raise ParameterError(f"no user has reported release {release}; choose from {listed}")


def covered(
    service: Service[Any], survey: str, release: str, own: History, limits: tuple[int, int]
) -> float | None:
    """The share of a release's user-windows in a range that its `own` batches there hold."""
    query = (
        "SELECT window, count FROM check_ins WHERE name = ? AND window BETWEEN ? AND ? AND key = ?"
    )
    users = Counter(dict(service.db.rows(query, survey, *limits, RELEASE_PREFIX + release)))
    held = Counter[int]()
    for batch in own.batches:
        held[batch.window] += batch.reports
    return share_covered(users, held)
