"""Commands for the steps that both protocols share: report and shuffle."""

from collections.abc import Iterable
from typing import Any

import click

import hushcount as hc
from hushcount.cli import inputs, options
from hushcount.cli.output import print_outcome, progress


@click.command()
@options.task_file
@click.argument("data")
@options.reading_clients
@options.truncate
@options.output("REPORTS")
@options.workers
@options.as_json
def report(
    task_file: str,
    data: str,
    reading: inputs.Reading,
    truncate: bool,
    output: str,
    workers: int | None,
    as_json: bool,
) -> None:
    """Act as the clients: make one sealed report for each row of DATA.

    For a survey, DATA has a column for each metric, and an empty cell is unset.

    \b
    Example:
      hushcount report task.json users.csv --column emoji -o reports.bin
      hushcount report survey.json users.csv -o reports.bin
    """
    from hushcount.device.protocol.survey import SurveyTask

    inputs.check_output(output, task_file, data)
    task = hc.Task.load(task_file)
    items: Iterable[object]
    facts: dict[str, Any] = {}
    if isinstance(task, SurveyTask):
        facts["unreadable"] = {}
        items = inputs.survey_clients(data, reading, task.metrics, facts["unreadable"])
    else:
        items = inputs.clients(data, reading, None if truncate else task._item_limit)
    with progress("Sealing", reading.get("sample")) as advance:
        reports = hc.report(task, items, truncate=truncate, workers=workers, progress=advance)
    reports.save(output)
    sentence = f"Wrote {len(reports):,} reports of {task.report_bytes} bytes to {output}"
    print_outcome(as_json, sentence, {}, reports=len(reports), **facts)


@click.command()
@options.task_file
@click.argument("reports", nargs=-1, required=True)
@options.output("BATCH")
@options.as_json
def shuffle(task_file: str, reports: tuple[str, ...], output: str, as_json: bool) -> None:
    """Act as the shuffler: drop duplicates and put reports in random order.

    \b
    Example:
      hushcount shuffle task.json reports.bin -o batch.bin
    """
    inputs.check_output(output, task_file, *reports)
    batch = hc.shuffle(hc.Task.load(task_file), *map(hc.Reports.load, reports))
    batch.save(output)
    sentence = f"Wrote batch {batch.id[:12]} of {len(batch):,} reports to {output}"
    print_outcome(as_json, sentence, batch.rejected, reports=len(batch), batch_id=batch.id)
