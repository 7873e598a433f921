"""Each role's step as a command on files, from report to estimate and reveal."""

import os
from collections.abc import Iterable
from typing import Any

import click

import hushcount as hc
from hushcount.cli import inputs, options
from hushcount.cli.options import Given
from hushcount.cli.output import (
    print_outcome,
    print_rows,
    print_table,
    progress,
    say,
    warn,
    warn_rejected,
)
from hushcount.cli.saving import check_output, save_batch, save_release, save_sketch


@click.command()
@options.task_file
@click.argument("data")
@options.reading_clients
@options.truncate
@options.output("REPORTS")
@click.option("--discovery-output", metavar="FILE", help="Write a survey's discovery reports too.")
@click.option("--oprf-key", metavar="FILE", help="From `keygen --oprf`, if the task has the OPRF.")
@options.workers
@options.as_json
def report(
    task_file: str,
    data: str,
    reading: Given,
    truncate: bool,
    output: str,
    discovery_output: str | None,
    oprf_key: str | None,
    workers: int | None,
    as_json: bool,
) -> None:
    """Act as the clients: make one sealed report for each row of DATA.

    For a survey, DATA has a column for each metric, and an empty cell is unset. The reports of one
    batch need the same OPRF key; delete it afterwards.

    \b
    Example:
      hushcount report task.json users.csv --column emoji -o reports.bin
      hushcount report survey.json users.csv -o reports.bin --discovery-output items.bin
    """
    from hushcount.discovery.sealing import require_oprf_key

    check_output(output, task_file, data)
    task = hc.Task.load(task_file)
    *_, finding = task.family
    if discovery_output is not None:
        if finding is task:
            raise click.UsageError("--discovery-output takes a survey with a metric to discover.")
        if os.path.realpath(discovery_output) == os.path.realpath(output):
            raise click.UsageError("--discovery-output and --output need a file each.")
        check_output(discovery_output, task_file, data)
    elif finding is not task and oprf_key is not None:
        raise click.UsageError("--oprf-key is for the survey's discovery; add --discovery-output.")
    key = None if oprf_key is None else hc.OprfKey.load(oprf_key)
    require_oprf_key(task if discovery_output is None else finding, key)
    items: Iterable[object]
    facts: dict[str, Any] = {}
    found = None
    if isinstance(task, hc.SurveyTask):
        facts["unreadable"] = {}
        items = inputs.survey_clients(data, reading, task.metrics, facts["unreadable"])
        if discovery_output is not None:
            items = list(items)  # Both reports need the clients, and a pipe can be read only once.
            with progress("Sealing items", reading.get("sample")) as advance:
                found = hc.report_discovery(
                    task, items, oprf_key=key, workers=workers, progress=advance
                )
            key = None
    else:
        limit = None if truncate else task.item_limit
        items = inputs.clients(data, reading, limit, getattr(task, "domain", None))
    with progress("Sealing", reading.get("sample")) as advance:
        reports = hc.report(
            task, items, truncate=truncate, workers=workers, progress=advance, oprf_key=key
        )
    reports.save(output)
    sentence = f"Wrote {len(reports):,} reports of {task.report_bytes} bytes to {output}"
    if found is not None and discovery_output is not None:
        found.save(discovery_output)
        facts["discovery_reports"] = len(found)
        sentence += f", and {len(found):,} of {finding.report_bytes} bytes to {discovery_output}"
    elif finding is not task:
        warn("the survey's discovery was left out; --discovery-output FILE writes its reports")
    print_outcome(as_json, sentence, {}, reports=len(reports), **facts)


