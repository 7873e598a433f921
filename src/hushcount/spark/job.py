"""One batch of a service on Spark, in a process that ends with the job, and takes its JVM along.

It reads an `Order` from standard input, and leaves its result and an `Outcome` in its own folder.
"""

import json
import os
import signal
import sys
import threading
import time
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from py4j.protocol import Py4JError
from pyspark.sql import SparkSession
from pyspark.sql import functions as sql

from hushcount.device.errors import BatchError, FileError, HushcountError
from hushcount.device.fileio import atomic_write
from hushcount.device.protocol.task import DiscoveryTask, Task
from hushcount.files.parquet import LABEL, Labelled
from hushcount.files.sealed import Batch
from hushcount.shuffling.batch_id import GROUPS
from hushcount.spark.aggregation import aggregate
from hushcount.spark.failures import for_a_service, translated
from hushcount.spark.listing import escaped
from hushcount.spark.orders import OUTCOME, RESULT, Order, Outcome
from hushcount.spark.reading import read_batches
from hushcount.spark.selection import select
from hushcount.spark.session import session

_PARTITION_REPORTS = 200_000
"""`spark.default.parallelism` defaults to one partition for every so many reports."""
_STARVED = "Spark gave the job no executor; check that its master has live workers with room for it"


def main() -> None:
    order = Order(**json.loads(sys.stdin.readline()))
    threading.Thread(target=_die_with_service, daemon=True).start()
    try:
        outcome = _run(order)
    except BatchError:
        outcome = Outcome(doubted=True)
    except (HushcountError, OSError) as error:
        outcome = Outcome(problem=for_a_service(error))
    except Exception as error:  # Its message could quote its input.
        outcome = Outcome(problem=f"the job raised {type(error).__name__}")
    _end(outcome)


def _run(order: Order) -> Outcome:
    task = Task.from_json(order.task)
    try:
        batch = Batch.load(order.file)
        deque(batch.records.blocks(), maxlen=0)  # Any damage from here on is the cluster's.
    except FileError:
        return Outcome(doubted=True)
    windows = order.first_window, order.last_window
    python = order.conf.get("spark.pyspark.python") or os.environ.get("PYSPARK_PYTHON")
    os.environ["PYSPARK_PYTHON"] = python or sys.executable
    settings = {
        "spark.ui.enabled": "false",
        "spark.app.name": order.name,
        # A new session would go by the few cores that have joined it so far.
        "spark.default.parallelism": str(min(1 + len(batch) // _PARTITION_REPORTS, GROUPS)),
        **order.conf,
    }
    with session(order.master, settings) as spark, translated(), _shared(spark, order) as path:
        threading.Thread(target=_watch, args=(spark, order.patience), daemon=True).start()
        frame = read_batches(spark, task, escaped(path))
        label = Labelled(batch.id, windows, batch.cover, batch.release)
        frame = frame.withColumn(LABEL, sql.lit(str(label)))
        if isinstance(task, DiscoveryTask):
            release = select(task, frame, key_path=order.key_path)
            release.save(RESULT)
            return Outcome(rejected=release.rejected)
        sketch = aggregate(task, frame, key_path=order.key_path)
        sketch.note_windows(
            windows, sketch.rejected["duplicate"]
        )  # One machine notes the whole file.
        sketch.save(RESULT)
        return Outcome()


@contextmanager
def _shared(spark: SparkSession, order: Order) -> Iterator[str]:
    """The path at which the executors find the batch, while the block runs."""
    own = f"file:{order.file}"
    if not order.staging:
        yield own
        return
    context: Any = spark.sparkContext  # PySpark has no public way to Hadoop's file systems.
    path: Callable[..., Any] = context._jvm.org.apache.hadoop.fs.Path  # noqa: SLF001
    # Every try uses one name, so that it replaces what a killed one left.
    copy = path(order.staging, Path(order.file).name)
    system = copy.getFileSystem(context._jsc.hadoopConfiguration())  # noqa: SLF001
    try:
        system.copyFromLocalFile(False, True, path(own), copy)
        yield system.makeQualified(copy).toString()
    finally:
        with suppress(Py4JError, OSError):
            system.delete(copy, False)


def _watch(spark: SparkSession, patience: float) -> None:
    """Spark would wait for ever for an executor."""
    tracker, since = spark.sparkContext.statusTracker(), time.monotonic()
    with suppress(Py4JError, OSError):  # The job itself tells of a dead JVM.
        while time.monotonic() - since < patience:
            time.sleep(1)
            stages = [*filter(None, map(tracker.getStageInfo, tracker.getActiveStageIds()))]
            if not stages or any(stage.numActiveTasks for stage in stages):
                since = time.monotonic()
        _end(Outcome(problem=_STARVED))


def _die_with_service() -> None:
    """Standard input ends when the service does, even by `kill -9`."""
    while os.read(0, 1):
        pass
    os.killpg(os.getpid(), signal.SIGKILL)


def _end(outcome: Outcome) -> None:
    with atomic_write(OUTCOME) as file:
        file.write(json.dumps(outcome._asdict()).encode())
    os.killpg(os.getpid(), signal.SIGKILL)


if __name__ == "__main__":
    main()
