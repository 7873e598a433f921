"""Every metric's results with error bars, from the sketches of a survey's versions."""

import math
from collections import defaultdict
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence

import numpy as np

from hushcount.bulk.columns import Items, distinct
from hushcount.device.errors import FileError, ParameterError, TaskError, expect
from hushcount.device.fileio import PathLike, read_text
from hushcount.device.protocol.documents import parse
from hushcount.device.protocol.metrics import Metric
from hushcount.frequency.advice import better_target
from hushcount.frequency.sketch import Sketch
from hushcount.frequency.tally import merge
from hushcount.survey.estimate.cohorts import cohort_errors, steady_clients
from hushcount.survey.estimate.results import Entry, SurveyEstimates, require_metric
from hushcount.survey.shares.marginals import Answers, Version
from hushcount.survey.shares.ratios import EVERYONE, Label, Pooled, Ratios, in_use, pool
from hushcount.survey.shares.readings import Reading
from hushcount.survey.shares.stacks import stacks_of
from hushcount.survey.sketch import SurveySketch
from hushcount.survey.types.base import Held, Shares
from hushcount.survey.types.table import type_of

METHODS = ("joint", "shrunk")
_REVEALED = "what `reveal --json` prints for a survey"
_MAX_REVEALED_BYTES = 2**28


def estimate_survey(
    *sketches: SurveySketch,
    method: str = "joint",
    items: Mapping[str, Items] | None = None,
    metrics: Iterable[str] | str | None = None,
) -> SurveyEstimates:
    """Estimate the shares, means, quantiles and groups of a survey, with 95% intervals.

    The sketches may be of several versions of it, oldest first. `joint` is unbiased, and can be
    negative. `shrunk` gives shares that are never negative and add up. `items` has the items to
    look up, by the name of a text metric, as in `Discovered.by_metric`. Those of a metric with
    `discover` are ranked by their shares. `metrics` names the only ones to estimate.
    """
    check_method(method)
    versions = versions_of(sketches)
    known: dict[str, Metric] = {}
    for version in versions:
        known |= {name: x for name, x in version.task.by_name.items() if name not in known}
    wanted = list(known if metrics is None else [metrics] if isinstance(metrics, str) else metrics)
    for name in wanted:
        if not isinstance(name, str) or name not in known:
            require_metric(name, known)
    listed = _listed({} if items is None else items, known)
    results = [
        metric_results(name, versions, listed.get(name, {}), method == "shrunk")
        for name in dict.fromkeys(wanted)
    ]
    return SurveyEstimates(sum(version.reports for version in versions), method, results)


def check_method(method: str) -> None:
    if method not in METHODS:
        raise ParameterError(f"a survey's method must be {' or '.join(METHODS)}")


def require_text(metric: Metric) -> None:
    if not metric.hashed:
        raise ParameterError(
            f"{metric.name} is a {metric.type}, and only a text metric has items to look up; "
            "leave the items out"
        )


def target_advice(sketch: SurveySketch, estimates: SurveyEstimates) -> Iterator[str]:
    """A sentence for each text metric whose looked-up items another target would serve better."""
    version = Version(sketch, 0)
    for found in estimates.metrics:
        metric = sketch.task.by_name.get(found["name"])
        if metric and metric.hashed and found["type"] == metric.type and found["answers"]:
            # Each group is hashed apart, and so holds a part of an item's share.
            groups = sum(not x["maybe_empty"] for x in found.get("groups", ())) or 1
            answers = version.answers(number := version.layout.questions(metric.name)[0])
            advice = better_target(
                sketch.task.questions[number],
                [entry["share"] / groups for entry in found["values"]],
                metric=metric.name,
                answered=found["answers"] / found["reports"] / sketch.task.every,
                cover=(answers.total - answers.real) / max(answers.real, 1),
            )
            if advice:
                yield advice


def versions_of(sketches: Sequence[SurveySketch]) -> list[Version]:
    """One for each task, newest first: by their first windows if all say, or else as given."""
    if not sketches:
        raise ParameterError("estimate_survey takes one or more sketches of a survey")
    for sketch in sketches:
        if isinstance(sketch, Sketch):
            raise ParameterError("this sketch is of a frequency task, not a survey; use estimate")
        expect("each sketch", sketch, SurveySketch)
    if len(names := sorted({sketch.task.name for sketch in sketches})) > 1:
        raise TaskError(
            f"{names[0]} and {names[1]} are different surveys; give the sketches of one name"
        )
    merged = list(sketches)
    if len(sketches) > 1:
        by_task = defaultdict(list)
        for sketch in reversed(sketches):
            by_task[sketch.task.id].append(sketch)
        # One task's sketches share their collisions, and its questions' weights need them all.
        merged = [merge(*same) if len(same) > 1 else same[0] for same in by_task.values()]
        if all(sketch.spans for sketch in merged):
            merged.sort(key=lambda sketch: -min(sketch.spans)[0])
    return list(map(Version, merged, cohort_errors(merged)))


