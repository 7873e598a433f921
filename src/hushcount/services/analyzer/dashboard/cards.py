"""What a metric's card and page need beyond its figures: units, limits, labels and doubts."""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from hushcount.device.protocol.metrics import Event, Metric, Number, Text
from hushcount.device.protocol.survey import SurveyTask
from hushcount.device.record.timer import seconds_in
from hushcount.services.analyzer.core.ranges import Document
from hushcount.services.analyzer.dashboard.figures import plain, with_unit
from hushcount.services.analyzer.dashboard.plots import Line
from hushcount.survey.estimate.results import each_entry


class Look(NamedTuple):
    """How the pages show a type of metric. `summary` names its drawing in shares.html."""

    name: str
    heading: str = "Values"
    summary: str = "shares"
    adds_up: bool = True
    """Whether each user counts towards one share alone."""
    looks_up: bool = False


_LOOKS = {
    "boolean": Look("true or false", summary="boolean"),
    "choice": Look("one of a list"),
    "event": Look("event", "Amounts", summary="event"),
    "number": Look("number", "How it is spread", summary="number"),
    "set": Look("any of a list", adds_up=False),
    "text": Look("text", "Top items", looks_up=True),
}


def amount_name(unit: str | None) -> str:
    """What an event's amount is called."""
    return "time" if seconds_in(unit) else "amount"


def average_name(unit: str | None) -> str:
    """What the mean of an event's amounts is called."""
    return f"Average {amount_name(unit)}"


def outer_edges(defined: Sequence[Metric]) -> tuple[float, float]:
    """The lowest and highest edge of a number or an event's amount, in any of its versions."""
    numbers = [x.amount if isinstance(x, Event) else x for x in defined]
    edges = [edge for x in numbers if isinstance(x, Number) for edge in x.bounds] or [0]
    return min(edges), max(edges)


def prepare(metric: Document, versions: Sequence[SurveyTask], top: int) -> None:
    """Add to a metric, its groups and its trend. A text metric ranks at most `top` items."""
    defined = [x.by_name[metric["name"]] for x in versions if metric["name"] in x.by_name]
    events = [x for x in defined if isinstance(x, Event)]
    amounts = {"edges": outer_edges(defined), "unit": metric.get("unit")}
    counts = {"edges": (0, max((x.max for x in events), default=0))}
    metric["look"] = _LOOKS[metric["type"]]
    if metric["type"] == Event.type and seconds_in(metric.get("unit")):
        metric["look"] = metric["look"]._replace(heading="How long it took")
    metric["average_name"] = average_name(metric.get("unit"))
    metric["cut_at"] = {x.max_bytes for x in defined if isinstance(x, Text) and x.max_bytes}
    for shift in metric.get("shifts", ()):
        shift["line"] = Line.of_shift(shift, metric)
    # The watched and the looked-up follow the top items, and may be text that nobody sent.
    ranked = min(top, metric["discovered"]) if "discovered" in metric else len(metric["values"])
    unranked = {entry["value"] for entry in metric["values"][ranked:]}
    for results in _parts(metric):
        for kind, entry in each_entry(results):
            if "share" not in entry:
                entry |= counts if kind.endswith("count") else amounts
            elif "from" in entry and kind != "size":
                least = -math.inf if entry["from"] is None else entry["from"]
                most = math.inf if entry["to"] is None else entry["to"]
                closed = entry["value"].endswith("]")
                entry["label"] = bin_name(least, most, closed, metric.get("unit"))
            elif kind == "value" and entry["value"] in unranked:
                entry["unranked"] = True
            elif kind == "unset":
                entry["label"] = _unset_name(metric)
            elif kind == "other":
                outside = f"Outside {range_name(*outer_edges(defined[:1]), metric.get('unit'))}"
                entry["label"] = outside if "mean" in metric else "Other"


def _parts(metric: Document) -> Iterator[Document]:
    for results in metric, *metric.get("trend", ()):
        yield results
        yield from results.get("groups") or ()


def range_name(least: float, most: float, unit: str | None) -> str:
    return with_unit(f"{plain(least)} to {plain(most)}", unit)


def bin_name(least: float, most: float, closed: bool, unit: str | None) -> str:
    """A `closed` bin holds its upper end."""
    if math.isinf(least) or math.isinf(most):
        side = f"Under {plain(most)}" if math.isinf(least) else f"Over {plain(least)}"
        return with_unit(side, unit)
    return with_unit(f"{plain(least)} to {'' if closed else 'under '}{plain(most)}", unit)


def _unset_name(metric: Document) -> str:
    if "count" not in metric:
        return "Not set"
    return f"No event, or no {amount_name(metric.get('unit'))}" if "mean" in metric else "No event"
