"""Commands that say what tasks collect, and what that costs a client: describe and privacy."""

import dataclasses
from typing import TYPE_CHECKING, Any

import click

import hushcount as hc
from hushcount.cli import options, output
from hushcount.cli.exposure import exposure_document, print_exposure
from hushcount.cli.options import Given
from hushcount.cli.phrases import cover_words, duration, schedule
from hushcount.cli.spending import Spending, print_totals, privacy_document
from hushcount.device.protocol.survey import OPT_IN, OPT_OUT
from hushcount.privacy.figures import rounded_up

if TYPE_CHECKING:
    from hushcount.device.protocol.metrics import Metric

_READERS = "readers of the results, and against an analyzer whose operator runs no other server"
_HIDDEN = (
    "A report hides among {:,} clients whatever other clients do, since the shuffler adds cover: "
    "{}. The central figures need a shuffler that does so, and that does not share what it sees "
    "with the analyzer."
)
_NOT_HIDDEN = (
    "The minimum batch is 1, so the shuffler adds no cover, and a report hides only among those of "
    "honest clients. The central figures need a shuffler that does not share what it sees with the "
    "analyzer."
)
_DISCOVERY = (
    "With discovery, an exact item leaves the device, encrypted, so the local ε leaves "
    "discovery out."
)
_HOW_DISCOVERED = (
    " A report for discovery holds the exact text of one metric, drawn at random, or a blank. An "
    "analyzer without the selector's key can open it only if the selector releases it, which is "
    "likely only when many clients sent the same."
)
_HOW = {
    "survey": "A report answers one question about these metrics, drawn at random on the device. "
    "The answer is randomized and encrypted there, and the shuffler mixes it with other clients' "
    "before the analyzer opens it. A report is sent even when nothing was recorded.",
    "frequency": "A report is about one value. It is randomized and encrypted on the device, and "
    "the shuffler mixes it with other clients' before the analyzer opens it.",
    "discovery": "A report holds one exact value, encrypted on the device. An analyzer without "
    "the selector's key can open it only if the selector releases it, which is likely only when "
    "many clients sent the same.",
}
_CARRIES = {
    True: "It travels with the app's release and a check-in, and with no token or install id.",
    False: "It travels with the app's release, a check-in and the client's token.",
}
_CONSENT = {
    OPT_IN: "An install reports only once its user has agreed.",
    OPT_OUT: "An install reports unless its user opts out.",
}


