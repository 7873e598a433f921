"""Commands for a cluster: export, and aggregate and select on Spark."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import click

import hushcount as hc
from hushcount.cli import inputs, options
from hushcount.cli.discovery import save_release
from hushcount.cli.frequency import save_sketch
from hushcount.cli.output import print_outcome

_key = click.option("--key", required=True, metavar="FILE", help="The key's path on the executors.")
_cluster = options.bundle(
    "cluster",
    options.option("--master", metavar="URL", help="[default: spark-submit's, or local[*]]"),
    options.option("--conf", multiple=True, metavar="KEY=VALUE", help="A setting of Spark's."),
    options.option("--verbose", is_flag=True, help="Show Spark's own log."),
)
_reading = options.bundle(
    "reading",
    options.option("--column", metavar="NAME", help="Parquet's binary column.  [default: report]"),
    options.option("--partitions", type=int, metavar="N", help="[default: as the input has]"),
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
    inputs.check_output(output, batch_file)
    hc.export_parquet(batch := hc.Batch.load(batch_file), output)
    print_outcome(as_json, f"Wrote {len(batch):,} reports to {output}", {}, reports=len(batch))


@click.group()
def spark() -> None:
    """Aggregate and select on Spark, from batch files or Parquet.

    \b
    Example:
      hushcount spark aggregate task.json batch.bin --key analyzer.key -o sketch.bin
    """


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

    inputs.check_output(output, task_file, *batches)
    task = hc.Task.load(task_file)
    new_sketch(task)  # A task of the wrong kind is refused before Spark starts.
    with _arguments(task, batches, **job) as arguments:
        save_sketch(on_spark.aggregate(task, **arguments), output, as_json)


@spark.command()
@options.task_file
@click.argument("batch_file", metavar="BATCH")
@_key
@options.output("RELEASE")
@_cluster
@_reading
@options.as_json
def select(task_file: str, batch_file: str, output: str, as_json: bool, **job: Any) -> None:
    """Act as the selector: release the sealed items that enough clients sent.

    \b
    Example:
      hushcount spark select task.json batch.parquet --key selector.key -o release.bin
    """
    from hushcount import spark as on_spark
    from hushcount.shuffling.family import discovery_of

    inputs.check_output(output, task_file, batch_file)
    task = discovery_of(hc.Task.load(task_file))
    with _arguments(task, (batch_file,), **job) as arguments:
        save_release(on_spark.select(task, **arguments), output, as_json)


@contextmanager
def _arguments(
    task: "hc.Task",
    paths: tuple[str, ...],
    key: str,
    cluster: dict[str, Any],
    reading: dict[str, Any],
) -> Iterator[dict[str, Any]]:
    from hushcount.spark import read_batches
    from hushcount.spark.session import session

    if not all("=" in setting for setting in cluster["conf"]):
        raise click.UsageError("--conf takes KEY=VALUE.")
    settings = dict(setting.split("=", 1) for setting in cluster["conf"])
    with session(cluster.get("master"), settings, cluster.get("verbose", False)) as running:
        # Executors on this machine have working folders of their own.
        local = str(running.sparkContext.master).startswith("local")
        key_path = os.path.abspath(key) if local else key
        yield {"frame": read_batches(running, task, *paths), "key_path": key_path, **reading}
