"""Commands that put hushcount to the test: simulate, compare and audit."""

import dataclasses
import sys
from typing import Any

import click

import hushcount as hc
from hushcount.cli import inputs, options, output
from hushcount.cli.lab.app import app
from hushcount.cli.options import Given
from hushcount.cli.single import simulate as single
from hushcount.cli.survey.simulate import survey
from hushcount.privacy.figures import rounded_up


@click.group(commands=[survey, app, single.frequency, single.discovery, single.top])
def simulate() -> None:
    """Try a protocol on your own data, and see the error.

    \b
    Example:
      hushcount simulate survey users.csv --metrics metrics.toml
      hushcount simulate app runs.csv --metrics metrics.toml
      hushcount simulate frequency users.csv --column emoji --epsilon 4
    """


@click.command()
@click.argument("data")
@options.reading_clients
@options.bundle(
    "settings",
    options.EPSILON,
    click.option("--runs", type=int, metavar="R", help="[default: 2 to 100, fewer for more items]"),
    options.SEED,
    options.workers,
)
@options.plot
@options.json_or_csv
def compare(
    data: str,
    reading: Given,
    settings: Given,
    plot: str | None,
    as_json: bool,
    as_csv: bool,
) -> None:
    """Set hushcount against the known mechanisms on DATA, at equal ε.

    \b
    Example:
      hushcount compare adult.csv --column education --epsilon 2 --plot compare.png
    """
    counts = inputs.counts(data, reading)
    with output.progress("Comparing") as advance:
        result = hc.compare(counts, sample=reading.get("sample"), progress=advance, **settings)
    if plot:
        from hushcount.lab.plots import plot_comparison

        plot_comparison(result, plot)
    rows = [row._asdict() for row in result.mechanisms]
    if output.print_rows(rows, dataclasses.asdict(result) | {"mechanisms": rows}, as_json, as_csv):
        names = "mechanism", "domain", "bits", "unbiased MSE", "± error", "projected", "shrunk"
        output.print_table([dict(zip(names, row, strict=True)) for row in result.mechanisms])
        print(
            f"\n{result.runs} runs of {result.clients:,} clients, over d = "
            f"{result.distinct_items:,} items. Compare within a column and a kind of domain:\n"
            "known needs the list of items on the client, and open does not. The last two\n"
            "columns post-process every mechanism alike, which trades bias for error."
        )


@click.command()
@click.argument("task_file", metavar="[TASK]", required=False)
@options.bundle(
    "planning",
    options.epsilon("Audit a planned task, instead of TASK."),
    *options.MECHANISM,
)
@options.bundle(
    "settings",
    options.whole("--trials", "N", "[default: 100000 an input]"),
    click.option("--confidence", type=float, metavar="C", help="[default: 0.999]"),
)
@options.as_json
def audit(task_file: str | None, planning: Given, settings: Given, as_json: bool) -> None:
    """Bound ε from below by experiment. Exits with status 1 if that shows a leak.

    \b
    Example:
      hushcount audit --epsilon 1
      hushcount audit survey.json
    """
    if bool(task_file) == bool(planning) or (planning and "epsilon" not in planning):
        raise click.UsageError("Give either TASK, or --epsilon with the planner's options.")
    task: Any
    if task_file:
        task = hc.Task.load(task_file)
    else:
        chosen = hc.plan(clients=100_000, **inputs.with_domain(planning))
        task = hc.frequency_task(chosen, analyzer=hc.PrivateKey.generate().public)
    result = hc.audit(task, **settings)
    leak = result.lower_bound > result.epsilon
    rows = [finding._asdict() for finding in result.findings]
    if as_json:
        output.print_json(dataclasses.asdict(result) | {"findings": rows})
    else:
        output.print_table([row | {"lower_bound": f"{row['lower_bound']:.3f}"} for row in rows])
        print(
            f"\nWith {100 * result.confidence:.10g}% confidence, ε is at least "
            f"{result.lower_bound:.3f}. The task states {rounded_up(result.epsilon)}: "
            + ("THIS IS A LEAK." if leak else "no leak was found.")
        )
    if leak:
        sys.exit(1)
