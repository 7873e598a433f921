"""Options that several commands share."""

import functools
from collections.abc import Callable
from pathlib import Path
from typing import Any

import click
from click import option
from click.core import ParameterSource

from hushcount.cli.saving import check_output
from hushcount.tables.options import FORMATS

Command = Callable[..., Any]
Decorator = Callable[[Command], Command]
Given = dict[str, Any]
"""The options of a `bundle` that were given, by name."""


def together(*options: Decorator) -> Decorator:
    """Add several options, in this order."""
    return lambda command: functools.reduce(lambda f, add: add(f), reversed(options), command)


def bundle(name: str, *options: Decorator) -> Decorator:
    """Add options whose values arrive together, as a dict of those given, under one name.

    An option that was left out is left out of the dict, so the API's default applies.
    """

    def decorate(command: Command) -> Command:
        @functools.wraps(command)
        def gathered(**arguments: Any) -> Any:
            given = {key: value for key in names if (value := arguments.pop(key)) is not None}
            return command(**{name: given}, **arguments)

        added = together(*options)(gathered).__click_params__  # type: ignore[attr-defined]
        names = [each.name for each in added[-len(options) :]]
        return gathered

    return decorate


def first_given_but(*allowed: str) -> str | None:
    """The first flag on the command line that is not for one of these parameters."""
    context = click.get_current_context()
    for each in context.command.params:
        source = context.get_parameter_source(str(each.name))
        if source is ParameterSource.COMMANDLINE and each.name not in allowed:
            return each.opts[0]
    return None


def count(text: str) -> int:
    """A whole number, also when written as 1e6, 1_000_000 or 1,000,000."""
    groups = text.split(",")
    if all(len(group) == 3 for group in groups[1:]):
        try:
            if (value := float("".join(groups))).is_integer():
                return int(value)
        except ValueError:
            pass
    raise ValueError(f"{text!r} is not a whole number.")


def _target(text: str) -> tuple[float, float]:
    try:
        low, *high = map(float, text.split(":", 1))
    except ValueError:
        raise ValueError("give a share such as 0.05, or a range such as 0.01:0.1.") from None
    return low, high[0] if high else low


def whole(flag: str, metavar: str, help: str, required: bool = False) -> Decorator:
    return option(flag, type=count, metavar=metavar, help=help, required=required)


def epsilon(help: str, required: bool = False) -> Decorator:
    return option("--epsilon", type=float, help=help, required=required)


def clients(help: str, required: bool = False) -> Decorator:
    return whole("--clients", "N", help, required)


def public_key(role: str) -> Decorator:
    return option(f"--{role}", required=True, metavar="FILE", help=f"The {role}'s .pub file.")


def key(role: str) -> Decorator:
    return option("--key", required=True, metavar="FILE", help=f"The {role}'s .key file.")


def output(what: str) -> Decorator:
    return option("-o", "--output", required=True, metavar=what, help="The file to write.")


def _figure(context: click.Context, parameter: click.Parameter, path: str | None) -> str | None:
    if path is not None:
        if not path.lower().endswith((".png", ".svg")):
            raise click.BadParameter("name a .png or .svg file.")
        check_output(path)
    return path


