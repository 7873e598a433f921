"""What Spark's failures are blamed on. No session is needed."""

import pytest
from py4j.protocol import Py4JError, Py4JNetworkError

from hushcount.device.errors import SparkError
from hushcount.spark.failures import for_a_service, translated

CALL = "An error occurred while calling o31.parquet.\n: "


@pytest.mark.parametrize(
    ("error", "said"),
    [
        (
            Py4JError(f"{CALL}java.net.ConnectException: Call to store:9000: Connection refused"),
            "cannot reach.*store:9000",
        ),
        (Py4JError(f"{CALL}java.net.UnknownHostException: store"), "cannot reach.*: store"),
        (Py4JError(f"{CALL}Reason: All masters are unresponsive! Giving up."), "cannot reach"),
        (Py4JError(f"{CALL}Cannot call methods on a stopped SparkContext."), "master is down"),
        (Py4JError(f"{CALL}java.net.SocketException: Connection reset"), "failed: Connection"),
        (Py4JError(f"{CALL}java.lang.OutOfMemoryError\nConnection refused"), "out of memory"),
        (ConnectionRefusedError(111, "Connection refused"), "JVM died"),
        (Py4JNetworkError("Error while sending or receiving"), "JVM died"),
        (Py4JError("Answer from Java side is empty"), "JVM died"),
    ],
)
def test_each_failure_gets_its_own_cause(error, said):
    with pytest.raises(SparkError, match=said) as caught, translated():
        raise error
    assert "\n" not in str(caught.value)


@pytest.mark.parametrize(
    ("text", "said"),
    [
        (
            'Traceback (most recent call last):\n  File "x.py"\nValueError: a private value',
            "Spark failed: an executor raised ValueError (see docs/spark.md)",
        ),
        ("java.lang.OutOfMemoryError", "spark.executor.memory in spark_conf"),
        ("All masters are unresponsive", "check spark_master,"),
    ],
)
def test_a_service_hears_of_its_own_settings_and_of_no_value(text, said):
    with pytest.raises(SparkError) as caught, translated():
        raise Py4JError(f"{CALL}{text}")
    assert said in (message := for_a_service(caught.value))
    assert "private" not in message and "--" not in message
