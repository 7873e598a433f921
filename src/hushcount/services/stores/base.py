"""The interface. Callers write the SQL that both databases understand, with ? for a value."""

from abc import ABC, abstractmethod
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager
from typing import Any, ClassVar, Protocol

from hushcount.device.errors import FileError
from hushcount.device.protocol.oprf import OprfKey
from hushcount.files.sealed import Batch, Release

ROWS_AT_ONCE = 5000
"""The most rows that one statement reads or erases."""
Row = tuple[Any, ...]
LARGEST_RELEASES = """
    SELECT release, count(*) FROM reports WHERE slot = ? AND release <> ''
    GROUP BY release ORDER BY 2 DESC, 1 LIMIT ?
"""


class UnavailableError(FileError):
    """A shared store cannot be used from here just now, and may be later."""


class Cursor(Protocol):
    @property
    def rowcount(self) -> int: ...
    def fetchall(self) -> list[Any]: ...
    def __iter__(self) -> Iterator[Any]: ...


class Sql(Protocol):
    def execute(self, query: str, values: Sequence[Any] = ..., /) -> Cursor: ...


class Files(ABC):
    """The content of the batches or releases that the table `outbox` lists."""

    @abstractmethod
    def adding(self, files: Iterable[Batch | Release]) -> AbstractContextManager[Sql]:
        """Store files, one after another, and then open the transaction that must list them."""

    @abstractmethod
    def chunks(self, id: str) -> Iterator[bytes]: ...

    @abstractmethod
    def batch(self, id: str) -> AbstractContextManager[Batch]: ...

    @abstractmethod
    def remove(self, id: str) -> None:
        """Once it is no longer listed."""

    @abstractmethod
    def sweep(self) -> None:
        """Remove what a crash left unlisted. The caller must be the only one that is adding."""


class Keys(ABC):
    """The secret halves of the OPRF keys that the table `oprf_keys` lists."""

    @abstractmethod
    def save(self, public: str, key: OprfKey) -> None:
        """In the transaction that lists it."""

    @abstractmethod
    def load(self, public: str) -> OprfKey | None: ...

    @abstractmethod
    def wipe_unlisted(self) -> None: ...


class Store(ABC):
    """While a thread has a transaction open, all else that it asks of the store is part of it."""

    shared: ClassVar[bool]
    """Whether other processes write to it too, and every call crosses a network."""
    files: Files
    keys: Keys

    @abstractmethod
    def transaction(self) -> AbstractContextManager[Sql]:
        """One at a time, among all who share the store. Its writes are on disk when it ends."""

    @abstractmethod
    def tidying(self) -> AbstractContextManager[Sql]:
        """A transaction for rows that no other writes. It sees one state, and need not queue."""

    @abstractmethod
    def only_here(self, job: str) -> AbstractContextManager[bool]:
        """Whether a job is this process's to do. That saves work, and no result may rest on it."""

    @abstractmethod
    def rows(self, query: str, *values: object) -> list[Any]: ...

    def value(self, query: str, *values: object) -> Any:
        """The first column of the first row, or None."""
        rows = self.rows(query, *values)
        return rows[0][0] if rows else None

    def change(self, table: str, statement: str, *values: object) -> None:
        """A write that may wait for the transaction's next statement, and travel with others."""
        self.rows(statement, *values)

    def recall(self, key: str) -> Any:
        return self.value("SELECT value FROM facts WHERE key = ?", key)

    @abstractmethod
    def remember(self, key: str, value: object) -> None: ...

    def forget(self, key: str) -> None:
        self.rows("DELETE FROM facts WHERE key = ?", key)

    @abstractmethod
    def find(self, table: str, columns: str, digests: Collection[bytes]) -> dict[bytes, Row]:
        """Those columns of the rows that have these digests."""

    @abstractmethod
    def put(self, table: str, rows: Collection[Row]) -> None:
        """Write whole rows, over any with the same digests."""

    @abstractmethod
    def known(self, digests: Collection[bytes]) -> set[bytes]:
        """Those of reports that are here, or have been."""

    @abstractmethod
    def stored_name(self, digest: bytes) -> bytes:
        """What a report with this digest is kept under."""

    @abstractmethod
    def add_reports(self, slot: int, reports: Mapping[bytes, tuple[bytes, str]], held: int) -> None:
        """Add new reports, by digest, to a slot that has `held`. Each has its release, or ""."""

    @abstractmethod
    def releases(self, slot: int) -> dict[str, int]:
        """How many of a slot's reports name each release, for the `ROWS_AT_ONCE` largest."""

    @abstractmethod
    def reports(self, slot: int, releases: Collection[str], among: bool) -> Iterator[list[bytes]]:
        """The reports of a slot that takes no more, in an order that owes nothing to arrival.

        They are those whose release is `among` these, or else all the others.
        """

    @abstractmethod
    def conceal(self, value: bytes) -> bytes:
        """How to store a value whose earlier states the database's log or backups must not show."""

    @abstractmethod
    def reveal(self, stored: bytes) -> bytes | None:
        """None if it is damaged."""

    @abstractmethod
    def forget_history(self) -> bool:
        """Let go of rows that have been deleted. If this returns False, it must be tried again."""


def facts(sql: Sql) -> dict[str, Any]:
    """All that a store has been asked to `remember`."""
    return dict(sql.execute("SELECT key, value FROM facts").fetchall())
