"""Bringing an executor's failure back to the caller as one line."""

import re
from collections.abc import Iterator
from contextlib import contextmanager

from py4j.protocol import Py4JError
from pyspark.errors import PySparkException

from hushcount.device import errors


@contextmanager
def translated() -> Iterator[None]:
    try:
        yield
    except (Py4JError, PySparkException, ConnectionError) as error:
        raise _cause(str(error)) from error


def _cause(text: str) -> errors.HushcountError:
    if ours := re.search(r"^hushcount\.device\.errors\.(\w+Error): (.*)", text, re.MULTILINE):
        kind: type[errors.HushcountError] = getattr(errors, ours[1])
        return kind(ours[2])
    if missing := re.search(r"No module named '(\w+)", text):
        return errors.SparkError(
            f"the executors' Python lacks {missing[1]}; install hushcount[spark] there, "
            "or ship it as docs/spark.md shows"
        )
    if re.search("OutOfMemoryError|maxResultSize|Connection re|Answer from Java", text):
        return errors.SparkError(
            "Spark ran out of memory, or its JVM died; raise spark.driver.memory, "
            "spark.driver.maxResultSize and spark.executor.memory with --conf"
        )
    lines = re.findall(r"(?:Exception|Error): (.+)", text) or text.splitlines()[:1]
    return errors.SparkError(f"Spark failed: {''.join(lines[:1])[:300]} (see --verbose)")
