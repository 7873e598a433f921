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

_SECTIONS: dict[str, tuple[click.Command, ...]] = {
    "Start here": (demo.trial, init.init, servers.serve, servers.check, servers.status),
    "Design a survey": (draft.draft, tasks.plan, privacy.describe, privacy.privacy),
    "Look after a deployment": (
        *(update.update, servers.send, recovery.backup),
        *(recovery.recover_clock, recovery.move_to_postgres),
    ),
    "Work on files, with no servers": (
        *(tasks.keygen, tasks.task, steps.report, steps.shuffle, steps.aggregate, steps.merge),
        *(steps.estimate, steps.select, steps.reveal, spark.export, spark.spark),
    ),
    "Experiment": (demo.demo, research.simulate, research.compare, research.audit),
}


class _InSections(click.Group):
    def format_commands(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        for heading, commands in _SECTIONS.items():
            with formatter.section(heading):
                formatter.write_dl([(str(x.name), x.get_short_help_str(200)) for x in commands])


@click.group(
    cls=_InSections,
    commands=[command for commands in _SECTIONS.values() for command in commands],
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)
@click.version_option(package_name="hushcount", message="hushcount %(version)s")
def cli() -> None:
    """Private telemetry: count values that each device randomizes before it sends them.

    To see a dashboard with made-up users, run `trial`. For your own app, `init` writes a
    deployment, `serve` runs it, `check` tests it, and `status` shows what has arrived.

    \b
    Example:
      hushcount trial
      hushcount init deployment --metrics metrics.toml
      hushcount serve deployment
    """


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
