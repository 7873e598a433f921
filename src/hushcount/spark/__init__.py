"""Shuffling, aggregating and selecting on Spark. It needs the `spark` extra and Java 17 or up."""

from importlib.util import find_spec

from hushcount.device.errors import SparkError

if not (find_spec("pyspark") and find_spec("pandas")):
    raise SparkError("PySpark is not installed; run pip install 'hushcount[spark]'")

from hushcount.spark.aggregation import aggregate
from hushcount.spark.reading import read_batches, read_reports
from hushcount.spark.selection import select
from hushcount.spark.shuffling import shuffle

__all__ = ["aggregate", "read_batches", "read_reports", "select", "shuffle"]
