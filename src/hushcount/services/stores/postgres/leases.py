"""Which replica is doing which job. A lease runs by the database's clock, and must be renewed.

Cutting, delivering and erasing run outside the writers' lock, under leases that only save work. A
batch exists once a transaction has both listed it and removed its reports from those that wait,
and only one transaction can do so. Its cover is stored with it, so every replica sends the same
bytes.
"""

import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress

from hushcount.services.stores.base import UnavailableError
from hushcount.services.stores.postgres.links import Links

LEASE_SECONDS = 8.0
_TAKE = """
    INSERT INTO leases VALUES (?, ?, clock_timestamp() + make_interval(secs => ?))
    ON CONFLICT (job) DO UPDATE SET holder = excluded.holder, until = excluded.until
    WHERE leases.holder = excluded.holder OR leases.until < clock_timestamp() RETURNING 1
"""


class Leases:
    def __init__(self, links: Links, holder: str) -> None:
        self._links, self._holder = links, holder
        self._held: set[str] = set()
        self._lock, self._closed = threading.Lock(), threading.Event()
        threading.Thread(target=self._renew, daemon=True).start()

    @contextmanager
    def holding(self, job: str) -> Iterator[bool]:
        if not self._take(job):
            yield False
            return
        self._held.add(job)
        try:
            yield True
        finally:
            # If this fails, the lease runs out.
            with self._lock, suppress(UnavailableError):
                self._held.discard(job)
                ours = "job = ? AND holder = ? OR until < clock_timestamp() - interval '1 day'"
                self._links.rows(f"DELETE FROM leases WHERE {ours}", job, self._holder)

    def close(self) -> None:
        self._closed.set()

    def _take(self, job: str) -> bool:
        return bool(self._links.rows(_TAKE, job, self._holder, LEASE_SECONDS))

    def _renew(self) -> None:
        while not self._closed.wait(LEASE_SECONDS / 4):
            with self._lock, suppress(UnavailableError):
                for job in list(self._held):
                    self._take(job)
