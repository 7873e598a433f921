"""A survey's releases: which there are, the one that an analyst asks for, and its users."""

from collections import Counter
from typing import Any

from hushcount.device.errors import ParameterError
from hushcount.device.protocol.releases import DEV, is_release, release_of, release_order
from hushcount.services.analyzer.core.history import History
from hushcount.services.core.service import Service
from hushcount.survey.users import RELEASE_PREFIX, share_covered

WHOLE_DISCOVERY = "Reports of discovery name no release, so these items are from all releases."
WHOLE_LEDGER = "The ledger is not split by release: these figures hold for a user of any release."

_LISTED = 8


def known_releases(service: Service[Any], survey: str) -> list[str]:
    """Those with a batch or a check-in that is kept, newest first."""
    query = "SELECT DISTINCT key FROM check_ins WHERE name = ? AND key GLOB ?"
    keys = service.db.rows(query, survey, f"{RELEASE_PREFIX}*")
    seen = {key.removeprefix(RELEASE_PREFIX) for (key,) in keys}
    seen.update(History.of(service, survey).releases)
    return sorted(filter(is_release, seen), key=release_order, reverse=True)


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
            f"no client of {survey} has named a release; give Telemetry the app's version as its "
            f"release, or leave {key} out"
        )
    near = [x for x in known if x.startswith(f"{release}.") or release.startswith(f"{x}.")]
    listed = ", ".join((near or known)[:_LISTED]) + ", …" * (len(near or known) > _LISTED)
    raise ParameterError(f"no client has reported release {release}; choose from {listed}")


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
