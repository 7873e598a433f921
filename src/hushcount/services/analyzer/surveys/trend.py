"""A metric over time."""

from hushcount.services.analyzer.core.ranges import Document, times
from hushcount.services.analyzer.surveys.estimator import Items, asking
from hushcount.services.analyzer.surveys.schemas import NOTES, results_schema
from hushcount.services.analyzer.surveys.selection import Selection
from hushcount.services.analyzer.surveys.sums import steps_of
from hushcount.services.http.schemas import FLAG, INTEGER, TEXT, many

MAX_POINTS = 100
_OF_A_POINT = (
    *("reports", "answers", "too_few", "notes"),
    *("values", "other", "unset", "mean", "quantiles", "count", "kinds"),
)

_POINT = results_schema(
    window=INTEGER,
    last_window=INTEGER,
    start=TEXT,
    end=TEXT,
    windows=INTEGER,
    answers=INTEGER,
    gap_before=FLAG,
    notes=NOTES,
)
TREND = {"step": INTEGER, "trend": many(_POINT), "gaps": many(many(INTEGER))}


def trend(
    selection: Selection, metric: Document, shown: dict[str, Items], shrunk: bool
) -> Document:
    """A point for each window whose batch asked the metric, or each week or so of many."""
    if (limits := selection.range) is None:
        return {"step": 1, "trend": [], "gaps": []}
    task = selection.tasks[0]
    history = selection.history.of_tasks(asking(selection.tasks, metric))
    steps, origin = steps_of(task)
    inside = history.within(*limits)
    step = next((x for x in steps if len(inside.grouped(x, origin)) <= MAX_POINTS), steps[-1])
    gaps, points = history.gaps(*limits), list[Document]()
    long_gaps = {last + 1 for first, last in gaps if last - first + 1 >= step}
    for start, part in inside.grouped(step, origin).items():
        first, last = max(start, limits[0]), min(start + step - 1, limits[1])
        [found] = selection.estimator(part).results([metric["name"]], shown, shrunk)
        apart = bool(points) and (
            points[-1]["last_window"] + 1 < min(first, part.since) or part.since in long_gaps
        )
        points.append(
            {
                "window": first,
                "last_window": last,
                **times(task, first, last),
                "windows": len(part.windows),
                "gap_before": apart,
                **{key: found[key] for key in _OF_A_POINT if key in found},
            }
        )
    return {"step": step, "trend": points, "gaps": gaps}
