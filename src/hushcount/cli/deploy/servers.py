"""Commands for a deployment's servers: check, serve, send and status."""

import gc
import itertools
import random
import sys
from collections.abc import Iterable
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import click

import hushcount as hc
from hushcount.cli import inputs, options, output
from hushcount.cli.exposure import NOT_INDEPENDENT, print_exposure
from hushcount.cli.options import Given
from hushcount.cli.phrases import counted
from hushcount.services import ROLES
from hushcount.tables.display import printable


@click.command()
@options.folder
@click.option(
    "--relay",
    "relays",
    metavar="URL",
    multiple=True,
    help="Also test that this relay lets no address through. May be repeated.",
)
@options.as_json
def check(folder: Path, relays: tuple[str, ...], as_json: bool) -> None:
    """Test the roles in DIR, running or not, and name the fix for each fault.

    It changes nothing and prints no secret. The exit status is 1 if it finds an error, and 0 if it
    finds only warnings. With --json it gives `ok`, `roles` and `findings`, and each finding has a
    `level`, `role`, `topic`, `problem` and `fix`. These are the topics:

    \b
    config, key-set  whatever would stop `serve`; an unusable key set
    database         an unusable or unsafe PostgreSQL; a replica that differs
    tasks, state     a task that the next role lacks; a stale config; the cap
    deliveries       files that the next role did not take (only a warning)
    token, secrets   a link whose ends differ; one secret with two uses
    link, tls        a wrong URL; a bad certificate; plain HTTP not allowed
    size             a proxy or max_upload_mb that refuses the expected batch
    clock            a peer over a minute off; a closed window that lies ahead
    space            no room for one batch beside the reserve
    permissions      a secret that anyone may read; a config anyone may change
    port             a port that two roles share, or that is taken
    enrolment        open enrolment behind a proxy not in trusted_proxies
    anonymous        a proxy whose clients would all count as one address
    relay            a relay that lets an address through, or is not in relays

    The expected batch is a survey's `clients`, or 100,000 reports of a single task, with their
    cover. A proxy is tried with up to 1 GB. Links are tried with requests that the far end refuses,
    so they count in refusals_total. Tasks are compared only between roles that are in DIR.

    \b
    Example:
      hushcount check deployment
    """
    from hushcount.operations.check.checklist import check as run
    from hushcount.operations.check.checklist import upload_url

    roles, findings = run(folder, relays)
    errors = sum(finding.level == "error" for finding in findings)
    if as_json:
        found = [finding._asdict() for finding in findings]
        output.print_json({"ok": not errors, "roles": roles, "findings": found})
    else:
        for fix, alike in itertools.groupby(findings, lambda finding: finding.fix):
            for finding in alike:
                output.say(f"{finding.level}: {finding.role}: {finding.problem}")
            output.say(f"  fix: {fix}")
        counts = {"error": errors, "warning": len(findings) - errors}
        tally = " and ".join(counted(n, word) for word, n in counts.items())
        stopped = [finding.role for finding in findings if finding.topic == "running"]
        verdict = "Failed" if errors else "Checked only in part" if stopped else "Passed"
        if url := upload_url(folder):
            output.say(f"Address checked for the apps' uploads: {url} (the app's shuffler_url)")
        print(f"{verdict}, with {tally}, for: {', '.join(roles)}")
        if stopped:
            print(f"Not running: {', '.join(stopped)}")
    if errors:
        sys.stdout.flush()
        sys.exit(1)


@click.command()
@options.folder
@click.argument("role", type=click.Choice(ROLES), required=False)
def serve(folder: Path, role: str | None) -> None:
    """Run the servers in DIR: all three roles in one process, or only the one that is named.

    All three suit one operator. It runs until SIGTERM or Ctrl-C, and on SIGHUP it reads its config
    again.

    \b
    Example:
      hushcount serve deployment
      hushcount serve deployment shuffler
    """
    from hushcount.services.http import server
    from hushcount.services.roles import open_role

    server.log_to_stderr()
    with server.until_signalled() as signalled, ExitStack() as stack:
        apps = []
        for each in [role] if role else reversed(ROLES):
            apps.append(open_role(folder, each))
            stack.callback(apps[-1].service.close)
        # Requests make many short-lived objects, and collecting them often is time wasted.
        gc.freeze()
        gc.set_threshold(20_000)
        if any(app.service.store.shared for app in apps):
            # The thread that holds every replica's lock must not queue for the interpreter's.
            sys.setswitchinterval(0.0001)
        for app in apps:
            stack.enter_context(server.running(app))
        if not role and apps[0].service.catalog.names("discovery"):
            output.warn("one operator who runs all three roles can read every discovery item")
        live = apps[0].service.catalog.configured
        if not role and any(isinstance(x, hc.SurveyTask) and x.independent for x in live):
            output.warn(NOT_INDEPENDENT.format("this one process runs all three roles"))
        signalled.wait()


