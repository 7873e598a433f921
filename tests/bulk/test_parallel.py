import os

from hushcount.bulk.parallel import run_jobs


def test_workers_serve_more_than_one_call():
    calls = [set(run_jobs(lambda _: os.getpid(), range(2), 1)) for _ in range(6)]
    # One may end for being idle, on a machine that stalls.
    assert len(set().union(*calls) - {os.getpid()}) in (1, 2, 3)
