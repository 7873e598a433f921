"""What Spark's failures are blamed on. No session is needed."""

import pytest
from py4j.protocol import Py4JError, Py4JNetworkError

from hushcount.device.errors import SparkError
from hushcount.spark.failures import translated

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
