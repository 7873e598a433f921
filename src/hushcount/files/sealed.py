"""Collections of sealed records, as they travel from one role to the next."""

from collections.abc import Iterator, Mapping
from typing import ClassVar, Self

from hushcount.device.fileio import PathLike
from hushcount.device.protocol.releases import is_release
from hushcount.files import container
from hushcount.files.records import Records


class Sealed:
    """Ciphertexts of one task. Iterating gives each as bytes; a loaded file is streamed."""

    _kind: ClassVar[str]

    def __init__(self, task_id: str, records: Records) -> None:
        self.task_id = task_id
        self.records = records
        self.origin = f"the {self._kind}"

    def __len__(self) -> int:
        return self.records.count

    def __iter__(self) -> Iterator[bytes]:
        return iter(self.records)

    def save(self, path: PathLike) -> None:
        """Write a file, atomically."""
        container.write(path, self._kind, self.task_id, self._fields(), self.records)

    @classmethod
    def load(cls, path: PathLike) -> Self:
        """Open a file. Damage after the header shows when the records are read."""
        records = container.StoredRecords(path, cls._kind)
        loaded = cls._from_stored(records)
        loaded.origin = str(path)
        return loaded

    def _fields(self) -> Mapping[str, object]:
        return {}

    @classmethod
    def _from_stored(cls, records: container.StoredRecords) -> Self:
        return cls(records.header.id("task_id"), records)


class Reports(Sealed):
    """Clients' reports before shuffling. Their order still says who sent which."""

    _kind = "reports"


class _Identified(Sealed):
    """Records that stem from one batch. `windows` is its first and last window, if known."""

    def __init__(
        self, task_id: str, records: Records, id: str, windows: tuple[int, int] | None = None
    ) -> None:
        super().__init__(task_id, records)
        self.id = id
        self.windows = windows
        self.rejected: dict[str, int] = {}
        """What the role that made this object skipped, by reason. It is not saved."""

    def _fields(self) -> Mapping[str, object]:
        first, last = self.windows or (None, None)
        return {"batch_id": self.id, "first_window": first, "last_window": last}

    @classmethod
    def _from_stored(cls, records: container.StoredRecords) -> Self:
        header = records.header
        return cls(header.id("task_id"), records, header.id("batch_id"), windows_of(header))


class Batch(_Identified):
    """Shuffled reports, with their cover. `id` names the whole set, whatever its order.

    `len` and iteration take in the cover, since nothing tells it from the rest.
    """

    _kind = "batch"
    cover: int | None = None
    """How many records are cover. None for discovery, and in a stored batch that has none."""
    senders: int | None = None
    """The fewest clients that sent a stored batch with no cover, if its shuffler has said."""
    release: str | None = None
    """The app's release that all of its reports named, if the shuffler has set those apart."""
    parts: int | None = None
    """Into how many batches the shuffler cut this one's window, if more than one."""

    @property
    def reports(self) -> int:
        """How many records came from clients."""
        return len(self) - (self.cover or 0)

    def _fields(self) -> Mapping[str, object]:
        senders = {"senders": self.senders} if self.senders else {}
        cover = {} if self.cover is None else {"cover": self.cover}
        split = {key: x for key, x in (("release", self.release), ("parts", self.parts)) if x}
        return {**super()._fields(), **senders, **cover, **split}

    @classmethod
    def _from_stored(cls, records: container.StoredRecords) -> Self:
        batch = super()._from_stored(records)
        if "senders" in records.header.fields:
            batch.senders = records.header.integer("senders", 1, records.count)
        if "parts" in records.header.fields:
            batch.parts = records.header.integer("parts", 2)
        batch.cover, batch.release = cover_of(records.header), release_in(records.header)
        return batch


class Release(_Identified):
    """The items that a selector let through, sealed to the analyzer. It holds no counts.

    `id` is that of the batch which it was selected from.
    """

    _kind = "release"


def windows_of(header: container.Header) -> tuple[int, int] | None:
    if header.fields.get("first_window") is None:
        return None
    first = header.integer("first_window")
    return first, header.integer("last_window", first)


def release_in(header: container.Header) -> str | None:
    if "release" in header.fields and not is_release(header.fields["release"]):
        raise container.damaged(header.name, "its release is not valid")
    return header.fields.get("release")


def cover_of(header: container.Header) -> int | None:
    if "cover" not in header.fields:
        return None
    if (cover := header.integer("cover")) > header.count:
        why = f"its cover, {cover:,}, is more than the {header.count:,} reports that it holds"
        raise container.damaged(header.name, why)
    return cover
