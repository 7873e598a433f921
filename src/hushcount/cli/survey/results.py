"""Estimating and printing a survey's results."""

import math
from collections import UserString
from collections.abc import Mapping
from typing import Any

import hushcount as hc
from hushcount.cli import output
from hushcount.device.protocol.metrics import TYPES
from hushcount.survey.estimate.estimation import estimate_survey, read_candidates, target_advice
from hushcount.survey.estimate.results import COLUMNS, each_entry, quantile_name, rows_of
from hushcount.tables.display import printable


def estimate(
    sketches: list[hc.SurveySketch],
    items: list[str] | None,
    discovered: tuple[str, ...],
    metric: str | None,
    method: str,
    as_json: bool,
    as_csv: bool,
) -> None:
    listed = read_candidates(discovered)
    if items is not None:
        if metric is None:
            raise hc.ParameterError("say which text metric the items are of, with --metric NAME")
        listed[metric] = listed.get(metric, []) + items
    result = estimate_survey(*sketches, method=method, items=listed, metrics=metric)
    print_survey(result.to_dict(), as_json, as_csv)
    output.warn_if_biased(method)
    for advice in target_advice(sketches[-1], result):
        output.warn(advice)


def print_survey(document: Mapping[str, Any], as_json: bool, as_csv: bool) -> None:
    """Print what `SurveyEstimates.to_dict` gives, with `true` where its entries have one."""
    rows = rows_of(document) if as_csv else []
    if not output.print_rows(rows, document, as_json, as_csv, () if rows else COLUMNS):
        return
    for metric in document["metrics"]:
        answers = f", {metric['answers']:,} answers" if "answers" in metric else ""
        unit = f" in {metric['unit']}" if metric.get("unit") else ""
        output.say(f"{metric['name']} ({metric['type']}{unit}{answers})")
        _print_results(metric, metric["reports"])
        if missed := metric.get("missed"):
            listed = ", ".join(f'"{x["value"]}" ({x["true"]:.2%})' for x in missed)
            output.say(f"Among the commonest, but not discovered: {listed}")
        elif TYPES[metric["type"]].hashed and not metric["values"]:
            print("Its items are hashed, so each must be looked up, or discovered.")
        empty = []
        for group in metric.get("groups") or ():
            if group.get("maybe_empty"):
                empty.append(group["group"])
                continue
            print("\n" + printable(f"{metric['name']}, where {metric['by']} is {group['group']}"))
            _print_results(group, metric["reports"])
        if empty:
            groups = ", ".join(empty)
            output.say(f"Groups of {metric['by']} that cannot be told from empty: {groups}")
        print()
    print(f"From {document['reports']:,} reports. Low to high is a 95% interval.")


def _print_results(results: Mapping[str, Any], reports: int) -> None:
    # A number's other repeats its below and above.
    found = [x for x in each_entry(results) if x[0] != "other" or "mean" not in results]
    truths = [key for key in ("true", "logged") if any(key in entry for _, entry in found)]
    partial = any(entry.get("reports", reports) not in (0, reports) for _, entry in found)
    keys = ["estimate", "low", "high", *truths]
    rows: list[output.Row] = []
    for kind, entry in found:
        texts = _texts(kind, entry)
        row: dict[str, Any] = {"value": _name(kind, entry)}
        row |= {key: UserString(texts[key]) for key in keys}  # A table sets only `str` to the left.
        rows.append(row | ({"reports": entry.get("reports", reports)} if partial else {}))
    output.print_table(rows)
    for note in results.get("notes", ()):
        output.say(note)


def _texts(kind: str, entry: Mapping[str, Any]) -> dict[str, str]:
    is_mean = kind in ("mean", "kind_mean")
    figures = {key: entry.get(key) for key in ("low", "high", "true", "logged")}
    figures["estimate"] = estimate = entry.get("share", entry.get("estimate"))
    low, high = entry["low"], entry["high"]
    width = (estimate if high is None else high) - (estimate if low is None else low)
    width = width or abs(estimate) / 100
    texts = {key: _spelt(x, width, "share" in entry) for key, x in figures.items()}
    if not entry.get("known", True):
        texts["estimate"] = "?"
    elif high is None and low is not None:
        words = ("at least", "estimate") if is_mean else ("over", "low")
        texts["estimate"] = f"{words[0]} {texts[words[1]]}"
    elif low is None and high is not None:
        words = ("at most", "estimate") if is_mean else ("under", "high")
        texts["estimate"] = f"{words[0]} {texts[words[1]]}"
    return texts | {key: "open" for key in ("low", "high") if entry[key] is None}


def _name(kind: str, entry: Mapping[str, Any]) -> str:
    if kind == "quantile":
        return quantile_name(entry)
    if kind == "count":
        return "count per report"
    if kind.startswith("kind_"):
        return f"{kind.removeprefix('kind_')} of {entry['value']}"
    if kind in ("other", "unset"):
        return f"({entry['value']})"
    return "(share of clients)" if kind == "size" else str(entry.get("value", kind))


def _spelt(figure: float | None, width: float, is_share: bool) -> str:
    """A share is kept to what is possible, and a number gets the digits that its interval needs."""
    if figure is None:
        return ""
    if is_share:
        return f"{min(max(figure, 0), 1):z.2%}"
    digits = 1 - math.floor(math.log10(width)) if width > 0 else 2
    if digits > 9 or abs(figure) >= 1e15:
        return f"{figure:z.6g}"
    return f"{figure:z,.{max(digits, 0)}f}"