@click.command()
@options.folder
@click.argument("data")
@click.option(
    "--task", "task_file", metavar="FILE", help="Report to this task, such as an older version."
)
@options.reading_clients
@options.truncate
@click.option(
    "--patience",
    type=click.FloatRange(0, 86_400),
    default=30,
    metavar="SECONDS",
    help="How long to retry.  [default: 30]",
)
@options.workers
@options.as_json
def send(
    folder: Path,
    data: str,
    task_file: str | None,
    reading: Given,
    truncate: bool,
    patience: float,
    workers: int | None,
    as_json: bool,
) -> None:
    """Act as the clients: post a report of each kind for each row of DATA.

    For a survey, DATA has a column for each metric, and an empty cell is unset.
    A column `release` that no metric reads gives each client's release, which is public.

    \b
    Example:
      hushcount send deployment users.csv
      hushcount send deployment users.csv --column emoji
    """
    from hushcount.operations import send as sending
    from hushcount.services.config import AppConfig
    from hushcount.survey.answers.rows import load_clients

    config = AppConfig.load(folder / "app")
    tasks = [hc.Task.load(path) for path in ([task_file] if task_file else config.tasks)]
    surveys = [task for task in tasks if isinstance(task, hc.SurveyTask)]
    tasks = [task for task in tasks if task not in surveys]
    facts: dict[str, Any] = {}
    values: Iterable[Any]
    # Nothing can be taken back, so the whole file is read, and checked, before any is sent.
    if surveys and not (tasks and "column" in reading):
        survey = surveys[-1]
        facts = {"task_id": survey.id, "unreadable": {}}
        public = sending.release_column(survey)
        columns = [*survey.metrics, public] if public else survey.metrics
        reading = {**reading, "last_is_optional": bool(public)}
        table = load_clients(
            columns, inputs.survey_clients(data, reading, columns, facts["unreadable"])
        )
        values = sending.respondents(survey, table, output.warn)
        tasks, count = [*survey.family], table.count
    else:
        values = _items(tasks, data, reading, truncate)
        count = len(values)
    with output.progress("Sending", count) as advance:
        clients = sending.send(config, tasks, values, patience, workers, advance)
    reports = clients * len(tasks)
    sentence = f"Sent {reports:,} reports from {clients:,} clients; all were acknowledged"
    output.print_outcome(as_json, sentence, {}, clients=clients, reports=reports, **facts)


def _items(tasks: "list[hc.Task]", data: str, reading: Given, truncate: bool) -> list[str]:
    from hushcount.device.protocol import items

    limit = min(filter(None, (task.item_limit for task in tasks)), default=None)
    # Both kinds get the cut item, so that what is discovered is also what was counted.
    domain = [item for task in tasks for item in getattr(task, "domain", None) or ()]
    read = inputs.clients(data, reading, None if truncate else limit, [*dict.fromkeys(domain)])
    values = [sys.intern(items.truncate(item, limit) if limit else item) for item in read]
    random.shuffle(values)  # Or a sorted file would give each window a few of its items.
    return values


@click.command()
@options.folder
@options.as_json
def status(folder: Path, as_json: bool) -> None:
    """Show where the reports are, and the top items, from the roles in DIR.

    \b
    Example:
      hushcount status deployment
    """
    from hushcount.operations.ports import how_to_start
    from hushcount.operations.status import status as read_status

    found = read_status(folder)
    if as_json:
        output.print_json(found)
        return

    def totals(counts: dict[str, Any], opener: str) -> str:
        if opener not in found["running"]:
            return f"{counts['pending']:,} pending here; the {opener}'s folder has the rest"
        return "{counted:,} counted, {pending:,} pending, {skipped:,} skipped".format_map(counts)

    stopped = [role for role, up in found["running"].items() if not up]
    output.print_facts(
        {
            **{
                role.title(): "running" if up else "not running"
                for role, up in found["running"].items()
            },
            "Answers" if found["survey"] else "Counting reports": totals(found, "analyzer"),
            "Discovery reports": totals(found["discovery"], "selector"),
        }
    )
    for fix in dict.fromkeys(how_to_start(folder, role, stopped) for role in stopped):
        output.say(f"For a server that is not running, {fix}.")
    if found["operator"]:
        print()
        print_exposure(found["operator"], gap=False)
    if found["notes"]:
        print("", *map(printable, found["notes"]), sep="\n")
    if found["top"]:
        print("\nThe top items of the latest window:")
        output.print_table(found["top"])
