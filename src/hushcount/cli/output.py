"""Results on standard output, and progress and warnings on standard error."""

import io
import json
import sys
import textwrap
import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any

import click

from hushcount.tables.display import printable, write_csv

Row = Mapping[str, Any]


def warn(message: str) -> None:
    click.echo(f"hushcount: {printable(message)}", err=True)


def say(line: str) -> None:
    """Print a line that may hold text from a user's file."""
    print(printable(line))


def print_json(document: object) -> None:
    # Escaping all but ASCII keeps the text exact, and keeps control characters off the terminal.
    print(json.dumps(document, indent=2, allow_nan=False))


def print_file(text: str) -> None:
    """Text that is meant to be saved, and so is UTF-8 whatever the locale."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(encoding="utf-8")
    print(text, end="")


def print_facts(facts: Mapping[str, object]) -> None:
    width = max(map(len, facts))
    for label, value in facts.items():
        print(f"{label:<{width}}  {printable(_cell(value))}")


def print_paragraph(text: str) -> None:
    print(textwrap.fill(printable(text), 88))


def print_notes(notes: Iterable[str]) -> None:
    for note in notes:
        print()
        print_paragraph(note)


def print_table(rows: Sequence[Row]) -> None:
    """Text to the left and numbers to the right. Wide characters line up."""
    from rich.cells import cell_len

    if not rows:
        return
    to_left = [isinstance(value, str) for value in rows[0].values()]
    lines = [[name.replace("_", " ") for name in rows[0]]]
    lines += [[printable(_cell(value)) for value in row.values()] for row in rows]
    widths = [min(60, max(map(cell_len, column))) for column in zip(*lines, strict=True)]
    lines.insert(1, ["-" * width for width in widths])
    for line in lines:
        cells = []
        for cell, width, left in zip(line, widths, to_left, strict=True):
            padding = " " * (width - cell_len(cell))
            cells.append(cell + padding if left else padding + cell)
        print("  ".join(cells).rstrip())


def possible_count(row: Row, reports: int) -> Row:
    """An estimate for people to read: from 0 to `reports`, and never as if it had no noise."""
    error = row["std_error"]
    limits = {"low": min(row["low"], reports - error), "high": max(row["high"], error)}
    figures = {"estimate": row["estimate"], **limits}
    return {**row, **{key: float(min(max(x, 0), reports)) for key, x in figures.items()}}


def require_one_format(as_json: bool, as_csv: bool) -> None:
    if as_json and as_csv:
        raise click.UsageError("Choose one of --json and --csv.")


def print_rows(
    rows: Sequence[Row], document: Row, as_json: bool, as_csv: bool, columns: Sequence[str] = ()
) -> bool:
    """Print JSON or CSV if one was asked for, and say whether the text for people is still due."""
    require_one_format(as_json, as_csv)
    if as_json:
        print_json(document)
    elif as_csv:
        if isinstance(sys.stdout, io.TextIOWrapper):
            sys.stdout.reconfigure(encoding="utf-8")  # The locale's might not hold every item.
        write_csv(sys.stdout, [columns or list(rows[0]), *(list(row.values()) for row in rows)])
    return not (as_json or as_csv)


def print_outcome(as_json: bool, sentence: str, rejected: Mapping[str, int], **more: Any) -> None:
    """The result of a command that writes a file."""
    if as_json:
        print_json({**more, "rejected": dict(rejected)})
    else:
        say(sentence)
        warn_rejected(rejected)


@contextmanager
def warnings_held() -> Iterator[None]:
    """Show the block's warnings only if it succeeds: a refusal is one line, and comes alone."""
    with warnings.catch_warnings(record=True) as held:
        yield
    for each in held:
        warnings.showwarning(each.message, each.category, each.filename, each.lineno)


def warn_if_biased(method: str) -> None:
    if method == "shrunk":
        warn(
            "shrunk estimates trade bias for error: use them to rank or chart a long list, "
            "and --method joint to add counts up or to test one item"
        )


def warn_rejected(rejected: Mapping[str, int]) -> None:
    if rejected:
        warn("skipped " + ", ".join(f"{n:,} {reason}" for reason, n in sorted(rejected.items())))


@contextmanager
def progress(label: str, total: int | None = None) -> Iterator[Callable[[int], object]]:
    """A bar that shows only on a terminal, and leaves nothing behind."""
    if not sys.stderr.isatty():
        yield lambda done: None
        return
    from rich import progress as bars
    from rich.console import Console

    with bars.Progress(
        bars.TextColumn(label),
        bars.BarColumn(),
        bars.MofNCompleteColumn(),
        bars.TimeRemainingColumn(),
        console=Console(stderr=True),
        transient=True,
        redirect_stdout=False,
    ) as bar:
        task = bar.add_task(label, total=total)
        yield lambda done: bar.advance(task, done)


def _cell(value: object) -> str:
    if isinstance(value, float):
        return f"{value:z,.1f}"
    return f"{value:,}" if isinstance(value, int) else str(value)
