"""First looks at the product, which need no files."""

import logging
import re
import shutil
import sys
import tempfile
import textwrap
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import click

import hushcount as hc
from hushcount.cli import output
from hushcount.cli.single import simulate
from hushcount.cli.survey.simulate import print_summary

# The published counts of `education` in the Adult data (Becker and Kohavi, UCI, CC BY 4.0).
ADULT_EDUCATION = {
    "HS-grad": 15784,
    "Some-college": 10878,
    "Bachelors": 8025,
    "Masters": 2657,
    "Assoc-voc": 2061,
    "11th": 1812,
    "Assoc-acdm": 1601,
    "10th": 1389,
    "7th-8th": 955,
    "Prof-school": 834,
    "9th": 756,
    "12th": 657,
    "Doctorate": 594,
    "5th-6th": 509,
    "1st-4th": 247,
    "Preschool": 83,
}
_SHOWN_METRICS = 6
_SCALED = (
    "The app and its users, about {:,} a day, are invented. Their runs of {} days went through the "
    "client's rules, and the reports were randomized, sealed, shuffled and counted by the real "
    "services, on a clock that ran fast. So few users need a loose budget to show anything: a "
    "central ε of {} a month, where a million could keep to 2 a year. Look for release 2.5.0, its "
    "speed on Windows, and the error that came with it."
)


@click.command()
def demo() -> None:
    """Run the encrypted pipeline on a notes app's survey and on public data, and show the result.

    \b
    Example:
      hushcount demo
    """
    _survey()
    people = sum(ADULT_EDUCATION.values())
    print(f"\nCOUNTING. One value can have a task to itself: {people:,} people from a census")
    print("report their education.\n")
    with output.progress("Sealing and opening", 2 * people) as advance:
        counted = hc.simulate_frequency(ADULT_EDUCATION, epsilon=3.75, progress=advance)
    simulate.print_frequency(counted)

    words = manual_words()[:20_000]
    print(f"\nDISCOVERY. {len(words):,} clients each send one word of Python's manual. No server")
    print("has a dictionary, and only words that many clients sent come out.\n")
    with output.progress("Sealing and opening", 2 * len(words)) as advance:
        found = hc.simulate_discovery(words, epsilon=1, oprf=True, truncate=True, progress=advance)
    print(textwrap.fill(" ".join(found.items), 88, max_lines=6, placeholder=" ...") + "\n")
    simulate.print_discovery(found)
    # After `make demo` the command is in .venv, which need not be on the path.
    command = "hushcount" if shutil.which("hushcount") else f"{sys.executable} -m hushcount"
    print("\nNEXT. Start the three servers with a month of traffic, and see the dashboard:")
    print(f"\n  {command} trial")


@click.command()
@click.argument("folder", metavar="[DIR]", required=False, type=click.Path(path_type=Path))
@click.option("--port", type=int, metavar="P", help="The first of three.  [default: any free]")
@click.option(
    "--clients",
    type=click.IntRange(2000, 200_000),
    default=4000,
    metavar="N",
    help="About this many a day.  [default: 4000]",
)
def trial(folder: Path | None, port: int | None, clients: int) -> None:
    """Start a local deployment with a month of a notes app's life, and show its dashboard.

    It runs until Ctrl-C. Without DIR it leaves nothing behind.

    \b
    Example:
      hushcount trial
    """
    click.echo("Starting the servers and sending a month of example reports.", err=True)
    click.echo("That takes about a minute, and longer on a busy machine.\n", err=True)
    from hushcount.operations import trial as example
    from hushcount.services.config import read_secret
    from hushcount.services.http import server

    server.log_to_stderr(logging.WARNING)
    with ExitStack() as stack:
        folder = folder or Path(stack.enter_context(tempfile.TemporaryDirectory()))
        with output.progress("Sending a month of reports, by day", example.DAYS) as advance:
            analyzer = stack.enter_context(example.trial(folder, port, clients, advance))
        with server.until_signalled() as signalled:
            token = read_secret(analyzer.config.read_token_file)
            output.print_facts({"Dashboard": f"{analyzer.config.url}/", "Read token": token})
            output.print_notes([_SCALED.format(clients, example.DAYS, example.BUDGET)])
            print("\nCtrl-C stops it.", flush=True)
            signalled.wait()


def _survey() -> None:
    from hushcount.cli.survey.results import print_survey
    from hushcount.lab.survey import example

    file = hc.MetricsFile.load(example.METRICS)
    _, *tables = example.METRICS.read_text("utf-8").split("\n\n")
    print(f"A SURVEY. A notes app lists {len(file.metrics)} metrics in one file, such as these:\n")
    print(textwrap.indent("\n\n".join(tables[:2]), "  "))
    print(f"\nEach of {file.clients:,} invented clients answers one question, drawn on its device.")
    print("It randomizes and encrypts the answer, a shuffler mixes the reports, and the")
    print("analyzer estimates every metric. Here is one of each type. Nobody listed the")
    print("errors: discovery finds those that many clients had.\n", flush=True)
    clients = example.rows(file.clients, day=example.RELEASE_DAY + 3)
    with output.progress("Sealing and opening", 4 * file.clients) as advance:
        result = hc.simulate_survey(clients, file, progress=advance)
    document = result.to_dict()
    shown = document["metrics"][:_SHOWN_METRICS]
    for metric in shown:
        groups = metric.get("groups", ())
        metric["groups"] = [_mean_alone(group) for group in groups if group["kind"] == "value"]
        metric["values"] = metric["values"][:5]
        if kinds := metric.get("kinds"):
            metric |= dict.fromkeys(
                ["values", "below", "above", "unset", "quantiles", "groups"], ()
            )
            metric["kinds"] = [kind for kind in kinds if kind["listed"]]
        if "missed" in metric:
            metric["missed"] = metric["missed"][:2]
    print_survey(document | {"metrics": shown}, as_json=False, as_csv=False)
    print()
    print_summary(result)
    print(f"\nThe whole file is {example.METRICS}")


def _mean_alone(group: dict[str, Any]) -> dict[str, Any]:
    return {key: group[key] for key in ("group", "maybe_empty", "mean")}


def manual_words() -> list[str]:
    """Real text that every Python has."""
    from pydoc_data.topics import topics

    return re.findall(r"[a-z]{3,}", " ".join(topics.values()).lower())
