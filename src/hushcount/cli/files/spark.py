"""Commands for a cluster: export, and shuffle, aggregate and select on Spark."""

import glob
import os
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager
from pathlib import Path
from typing import Any

import click

import hushcount as hc
from hushcount.cli import options
from hushcount.cli.options import Given
from hushcount.cli.output import print_outcome
from hushcount.cli.saving import check_output, described, save_batch, save_release, save_sketch

_key = click.option("--key", required=True, metavar="FILE", help="The key's path on the executors.")
_cluster = options.bundle(
    "cluster",
    click.option("--master", metavar="URL", help="[default: spark-submit's, or local[*]]"),
    click.option("--conf", multiple=True, metavar="KEY=VALUE", help="A setting of Spark's."),
    click.option("--verbose", is_flag=True, help="Show Spark's own log."),
)
_reading = options.bundle(
    "reading",
    click.option("--column", metavar="NAME", help="Parquet's binary column.  [default: report]"),
    click.option(
        "--partitions",
        type=int,
        metavar="N",
        help="Up to 4,096.  [default: as the input has, and at least one a core]",
    ),
)


@click.command()
@click.argument("batch_file", metavar="BATCH")
@options.output("PARQUET")
@options.as_json
def export(batch_file: str, output: str, as_json: bool) -> None:
    """Write a batch as Parquet, with a sealed report in each row.

    \b
    Example:
      hushcount export batch.bin -o batch.parquet
    """
    check_output(output, batch_file)
    hc.export_parquet(batch := hc.Batch.load(batch_file), output)
    sentence = f"Wrote {described(batch)} to {output}"
    print_outcome(as_json, sentence, {}, reports=batch.reports, cover=batch.cover or 0)


@click.group()
def spark() -> None:
    """Shuffle, aggregate and select on Spark, from our files or Parquet.

    A path is a file, a folder with its subfolders, or a glob. A name that exists means itself,
    and no name may contain a colon. The files are listed once, at the start. The task and the
    output are files on the driver.

    Names that start with . or _ are left out, except for partitions such as _day=1. Files that a
    stream's _spark_metadata does not list are left out too. Unfinished files, such as *.tmp or
    *.part, are left out with a warning unless you name them; *._COPYING_ is never read.

    A file that is empty, damaged or missing is an error, whatever the cluster's settings say. A
    file that two paths name is read once, but a batch file that is named twice is refused.

    \b
    Example:
      hushcount spark aggregate task.json batch.bin --key analyzer.key -o sketch.bin
    """


@spark.command()
@options.task_file
@click.argument("reports", nargs=-1)
@click.option("--table", metavar="NAME", help="Read a table of Spark's catalog, and no files.")
@click.option("--discovery", is_flag=True, help="Take a survey's discovery reports.")
@options.output("BATCH")
@_cluster
@_reading
@options.as_json
def shuffle(
    task_file: str,
    reports: tuple[str, ...],
    table: str | None,
    discovery: bool,
    output: str,
    cluster: Given,
    reading: Given,
    as_json: bool,
) -> None:
    """Act as the shuffler: drop duplicates, add cover, and put reports in random order.

    REPORTS are report files or Parquet: files, folders or globs. Only the reports reach the batch.
    Rows that already have cover are refused. A survey's rows are taken as answers if any row has
    an answer's length, and otherwise as discovery reports. Null rows, and rows of a file that
    lacks the column, count as wrong_length.

    \b
    Example:
      hushcount spark shuffle task.json 'hdfs:///reports/day=1/*' -o batch.bin
      hushcount spark shuffle task.json --table logs.uploads --column body -o batch.bin
    """
    if bool(reports) == (table is not None):
        raise click.UsageError("Give either REPORTS or --table.")
    from hushcount import spark as on_spark
    from hushcount.shuffling.family import discovery_of
    from hushcount.spark.reading import read_table

    _check_output(output, task_file, *reports)
    task = hc.Task.load(task_file)
    task = discovery_of(task) if discovery else task
    with _session(cluster) as running:
        if table is None:
            column = {"column": reading.pop("column")} if "column" in reading else {}
            frame = on_spark.read_reports(running, task, *reports, **column)
        else:
            frame = read_table(running, table)
        batch = on_spark.shuffle(task, frame, **reading)
    save_batch(batch, output, as_json)


@spark.command()
@options.task_file
@click.argument("batches", metavar="BATCH...", nargs=-1, required=True)
@_key
@options.output("SKETCH")
@_cluster
@_reading
@options.as_json
def aggregate(
    task_file: str, batches: tuple[str, ...], output: str, as_json: bool, **job: Any
) -> None:
    """Act as the analyzer: open batches and add them into a sketch.

    \b
    Example:
      hushcount spark aggregate task.json 'hdfs:///batches/*' --key /secrets/analyzer.key \\
        --master yarn -o sketch.bin
    """
    from hushcount import spark as on_spark
    from hushcount.pipeline.aggregation import new_sketch

    _check_output(output, task_file, *batches)
    task = hc.Task.load(task_file)
    new_sketch(task)  # A task of the wrong kind is refused before Spark starts.
    with _arguments(task, batches, **job) as arguments:
        save_sketch(on_spark.aggregate(task, **arguments), output, as_json)


@spark.command()
@options.task_file
@click.argument("batch_file", metavar="BATCH")
@_key
@options.output("SELECTION")
@_cluster
@_reading
@options.as_json
def select(task_file: str, batch_file: str, output: str, as_json: bool, **job: Any) -> None:
    """Act as the selector: pick the sealed items that enough clients sent.

    \b
    Example:
      hushcount spark select task.json batch.parquet --key selector.key -o selection.bin
    """
    from hushcount import spark as on_spark
    from hushcount.shuffling.family import discovery_of

    _check_output(output, task_file, batch_file)
    task = discovery_of(hc.Task.load(task_file))
    with _arguments(task, (batch_file,), **job) as arguments:
        save_release(on_spark.select(task, **arguments), output, as_json)


@contextmanager
def _arguments(
    task: "hc.Task",
    paths: tuple[str, ...],
    key: str,
    cluster: Given,
    reading: Given,
) -> Iterator[dict[str, Any]]:
    from hushcount.spark import read_batches

    with _session(cluster) as running:
        # Executors on this machine have working folders of their own.
        local = str(running.sparkContext.master).startswith("local")
        key_path = os.path.abspath(key) if local else key
        yield {"frame": read_batches(running, task, *paths), "key_path": key_path, **reading}


def _session(cluster: Given) -> AbstractContextManager[Any]:
    from hushcount.spark.session import session
    from hushcount.spark.settings import STRICT_CORE, STRICT_SQL

    if not all("=" in setting for setting in cluster["conf"]):
        raise click.UsageError("--conf takes KEY=VALUE.")
    settings = dict(setting.split("=", 1) for setting in cluster["conf"]) | STRICT_CORE | STRICT_SQL
    return session(cluster.get("master"), settings, cluster.get("verbose", False))


def _check_output(output: str, *paths: str) -> None:
    """A file that a glob matches, or that lies in an input's folder, is an input too."""
    found = [each for path in paths for each in (path, *glob.glob(path))]
    inside = any(Path(each).resolve() in Path(output).resolve().parents for each in found)
    check_output(output, *found, *([output] if inside else []))
