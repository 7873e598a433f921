"""Running public-key work on every core. `cryptography` holds the GIL, so this takes processes."""

import itertools
import multiprocessing.util
import os
import signal
import threading
import time
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor, wait
from contextlib import suppress
from multiprocessing import resource_tracker
from typing import Any, TypeVar

import loky
from loky.backend import resource_tracker as loky_tracker

from hushcount.device.errors import ParameterError

Job = TypeVar("Job")
Result = TypeVar("Result")
Progress = Callable[[int], object]
"""Called with the number of reports that have been finished since the last call."""

_pools: dict[int, Any] = {}
"""The latest pool, by the process that started it. A fork inherits one that it cannot use."""


def run_jobs(
    work: Callable[[Job], Result], jobs: Iterable[Job], workers: int | None
) -> Iterator[Result]:
    """Yield `work(job)` for each job in order, holding only a few jobs at a time.

    `workers` is the number of processes, or None for one a core. With 0, or when the default
    would have just one job to run, the work stays in this process. So it does in a process that
    can have no workers, such as one of a `multiprocessing.Pool`.
    """
    if workers is not None and workers < 0:
        raise ParameterError("the number of workers cannot be negative")
    jobs = iter(jobs)
    first = list(itertools.islice(jobs, 2))
    if workers is None:
        workers = loky.cpu_count() if len(first) > 1 else 0
    if workers == 0 or multiprocessing.current_process().daemon or _pools.keys() - {os.getpid()}:
        yield from map(work, itertools.chain(first, jobs))
        return
    pool = _sheltered(_pool, workers)
    running: deque[Future[Result]] = deque()
    for job in itertools.chain(first, jobs):
        running.append(_sheltered(pool.submit, work, job))  # Any job may start a worker.
        if len(running) > 3 * workers:
            yield _result(pool, running.popleft())
    while running:
        yield _result(pool, running.popleft())


def stop_workers() -> None:
    """End this process's workers now, whatever they have in hand."""
    if pool := _pools.get(os.getpid()):
        _kill(pool)
        pool.shutdown()


def _pool(workers: int) -> Any:
    # loky reuses a pool only on the thread that made it, and each call has a thread of its own.
    if (pool := _pools.get(os.getpid())) and _can_reuse(pool, workers):
        return pool
    if not _pools and multiprocessing.parent_process():
        # Such a process waits for its children before loky would tell them to end.
        multiprocessing.util.Finalize(None, stop_workers, exitpriority=100)
    # loky starts workers without importing __main__, so notebooks and unguarded scripts work.
    _pools[os.getpid()] = loky.get_reusable_executor(
        max_workers=workers, initializer=_start_worker, initargs=(os.getpid(),)
    )
    return _pools[os.getpid()]


def _can_reuse(pool: Any, workers: int) -> bool:
    flags, size = pool._flags, pool._max_workers  # noqa: SLF001 - loky shows neither in public.
    if flags.broken or flags.shutdown or size != workers:
        return False
    return not any(worker.exitcode for worker in _workers(pool))


def _result(pool: Any, future: Future[Result]) -> Result:
    while not wait([future], timeout=1).done:
        if any(worker.exitcode for worker in _workers(pool)):
            _kill(pool)
    return future.result()


def _workers(pool: Any) -> list[Any]:
    return list(pool._processes.values())  # noqa: SLF001 - loky has no public list of them.


def _kill(pool: Any) -> None:
    for worker in _workers(pool):
        if worker.exitcode is None:
            with suppress(OSError):
                os.kill(worker.pid, getattr(signal, "SIGKILL", signal.SIGTERM))
    # loky would wait for ever for the rest of a result that a dead worker had half sent,
    # and has no public way to stop that.
    flags = pool._flags  # noqa: SLF001
    with flags.shutdown_lock:
        if not flags.shutdown:  # Or loky has noticed, and closes the pipe itself.
            pool._result_queue._writer.close()  # noqa: SLF001


def _sheltered(call: Callable[..., Result], *arguments: object) -> Result:
    """Call what may start processes, on a thread where no signal's handler can interrupt it.

    They inherit its mask, so a terminal's signals reach only this process, whose own handlers
    and mask are never touched.
    """

    def masked() -> Result:
        if os.name == "posix":
            terminal = {signal.SIGINT, signal.SIGHUP}
            signal.pthread_sigmask(signal.SIG_BLOCK, terminal)
            resource_tracker.ensure_running()
            loky_tracker.ensure_running()
            signal.pthread_sigmask(signal.SIG_BLOCK, terminal)  # Starting those unblocks Ctrl-C.
        return call(*arguments)

    with ThreadPoolExecutor(1) as thread:
        return thread.submit(masked).result()


def _start_worker(parent: int) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is the parent's to handle.

    def die_with_parent() -> None:
        # A worker holds a private key, and must not outlive a parent that was killed.
        while os.getppid() == parent:
            time.sleep(0.5)
        os._exit(1)

    if os.name == "posix":
        threading.Thread(target=die_with_parent, daemon=True).start()
