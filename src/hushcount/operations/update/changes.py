"""What differs between two versions of a survey, worked out from the two tasks alone."""

from dataclasses import asdict
from typing import Any

from hushcount.device.protocol.metrics import Metric
from hushcount.device.protocol.survey import OPT_IN, OPT_OUT, SurveyTask
from hushcount.survey.plan import forecast
from hushcount.survey.plan.summary import SurveyPlan

Document = dict[str, Any]

_FOR_USERS: dict[tuple[str, object], str] = {
    ("anonymous", True): "New apps send no token or install id, so anyone can send reports, within "
    "the shuffler's limits. Older apps go on sending their tokens, and are counted as before.",
    ("anonymous", False): "New apps send a token that links a user's reports, so they need `token` "
    "or open enrolment. Older apps stay anonymous, and are counted as before.",
    ("consent", OPT_IN): "A new install keeps and sends nothing until the app calls opt_in(). An "
    "install that was reporting stays on.",
    ("consent", OPT_OUT): "New apps report unless the user opts out, so installs that had not "
    "decided begin to report. Those that opted out stay off.",
    ("independent", True): "Users are told that other organisations run the shuffler and the "
    "selector. Nothing can check that but you.",
    ("independent", False): "Users are no longer told that other organisations run the shuffler "
    "and the selector.",
}


def changes(before: SurveyTask | None, after: SurveyTask) -> Document:
    """Each metric's change and errors, and the terms of both versions."""
    old, new = before.by_name if before else {}, after.by_name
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
    return {
        "metrics": metrics,
        "before": before and _terms(before),
        "after": _terms(after),
        "for_users": _for_users(before, after) if before else [],
    }


def _for_users(before: SurveyTask, after: SurveyTask) -> list[str]:
    """Each change in what users are told, beside the metrics and the figures."""
    said = [
        _FOR_USERS[key, getattr(after, key)]
        for key in ("anonymous", "consent", "independent")
        if getattr(before, key) != getattr(after, key)
    ]
    was = {metric.name for metric in before.metrics if metric.discover}
    if new := [x.name for x in after.metrics if x.discover and x.name not in was]:
        said.append(f"New apps send the exact text of {', '.join(new)}, for discovery.")
    return said


def std_errors(task: SurveyTask) -> dict[str, float]:
    """In one window, as `plan` gives them. A task keeps no `target`, so a text has the usual."""
    batch = max(1, task.clients // task.every)
    variances = forecast.variances(task.metrics, task.questions, task.min_batch, batch, {})
    return {
        x.name: forecast.std_error(
            variances[x.name], forecast.stated_share(x, {}), task.clients, task.every
        )
        for x in task.metrics
    }


def _difference(old: Metric | None, new: Metric | None) -> Document:
    was, now = (asdict(old), asdict(new)) if old and new else ({}, {})
    keys = [key for key in now if was.get(key) != now[key]]
    before, after = (dict.fromkeys(each.get("values", ())) for each in (was, now))
    change = "added" if not old else "removed" if not new else "changed" if keys else "unchanged"
    return {
        "change": change,
        "keys": keys,
        "values_added": [value for value in after if value not in before],
        "values_removed": [value for value in before if value not in after],
    }


def _terms(task: SurveyTask) -> Document:
    plan = SurveyPlan.of_task(task)
    found, finding = task.discovery, plan.discovery
    return {
        "task_id": task.id,
        "epsilon": task.epsilon,
        "anonymous": task.anonymous,
        "consent": task.consent,
        "independent": task.independent,
        "min_batch": task.min_batch,
        "clients": task.clients,
        "every": task.every,
        "window_seconds": task.window_seconds,
        "report_bytes": task.report_bytes,
        "cover": plan.cover,
        "period": asdict(plan.period),
        "budget": task.budget and task.budget.terms,
        "discovery": found and finding and asdict(finding) | {"task_id": found.id},
    }