@click.command()
@options.task_file
@click.option("--notice", is_flag=True, help="Write a survey's notice for users, in Markdown.")
@options.bundle(
    "app",
    click.option("--opt-out", metavar="TEXT", help="For the notice: how to turn it off."),
    click.option("--show-sent", metavar="TEXT", help="For the notice: how to see what was sent."),
    click.option("--operator", metavar="TEXT", help="For the notice: who runs the telemetry."),
    click.option("--contact", metavar="TEXT", help="For the notice: how to reach them."),
    click.option("--no-browser", is_flag=True, help="For the notice: the app is not a web page."),
)
@options.as_json
def describe(task_file: str, notice: bool, app: Given, as_json: bool) -> None:
    """Say what a task collects, how often and at what cost, or write its privacy notice.

    \b
    Example:
      hushcount describe task.json
      hushcount describe survey.json --notice --opt-out 'run "notes telemetry off".'
    """
    if notice and as_json:
        raise click.UsageError("Choose one of --notice and --json.")
    if not notice and (flag := options.first_given_but("task_file", "as_json")):
        raise click.UsageError(f"{flag} goes with --notice.")
    task = hc.Task.load(task_file)
    if notice:
        _print_notice(task, app)
        return
    batch = max(1, task.clients // task.every) if isinstance(task, hc.SurveyTask) else None
    spending = Spending.of_tasks([task], batch)
    document = _document(task)
    if as_json:
        output.print_json(document | spending.document)
        return
    print_exposure(document["operator"])
    output.say(f"{task.name}: what is collected")
    for entry in document["metrics"]:
        described = f" ({entry['description']})" if entry["description"] else ""
        output.say(f"  {entry['name']}{described}: {entry['collects']}")
    output.print_notes([document["how"], document["how_often"], document["cost"]])
    spending.print()
    output.print_notes(document["caveats"])


def _print_notice(task: "hc.Task", app: Given) -> None:
    from hushcount.cli.survey.notice import App, notice

    if not isinstance(task, hc.SurveyTask):
        raise hc.TaskError(
            f"--notice is for a survey, and this is a {task.kind} task; describe it without"
        )
    output.print_file(notice(task, App(**app)))


def _document(task: "hc.Task") -> dict[str, Any]:
    from hushcount.privacy.caveats import discoveries, planting_caveat, selector_caveat
    from hushcount.privacy.cover import cover_for

    survey = task if isinstance(task, hc.SurveyTask) else None
    entries = list(map(_entry, survey.metrics)) if survey else [_single_entry(task)]
    often = schedule(task.reports_per_window, task.window_seconds, task.every)
    often = f"A device reports {often}. A report takes {task.report_bytes:,} bytes."
    found, how = discoveries([task]), _HOW[task.kind]
    cover = added.expected if (added := cover_for(task)) else 0
    hidden = _HIDDEN.format(task.min_batch, cover_words(cover)) if cover else _NOT_HIDDEN
    caveats = [hidden, selector_caveat([task]), _DISCOVERY]
    if not found:
        caveats[-1] += " This task has no discovery, and no selector."
    elif task.kind == "discovery":
        caveats[0] = planting_caveat(found)
    else:
        caveats[-1] += f" The central figures cover it. {planting_caveat(found)}"
        how += _HOW_DISCOVERED
        often += (
            f" For discovery it also reports {schedule(1, found[0].window_seconds)}, in "
            f"{found[0].report_bytes:,} bytes."
        )
    if survey:
        how += f" {_CARRIES[survey.anonymous]} {_CONSENT[survey.consent]}"
    return {
        "operator": exposure_document([task]),
        "anonymous": bool(survey and survey.anonymous),
        "consent": survey and survey.consent,
        "independent": bool(survey and survey.independent),
        "name": task.name,
        "kind": task.kind,
        "task_id": task.id,
        "epsilon": task.epsilon,
        "report_bytes": task.report_bytes,
        "min_batch": task.min_batch,
        "window_seconds": task.window_seconds,
        "cover": cover,
        "every": task.every,
        "budget": survey and survey.budget and dataclasses.asdict(survey.budget),
        "metrics": entries,
        "how": how,
        "how_often": often,
        "cost": _cost(task),
        "caveats": caveats,
    }


def _cost(task: "hc.Task") -> str:
    text = "Privacy is measured by ε: the smaller it is, the less can be learned of one client. "
    if isinstance(task, hc.DiscoveryTask):
        return f"{text}This task has a central ε only, which holds against {_READERS}."
    text += (
        f"A report has a local ε of {rounded_up(task.epsilon)}, which holds against everyone, even "
        f"if all the servers collude. The central ε holds against {_READERS}."
    )
    if isinstance(task, hc.SurveyTask) and (budget := task.budget):
        text += (
            f" The survey was planned to keep a central ε of {float(budget.central_epsilon):g}, "
            f"at δ = {float(budget.delta):g}, in any stretch of {duration(budget.period_seconds)}."
        )
    return text


def _single_entry(task: "hc.Task") -> dict[str, Any]:
    if isinstance(task, hc.DiscoveryTask):
        collects = f"any text of up to {task.max_item_bytes:,} bytes"
    elif isinstance(task, hc.FrequencyTask) and task.domain:
        listed = ", ".join(f'"{item}"' for item in task.domain)
        collects = f"one of {listed}, or that it is none of them"
    else:
        collects = "any text, hashed"
    entry = {"name": task.name, "type": task.kind, "description": "", "collects": collects}
    return entry | {"discover": task.kind == "discovery"}


def _entry(metric: "Metric") -> dict[str, Any]:
    from hushcount.cli.survey.notice import collected

    entry = {"name": metric.name, "type": metric.type, "description": metric.description}
    return entry | {"by": metric.by, "collects": collected(metric), "discover": metric.discover}


@click.command()
@click.argument("task_files", metavar="TASK...", nargs=-1, required=True)
@options.bundle(
    "usage",
    options.clients("Honest, in each batch.", required=True),
    options.whole("--windows", "W", "[default: 1]"),
    options.whole("--reports-per-window", "L", "[default: each task's limit]"),
    options.DELTA,
    click.option("--retuned", is_flag=True, help="The tasks change with their results."),
)
@options.as_json
def privacy(task_files: tuple[str, ...], usage: Given, as_json: bool) -> None:
    """Total what one client spends on tasks over several windows.

    Each batch's cover counts too, so --clients 1 gives what holds whatever other clients do.
    A survey's client reports in one window of `every`, so a batch has that part of the clients.

    \b
    Example:
      hushcount privacy count.json discover.json --clients 100000 --windows 30
    """
    from hushcount.privacy.accounting import usages_of

    tasks = [hc.Task.load(path) for path in task_files]
    if len({task.window_seconds for task in tasks}) > 1:
        output.warn("these tasks' windows differ in length; each task is counted over its own")
    clients, windows = usage["clients"], usage.get("windows", 1)
    for task in tasks:
        if (every := task.every) > 1:
            output.warn(
                f"{task.name}: a client reports in {-(-windows // every):,} of {windows:,} "
                f"windows, and --clients is taken as one batch: {clients * every:,} are active"
            )
    spent = hc.privacy_spent(*tasks, **usage)
    usages = [each for _, each in usages_of(tasks, usage.get("reports_per_window"))]
    spending = Spending(usages, clients, usage.get("delta"), usage["retuned"])
    operator = exposure_document(tasks)
    if as_json:
        output.print_json({"operator": operator} | privacy_document(spent) | spending.document)
        return
    print_exposure(operator)
    output.print_table(
        [
            {
                "task": part.name,
                "local ε": rounded_up(part.local.epsilon) if part.local else "none",
                "central ε": rounded_up(part.central.epsilon),
                "δ": rounded_up(part.central.delta),
                "one report, central ε": rounded_up(part.report_central_epsilon),
                "by the paper's Theorem 1": rounded_up(old)
                if (old := part.theorem_1_epsilon)
                else "n/a",
            }
            for part in spent.tasks
        ]
    )
    spending.print()
    print()
    print_totals(spent, tasks)
