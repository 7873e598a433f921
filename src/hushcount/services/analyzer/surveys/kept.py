"""Results that have been worked out, kept in a bounded amount of memory."""

import hashlib
import pickle
import threading
from collections import OrderedDict

from hushcount.survey.estimate.results import Entry

_MOST_BYTES = 32 * 2**20
_OVERHEAD = 200
"""About what an entry takes beside its bytes."""


class Kept:
    """A key holds all that its results depend on, so none is stale. The least used go first."""

    def __init__(self, most_bytes: int = _MOST_BYTES) -> None:
        self._entries = OrderedDict[bytes, bytes]()
        self._most, self._size, self._lock = most_bytes, 0, threading.Lock()

    def get(self, key: bytes) -> Entry | None:
        """A copy, which is the caller's to change."""
        with self._lock:
            if (packed := self._entries.get(key)) is None:
                return None
            self._entries.move_to_end(key)
        results: Entry = pickle.loads(packed)
        return results

    def put(self, key: bytes, results: Entry) -> None:
        packed = pickle.dumps(results)
        with self._lock:
            if key in self._entries or len(packed) > self._most // 8:
                return
            self._entries[key] = packed
            self._size += len(packed) + _OVERHEAD
            while self._size > self._most:
                self._size -= len(self._entries.popitem(last=False)[1]) + _OVERHEAD

    def clear(self) -> None:
        with self._lock:
            self._entries.clear()
            self._size = 0


def key_of(*terms: object) -> bytes:
    return hashlib.sha256(repr(terms).encode()).digest()
