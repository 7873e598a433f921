"""The selector's decisions (the paper's Algorithm 6). Workers run this, so it loads no NumPy."""

import hashlib
from dataclasses import dataclass, field
from functools import cached_property
from typing import Self

from cryptography.hazmat.primitives.hashes import SHA256
from cryptography.hazmat.primitives.kdf.hkdf import HKDF

from hushcount.bulk.blocks import split
from hushcount.device.protocol import sealing
from hushcount.device.protocol.keys import PrivateKey, require_key
from hushcount.device.protocol.task import TAG_BYTES, DiscoveryTask
from hushcount.privacy.selection import COIN_BYTES, release_table

RANK_END = TAG_BYTES + 16
COUNT_END = RANK_END + 8
"""A tally is tag | rank | count (u64) | the sealed item that represents the tag.

In protocol 2 the tag is the SHA-256 of the sealed item, so there is nothing to rank.
"""

_NO_RANK = bytes(RANK_END - TAG_BYTES)
_ONE = (1).to_bytes(8, "little")


@dataclass(frozen=True)
class Selector:
    """Decides on one batch. Every random choice is keyed BLAKE2b under `secret`.

    The secret follows from the selector's key, the task and the batch's content. So a retry
    repeats the first outcome, and to anyone without the key the choices are fresh coins.
    """

    task: DiscoveryTask
    key: PrivateKey
    secret: bytes = field(repr=False)

    @classmethod
    def for_batch(cls, task: DiscoveryTask, key: PrivateKey, batch_id: str) -> Self:
        require_key(key, task.selector_key, "selector")
        info = f"hushcount/1/{task.id}/coins/{batch_id}".encode()
        return cls(task, key, HKDF(SHA256(), 32, salt=None, info=info).derive(key.raw))

    @property
    def tally_bytes(self) -> int:
        return COUNT_END + self.task.sealed_item_bytes

    def open(self, block: bytes) -> tuple[bytes, int]:
        """A tally of one for each report that opens, joined, and the number that do not."""
        reports = split(block, self.task.report_bytes)
        opened = sealing.unseal(self.key, sealing.context(self.task.id, "selector"), reports)
        tally = {1: self._ranked, 2: self._unranked}[self.task.protocol]
        tallies = [
            tally(report, plain)
            for report, plain in zip(reports, opened, strict=True)
            if plain is not None
        ]
        return b"".join(tallies), len(reports) - len(tallies)

    def releases(self, tag: bytes, count: int) -> bool:
        """Toss the tag's coin."""
        table = self._table
        return int.from_bytes(self._draw(b"coin", tag)) < table[min(count, len(table) - 1)]

    def decide(self, tallies: bytes) -> bytes:
        """From each tag's whole tally to the release's records: tag | sealed item."""
        return b"".join(
            tally[:TAG_BYTES] + tally[COUNT_END:]
            for tally in split(tallies, self.tally_bytes)
            if self.releases(
                self._coin_of(tally), int.from_bytes(tally[RANK_END:COUNT_END], "little")
            )
        )

    def _ranked(self, report: bytes, plain: bytes) -> bytes:
        # The report of least rank represents its tag: a uniform choice that no order of arrival,
        # and no way of sharing out the work, can affect.
        return plain[:TAG_BYTES] + self._draw(b"rank", report) + _ONE + plain[TAG_BYTES:]

    def _unranked(self, _: bytes, inner: bytes) -> bytes:
        # All of it: a planted report that shared a coin with a real one could expose it.
        return hashlib.sha256(inner).digest() + _NO_RANK + _ONE + inner

    def _coin_of(self, tally: bytes) -> bytes:
        return tally[:TAG_BYTES]

    @cached_property
    def _table(self) -> tuple[int, ...]:
        return release_table(self.task.rule, self.task.epsilon, self.task.delta)

    def _draw(self, purpose: bytes, data: bytes) -> bytes:
        prf = hashlib.blake2b(data, digest_size=COIN_BYTES, key=self.secret, person=purpose)
        return prf.digest()
