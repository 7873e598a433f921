"""The servers' commands for discovery: select and reveal."""

import click

import hushcount as hc
from hushcount.cli import inputs, options
from hushcount.cli.output import (
    print_outcome,
    print_rows,
    print_table,
    progress,
    warn,
    warn_rejected,
)
from hushcount.tables.display import printable


@click.command()
@options.task_file
@click.argument("batch_file", metavar="BATCH")
@options.key("selector")
@options.output("RELEASE")
@options.workers
@options.as_json
def select(
    task_file: str, batch_file: str, key: str, output: str, workers: int | None, as_json: bool
) -> None:
    """Act as the selector: release the sealed items that enough clients sent.

    \b
    Example:
      hushcount select task.json batch.bin --key selector.key -o release.bin
    """
    from hushcount.shuffling.family import discovery_of

    inputs.check_output(output, task_file, batch_file)
    task, secret = hc.Task.load(task_file), hc.PrivateKey.load(key)
    discovery_of(task)  # A task with no discovery is the first mistake to name.
    batch = hc.Batch.load(batch_file)
    with progress("Opening", len(batch)) as advance:
        release = hc.select(task, batch, key=secret, workers=workers, progress=advance)
    save_release(release, output, as_json)


@click.command()
@options.task_file
@click.argument("release_file", metavar="RELEASE")
@options.key("analyzer")
@options.as_json
@options.as_csv
def reveal(task_file: str, release_file: str, key: str, as_json: bool, as_csv: bool) -> None:
    """Act as the analyzer: list the items of a release, by metric if TASK is a survey.

    \b
    Example:
      hushcount reveal task.json release.bin --key analyzer.key
    """
    from hushcount.shuffling.family import discovery_of

    task, release = discovery_of(hc.Task.load(task_file)), hc.Release.load(release_file)
    found = hc.reveal(task, release, key=hc.PrivateKey.load(key))
    document: dict[str, object] = {"items": found.items, "rejected": found.rejected}
    rows, columns = [{"item": item} for item in found.items], ["item"]
    if metrics := found.by_metric:
        document["metrics"], columns = metrics, ["metric", "item"]
        rows = [{"metric": name, "item": item} for name in metrics for item in metrics[name]]
    if print_rows(rows, document, as_json, as_csv, columns):
        if metrics:
            print_table(rows)
        else:
            for item in found.items:
                print(printable(item))
        if not found.items:
            # Each client of a survey draws one of the metrics.
            needed = hc.clients_needed(task, 0.5) * max(len(metrics), 1)
            warn(f"no item was released; one needs about {needed:,} clients in a batch")
    warn_rejected(found.rejected)


def save_release(release: "hc.Release", output: str, as_json: bool) -> None:
    release.save(output)
    sentence = f"Wrote a release of {len(release):,} sealed items to {output}"
    print_outcome(as_json, sentence, release.rejected, released=len(release))
