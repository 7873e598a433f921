"""The page of how many of each week's new installs come back, and its download."""

from typing import NamedTuple

from hushcount.device.protocol.check_in import OLDER
from hushcount.services.analyzer.core.ranges import Document
from hushcount.services.analyzer.dashboard import rendering
from hushcount.services.analyzer.dashboard.downloads import Download
from hushcount.services.analyzer.dashboard.frame import Frame

_COLUMNS = "cohort", "installs", "week", "active", "share", "complete", "notes"
_WHOLE = "Retention is not counted by release, so these installs are from all releases."


class Average(NamedTuple):
    """The share that came back in one week of age, of the `installs` that have lived through it."""

    share: float
    installs: int


class RetentionPages(Frame):
    path = "retention"
    default_days = "90"

    def page(self) -> rendering.Page:
        users = self._users
        cohorts = users["retention"]
        return self._framed(
            "retention.html",
            {},
            cohorts=cohorts,
            weeks=range(1, max([2, *(len(x["active"]) for x in cohorts)])),
            averages={age: x for age in range(1, OLDER) if (x := _average(cohorts, age))},
            users=users,
            estimated=not all(x["exact"] for x in users["windows"]),
        )

    def csv(self) -> Download:
        rows = [
            {
                "cohort": cohort["cohort"][:10],
                "installs": cohort["installs"],
                "week": age,
                "active": active,
                "share": active / cohort["installs"],
                "complete": age < cohort["complete_weeks"],
                "notes": _WHOLE if self._release else "",
            }
            for cohort in self._users["retention"]
            for age, active in enumerate(cohort["active"])
        ]
        return self._download("retention", _COLUMNS, rows)


def _average(cohorts: list[Document], age: int) -> Average | None:
    """A week that is still running would pull it down, so only whole ones count."""
    whole = [x for x in cohorts if age < x["complete_weeks"]]
    installs = sum(x["installs"] for x in whole)
    return Average(sum(x["active"][age] for x in whole) / installs, installs) if whole else None
