"""Commands that run single tasks on data whose true counts are known."""

from collections.abc import Callable, Sequence
from typing import Any, TypeVar

import click

import hushcount as hc
from hushcount.cli import inputs, options, output
from hushcount.cli.options import Given
from hushcount.cli.phrases import selection_cost
from hushcount.cli.spending import Spending, print_totals, privacy_document
from hushcount.privacy.figures import rounded_up

_SHOWN_ROWS = 50
_COUNTING = options.EPSILON, *options.MECHANISM, options.DELTA, options.MIN_BATCH
_DISCOVERY = options.EPSILON, *options.SELECTION, *options.PROTOCOL
Result = TypeVar("Result")


@click.command()
@click.argument("data")
@options.reading_clients
@options.bundle("settings", *_COUNTING, options.method, *options.SIMULATION)
@options.plot
@options.json_or_csv
def frequency(
    data: str, reading: Given, settings: Given, plot: str | None, as_json: bool, as_csv: bool
) -> None:
    """Count the items of DATA privately, and set the estimates beside the truth.

    \b
    Example:
      hushcount simulate frequency adult.csv --column education --epsilon 3.75
    """
    settings = inputs.with_domain(settings, data, reading)
    counts = inputs.counts(data, reading, domain=settings.get("domain"))
    result = _run(hc.simulate_frequency, counts, reading, settings)
    output.warn_if_biased(settings["method"])
    if plot:
        from hushcount.lab.plots import plot_estimates

        title = f"{result.estimates.reports:,} clients at ε = {rounded_up(result.plan.epsilon)}"
        plot_estimates(result.estimates.items, result.true, title, plot)
    rows = _frequency_rows(result)
    if left_out := len(result.true) - len(rows):
        output.warn(f"left out {left_out:,} items that are not in the domain")
    document = {
        "reports": result.estimates.reports,
        "method": settings["method"],
        "epsilon": result.plan.epsilon,
        "mse": result.mse,
        "coverage": result.coverage,
        "items": rows,
    }
    if output.print_rows(rows, document, as_json, as_csv):
        print_frequency(result)
        Spending.of_plan(result.plan).print()
    _advise(result)


@click.command()
@click.argument("data")
@options.reading_clients
@options.bundle("settings", *_DISCOVERY, options.truncate, *options.SIMULATION)
@options.plot
@options.json_or_csv
def discovery(
    data: str, reading: Given, settings: Given, plot: str | None, as_json: bool, as_csv: bool
) -> None:
    """Find the popular items of DATA without a list, and score the result.

    \b
    Example:
      hushcount simulate discovery urls.txt --epsilon 2 --delta 1e-6
    """
    counts = inputs.counts(data, reading, _item_limit(settings))
    result = _run(hc.simulate_discovery, counts, reading, settings)
    if plot:
        from hushcount.lab.plots import plot_discovery

        plot_discovery(result, plot)
    rows = [{"item": item, "true": result.true[item]} for item in result.items]
    document = {name: getattr(result, name) for name in ("found", "f_score", "threshold", "items")}
    if output.print_rows(rows, document, as_json, as_csv, ["item", "true"]):
        _print_first(sorted(rows, key=lambda row: -result.true[str(row["item"])]))
        print_discovery(result)
        Spending.of_tasks([result.task], None).print()


