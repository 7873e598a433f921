"""One metric's results over all the versions that have it."""

from collections.abc import Mapping, Sequence
from typing import Any

from hushcount.device.protocol.metrics import Members, Metric, Number, Text
from hushcount.survey.lookups import Lookup
from hushcount.survey.marginals import Version
from hushcount.survey.quantiles import summaries
from hushcount.survey.ratios import EVERYONE, Label, Pooled, Ratios, pool
from hushcount.survey.readings import Reading
from hushcount.survey.results import Entry, entries
from hushcount.survey.shrinking import shrink_shares

Held = list[tuple[Version, Metric]]


def metric_results(
    name: str, versions: Sequence[Version], items: Mapping[str, str], shrunk: bool
) -> Entry:
    """`versions` come newest first, and the newest that has the metric says what it is."""
    named = [(x, x.task._by_name[name]) for x in versions if name in x.task._by_name]
    metric = named[0][1]
    held = [(version, x) for version, x in named if x.type == metric.type]
    alike = [(version, x) for version, x in held if metric.by and x.by == metric.by]
    if isinstance(metric, Text):
        lookups = {v: Lookup(v, x, items) for v, x in held if isinstance(x, Text)}
        answers = sum(x.answers for x in lookups.values())
        whole = _shares([x.shares() for x in lookups.values()], held, shrunk)
        groups = _shares([lookups[version].by_group() for version, _ in alike], alike, shrunk)
        if metric.discover:
            for found in *whole.values(), *groups.values():
                found["values"].sort(key=lambda entry: -entry["share"])
    else:
        answers, whole = _read(held, False, shrunk)
        _, groups = _read(alike, True, shrunk)
    results = {
        "name": name,
        "type": metric.type,
        "description": metric.description,
        "reports": sum(version.reports for version, _ in held),
        "answers": answers,
        **whole[EVERYONE],
    }
    if metric.by:
        results |= {"by": metric.by, "groups": _groups(groups, alike, shrunk)}
    return results | {"notes": _notes(named, held, answers)}


def _read(held: Held, grouped: bool, shrunk: bool) -> tuple[int, dict[Label, Entry]]:
    readings = [Reading(version, metric, grouped) for version, metric in held]
    found = _shares([reading.shares() for reading in readings], held, shrunk)
    if held and isinstance(held[0][1], Number):
        bounds = [edge for _, x in held if isinstance(x, Number) for edge in x.bounds]
        for group, summary in summaries(readings).items():
            found[group] |= summary
            if shrunk:
                for key in "estimate", "low", "high":
                    summary["mean"][key] = min(max(summary["mean"][key], min(bounds)), max(bounds))
    return sum(reading.answers for reading in readings), found


def _pooled(ratios: list[Ratios], held: Held, shrunk: bool) -> Pooled:
    found = pool(ratios)
    if shrunk:
        shrink_shares(found, [metric for _, metric in held])
    return found


def _shares(ratios: list[Ratios], held: Held, shrunk: bool) -> dict[Label, Entry]:
    """Each group's shares. Of several kinds of other, below or above, the first has the key."""
    if not ratios:
        return {}
    found = _pooled(ratios, held, shrunk)
    names = _named(found.labels)
    results: dict[Label, Entry] = {}
    for group, row in zip(found.groups, entries(found, "share"), strict=True):
        result = results[group] = {"values": [], "other": None, "unset": None}
        for label, name, entry in zip(found.labels, names, row, strict=True):
            if label.kind == "value":
                result["values"].append(name | entry)
            elif result.get(label.kind) is None:
                result[label.kind] = name | entry
            else:
                result.setdefault("apart", []).append({"kind": label.kind} | name | entry)
    return results


def _named(labels: list[Label]) -> list[Entry]:
    """An other is named after what it takes in, if versions disagree about that."""
    values = [label.text for label in labels if label.kind == "value"]
    several = sum(label.kind == "other" for label in labels) > 1
    names: list[Entry] = []
    for kind, text, detail in labels:
        name: dict[str, Any] = {"value": text}
        if kind != "other" and detail:
            name |= {"from": detail[0], "to": detail[1]}
        elif kind == "other" and several and isinstance(detail, tuple):
            name["value"] = f"outside [{detail[0]:.15g}, {detail[1]:.15g}]"
        elif kind == "other" and several:
            more = name["includes"] = [value for value in values if value not in detail]
            shown = more[:3] + [f"{len(more) - 3:,} more"] * (len(more) > 3)
            name["value"] = " or ".join([text, *shown])
        names.append(name)
    return names


def _groups(found: dict[Label, Entry], held: Held, shrunk: bool) -> list[Entry]:
    by = [(version, version.by(metric)) for version, metric in held]
    sizes = _pooled([Reading(*each, grouped=False).shares() for each in by], by, shrunk)
    groups = []
    [row] = entries(sizes, "share")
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


def _notes(named: Held, held: Held, answers: int) -> list[str]:
    metrics = [metric for _, metric in held]
    newest, notes = metrics[0], []
    if not answers:
        notes.append("No report has answered this yet.")
    if len(held) < len(named):
        notes.append(
            f"Versions in which this is not a {newest.type} are left out; "
            "a change of type needs a new name."
        )
    if limits := [x.max for x in metrics if isinstance(x, Members) and x.max]:
        most = min(limits)
        if any(most <= len(x.values) for x in metrics if isinstance(x, Members)):
            notes.append(f"The members of sets larger than {most:,} are undercounted.")
    if len({x.bounds for x in metrics if isinstance(x, Number)}) > 1:
        notes.append(
            "The versions' edges differ. A bin is from the versions that have it, the quantiles "
            "are from the newest edges, and the mean keeps each version within its own."
        )
    if len({frozenset(getattr(x, "values", ())) for x in metrics}) > 1:
        notes.append(
            "The versions' values differ. A share is from the versions that list it, "
            "so the shares need not add up."
        )
    if len({x.max_bytes for x in metrics if isinstance(x, Text)}) > 1:
        notes.append("The versions cut long items at different lengths, and so count them unalike.")
    if len({x.fallback for x in metrics}) > 1:
        notes.append("The versions' defaults differ, and so do the shares that take in the unset.")
    if newest.by and any(x.by != newest.by for x in metrics):
        notes.append(f"The groups are from the versions that break this down by {newest.by}.")
    return notes
