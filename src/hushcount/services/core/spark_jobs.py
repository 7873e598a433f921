"""Handing large batches to Spark, one at a time, while the service gets on with the rest.

Each job is a process of its own. So every try has a new JVM, and a job can always be stopped. A
job only proposes a result: the batch stays in the inbox until the service has recorded that.
The driver's scratch files go in `data/spark`, which is cleared at the start and after each job.
"""

import json
import os
import posixpath
import re
import shutil
import signal
import subprocess
import sys
import tempfile
import threading
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any, TypeVar

from hushcount.device.errors import HushcountError, SparkError
from hushcount.device.protocol.task import Task
from hushcount.files.sealed import Batch
from hushcount.services.config import ReceiverConfig
from hushcount.services.core.service import Service, describe, log
from hushcount.shuffling.batch_id import require_batch

Result = TypeVar("Result")
Reader = Callable[[Path, dict[str, int]], Result]
"""Reads the whole of a job's result, given its file and what a selector rejected."""

_MASTER = re.compile(r"local(-cluster)?(\[.+\])?|yarn|k8s://\S+|spark://\S+:\d+")
_PATIENCE_SECONDS = 300
"""A job that gets no executor for this long fails, and is tried again."""
_NOTE = "note spark"


class Pending(Exception):
    """The batch is with Spark, or waits for another batch's job to end."""


class Offload:
    def __init__(self, service: Service[Any]) -> None:
        self._service = service
        self._folder = (service.config.data / "spark").absolute()
        self._job: _Job | None = None
        self._lock = threading.RLock()  # Another thread closes the service.
        self._doubted: set[str] = set()
        self._failing: dict[str, str] = {}
        shutil.rmtree(self._folder, ignore_errors=True)
        if service.recall(_NOTE):
            service.remember(_NOTE, None)
        service.resources.callback(self._stop)

    def check(self, config: ReceiverConfig) -> None:
        """Refuse a config with which no job could start."""
        if config.spark_master is None:
            return
        if not _MASTER.fullmatch(config.spark_master):
            raise config.needs("spark_master to a master's URL, like spark://host:7077, or yarn")
        if "spark.master" in config.spark_conf:
            raise config.needs("the master in spark_master, and not in spark_conf")
        try:
            if os.name != "posix":
                raise SparkError("a service needs Linux or macOS to start Spark jobs")
            from hushcount.spark import settings as guards
            from hushcount.spark.session import require_java

            require_java()
            settings = {guards.ENCRYPTION: "true", **config.spark_conf}
            guards.network_defaults({**settings, "spark.master": config.spark_master})
            if self._service.role == "selector":
                guards.require_encrypted_scratch(settings, "tags and exact counts")
        except SparkError as error:
            path = config.folder / "config.toml"
            raise SparkError(f"{path} sets spark_master, but {error}") from None

    def result(
        self, task: Task, batch: Batch, file: Path, key_file: Path, read: Reader[Result]
    ) -> Result | None:
        """What Spark made of a batch, or None if the service is to work on it alone.

        It never waits, but raises `Pending`. A failed job raises `SparkError`.
        """
        config: ReceiverConfig = self._service.config
        large = len(batch) > config.spark_above_reports and batch.id not in self._doubted
        if config.spark_master is None or not large:
            self.drop(batch.id)
            self._note(batch.id, None)
            return None
        require_batch(task, batch)
        order = self._order(config, task, batch, file, key_file)
        with self._lock:
            self._service.check_running()
            if self._job and self._job.id != batch.id:
                raise Pending
            try:
                found = self._advance(batch.id, order, config.spark_timeout_seconds, read)
            except (HushcountError, OSError) as error:
                # Whatever its kind, it says nothing of the batch, which must not fail for good.
                self._stop()
                self._service.events["spark_job_failed"] += 1
                self._note(batch.id, describe(error))
                raise SparkError(describe(error)) from None
            self._stop()
        self._note(batch.id, None)
        return found

    def drop(self, id: str) -> None:
        """Stop this batch's job, if it has one."""
        with self._lock:
            if self._job and self._job.id == id:
                self._stop()

    def gauges(self) -> dict[str, float]:
        return {"spark_jobs_running": bool(self._job), "spark_batches_failing": len(self._failing)}

    def _order(
        self, config: ReceiverConfig, task: Task, batch: Batch, file: Path, key_file: Path
    ) -> str:
        from hushcount.spark.orders import Order

        assert batch.windows and config.spark_master
        key_folder = config.spark_key_folder or key_file.absolute().parent
        order = Order(
            name=f"hushcount {self._service.role} {batch.id[:12]}",
            task=task.to_json(),
            file=os.path.abspath(file),
            first_window=batch.windows[0],
            last_window=batch.windows[1],
            key_path=posixpath.join(key_folder, key_file.name),
            master=config.spark_master,
            conf=config.spark_conf,
            staging=config.spark_staging,
            patience=_PATIENCE_SECONDS,
        )
        return json.dumps(order._asdict())

    def _advance(self, id: str, order: str, timeout: float, read: Reader[Result]) -> Result | None:
        from hushcount.spark.orders import OUTCOME, RESULT, Outcome

        service = self._service
        if not self._job or self._job.order != order:  # A reload can change it.
            self._stop()
            self._job = _Job(id, order, self._folder, service.clock())
            service.events["spark_job_started"] += 1
            log.info("%s: handing batch %.12s to Spark", service.role, id)
            raise Pending
        job = self._job
        if job.is_running():
            if service.clock() - job.started < timeout:
                raise Pending
            raise SparkError("Spark took too long; add executors, or raise spark_timeout_seconds")
        if not (job.folder / OUTCOME).exists():
            raise SparkError("the process of the Spark job died; check the memory and the disk")
        outcome = Outcome(**json.loads((job.folder / OUTCOME).read_bytes()))
        if outcome.problem is not None:
            raise SparkError(outcome.problem)
        if outcome.doubted:
            # A cluster can lose rows, so only the service's own verdict on a batch is final.
            log.warning("%s: batch %.12s seems bad, and is checked without Spark", service.role, id)
            self._doubted.add(id)
            return None
        found = read(job.folder / RESULT, outcome.rejected or {})
        service.events["spark_job_done"] += 1
        return found

    def _stop(self) -> None:
        with self._lock:
            if job := self._job:
                self._job = None
                job.stop()

    def _note(self, id: str, problem: str | None) -> None:
        if self._failing.pop(id, None) is None and problem is None:
            return
        if problem is not None:
            self._failing[id] = f"batch {id[:12]} is kept, and will be tried again: {problem}"
        self._service.remember(_NOTE, next(reversed(self._failing.values()), None))


