"""The command that runs a survey on a table whose true values are known."""

from typing import Any

import click

import hushcount as hc
from hushcount.cli import inputs, options, output
from hushcount.cli.options import Given
from hushcount.cli.survey.plan import holders_needed
from hushcount.privacy.figures import rounded_up


@click.command()
@click.argument("data")
@click.option("--metrics", "path", required=True, metavar="FILE", help="The metrics file.")
@options.bundle(
    "planning",
    options.epsilon("Privacy of one report.  [default: the file's]"),
    options.clients(
        "Plan for this many; --sample sets how many are simulated.  [default: the file's]"
    ),
)
@options.reading_clients
@options.bundle(
    "running",
    click.option(
        "--method",
        type=click.Choice(["joint", "shrunk"]),
        default="joint",
        help="joint (the default) is unbiased; shrunk shares are never negative, and add up.",
    ),
    *options.SIMULATION,
)
@options.plot
@options.json_or_csv
def survey(
    data: str,
    path: str,
    planning: Given,
    reading: Given,
    running: Given,
    plot: str | None,
    as_json: bool,
    as_csv: bool,
) -> None:
    """Measure every metric of DATA privately, and set the estimates beside the truth.

    DATA has a column for each metric. Each row is one client, unless --sample draws from them.

    \b
    Example:
      hushcount simulate survey users.csv --metrics metrics.toml --runs 100 --no-encryption
    """
    from hushcount.cli.survey.results import print_survey
    from hushcount.lab.survey.simulation import sampler

    output.require_one_format(as_json, as_csv)
    file, random = hc.MetricsFile.load(path), sampler(running.get("seed"))
    clients = inputs.survey_clients(data, reading, file.metrics, random=random)
    with output.progress("Simulating") as advance:
        result = hc.simulate_survey(clients, file, progress=advance, **running, **planning)
    document = result.to_dict()
    if plot:
        from hushcount.lab.survey.plot import plot_survey

        title = f"{result.clients:,} clients at ε = {rounded_up(result.plan.epsilon)}"
        plot_survey(document, title, plot)
    print_survey(document, as_json, as_csv)
    if not (as_json or as_csv):
        print()
        if result.runs > 1:
            print_scores(document["metrics"])
        print_summary(result)
    for note in result.notes:
        output.warn(note)


def print_summary(result: "hc.SurveySimulation | hc.AppSimulation") -> None:
    plan, runs = result.plan, f", over {result.runs:,} runs" * (result.runs > 1)
    kinds = (f"{kind} {share:.1%}" for kind, share in result.coverage_by_kind.items())
    discovery = {}
    if found := plan.discovery:
        discovery["Discovery"] = (
            f"a report costs a central ε of {2 * found.epsilon:g}, which the local ε leaves out"
        )
        discovery["  what it finds"] = holders_needed(plan)
    output.print_facts(
        {
            "Reports": f"{result.estimates.reports:,} of {plan.report_bytes:,} bytes",
            "Privacy": f"local ε = {rounded_up(plan.epsilon)}, for all the metrics together",
            "Mean squared error": f"{_shown(result.mse, '.3g')} of a share{runs}",
            "Coverage": f"{_shown(result.coverage, '.1%')} of the 95% intervals hold the truth",
        }
        | ({"Coverage by kind": ", ".join(kinds)} if runs else {})
        | discovery
    )


def print_scores(metrics: list[dict[str, Any]]) -> None:
    output.print_table(
        [
            {
                "over all runs": metric["name"],
                "typical error of a share": _shown(metric["mse"] and metric["mse"] ** 0.5, "6.2%"),
                "coverage": _shown(metric["coverage"], "6.1%"),
            }
            for metric in metrics
        ]
    )
    print()


def _shown(figure: float | None, form: str) -> str:
    return "none" if figure is None else format(figure, form)
