"""A Spark session for the command line."""

import os
import shutil
import sys
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, nullcontext, suppress

from py4j.protocol import Py4JError
from pyspark.sql import SparkSession

from hushcount.device.errors import SparkError
from hushcount.spark.failures import translated

ENCRYPTION = "spark.io.encryption.enabled"
_LOOPBACK = "127.0.0.1"


@contextmanager
def session(
    master: str | None, settings: Mapping[str, str], verbose: bool = False
) -> Iterator[SparkSession]:
    """Under spark-submit, `master` can be left to it. A local one stays on loopback."""
    home = os.environ.get("JAVA_HOME")
    if not shutil.which("java", path=os.path.join(home, "bin") if home else None):
        raise SparkError("Spark needs Java 17 or newer; install it, or set JAVA_HOME to it")
    if master is None and "PYSPARK_GATEWAY_PORT" not in os.environ:
        master = "local[*]"
    defaults = {"spark.app.name": "hushcount", ENCRYPTION: "true"}
    defaults |= {"spark.master": master} if master else {}
    if master and master.startswith("local"):
        os.environ.setdefault("PYSPARK_PYTHON", sys.executable)
        os.environ.setdefault("SPARK_LOCAL_IP", _LOOPBACK)
        os.environ.setdefault("SPARK_LOCAL_HOSTNAME", _LOOPBACK)
        defaults |= {"spark.ui.enabled": "false", "spark.ui.showConsoleProgress": "false"}
    with nullcontext() if verbose else _children_silenced(), translated():
        spark = SparkSession.builder.config(map={**defaults, **settings}).getOrCreate()
    try:
        yield spark
    finally:
        with suppress(Py4JError, OSError):  # Its JVM may have died.
            spark.stop()


@contextmanager
def _children_silenced() -> Iterator[None]:
    """A process that starts meanwhile gets no standard error, for good."""
    kept = os.dup(2)
    try:
        with open(os.devnull, "w") as nowhere:
            os.dup2(nowhere.fileno(), 2)
        yield
    finally:
        os.dup2(kept, 2)
        os.close(kept)
