"""The fewest real reports behind a figure that is shown, and what stands in for one with fewer.

Cover keeps a small batch private, but its figures would be nearly all noise.
"""

from collections.abc import Iterable

from hushcount.device.protocol.metrics import Event, Metric
from hushcount.device.protocol.task import Task
from hushcount.services.analyzer.core.ranges import Document
from hushcount.survey.estimate.results import Entry, each_entry

ALWAYS_ENOUGH = 100


def fewest(tasks: Iterable[Task]) -> int:
    """For a figure from the reports of these tasks. The strictest of them decides."""
    return min(max((task.min_batch for task in tasks), default=1), ALWAYS_ENOUGH)


def too_few(reports: int, least: int) -> list[str]:
    """The note that says so, if there are some reports but not enough."""
    there_are = "there is 1" if reports == 1 else f"there are {reports:,}"
    note = f"Too few reports: a figure needs {least:,}, and {there_are}."
    return [note] * (0 < reports < least)


def screened_count(row: Document, least: int) -> Document:
    """An item's count, or else a row that says only how many reports there are."""
    if (reports := row["reports"]) >= least:
        return row
    nothing = {"estimate": 0.0, "std_error": reports / 2, "low": 0.0, "high": float(reports)}
    return row | nothing | {"known": False, "notes": too_few(reports, least)}


def screen_metric(metric: Entry, defined: Metric, least: int) -> None:
    """Blank the figures that rest on only a small version, such as the groups of a new `by`."""
    blanked, most = False, defined.max if isinstance(defined, Event) else None
    for results in metric, *metric.get("groups", ()):
        for kind, entry in each_entry(results):
            if 0 < entry["reports"] < least:
                entry |= _placeholder(entry, results, most if kind.endswith("count") else None)
                entry |= {"std_dev": 0.0} if "std_dev" in entry else {}
                blanked = True
    for each in metric.get("kinds", ()):
        if 0 < each["count"]["reports"] < least:
            each["share"] = 0.0
    if blanked:
        metric["notes"].append(
            f"Some figures are not known, as the versions that have them sent fewer than "
            f"{least:,} reports."
        )


def _placeholder(entry: Entry, results: Entry, most: int | None) -> Entry:
    """`most` is given for a count, which lies between 0 and that."""
    if "share" in entry:
        return {"share": 0.0, "std_error": 0.5, "low": 0.0, "high": 1.0, "known": False}
    if most:
        nothing = {"estimate": 0.0, "std_error": most / 2, "low": 0.0, "high": float(most)}
        return nothing | {"known": False}
    low, high = results["values"][0]["from"], results["values"][-1]["to"]
    error = {"std_error": (high - low) / 2} if "std_error" in entry else {}
    estimate = (low + high) / 2
    if "q" in entry:
        # As the estimator does with no answers: every bin holds as many.
        bins = results["values"]
        at, part = divmod(entry["q"] * len(bins), 1)
        estimate = (1 - part) * bins[int(at)]["from"] + part * bins[int(at)]["to"]
    return {"estimate": estimate, **error, "low": low, "high": high, "known": False}
