"""Commands that run a whole protocol on data whose true counts are known."""

from typing import TYPE_CHECKING, Any

import click

import hushcount as hc
from hushcount.cli import inputs, options, output
from hushcount.display import rounded_up

if TYPE_CHECKING:
    from hushcount.lab.frequency import FrequencySimulation

_SHOWN_ROWS = 50

_running = options.bundle(
    "running",
    options.option("--runs", type=int, metavar="R", help="Repeat with fresh hashes.  [default: 1]"),
    options.option("--seed", type=int, metavar="S", help="Make the result repeatable."),
    options.option(
        "--encryption/--no-encryption",
        default=True,
        help="Without sealing and shuffling it is far quicker, and as accurate.",
    ),
)


@click.group()
def simulate() -> None:
    """Try a protocol on your own data, and see the error.

    \b
    Example:
      hushcount simulate frequency users.csv --column emoji --epsilon 4
    """


@simulate.command()
@click.argument("data")
@options.reading_clients
@options.bundle("planning", options.EPSILON, *options.MECHANISM, options.DELTA)
@options.method
@_running
@options.as_json
@options.as_csv
def frequency(
    data: str,
    reading: inputs.Reading,
    planning: dict[str, Any],
    method: str,
    running: dict[str, Any],
    as_json: bool,
    as_csv: bool,
) -> None:
    """Count the items of DATA privately, and set the estimates beside the truth.

    \b
    Example:
      hushcount simulate frequency adult.csv --column education --epsilon 3.75
    """
    counts = inputs.counts(data, reading)
    planning = inputs.with_domain(planning, data, reading)
    with output.progress("Simulating") as advance:
        result = hc.simulate_frequency(
            counts,
            sample=reading.get("sample"),
            method=method,
            progress=advance,
            **running,
            **planning,
        )
    rows = frequency_rows(result)
    if len(rows) < len(counts):
        output.warn(f"left out {len(counts) - len(rows):,} items that are not in the domain")
    document = {
        "reports": result.estimates.reports,
        "method": method,
        "epsilon": result.plan.epsilon,
        "mse": result.mse,
        "coverage": result.coverage,
        "items": rows,
    }
    if output.print_rows(rows, document, as_json, as_csv):
        print_frequency(result)


def frequency_rows(result: "FrequencySimulation") -> list[dict[str, Any]]:
    return [
        {"item": row.item, "true": result.true[row.item], **row._asdict()}
        for row in result.estimates.items
    ]


def print_frequency(result: "FrequencySimulation") -> None:
    rows, plan = frequency_rows(result), result.plan
    output.print_table(rows[:_SHOWN_ROWS])
    if len(rows) > _SHOWN_ROWS:
        print(f"... and {len(rows) - _SHOWN_ROWS:,} more, which --csv and --json list")
    print()
    output.print_facts(
        {
            "Reports": f"{result.estimates.reports:,} of {plan.report_bytes} bytes",
            "Privacy": f"local ε = {rounded_up(plan.epsilon)}; after shuffling, "
            f"ε = {rounded_up(plan.central_epsilon)} at δ = {plan.delta:g}",
            "Mean squared error": result.mse,
            "Coverage": f"{result.coverage:.1%} of the 95% intervals hold the true count",
        }
    )