@click.command()
@click.argument("data")
@options.reading_clients
@options.bundle(
    "settings",
    options.EPSILON,
    options.TOP,
    click.option("--windows", type=int, metavar="W", help="Retune between them.  [default: 1]"),
    options.DISCOVERY_EPSILON,
    options.DELTA,
    options.MAX_ITEM_BYTES,
    *options.MECHANISM,
    *options.PROTOCOL,
    options.truncate,
    options.method,
    *options.SIMULATION,
)
@options.plot
@options.json_or_csv
def top(
    data: str, reading: Given, settings: Given, plot: str | None, as_json: bool, as_csv: bool
) -> None:
    """Find and rank the top items of DATA by discovery and counting, starting with no list.

    \b
    Example:
      hushcount simulate top words.csv --weights count --sample 100000 --epsilon 4
    """
    settings = inputs.with_domain(settings, data, reading)
    counts = inputs.counts(data, reading, _item_limit(settings), settings.get("domain"))
    result = _run(hc.simulate_top, counts, reading, settings)
    output.warn_if_biased(settings["method"])
    if not result.items:
        output.warn("no item was common enough to be discovered; raise --discovery-epsilon")
    elif plot:
        from hushcount.lab.plots import plot_estimates

        title = f"The top items of {result.reports:,} clients"
        plot_estimates(result.items, result.true, title, plot)
    rows = [
        {"item": x.item, "true": result.true.get(x.item, 0), **x._asdict()} for x in result.items
    ]
    document = {
        "reports": result.reports,
        "f_score": result.f_score,
        "privacy": privacy_document(result.privacy),
        "items": rows,
    }
    if output.print_rows(rows, document, as_json, as_csv, ["item", "true", *hc.Ranked._fields[1:]]):
        _print_first([output.possible_count(row, result.reports) for row in rows])
        print(f"F-score {result.f_score:.3f}, against the true top items.\n")
        print_totals(result.privacy)


def print_frequency(result: "hc.FrequencySimulation") -> None:
    plan = result.plan
    _print_first(
        [output.possible_count(x, result.estimates.reports) for x in _frequency_rows(result)]
    )
    output.print_facts(
        {
            "Reports": f"{result.estimates.reports:,} of {plan.report_bytes} bytes",
            "Privacy": f"local ε = {rounded_up(plan.epsilon)} for each report; after shuffling, "
            f"ε = {rounded_up(plan.central_epsilon)} at δ = {plan.delta:g}",
            "Mean squared error": result.mse,
            "Coverage": f"{result.coverage:.1%} of the 95% intervals hold the true count",
        }
    )


def print_discovery(result: "hc.DiscoverySimulation") -> None:
    task, held = result.task, sum(count > 0 for count in result.true.values())
    output.print_facts(
        {
            "Reports": f"{sum(result.true.values()):,} of {task.report_bytes} bytes",
            "Privacy": selection_cost(task),
            "Found": f"{round(result.found, 1):,g} of {held:,} distinct items",
            "F-score": f"{result.f_score:.3f}, against true counts of {result.threshold:.1f} up",
        }
    )


def _run(
    simulation: Callable[..., Result], counts: object, reading: Given, settings: Given
) -> Result:
    with output.progress("Simulating") as advance:
        return simulation(counts, sample=reading.get("sample"), progress=advance, **settings)


def _advise(result: "hc.FrequencySimulation") -> None:
    from hushcount.frequency.advice import better_target

    plan, estimates = result.plan, result.estimates
    shares = [result.true[row.item] / estimates.reports for row in estimates.items]
    cover = plan.cover / estimates.reports
    if advice := better_target(plan.mechanism, shares, hashed=plan.domain is None, cover=cover):
        output.warn(advice)


def _item_limit(settings: Given) -> int | None:
    from hushcount.device.protocol.task import DEFAULT_MAX_ITEM_BYTES

    return None if settings["truncate"] else settings.get("max_item_bytes", DEFAULT_MAX_ITEM_BYTES)


def _print_first(rows: Sequence[output.Row]) -> None:
    output.print_table(rows[:_SHOWN_ROWS])
    if len(rows) > _SHOWN_ROWS:
        print(f"... and {len(rows) - _SHOWN_ROWS:,} more, which --csv and --json list")
    print()


def _frequency_rows(result: "hc.FrequencySimulation") -> list[dict[str, Any]]:
    return [
        {"item": row.item, "true": result.true[row.item], **row._asdict()}
        for row in result.estimates.items
    ]