EPSILON = epsilon("Privacy of one report.", required=True)
DELTA = option("--delta", type=float, help="δ of the central guarantee.  [default: 1e-8]")
SAMPLE = whole("--sample", "N", "Draw N clients by weight.")
SEED = option("--seed", type=int, metavar="S", help="Make the result repeatable.")
SIMULATION = (
    option("--runs", type=int, metavar="R", help="Repeat with fresh hashes.  [default: 1]"),
    SEED,
    option(
        "--encryption/--no-encryption",
        default=True,
        help="Without sealing and shuffling it is far quicker, and as accurate.",
    ),
)
MECHANISM = (
    option(
        "--target",
        type=_target,
        metavar="SHARE|LOW:HIGH",
        help="Share of clients to count best.  [default: rare items; even with --domain]",
    ),
    whole("--buckets", "M", "Fix the buckets in a row."),
    whole("--rows", "K", "Fix the number of hash functions."),
    whole("--subset-size", "S", "Fix the buckets in a report."),
    option("--domain", metavar="FILE", help="The known items; they are then not hashed."),
    option("--domain-column", metavar="COLUMN", help="The column of --domain, if a table."),
    whole("--max-report-bytes", "B", "Limit a sealed report."),
    option("--max-sketch-mb", type=float, metavar="X", help="Limit the sketch.  [default: 16]"),
    option(
        "--rule",
        type=click.Choice(["exact", "paper"]),
        help="Choose p and s by the exact variance, or as the paper does.  [default: exact]",
    ),
)
MAX_ITEM_BYTES = whole("--max-item-bytes", "B", "The longest item, as UTF-8.  [default: 64]")
DISCOVERY_EPSILON = option(
    "--discovery-epsilon", type=float, help="Central, so keep it small.  [default: 0.05]"
)
DISCOVERY_DELTA = option(
    "--delta",
    type=float,
    help="Chance that a lone item is released.  [default: 1e-8; in init, for a whole year]",
)
TOP = whole("--top", "K", "How many items to rank.  [default: 20]")
PROTOCOL = (
    option(
        "--protocol",
        type=int,
        metavar="1|2",
        help="Discovery's. 1 is the paper's, and open to planted reports.  [default: 2]",
    ),
    option("--oprf", is_flag=True, help="Limit the selector's guesses, by a shuffler's key."),
)
SELECTION = (
    DISCOVERY_DELTA,
    option(
        "--rule",
        type=click.Choice(["optimal", "laplace"]),
        help="optimal (the default) finds the most; laplace is the paper's.",
    ),
    MAX_ITEM_BYTES,
)
MIN_BATCH = whole("--min-batch", "B", "The crowd that a report hides in.  [default: 100]")
WINDOW = option(
    "--window", "window_seconds", type=count, metavar="SECONDS", help="[default: 86400, a day]"
)
REPORTS_PER_WINDOW = whole("--reports-per-window", "L", "For each client.  [default: 1]")
SCHEDULE = MIN_BATCH, WINDOW, REPORTS_PER_WINDOW

_LAYOUT = (
    option("--encoding", metavar="NAME", help="DATA's encoding, such as cp1252."),
    option("--delimiter", metavar="CHAR", help="DATA's separator, if it is in doubt."),
    option("--skip-rows", type=int, metavar="N", help="Title rows to skip."),
    option("--format", type=click.Choice(FORMATS), help="DATA's format, if its name does not say."),
    option("--sheet", metavar="NAME|N", help="The sheet to read, if DATA is a workbook."),
    option("--all-rows", is_flag=True, help="Every row below the header is data, even a total."),
)
_COLUMNS = (
    option("--column", metavar="NAME|N", help="The column of DATA that holds the items."),
    option("--no-header", is_flag=True, help="The first row of DATA is data."),
    option("--weights", metavar="COLUMN", help="Read each row as this many clients."),
    option(
        "--no-weights", is_flag=True, help="Each row is one client, though it looks like a count."
    ),
    *_LAYOUT,
)
reading_log = bundle("reading", *_LAYOUT)
reading = bundle("reading", *_COLUMNS)
reading_clients = bundle("reading", *_COLUMNS, SAMPLE)

as_json = option("--json", "as_json", is_flag=True, help="Print JSON.")
as_csv = option("--csv", "as_csv", is_flag=True, help="Print CSV.")
json_or_csv = together(as_json, as_csv)
folder = click.argument("folder", metavar="DIR", type=click.Path(path_type=Path))
task_file = click.argument("task_file", metavar="TASK")
truncate = option("--truncate", is_flag=True, help="Cut items that are too long for discovery.")
workers = option("--workers", type=int, metavar="N", help="[default: one a core]")
method = option(
    "--method",
    type=click.Choice(["joint", "plain", "shrunk"]),
    default="joint",
    help="joint (the default) removes collisions among the items; plain is the paper's; "
    "shrunk trades bias for error on a long list.",
)
plot = option("--plot", metavar="FILE", callback=_figure, help="Draw a .png or .svg too.")
