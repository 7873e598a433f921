"""Running public-key work on every core. `cryptography` holds the GIL, so this takes processes."""

import itertools
import os
import signal
import threading
import time
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future
from contextlib import contextmanager, nullcontext
from multiprocessing import resource_tracker
from typing import TypeVar

import loky

from hushcount.device.errors import ParameterError

Job = TypeVar("Job")
Result = TypeVar("Result")
Progress = Callable[[int], object]
"""Called with the number of reports that have been finished since the last call."""


def run_jobs(
    work: Callable[[Job], Result], jobs: Iterable[Job], workers: int | None
) -> Iterator[Result]:
    """Yield `work(job)` for each job in order, holding only a few jobs at a time.

    `workers` is the number of processes, or None for one a core. With 0, or when the default
    would have just one job to run, the work stays in this process.
    """
    if workers is not None and workers < 0:
        raise ParameterError("the number of workers cannot be negative")
    jobs = iter(jobs)
    first = list(itertools.islice(jobs, 2))
    if workers is None:
        workers = loky.cpu_count() if len(first) > 1 else 0
    if workers == 0:
        yield from map(work, itertools.chain(first, jobs))
        return
    # loky starts workers without importing __main__, so notebooks and unguarded scripts work.
    pool = loky.get_reusable_executor(
        max_workers=workers, initializer=_start_worker, initargs=(os.getpid(),)
    )
    running: deque[Future[Result]] = deque()
    for job in itertools.chain(first, jobs):
        with nullcontext() if running else _ctrl_c_deferred():  # The first job starts the workers.
            running.append(pool.submit(work, job))
        if len(running) > 3 * workers:
            yield running.popleft().result()
    while running:
        yield running.popleft().result()


@contextmanager
def _ctrl_c_deferred() -> Iterator[None]:
    """Keep Ctrl-C from workers that are still starting, where it would print a traceback."""
    if os.name != "posix" or threading.current_thread() is not threading.main_thread():
        yield
        return
    resource_tracker.ensure_running()  # Starting it would unblock the signal again.
    pressed: list[object] = []
    handler = signal.signal(signal.SIGINT, lambda number, frame: pressed.append(number))
    mask = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})  # Children inherit this.
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, mask)
        signal.signal(signal.SIGINT, handler or signal.SIG_DFL)
        if pressed:
            signal.raise_signal(signal.SIGINT)


def _start_worker(parent: int) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is the parent's to handle.

    def die_with_parent() -> None:
        # A worker holds a private key, and must not outlive a parent that was killed.
        while os.getppid() == parent:
            time.sleep(0.5)
        os._exit(1)

    if os.name == "posix":
        threading.Thread(target=die_with_parent, daemon=True).start()