def read_candidates(paths: Iterable[PathLike]) -> dict[str, list[str]]:
    """By metric, what discovery found, from the files that `reveal --json` printed."""
    found: dict[str, list[str]] = {}
    for path in paths:
        document = parse(read_text(path, what=_REVEALED, limit=_MAX_REVEALED_BYTES))
        metrics = document.get("metrics") if isinstance(document, dict) else None
        if not (isinstance(metrics, dict) and metrics and all(map(_are_texts, metrics.values()))):
            raise FileError(
                f"{path} is not {_REVEALED}; to look up a plain list, give it as DATA, "
                "with --metric"
            )
        for name, items in metrics.items():
            found.setdefault(name, []).extend(items)
    return found


def _listed(items: Mapping[str, Items], known: Mapping[str, Metric]) -> dict[str, dict[str, str]]:
    """Each metric's distinct items, by what is left of them once they are cut."""
    if not isinstance(items, Mapping):
        raise ParameterError('items must be a dict by metric, as in {"last_error": ["timeout"]}')
    for name in items:
        require_metric(name, known)
        require_text(known[name])
    return {
        name: {str(known[name].read(item)): item for item in distinct(listed)}
        for name, listed in items.items()
    }


def _are_texts(items: object) -> bool:
    return isinstance(items, list) and all(isinstance(item, str) for item in items)


def metric_results(
    name: str,
    versions: Sequence[Version],
    items: Mapping[str, str],
    shrunk: bool,
    groups: Collection[str] | None = None,
    clients: Callable[[tuple[SurveySketch, ...]], int] = steady_clients,
) -> Entry:
    """`versions` come newest first, and the newest that has the metric says what it is.

    `groups` names the only ones to work out. `clients` can be a `steady_clients` that remembers.
    """
    named = [(x, x.metric) for x in stacks_of(versions, name, groups)]
    kind = type_of(metric := named[0][1])
    held = [(stack, x) for stack, x in named if kind.adds_to(x)]
    alike = [(stack, x) for stack, x in held if metric.by and x.by == metric.by]
    shown = [(stack, x) for stack, x in alike if stack.rows]
    whole, grouped, answers, summary, notes = kind.figures(held, shown, items)
    found = _shares(whole, held, shrunk) | _shares(grouped, alike, shrunk)
    for group, more in summary.items():
        found.setdefault(group, {"values": [], "other": None, "unset": None}).update(more)
        if shrunk:
            kind.make_possible(found[group])
    if metric.discover:
        for its in found.values():
            its["values"].sort(key=lambda entry: -entry["share"])
    sketches = tuple(version.sketch for stack, _ in held for version in stack.versions)
    results = {
        "name": name,
        "type": metric.type,
        "description": metric.description,
        "reports": sum(sketch.reports for sketch in sketches),
        "answers": max(round(math.fsum(each.real for each in answers)), 1) if answers else 0,
        "clients": clients(sketches),
        **found[EVERYONE],
    }
    sizes = [Reading(stack, stack.by, [stack.group_sizes()]) for stack, _ in alike] if shown else []
    if metric.by:
        results |= {"by": metric.by, "groups": _groups(found, sizes, shrunk) if shown else []}
    doubts = _doubts(results, whole, [*answers, *(each for x in sizes for each in x.answers)])
    return results | {"notes": [*_notes(named, held, bool(answers)), *notes, *doubts]}


def groups_by_size(name: str, versions: Sequence[Version], least: int) -> list[str]:
    """A metric's groups, largest first. A size from under `least` reports counts as none."""
    stacks = stacks_of(versions, name)
    by, kind = stacks[0].metric.by, type_of(stacks[0].metric)
    alike = [x for x in stacks if by and x.metric.by == by and kind.adds_to(x.metric)]
    if not alike:
        return []
    sizes = pool([Reading(x, x.by, [x.group_sizes()]).shares() for x in alike])
    shown = np.where(sizes.reports[0] < least, 0, sizes.estimate[0])
    order = np.argsort(-shown, kind="stable").tolist()
    return list(dict.fromkeys(sizes.labels[at].text for at in order))


def _pooled(ratios: list[Ratios], metrics: list[Metric], shrunk: bool) -> Pooled:
    found = pool(ratios)
    if shrunk:
        _shrink(found, metrics)
    return found


