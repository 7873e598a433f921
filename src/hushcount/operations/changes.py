"""What differs between two versions of a survey, worked out from the two tasks alone."""

from collections.abc import Iterator
from dataclasses import asdict, fields
from typing import Any

import numpy as np

from hushcount.device.protocol.metrics import Metric, Text
from hushcount.device.protocol.survey import SurveyTask
from hushcount.survey import forecast
from hushcount.survey.metrics_file import MetricsFile
from hushcount.survey.plan import DiscoveryPlan, SurveyPlan
from hushcount.survey.questions import TEXT_TARGET

Document = dict[str, Any]


def changes(before: SurveyTask | None, after: SurveyTask) -> Document:
    """Each metric's change and errors, and the terms of both versions."""
    old, new = before._by_name if before else {}, after._by_name
    errors = std_errors(before) if before else {}, std_errors(after)
    metrics = [
        {
            "name": name,
            "type": metric.type,
            **_difference(old.get(name), new.get(name)),
            "std_error_before": errors[0].get(name),
            "std_error_after": errors[1].get(name),
        }
        for name, metric in (new | {x: old[x] for x in old if x not in new}).items()
    ]
    return {"metrics": metrics, "before": before and _terms(before), "after": _terms(after)}


def std_errors(task: SurveyTask) -> dict[str, float]:
    """In one window, as `plan` gives them. A task keeps no `target`, so a text has the usual."""
    precisions, total = np.zeros(len(task._parts)), sum(x.weight for x in task.questions)
    for at, weight, variance in _answers(task):
        precisions[at] += weight / total / variance
    variances = forecast.by_metric(task.metrics, 1 / precisions)
    return {
        x.name: forecast.std_error(variances[x.name], _share(x), task.clients, task.every)
        for x in task.metrics
    }


def _share(metric: Metric) -> float:
    return TEXT_TARGET[1] if isinstance(metric, Text) else forecast.assumed_share(metric)


def _answers(task: SurveyTask) -> Iterator[tuple[int, int, float]]:
    """A part, the weight of a question that tells of it, and the variance of one answer."""
    noise = forecast.Noise.at(task.epsilon)
    for question in task.questions:
        first, *beside = parts = task._parts_in(question)
        if isinstance(first.metric, Text):
            groups, share = beside[0].cells if beside else 1, _share(first.metric)
            shape = question.buckets, question.subset_size, question.p
            variance = forecast.hashed_variance(*shape, groups, share)
            yield question.parts[0], question.weight, variance
            continue
        for at, part in zip(question.parts, parts, strict=True):
            yield at, question.weight, noise.variance(question.buckets, forecast.terms_of(part))


def _difference(old: Metric | None, new: Metric | None) -> Document:
    added: list[str] = []
    removed: list[str] = []
    keys: list[str] = []
    if old and new:
        was, now = (dict.fromkeys(getattr(x, "values", ())) for x in (old, new))
        added, removed = [x for x in now if x not in was], [x for x in was if x not in now]
        keys = [x.name for x in fields(new) if getattr(old, x.name, None) != getattr(new, x.name)]
    change = "added" if not old else "removed" if not new else "changed" if keys else "unchanged"
    return {"change": change, "keys": keys, "values_added": added, "values_removed": removed}


def _terms(task: SurveyTask) -> Document:
    found = task.discovery
    shared = "name", "clients", "epsilon", "metrics", "window_seconds", "window_offset", "every"
    file = MetricsFile(
        **{name: getattr(task, name) for name in shared},
        budget=task.budget,
        discovery_window_offset=found.window_offset if found else 0,
    )
    finding = None
    if found:
        finding = DiscoveryPlan(found.window_seconds, found.epsilon, found.delta, found.min_batch)
    plan = SurveyPlan(file, task.questions, (), task.min_batch, finding)
    own = "epsilon", "min_batch", "clients", "every", "window_seconds", "report_bytes"
    return {
        "task_id": task.id,
        **{name: getattr(task, name) for name in own},
        "period": asdict(plan.period),
        "budget": task.budget and task.budget._terms,
        "discovery": found and finding and asdict(finding) | {"task_id": found.id},
    }
