"""A survey's results: as JSON, as tidy rows and as a data frame."""

import copy
import difflib
import math
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

from hushcount.device.errors import ParameterError

if TYPE_CHECKING:
    import pandas as pd

Entry = dict[str, Any]

COLUMNS = (
    *("metric", "type", "group", "kind", "value", "from", "to"),
    *("estimate", "std_error", "low", "high", "reports"),
)
_KEYS = "size", "values", "below", "above", "other", "unset", "mean", "quantiles", "count"


@dataclass(frozen=True)
class SurveyEstimates:
    """What `estimate_survey` found. `metrics` has a dict for each, and `[name]` finds one."""

    reports: int
    method: str
    metrics: list[Entry] = field(repr=False)

    def __getitem__(self, name: str) -> Entry:
        named = {metric["name"]: metric for metric in self.metrics}
        require_metric(name, named)
        return named[name]

    def __iter__(self) -> Iterator[str]:
        return (metric["name"] for metric in self.metrics)

    def to_dict(self) -> Entry:
        """What `hushcount estimate --json` prints. It is the caller's to change."""
        metrics = copy.deepcopy(self.metrics)
        return {"reports": self.reports, "method": self.method, "metrics": metrics}

    def to_frame(self) -> "pd.DataFrame":
        """A pandas frame with a row for each share, mean, quantile and count, by group too."""
        return frame_of({"metrics": self.metrics})


def require_metric(name: object, names: Iterable[str]) -> None:
    if name not in (names := list(names)):
        near = difflib.get_close_matches(str(name), names, 1, 0.5)
        listed = ", ".join(names[:8]) + ", …" * (len(names) > 8)
        hint = f"did you mean {near[0]}?" if near else f"choose from {listed}"
        raise ParameterError(f"no metric is named {str(name)[:100]!r}; {hint}")


def limits_of(entry: Mapping[str, Any]) -> tuple[float, float]:
    """An entry's interval, which is infinite on a side where it is open."""
    low, high = entry["low"], entry["high"]
    return -math.inf if low is None else low, math.inf if high is None else high


def quantile_name(entry: Mapping[str, Any]) -> str:
    return "median" if entry["q"] == 0.5 else f"p{100 * entry['q']:g}"


def each_entry(results: Mapping[str, Any]) -> Iterator[tuple[str, Entry]]:
    """The kind and entry of all that is said about one metric or group, without its groups.

    An event's kinds come last, as "kind_count" and "kind_mean", with their name under `value`.
    """
    for kind in _KEYS:
        held = results.get(kind) or []
        for entry in held if isinstance(held, list) else [held]:
            yield kind.removesuffix("s"), entry
    for key in "count", "mean":
        yield from ((f"kind_{key}", x[key]) for x in results.get("kinds", ()) if x[key])


def rows_of(document: Mapping[str, Any]) -> list[Entry]:
    """The `COLUMNS` of every entry, and the lab's truths if any has them. Unknown is None."""
    rows = []
    for metric in document["metrics"]:
        for results in metric, *(metric.get("groups") or ()):
            place = {"metric": metric["name"], "type": metric["type"]}
            for kind, entry in each_entry(results):
                row = {**entry, **place, "group": results.get("group"), "kind": kind}
                row["value"] = f"{entry['q']:g}" if "q" in entry else entry.get("value", kind)
                row["estimate"] = entry.get("share", entry.get("estimate"))
                if not entry.get("known", True):
                    row["estimate"] = row["std_error"] = None
                rows.append(row)
    columns = *COLUMNS, *(key for key in ("true", "logged") if any(key in row for row in rows))
    return [{name: row.get(name) for name in columns} for row in rows]


def frame_of(document: Mapping[str, Any]) -> "pd.DataFrame":
    import pandas as pd

    rows = rows_of(document)
    frame = pd.DataFrame(rows, columns=list(rows[0] if rows else COLUMNS))
    return frame.astype(
        dict.fromkeys(["from", "to", "estimate", "std_error", "low", "high"], float)
    )
