"""The command that changes the metrics of a running deployment."""

from collections.abc import Callable
from contextlib import nullcontext
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

import hushcount as hc
from hushcount.cli import options, output
from hushcount.cli.exposure import exposure_document, print_exposure
from hushcount.cli.options import Given
from hushcount.cli.phrases import duration, points, schedule
from hushcount.privacy.figures import rounded_up

if TYPE_CHECKING:
    from hushcount.operations.update.versions import Step

Document = dict[str, Any]

_SHOWN_VALUES = 5
_SERVER = {
    "reloaded": "; the server has reloaded",
    "up to date": "",
    "not reached": "; start its server, or send it SIGHUP",
    None: "; ship it with the app",
}


@click.command()
@options.folder
@click.option("--metrics", metavar="FILE", help="Plan the next version from this metrics file.")
@click.option("--task", "task_file", metavar="FILE", help="Add the version that another planned.")
@options.bundle(
    "given",
    options.epsilon("In the place of the file's."),
    options.clients("In the place of the file's."),
)
@click.option("--dry-run", is_flag=True, help="Show the changes, and make none.")
@click.option("--force", is_flag=True, help="Go on although a period can then pass the budget.")
@options.as_json
def update(
    folder: Path,
    metrics: str | None,
    task_file: str | None,
    given: Given,
    dry_run: bool,
    force: bool,
    as_json: bool,
) -> None:
    """Add a survey's next version to the roles in DIR, and have their servers take it up.

    Older versions go on being counted. --epsilon and --clients, here or in init, last until the
    file's own values change. ε rises only with --epsilon, or if the file's own value was raised.
    After a crash, run it again.

    In --json, `for_users` says what changes for users. `held_from` is the ε that was asked for, if
    the newest version's lower one was kept, and `lowered_from` is one that the budget lowered.

    \b
    Example:
      hushcount update deployment --metrics metrics.toml --dry-run
      hushcount update deployment --task survey.json
    """
    from hushcount.operations.role_folder import ORDER
    from hushcount.operations.update.changes import changes
    from hushcount.operations.update.versions import Planned, Versions, alone_in

    if (metrics is None) == (task_file is None):
        raise click.UsageError("Give one of --metrics FILE and --task FILE.")
    if task_file is not None and given:
        raise click.UsageError("--epsilon and --clients go with --metrics; a task is planned.")
    click.get_current_context().with_resource(alone_in(folder))
    file = None if metrics is None else hc.MetricsFile.load(metrics)
    with output.warnings_held():
        if file:
            versions = Versions(folder, file.name)
            planned = versions.plan(file, given)
        else:
            planned = Planned(hc.SurveyTask.load(str(task_file)), {})
            versions = Versions(folder, planned.task.name)
        task = planned.task
        if (broken := versions.check(task)) and not force:
            raise hc.TaskError(
                f"this would break the budget's promise: {broken}; undo that, or add --force "
                "(with --dry-run, to see the cost) and correct your privacy notice"
            )
    before = versions.before(task)
    document: Document = {"operator": exposure_document(versions.live_with(task))}
    document |= {"name": task.name, "task_id": task.id, "changed": before != task}
    document |= {"dry_run": dry_run, "budget_broken": broken, "overrides": planned.overrides}
    document |= {"held_from": planned.held_from, "lowered_from": planned.lowered_from}
    summary = changes(before, task)
    if not as_json:
        _print_summary(document | summary)
    _warn(before, task, broken)
    steps = []
    if not dry_run:
        with versions.recording(file, planned.overrides) if file else nullcontext():
            steps = list(versions.install(task))
    if as_json:
        output.print_json(document | summary | {"roles": [step._asdict() for step in steps]})
    elif dry_run:
        print("\nThis was a dry run, and nothing was written.")
    else:
        absent = [role for role in ORDER if role not in {step.role for step in steps}]
        _print_steps(steps, absent if file else [])


def _warn(before: "hc.SurveyTask | None", task: "hc.SurveyTask", broken: str | None) -> None:
    if before == task:
        return
    if broken:
        output.warn(f"warning: the budget's promise is broken: {broken}")
    elif before and task.budget and before.budget != task.budget:
        output.warn("warning: the new budget holds only for a period spent wholly in new versions")
    if before and before.discovery and task.discovery and before.discovery != task.discovery:
        output.warn("warning: discovery has a new task, so the versions' senders count apart")


