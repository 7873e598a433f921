"""The analyzer's commands for counting: aggregate, merge and estimate."""

from typing import TYPE_CHECKING, Any

import click

import hushcount as hc
from hushcount.cli import inputs, options
from hushcount.cli.output import (
    print_outcome,
    print_rows,
    print_table,
    progress,
    warn,
    warn_if_biased,
)

if TYPE_CHECKING:
    from hushcount.frequency.tally import Tally


@click.command()
@options.task_file
@click.argument("batches", metavar="BATCH...", nargs=-1, required=True)
@options.key("analyzer")
@options.output("SKETCH")
@options.workers
@options.as_json
def aggregate(
    task_file: str,
    batches: tuple[str, ...],
    key: str,
    output: str,
    workers: int | None,
    as_json: bool,
) -> None:
    """Act as the analyzer: open batches and add them into a sketch.

    \b
    Example:
      hushcount aggregate task.json batch.bin --key analyzer.key -o sketch.bin
    """
    inputs.check_output(output, task_file, *batches)
    task, secret = hc.Task.load(task_file), hc.PrivateKey.load(key)
    loaded = [hc.Batch.load(path) for path in batches]
    with progress("Opening", sum(map(len, loaded))) as advance:
        sketch = hc.aggregate(task, *loaded, key=secret, workers=workers, progress=advance)
    save_sketch(sketch, output, as_json)


@click.command()
@click.argument("sketches", metavar="SKETCH...", nargs=-1, required=True)
@options.output("SKETCH")
@options.as_json
def merge(sketches: tuple[str, ...], output: str, as_json: bool) -> None:
    """Add sketches of one task. The output may be one of the inputs.

    \b
    Example:
      hushcount merge monday.bin tuesday.bin -o week.bin
    """
    from hushcount.pipeline.aggregation import load_sketch

    inputs.check_output(output)
    total = load_sketch(sketches[0])
    for path in sketches[1:]:
        try:
            total = hc.merge(total, load_sketch(path))
        except (hc.TaskError, hc.BatchError) as error:
            raise type(error)(f"{path}: {error}") from None
    save_sketch(total, output, as_json)


@click.command()
@click.argument("sketch_file", metavar="SKETCH")
@click.argument("data", required=False)
@options.reading
@options.method
@options.as_json
@options.as_csv
def estimate(
    sketch_file: str,
    data: str | None,
    reading: inputs.Reading,
    method: str,
    as_json: bool,
    as_csv: bool,
) -> None:
    """Estimate the count of each item in DATA, with a 95% interval.

    A task with a domain needs no DATA.

    \b
    Example:
      hushcount estimate sketch.bin items.txt
    """
    sketch = hc.Sketch.load(sketch_file)
    items = None if data is None else inputs.listed(data, reading)
    if items and sketch.task.domain:
        domain = set(sketch.task.domain)
        known = [item for item in items if item in domain]
        if 0 < len(known) < len(items):
            warn(f"left out {len(items) - len(known):,} items that are not in the task's domain")
            items = known
    result = hc.estimate(sketch, items, method=method)
    warn_if_biased(method)
    rows = [row._asdict() for row in result.items]
    document = {"reports": result.reports, "method": method, "items": rows}
    if result.other:
        document["other"] = result.other._asdict()
    if print_rows(rows, document, as_json, as_csv):
        print_table(rows)
        print(f"\nFrom {result.reports:,} reports. Low to high is a 95% interval.")
        if other := result.other:
            print(f"Outside the domain: {other.low:z,.0f} to {other.high:z,.0f} clients.")


def save_sketch(sketch: "Tally[Any]", output: str, as_json: bool) -> None:
    sketch.save(output)
    sentence = f"Wrote a sketch of {sketch.reports:,} reports to {output}"
    print_outcome(as_json, sentence, sketch.rejected, accepted=sketch.reports)
