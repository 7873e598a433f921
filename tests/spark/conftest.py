import os
from pathlib import Path

import pytest
from programs import require

from hushcount.spark.session import session


@pytest.fixture(scope="module", autouse=True)
def quick_daemon():
    """For every JVM that these tests start. The manual's examples run with Spark's own daemon."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("PYTHONPATH", str(Path(__file__).with_name("daemon")), prepend=os.pathsep)
        patch.setenv("JAVA_TOOL_OPTIONS", "-Dspark.python.daemon.module=quick_daemon", prepend=" ")
        yield


@pytest.fixture(scope="module")
def lax(tmp_path_factory):
    """A session of a cluster that passes over corrupt and missing files, and must go on so."""
    require("java")
    names = "spark.sql.warehouse.dir", "spark.local.dir"
    settings = {name: str(tmp_path_factory.mktemp("spark")) for name in names}
    with session("local[2,2]", settings) as spark:
        places = {"spark.files": spark._jsc.sc().conf(), "spark.sql.files": spark.conf}
        lenient = [
            (conf, f"{prefix}.ignore{which}Files")
            for prefix, conf in places.items()
            for which in ("Corrupt", "Missing")
        ]
        for conf, key in lenient:
            conf.set(key, "true")
        yield spark
        assert [conf.get(key) for conf, key in lenient] == ["true"] * 4