def _print_summary(document: Document) -> None:
    """What changes comes first, and what holds against the operator before any other ε."""
    if document["changed"]:
        output.print_table(
            [
                {
                    "metric": metric["name"],
                    "change": _change(metric),
                    "error before": points(metric["std_error_before"]),
                    "error after": points(metric["std_error_after"]),
                }
                for metric in document["metrics"]
            ]
        )
        print()
    else:
        output.say(f"Nothing changes: {document['name']} has this version already.")
        print()
    print_exposure(document["operator"])
    for name, value in document["overrides"].items():
        print(f"--{name} {value:,} stands in the place of the file's.")
    local = rounded_up(document["after"]["epsilon"])
    if asked := document["held_from"]:
        print(
            f"ε is {local}, and not {asked:g}: an update never raises it unasked. "
            f"To raise it, give --epsilon {asked:g}."
        )
    if asked := document["lowered_from"]:
        print(f"ε is {local}, since at {asked:g} the budget would need too much cover.")
    if not document["changed"]:
        return
    sides = {side: document[side] for side in ("before", "after")}
    output.print_table(
        [
            {"cost": label} | {side: show(x) if x else "n/a" for side, x in sides.items()}
            for label, show in _TERMS.items()
        ]
    )
    output.print_notes(
        [
            "Errors are standard errors in one window, in percentage points. A period is the "
            "budget's, or a year, at the minimum batch. Each version in use has batches of its "
            "own, and each batch's cover adds noise, so errors are larger during a rollout. The "
            "first figures are for the worst of all the versions in use."
        ]
    )
    if said := document["for_users"]:
        publish = "Publish the new notice, from `hushcount describe survey.json --notice`."
        output.print_notes([f"For users: {' '.join(said)} {publish}"])


def _change(metric: Document) -> str:
    if metric["change"] != "changed":
        return str(metric["change"]).replace("unchanged", "")
    said = []
    for sign, values in ("+", metric["values_added"]), ("-", metric["values_removed"]):
        said += [sign + value[:40] for value in values[:_SHOWN_VALUES]]
        said += [f"{sign}{len(values) - _SHOWN_VALUES:,} more"] * (len(values) > _SHOWN_VALUES)
    return ", ".join(said + [f"new {x}" for x in metric["keys"] if x != "values" or not said])


def _budget(terms: Document) -> str:
    if not (budget := terms["budget"]):
        return "none"
    return f"{budget['central_epsilon']:g} in {duration(budget['period_seconds'])}"


def _discovery(terms: Document) -> str:
    if not (found := terms["discovery"]):
        return "none"
    return f"ε = {found['epsilon']:g} in {duration(found['window_seconds'])}"


_TERMS: dict[str, Callable[[Document], str]] = {
    "Clients": lambda x: f"{x['clients']:,}",
    "A client reports": lambda x: schedule(1, x["window_seconds"], x["every"]),
    "Consent": lambda x: str(x["consent"]),
    "A report carries": lambda x: "no id" if x["anonymous"] else "a token",
    "Operators": lambda x: "independent" if x["independent"] else "one",
    "Report": lambda x: f"{x['report_bytes']:,} bytes",
    "Minimum batch": lambda x: f"{x['min_batch']:,}",
    "Cover in a batch": lambda x: f"{x['cover']:,.0f} reports",
    "Local ε of a report": lambda x: rounded_up(x["epsilon"]),
    "Local ε in a period": lambda x: rounded_up(x["period"]["local_epsilon"]),
    "Central ε in a period": lambda x: rounded_up(x["period"]["central_epsilon"]),
    "Budget": _budget,
    "Discovery": _discovery,
}


def _print_steps(steps: "list[Step]", absent: list[str]) -> None:
    done = {
        step.role.title(): f"{'added' if step.added else 'has'} {step.file}{_SERVER[step.server]}"
        for step in steps
        if step.added or step.server == "reloaded"
    }
    if done and absent:
        done["Next"] = (
            f"pass {steps[0].file} to the {', then the '.join(absent)}, for "
            "`hushcount update DIR --task FILE`"
        )
    if done:
        print()
        output.print_facts(done)