@click.command()
@options.task_file
@click.argument("reports", nargs=-1, required=True)
@options.output("BATCH")
@options.workers
@options.as_json
def shuffle(
    task_file: str, reports: tuple[str, ...], output: str, workers: int | None, as_json: bool
) -> None:
    """Act as the shuffler: drop duplicates, add cover, and put reports in random order.

    Hand on only one batch of the same reports, since what two share is what is real.

    \b
    Example:
      hushcount shuffle task.json reports.bin -o batch.bin
    """
    check_output(output, task_file, *reports)
    task, sources = hc.Task.load(task_file), [hc.Reports.load(path) for path in reports]
    with progress("Sealing cover") as advance:
        batch = hc.shuffle(task, *sources, workers=workers, progress=advance)
    save_batch(batch, output, as_json)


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
    check_output(output, task_file, *batches)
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

    It refuses sketches that share a report, which it finds by comparing samples of 1,024 reports.
    Smaller sketches are compared whole. If a share s of the larger sketch is in both, the chance of
    missing that is at most 2(1 - s)^1024: under 1 in 14,000 at 1%, but up to about 40% at 0.1%. A
    saved merge counts as one larger sketch, as do the first parts of a merge of more than 65. A
    sketch from an older hushcount has no sample, and is not checked.

    \b
    Example:
      hushcount merge monday.bin tuesday.bin -o week.bin
    """
    from hushcount.pipeline.aggregation import load_sketch

    check_output(output)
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
@click.option(
    "--metric", metavar="NAME", help="A survey's one metric to show, or to look DATA up in."
)
@click.option(
    "--with",
    "earlier",
    metavar="SKETCH",
    multiple=True,
    help="Add another sketch, as of an earlier version. May be repeated.",
)
@click.option(
    "--discovered",
    metavar="FILE",
    multiple=True,
    help="Rank the items that `reveal --json` listed for a survey. May be repeated.",
)
@options.reading
@options.method
@options.json_or_csv
def estimate(
    sketch_file: str,
    data: str | None,
    metric: str | None,
    earlier: tuple[str, ...],
    discovered: tuple[str, ...],
    reading: Given,
    method: str,
    as_json: bool,
    as_csv: bool,
) -> None:
    """Estimate a survey's metrics, or the count of each item in DATA, with 95% intervals.

    A task with a domain needs no DATA, and a survey needs it only for a text metric's items.

    \b
    Example:
      hushcount estimate survey.bin
      hushcount estimate survey.bin --discovered found.json
      hushcount estimate survey.bin errors.txt --metric last_error
      hushcount estimate sketch.bin items.txt
    """
    from hushcount.cli.single import results as single
    from hushcount.cli.survey import results as survey
    from hushcount.pipeline.aggregation import load_sketch

    paths = [*earlier, sketch_file]
    sketches: list[Any] = [load_sketch(path) for path in paths]
    kind = sketches[-1].task.kind
    for path, sketch in zip(paths, sketches, strict=True):
        if sketch.task.kind != kind:
            raise hc.TaskError(
                f"{path} is of a {sketch.task.kind} task and {sketch_file} of a {kind} task; "
                "estimate them apart"
            )
    if (metric is not None or discovered) and kind != "survey":
        flag = "--discovered" if discovered else "--metric"
        raise hc.ParameterError(f"{sketch_file} is not a survey's sketch; leave out {flag}")
    domain = getattr(sketches[-1].task, "domain", None)
    items = None if data is None else inputs.listed(data, reading, domain=domain)
    if kind == "survey":
        survey.estimate(sketches, items, discovered, metric, method, as_json, as_csv)
    else:
        single.estimate(sketches, items, method, as_json, as_csv)


@click.command()
@options.task_file
@click.argument("batch_file", metavar="BATCH")
@options.key("selector")
@options.output("SELECTION")
@options.workers
@options.as_json
def select(
    task_file: str, batch_file: str, key: str, output: str, workers: int | None, as_json: bool
) -> None:
    """Act as the selector: pick the sealed items that enough clients sent.

    \b
    Example:
      hushcount select task.json batch.bin --key selector.key -o selection.bin
    """
    from hushcount.shuffling.family import discovery_of

    check_output(output, task_file, batch_file)
    task, secret = hc.Task.load(task_file), hc.PrivateKey.load(key)
    discovery_of(task)  # A task with no discovery is the first mistake to name.
    batch = hc.Batch.load(batch_file)
    with progress("Opening", len(batch)) as advance:
        release = hc.select(task, batch, key=secret, workers=workers, progress=advance)
    save_release(release, output, as_json)


@click.command()
@options.task_file
@click.argument("release_file", metavar="SELECTION")
@options.key("analyzer")
@options.json_or_csv
def reveal(task_file: str, release_file: str, key: str, as_json: bool, as_csv: bool) -> None:
    """Act as the analyzer: list the items that `select` picked, by metric if TASK is a survey.

    \b
    Example:
      hushcount reveal task.json selection.bin --key analyzer.key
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
                say(item)
        if not found.items:
            # Each client of a survey draws one of the metrics.
            needed = hc.clients_needed(task, 0.5) * max(len(metrics), 1)
            warn(f"no item was released; one needs about {needed:,} clients in a batch")
    warn_rejected(found.rejected)
