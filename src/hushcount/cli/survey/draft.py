"""The command that writes a first metrics file."""

import os

import click

from hushcount.cli import inputs, options
from hushcount.cli.options import Given
from hushcount.cli.output import print_json, print_table, say, warn
from hushcount.cli.saving import check_output
from hushcount.device.errors import FileError
from hushcount.device.fileio import atomic_write


@click.command()
@click.argument("data")
@options.reading
@options.bundle(
    "settings",
    click.option("--name", help="The survey's name.  [default: my-app]"),
    options.clients("[default: 100000]"),
    options.epsilon("Privacy of one report.  [default: 4]"),
)
@options.output("METRICS")
@click.option("--force", is_flag=True, help="Replace METRICS if it exists.")
@options.as_json
def draft(
    data: str,
    reading: Given,
    settings: Given,
    output: str,
    force: bool,
    as_json: bool,
) -> None:
    """Write a first metrics file, with a metric for each column of DATA.

    A column NAME beside NAME.amount gives one event, with its kinds and amounts.
    Values are copied into the file, which ships with your app, so use test data.

    \b
    Example:
      hushcount draft users.csv -o metrics.toml
    """
    from hushcount.survey.spec.drafting import COPIED, draft_table

    check_output(output, data)
    if os.path.lexists(output) and not force:
        raise FileError(f"{output} exists; name another output, or replace it with --force")
    text, metrics, left_out = draft_table(data, inputs.read_options(reading), warn, **settings)
    with atomic_write(output, overwrite=force) as file:
        file.write(text.encode())
    warn(f"warning: {COPIED}")
    if as_json:
        print_json({"metrics": metrics, "left_out": left_out})
        return
    print_table([{"metric": name, "type": kind} for name, kind in metrics.items()])
    print()
    for column, reason in left_out.items():
        say(f"Left out '{column}': {reason}.")
    say(f"Wrote {output}. Edit it, then run: hushcount plan --metrics {output}")
