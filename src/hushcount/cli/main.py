"""The `hushcount` command: its subcommands, and how failures reach the user."""

import io
import os
import sys
import warnings
from concurrent.futures import BrokenExecutor
from typing import NoReturn

import click

from hushcount.cli.deploy import init, recovery, servers, update
from hushcount.cli.files import privacy, spark, steps, tasks
from hushcount.cli.lab import demo, research
from hushcount.cli.output import warn
from hushcount.cli.signals import stoppable
from hushcount.cli.survey import draft
from hushcount.device.errors import HushcountError


@click.group(context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100})
@click.version_option(package_name="hushcount", message="hushcount %(version)s")
def cli() -> None:
    """Private telemetry: count values that each device randomizes before it sends them.

    \b
    Example:
      hushcount demo
    """


for command in (
    demo.demo,
    demo.trial,
    draft.draft,
    tasks.plan,
    tasks.keygen,
    tasks.task,
    privacy.describe,
    steps.report,
    steps.shuffle,
    steps.aggregate,
    steps.merge,
    steps.estimate,
    steps.select,
    steps.reveal,
    privacy.privacy,
    research.simulate,
    research.compare,
    research.audit,
    init.init,
    servers.check,
    servers.serve,
    update.update,
    servers.send,
    servers.status,
    recovery.backup,
    recovery.recover_clock,
    recovery.move_to_postgres,
    spark.export,
    spark.spark,
):
    cli.add_command(command)


def main() -> None:
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        with stoppable(), warnings.catch_warnings():
            warnings.showwarning = lambda message, *_, **__: warn(f"warning: {message}")
            cli.main(prog_name="hushcount", standalone_mode=False)
            sys.stdout.flush()
    except click.exceptions.NoArgsIsHelpError as error:
        click.echo(error.format_message())
    except click.UsageError as error:
        path = error.ctx.command_path if error.ctx else "hushcount"
        group = error.ctx.command if error.ctx and error.ctx.parent else None
        hint = ""
        if isinstance(group, click.Group):
            hint = f" Choose from {', '.join(group.commands)}."
        _fail(f"{' '.join(error.format_message().split())}{hint} See `{path} --help`.")
    except HushcountError as error:
        _fail(str(error))
    except BrokenExecutor:
        _fail("a worker process was killed, perhaps for lack of memory; try fewer --workers")
    except BrokenPipeError:
        # Python flushes standard output once more as it exits.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        sys.exit(1)
    except OSError as error:
        fix = "; run this as its owner, or change its owner" * isinstance(error, PermissionError)
        _fail(f"{error.filename}: {error.strerror}{fix}" if error.filename else str(error))
    except MemoryError:
        _fail("this needs more memory than there is; use a smaller sketch or fewer items")


def _fail(message: str) -> NoReturn:
    warn(message)
    sys.exit(2)
