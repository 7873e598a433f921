"""Commands that set a measurement up: plan, keygen and task."""

import os

import click

import hushcount as hc
from hushcount.cli import options, output
from hushcount.cli.options import Given
from hushcount.cli.single import tasks as single
from hushcount.cli.survey.plan import print_survey_plan, survey


@click.command()
@click.option("--metrics", metavar="FILE", help="Plan a survey from this metrics file.")
@single.planning_options
@options.bundle("settings", *options.SCHEDULE)
@options.plot
@options.as_json
def plan(
    metrics: str | None,
    planning: Given,
    settings: Given,
    plot: str | None,
    as_json: bool,
) -> None:
    """Choose a survey's questions or a task's mechanism, and show the error to expect.

    With --metrics, --epsilon and --clients override the file's.

    In --json, `cover` is the expected number of cover reports in a batch, and `lowered_from` is an
    ε that a budget could not keep. A survey's `release_share` is the share of clients that a
    release needs for results of its own, or null if all of them would be too few.

    \b
    Example:
      hushcount plan --metrics metrics.toml
      hushcount plan --epsilon 4 --clients 1000000 --target 0.01:0.1
    """
    if metrics is None:
        single.show_plan(planning, settings, plot, as_json)
        return
    if flag := options.first_given_but("metrics", "epsilon", "clients", "as_json"):
        fix = (
            "`simulate survey --plot` draws a survey"
            if flag == "--plot"
            else "a survey takes its settings from the file, --epsilon and --clients"
        )
        raise click.UsageError(f"{flag} does not go with --metrics; {fix}.")
    print_survey_plan(hc.plan_survey(metrics, **planning), as_json)


@click.command()
@click.argument("prefix")
@click.option("--oprf", is_flag=True, help="Write only PREFIX.key, for `report --oprf-key`.")
def keygen(prefix: str, oprf: bool) -> None:
    """Write a new key pair: PREFIX.key (secret) and PREFIX.pub.

    An OPRF key stands in for the shuffler's. Use it for one batch, and then delete it.

    \b
    Example:
      hushcount keygen analyzer
      hushcount keygen --oprf monday
    """
    private, public = f"{prefix}.key", f"{prefix}.pub"
    for path in [private] if oprf else [private, public]:
        if os.path.lexists(path):
            raise hc.FileError(f"{path} exists, and no key is overwritten; choose another prefix")
    if oprf:
        hc.OprfKey.generate().save(private)
        output.print_facts({"OPRF key, to keep from the selector and use for one batch": private})
        return
    key = hc.PrivateKey.generate()
    key.save(private)
    key.public.save(public)
    output.print_facts({"Private key, to keep secret": private, "Public key, for tasks": public})


@click.group(commands=[survey, single.frequency, single.discovery])
def task() -> None:
    """Write a task: the public document that clients and servers share.

    \b
    Example:
      hushcount task frequency --analyzer analyzer.pub --epsilon 4 -o task.json
    """
