"""Commands for a deployment: init, serve, send and status."""

import gc
import math
import random
import sys
import warnings
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import click

import hushcount as hc
from hushcount.cli import inputs, options, output
from hushcount.cli.spending import Spending, selection_cost
from hushcount.privacy.figures import rounded_up
from hushcount.services import ROLES
from hushcount.tables.display import printable

_folder = click.argument("folder", metavar="DIR", type=click.Path(path_type=Path))


@click.command()
@_folder
@options.bundle(
    "planning",
    options.EPSILON,
    options.option(
        "--clients", type=options.count, metavar="N", required=True, help="In a window."
    ),
    *options.MECHANISM,
)
@options.bundle(
    "selection",
    options.DISCOVERY_EPSILON,
    options.DISCOVERY_DELTA,
    options.MAX_ITEM_BYTES,
    *options.PROTOCOL,
)
@options.bundle("settings", options.WINDOW, options.MIN_BATCH, options.REPORTS_PER_WINDOW)
@options.bundle(
    "serving",
    options.option("--port", type=int, metavar="P", help="The first of three.  [default: 8700]"),
    options.TOP,
    options.option(
        "--epsilon-cap", type=float, metavar="E", help="Open no window past this total."
    ),
    options.option(
        "--origin", "origins", multiple=True, metavar="URL", help="A web page that may report."
    ),
)
@options.as_json
def init(
    folder: Path,
    planning: dict[str, Any],
    selection: dict[str, Any],
    settings: dict[str, Any],
    serving: dict[str, Any],
    as_json: bool,
) -> None:
    """Write keys, tokens, two tasks, and a folder for each role.

    \b
    Example:
      hushcount init deployment --epsilon 4 --clients 100000 --protocol 2 --oprf
    """
    from hushcount.device.exact import warn_if_delta_is_large
    from hushcount.operations import deployment
    from hushcount.privacy.composition import window_epsilon

    plan = hc.plan(**inputs.with_domain(planning))
    borrowed = "discovery_epsilon" not in selection
    epsilon = selection.pop("discovery_epsilon", planning["epsilon"])

    def make_tasks(analyzer: hc.PublicKey, selector: hc.PublicKey) -> tuple[hc.Task, hc.Task]:
        finding = hc.discovery_task(
            analyzer=analyzer, selector=selector, epsilon=epsilon, **selection, **settings
        )
        warn_if_delta_is_large(finding.delta, plan.clients)
        tasks = hc.frequency_task(plan, analyzer=analyzer, **settings), finding
        cost = window_epsilon(tasks)
        if "epsilon_cap" in serving and not cost <= serving["epsilon_cap"] < math.inf:
            raise hc.ParameterError(f"one window costs ε = {rounded_up(cost)}; raise --epsilon-cap")
        return tasks

    with warnings.catch_warnings(record=True) as held:  # A refusal is one line, and comes alone.
        frequency, discovery = deployment.create(folder, make_tasks, **serving)
    for each in held:
        warnings.showwarning(each.message, each.category, each.filename, each.lineno)
    assert isinstance(discovery, hc.DiscoveryTask)
    if plan.clients < frequency.min_batch:
        output.warn(
            f"warning: {plan.clients:,} clients will not fill the minimum batch of "
            f"{frequency.min_batch:,}; lower --min-batch"
        )
    if borrowed:
        output.warn(
            f"warning: discovery took ε = {epsilon:g} from --epsilon, but its ε is central, gains "
            f"nothing from shuffling and costs {2 * epsilon:g} a report; "
            "--discovery-epsilon 0.1 or less suits a long run"
        )
    spending = Spending.of_tasks([frequency, discovery], plan.clients)
    if as_json:
        ids = {"frequency_task_id": frequency.id, "discovery_task_id": discovery.id}
        output.print_json(ids | spending.document)
        return
    output.print_facts(
        {
            "Wrote": ", ".join(str(folder / role) for role in ("app", *ROLES)),
            "Counting": f"local ε = {rounded_up(plan.epsilon)}, with a standard error of "
            f"{plan.std_error:,.0f} clients",
            "Discovery": selection_cost(discovery),
            "  it finds": f"items that {hc.clients_needed(discovery, 0.95):,} clients send",
            "Results": f"after each window of {frequency.window_seconds:,} seconds",
            "Next": f"hushcount serve {folder}",
        }
    )
    spending.print()


@click.command()
@_folder
@click.argument("role", type=click.Choice(ROLES), required=False)
def serve(folder: Path, role: str | None) -> None:
    """Run one role until SIGTERM or Ctrl-C. With no role it runs all three, for a trial.

    \b
    Example:
      hushcount serve deployment shuffler
    """
    from hushcount.services import server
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
        for app in apps:
            stack.enter_context(server.running(app))
        if not role:
            output.warn("one operator who runs all three roles can read every discovery item")
        signalled.wait()


@click.command()
@_folder
@click.argument("data")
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
    reading: inputs.Reading,
    truncate: bool,
    patience: float,
    workers: int | None,
    as_json: bool,
) -> None:
    """Act as the clients: post a report of each kind for each row of DATA.

    \b
    Example:
      hushcount send deployment users.csv --column emoji
    """
    from hushcount.device.protocol import items
    from hushcount.operations import sending
    from hushcount.services.config import AppConfig

    config = AppConfig.load(folder / "app")
    tasks = [hc.Task.load(path) for path in config.tasks]
    limit = min(filter(None, (task._item_limit for task in tasks)), default=None)
    # Nothing can be taken back, so the whole file is read, and checked, before any is sent.
    # Both kinds get the cut item, so that what is discovered is also what was counted.
    read = inputs.clients(data, reading, None if truncate else limit)
    values = [sys.intern(items.truncate(item, limit) if limit else item) for item in read]
    random.shuffle(values)  # Or a sorted file would give each window a few of its items.
    with output.progress("Sending", len(values)) as advance:
        clients = sending.send(config, tasks, values, patience, workers, advance)
    sentence = (
        f"Sent {clients * len(tasks):,} reports from {clients:,} clients; all were acknowledged"
    )
    output.print_outcome(as_json, sentence, {}, clients=clients, reports=clients * len(tasks))


@click.command()
@_folder
@options.as_json
def status(folder: Path, as_json: bool) -> None:
    """Show where the reports are, and the top items, from the roles in DIR.

    \b
    Example:
      hushcount status deployment
    """
    from hushcount.operations.status import status as read_status

    found = read_status(folder)
    if as_json:
        output.print_json(found)
        return
    totals = "{counted:,} counted, {pending:,} pending, {skipped:,} skipped"
    output.print_facts(
        {
            **{
                role.title(): "running" if up else "not running"
                for role, up in found["running"].items()
            },
            "Frequency reports": totals.format_map(found),
            "Discovery reports": totals.format_map(found["discovery"]),
            "Expired": f"{found['expired']:,} waited too long for a full batch",
        }
    )
    if found["notes"]:
        print("", *map(printable, found["notes"]), sep="\n")
    if found["top"]:
        print("\nThe top items of the latest window:")
        output.print_table(found["top"])
