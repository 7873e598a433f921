"""Discovery in protocol 1, which is the paper's Algorithm 5. Planted reports can expose an item.

A report is seal(selector, tag | seal(analyzer, padded)).
"""

import os
from collections.abc import Sequence
from typing import ClassVar

from . import sealing
from .task import LENGTH_BYTES, TAG_BYTES, DiscoveryTask


class DiscoveryTaskV1(DiscoveryTask, kw_only=True):
    """A task whose clients state the tag that the selector counts by."""

    _version: ClassVar[int] = 1

    # As constants these are no longer fields, so they stay out of the document and its id.
    oprf: ClassVar[bool] = False  # type: ignore[misc]
    metrics: ClassVar[tuple[str, ...]] = ()  # type: ignore[misc]
    window_offset: ClassVar[int] = 0  # type: ignore[misc]

    @property
    def sealed_item_bytes(self) -> int:
        return LENGTH_BYTES + self.max_item_bytes + sealing.OVERHEAD

    @property
    def report_bytes(self) -> int:
        return TAG_BYTES + self.sealed_item_bytes + sealing.OVERHEAD


def tag(task: DiscoveryTaskV1, item: bytes) -> bytes:
    """What the selector counts by: H(d) in the paper."""
    import hashlib

    return hashlib.sha256(b"hushcount/1/tag" + task.hash_seed + item).digest()


def pad(task: DiscoveryTaskV1, item: bytes) -> bytes:
    """One length for every item, since a ciphertext would give the item's length away."""
    return len(item).to_bytes(LENGTH_BYTES, "little") + item.ljust(task.max_item_bytes, b"\0")


def unpad(task: DiscoveryTaskV1, padded: bytes) -> bytes | None:
    """The item, or None unless `pad` gives exactly these bytes for it."""
    item = padded[LENGTH_BYTES:][: int.from_bytes(padded[:LENGTH_BYTES], "little")]
    return item if pad(task, item) == padded else None


def seal_items(task: DiscoveryTaskV1, fitted: Sequence[str]) -> bytes:
    """The reports of items that `envelope.fit` has passed, joined."""
    encoded = [item.encode() for item in fitted]
    return _seal(task, [tag(task, item) for item in encoded], encoded)


def seal_blank(task: DiscoveryTaskV1) -> bytes:
    """A report that looks like any other, and counts towards no item."""
    return _seal(task, [os.urandom(TAG_BYTES)], [b""])


def _seal(task: DiscoveryTaskV1, tags: list[bytes], encoded: list[bytes]) -> bytes:
    padded = (pad(task, item) for item in encoded)
    inner = sealing.seal(task.analyzer_key, sealing.context(task.id, "analyzer"), padded)
    outer = (label + sealed for label, sealed in zip(tags, inner, strict=True))
    return b"".join(sealing.seal(task.selector_key, sealing.context(task.id, "selector"), outer))
