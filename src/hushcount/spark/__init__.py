"""Aggregating and selecting on Spark. This needs the `spark` extra, and Java 17 or newer."""

from importlib.util import find_spec

from hushcount.device.errors import SparkError

if not (find_spec("pyspark") and find_spec("pandas")):
    raise SparkError("PySpark is not installed; run pip install 'hushcount[spark]'")

from hushcount.spark.aggregation import aggregate
from hushcount.spark.reading import read_batches
from hushcount.spark.selection import select

__all__ = ["aggregate", "read_batches", "select"]
