"""## Spark

Spark runs as `local-cluster` with one executor for each core, and the pool with one worker for
each. Both read the same batch file, and give the same bytes. Start-up, which is left out, is
starting the session and one job on 1,000 reports. Memory is the driver's own after a job on 100,000
reports, and then after the large one: the most that its Python allocated during the job, and its
JVM's heap in use after a collection.
"""

import tempfile
import time
import tracemalloc
from collections.abc import Callable
from pathlib import Path
from typing import Any

from common import CORES, command, table, target
from pyspark.sql import SparkSession

import hushcount as hc
from hushcount import spark as on_spark
from hushcount.spark.session import session

WARM, SMALL, LARGE = 1000, 100_000, 1_000_000
JOBS: dict[str, tuple[str, str, Callable[..., Any]]] = {
    "aggregate": ("frequency --clients 1e6", "a", on_spark.aggregate),
    "select": ("discovery --selector s.pub", "s", on_spark.select),
}


def driver_memory(spark: SparkSession) -> tuple[float, float]:
    runtime = spark.sparkContext._jvm.Runtime.getRuntime()
    runtime.gc()
    return tracemalloc.get_traced_memory()[1] / 2**20, (
        runtime.totalMemory() - runtime.freeMemory()
    ) / 2**20


def measure(spark: SparkSession, folder: Path, name: str) -> list[object]:
    kind, key, job = JOBS[name]
    command(f"task {kind} --analyzer a.pub --epsilon 4 -o task.json", folder)
    task, memory = hc.Task.load(folder / "task.json"), []
    for count in WARM, SMALL, LARGE:
        # A third of the clients share one item.
        lines = (f"item {at % 3 and at % 5000}\n" for at in range(count))
        (folder / "items.txt").write_text("".join(lines))
        command("report task.json items.txt -o reports", folder)
        command("shuffle task.json reports -o batch", folder)
        tracemalloc.start()
        start = time.perf_counter()
        frame = on_spark.read_batches(spark, task, folder / "batch")
        job(task, frame, key_path=folder / f"{key}.key").save(folder / "spark")
        ours = time.perf_counter() - start
        memory.append(driver_memory(spark))
        tracemalloc.stop()
    pool, _ = command(f"{name} task.json batch --key {key}.key -o pool", folder)
    assert (folder / "spark").read_bytes() == (folder / "pool").read_bytes()
    return [
        f"`{name}`",
        *(f"{LARGE / seconds:,.0f}" for seconds in (ours, pool)),
        f"{pool / ours:.0%}",
        target("60%", pool / ours >= 0.6),
        *(f"{small:.0f}, then {large:.0f} MB" for small, large in zip(*memory[1:], strict=True)),
    ]


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        for key in "as":
            command(f"keygen {key}", folder)
        with session(f"local-cluster[{CORES},1,1024]", {}) as spark:
            rows = [measure(spark, Path(folder), name) for name in JOBS]
    columns = f"Spark on {LARGE:,}, a second", "The pool", "Share", "Target"
    table(["Job", *columns, "Driver's Python", "Driver's heap"], rows)


if __name__ == "__main__":
    main()
