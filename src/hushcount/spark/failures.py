"""Bringing an executor's failure back to the caller as one line."""

import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager

from py4j.protocol import Py4JError, Py4JNetworkError
from pyspark.errors import PySparkException

from hushcount.device import errors

_JVM_DIED = (
    "Spark's JVM died, most often for lack of memory; raise spark.driver.memory with --conf, "
    "or see --verbose"
)
_UNKNOWN = "Spark failed: "
_AWAY = "Spark cannot reach its master, an executor or a store "
_SHORTEST_SECRET = 6
_IN_A_CONFIG = {
    "with --conf": "in spark_conf",
    "--master": "spark_master",
    "--verbose": "docs/spark.md",
}
_UNREACHABLE = re.compile(
    r"^.*(Connection (refused|timed out)|ConnectException|UnknownHostException|NoRouteToHost"
    r"|[Cc]onnect timed out|masters are unresponsive|Failed to connect to).*",
    re.MULTILINE,
)


@contextmanager
def translated() -> Iterator[None]:
    try:
        yield
    except (Py4JError, PySparkException, ConnectionError) as error:
        # Python's only connection is to the JVM. What the JVM cannot reach comes back as text.
        lost = isinstance(error, ConnectionError | Py4JNetworkError)
        raise (errors.SparkError(_JVM_DIED) if lost else _cause(str(error))) from error


@contextmanager
def withheld(settings: Mapping[str, str]) -> Iterator[None]:
    """Where a failure quotes Spark, and Spark a setting's value, the setting's name stands in."""
    try:
        yield
    except errors.SparkError as error:
        if not (error.__cause__ and str(error).startswith((_UNKNOWN, _AWAY))):
            raise
        text = str(error.__cause__)
        for name, value in sorted(settings.items(), key=lambda setting: -len(setting[1])):
            if len(value) >= _SHORTEST_SECRET:
                text = text.replace(value, f"<{name}>")
        raise _cause(text) from error.__cause__


def for_a_service(error: Exception) -> str:
    """A failure in the terms of a config, and fit for a server's log."""
    text = str(error)
    if text.startswith(_UNKNOWN) and "Traceback (most recent" in str(error.__cause__):
        # An unforeseen error of an executor's Python could quote what it had opened.
        last = str(error.__cause__).rpartition("Traceback (most recent")[2]
        kind = re.search(r"^[\w.]+(Error|Exception)\b(: \[[A-Z_]+\])?", last, re.MULTILINE)
        text = f"{_UNKNOWN}an executor raised {kind[0] if kind else 'an error'} (see --verbose)"
    for flag, setting in _IN_A_CONFIG.items():
        text = text.replace(flag, setting)
    return text


def _cause(text: str) -> errors.HushcountError:
    if ours := re.search(r"^hushcount\.device\.errors\.(\w+Error): (.*)", text, re.MULTILINE):
        kind: type[errors.HushcountError] = getattr(errors, ours[1])
        return kind(ours[2])
    if missing := re.search(r"No module named '(\w+)", text):
        return errors.SparkError(
            f"the executors' Python lacks {missing[1]}; install hushcount[spark] there, "
            "or ship it as docs/spark.md shows"
        )
    if re.search("OutOfMemoryError|maxResultSize", text):
        return errors.SparkError(
            "Spark ran out of memory; raise spark.driver.memory, "
            "spark.driver.maxResultSize and spark.executor.memory with --conf"
        )
    if re.search("Answer from Java|connect to the Java server", text):
        return errors.SparkError(_JVM_DIED)
    if unreachable := _UNREACHABLE.search(text):
        return errors.SparkError(
            f"{_AWAY}({unreachable[0].strip(': ')[:200]}); check --master, the paths' hosts and "
            "ports, and that those are running"
        )
    if re.search("stopped SparkContext|SparkContext (was|has been) shut ?down", text):
        return errors.SparkError(
            "Spark stopped, because its master is down or dropped the job; "
            "check --master, and the master's log"
        )
    lines = re.findall(r"(?:Exception|Error): (.+)", text) or text.splitlines()[:1]
    return errors.SparkError(f"{_UNKNOWN}{''.join(lines[:1])[:300]} (see --verbose)")
