"""Commands that set a measurement up: plan, keygen and task."""

import os
from typing import Any

import click

import hushcount as hc
from hushcount.cli import inputs, options, output
from hushcount.display import rounded_up

_planning = options.bundle(
    "planning",
    options.EPSILON,
    options.option(
        "--clients",
        type=options.count,
        metavar="N",
        help="Reports expected in a batch.  [default: 100000]",
    ),
    *options.MECHANISM,
    options.DELTA,
)


@click.command()
@_planning
@options.as_json
def plan(planning: dict[str, Any], as_json: bool) -> None:
    """Choose a mechanism, and show the error to expect.

    \b
    Example:
      hushcount plan --epsilon 4 --clients 1000000 --target 0.01:0.1
    """
    _print_plan(_plan(planning), as_json)


@click.command()
@click.argument("prefix")
def keygen(prefix: str) -> None:
    """Write a new key pair: PREFIX.key (secret) and PREFIX.pub.

    \b
    Example:
      hushcount keygen analyzer
    """
    private, public = f"{prefix}.key", f"{prefix}.pub"
    for path in (private, public):
        if os.path.lexists(path):
            raise hc.FileError(f"{path} exists, and no key is overwritten; choose another prefix")
    key = hc.PrivateKey.generate()
    key.save(private)
    key.public.save(public)
    output.print_facts({"Private key, to keep secret": private, "Public key, for tasks": public})


@click.group()
def task() -> None:
    """Write a task: the public document that clients and servers share.

    \b
    Example:
      hushcount task frequency --analyzer analyzer.pub --epsilon 4 -o task.json
    """


@task.command()
@click.option("--analyzer", required=True, metavar="FILE", help="The analyzer's .pub file.")
@_planning
@options.task_settings
@options.output("TASK")
@options.as_json
def frequency(
    analyzer: str, planning: dict[str, Any], settings: dict[str, Any], as_json: bool, **to: str
) -> None:
    """Plan and write a task that counts items.

    \b
    Example:
      hushcount task frequency --analyzer analyzer.pub --epsilon 4 --clients 50000 -o task.json
    """
    inputs.check_output(to["output"], planning.get("domain", ""))
    chosen = _plan(planning)
    made = hc.frequency_task(chosen, analyzer=hc.PublicKey.load(analyzer), **settings)
    made.save(to["output"])
    _print_plan(chosen, as_json, task_id=made.id)


def _plan(planning: dict[str, Any]) -> "hc.Plan":
    return hc.plan(**{"clients": 100_000, **inputs.with_domain(planning)})


def _print_plan(chosen: "hc.Plan", as_json: bool, **identity: str) -> None:
    mechanism = chosen.mechanism
    if as_json:
        parameters = ("buckets", "rows", "subset_size", "p", "q")
        figures = (
            *("epsilon", "clients", "target", "report_bytes", "sketch_bytes", "std_error"),
            *("worst_std_error", "smallest_count", "central_epsilon", "delta"),
        )
        output.print_json(
            identity
            | {name: getattr(mechanism, name) for name in parameters}
            | {name: getattr(chosen, name) for name in figures}
        )
        return
    shares = " to ".join(dict.fromkeys(f"{100 * share:.3g}%" for share in chosen.target))
    target = f"an item that {shares} of clients have" if chosen.target[1] else "a rare item"
    facts = {
        "Local ε": f"{rounded_up(chosen.epsilon)}, against everyone",
        "Central ε": f"{rounded_up(chosen.central_epsilon)} at δ = {chosen.delta:g}, against the "
        f"analyzer, in a shuffled batch of {chosen.clients:,}",
        "Buckets, rows": f"{mechanism.buckets:,} × {mechanism.rows:,}",
        "Subset size": mechanism.subset_size,
        "p, q": f"{mechanism.p:.4f}, {mechanism.q:.4g}",
        "Report": f"{chosen.report_bytes:,} bytes, sealed",
        "Sketch": f"{chosen.sketch_bytes / 2**20:,.2f} MB",
        "Standard error": f"{chosen.std_error:,.1f} clients, for {target}",
        "  at worst": f"{chosen.worst_std_error:,.1f}, beside one huge item that is not looked up",
        "Smallest count": f"{chosen.smallest_count:,} can be told from zero, at 95%",
    }
    if chosen.domain:
        del facts["  at worst"]
    output.print_facts({"Task": identity["task_id"], **facts} if identity else facts)