class _Job:
    """A job's process, in a group with its JVM, and the folder that holds all that they write."""

    def __init__(self, id: str, order: str, parent: Path, now: float) -> None:
        self.id, self.order, self.started = id, order, now
        parent.mkdir(mode=0o700, exist_ok=True)
        self.folder = Path(tempfile.mkdtemp(dir=parent))
        java = f'{os.environ.get("JAVA_TOOL_OPTIONS", "")} "-Djava.io.tmpdir={self.folder}"'
        scratch = dict.fromkeys(("TMPDIR", "SPARK_LOCAL_DIRS"), str(self.folder))
        self._process = subprocess.Popen(
            [sys.executable, "-m", "hushcount.spark.job"],
            cwd=self.folder,
            env={**os.environ, **scratch, "JAVA_TOOL_OPTIONS": java},
            stdin=subprocess.PIPE,
            stdout=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,
            start_new_session=True,
        )
        assert self._process.stdin
        self._lifeline = self._process.stdin
        with suppress(BrokenPipeError):  # Its death is found at the next look.
            self._lifeline.write(f"{order}\n".encode())
            self._lifeline.flush()

    def is_running(self) -> bool:
        return self._process.poll() is None

    def stop(self) -> None:
        with suppress(ProcessLookupError, PermissionError):
            os.killpg(self._process.pid, signal.SIGKILL)
        self._process.wait()
        with suppress(BrokenPipeError):
            self._lifeline.close()
        shutil.rmtree(self.folder, ignore_errors=True)
