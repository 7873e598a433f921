"""Sealing and opening blocks of joined records. These run in workers, which load no NumPy."""

from hushcount.device.protocol import sealing
from hushcount.device.protocol.keys import PrivateKey, PublicKey


def split(block: bytes, width: int) -> list[bytes]:
    return [block[at : at + width] for at in range(0, len(block), width)]


def seal_block(key: PublicKey, info: bytes, width: int, plaintexts: bytes) -> bytes:
    return b"".join(sealing.seal(key, info, split(plaintexts, width)))


def open_block(key: PrivateKey, info: bytes, width: int, reports: bytes) -> tuple[bytes, int]:
    """The plaintexts of the reports that open, joined, and the number that do not."""
    opened = sealing.unseal(key, info, split(reports, width))
    return b"".join(filter(None, opened)), opened.count(None)