def _shrink(found: Pooled, metrics: list[Metric]) -> None:
    """The truth is among the possible shares, so the nearest of those is never farther from it.

    Intervals stay the unbiased ones, less what is impossible.
    """
    kinds = np.array([label.kind for label in found.labels])
    for row, shares in enumerate(found.estimate):
        if not (covered := found.known[row]).any():
            continue
        reports, errors = int(found.reports[row].max()), found.std_error[row, covered]
        unbiased = Shares(shares[covered], errors, kinds[covered], reports)
        shares[covered] = type_of(metrics[0]).possible(unbiased, metrics)
    found.estimate = np.clip(found.estimate, 0, 1)
    found.low = np.clip(found.low, 0, found.estimate)
    found.high = np.clip(found.high, found.estimate, 1)


def _shares(ratios: list[Ratios], held: Held[Metric], shrunk: bool) -> dict[Label, Entry]:
    if not ratios:
        return {}
    found = _pooled(ratios, [metric for _, metric in held], shrunk)
    names = _named(found.labels)
    results: dict[Label, Entry] = {}
    for group, row in zip(found.groups, found.entries("share"), strict=True):
        result = results[group] = {"values": [], "other": None, "unset": None}
        for label, name, entry in zip(found.labels, names, row, strict=True):
            if label.kind == "value":
                result["values"].append(name | entry)
            else:
                result[label.kind] = name | entry
    return results


def _named(labels: list[Label]) -> list[Entry]:
    return [
        {"value": text} | ({"from": limits[0], "to": limits[1]} if limits else {})
        for _, text, limits in labels
    ]


def _groups(
    found: dict[Label, Entry], readings: list[Reading[Metric]], shrunk: bool
) -> list[Entry]:
    sizes = _pooled([x.shares() for x in readings], [x.metric for x in readings], shrunk)
    sizes = sizes.of([at for at, label in enumerate(sizes.labels) if label in found])
    groups = []
    [row] = sizes.entries("share")
    for label, name, size in zip(sizes.labels, _named(sizes.labels), row, strict=True):
        results = found[label]
        shares = [*results["values"], *filter(None, [results["unset"]])]
        unknown = bool(shares) and not any(entry.get("known", True) for entry in shares)
        groups.append(
            {
                "group": name["value"],
                "kind": label.kind,
                "size": name | size,
                "reports": size["reports"],
                "maybe_empty": unknown,
                **results,
                "notes": ["This group cannot be told from empty."] * unknown,
            }
        )
    return groups


def _notes(named: Held[Metric], held: Held[Metric], answered: bool) -> list[str]:
    metrics = [metric for _, metric in held]
    newest, notes = metrics[0], []
    if not answered:
        notes.append("No report has answered this yet.")
    if any(x.type != newest.type for _, x in named):
        notes.append(
            f"Versions in which this is not a {newest.type} are left out; "
            "a change of type needs a new name."
        )
    if sum(x.type == newest.type for _, x in named) > len(held):
        notes.append("Versions in which this has another unit are left out.")
    if any(x.layout.is_lent(newest.name) for stack, _ in held for x in stack.versions):
        notes.append(
            "A version asks this only as the group of a metric with reset, so its shares lean "
            "towards the runs that recorded that one. A new version would ask it alone."
        )
    notes += type_of(newest).notes(metrics)
    if len({x.fallback for x in metrics}) > 1:
        notes.append("The versions' defaults differ, and so do the shares that take in the unset.")
    if newest.by and any(x.by != newest.by for x in metrics):
        notes.append(f"The groups are from the versions that break this down by {newest.by}.")
    return notes


def _doubts(results: Entry, whole: Sequence[Ratios], answers: Sequence[Answers]) -> list[str]:
    """Why an interval is wider than the noise alone would make it."""
    notes = []
    if suspect := [each for each in answers if each.excess]:
        worst = max(suspect, key=lambda each: each.excess / each.real)
        notes.append(
            f"A question behind this has {worst.real:,.0f} answers where chance would give about "
            f"{worst.due:,.0f}. Some may be fakes, so the intervals allow for all that the excess "
            "can have done."
        )
    used = zip(whole, in_use(whole), strict=True)
    if left := sum(int(x.reports[~is_used].sum()) for x, is_used in used):
        notes.append(
            f"{left:,} of the reports are from versions with too few to be told from their noise. "
            "The figures are from the others, and the intervals allow for anything in those."
        )
    for limit, side in ("low", "below the first"), ("high", "above the last"):
        if "mean" in results and results["mean"][limit] is None:
            notes.append(
                f"Some values lie {side} edge, and nothing says how far, so intervals that "
                "depend on them are open on that side. Wider edges would close them."
            )
    return notes
