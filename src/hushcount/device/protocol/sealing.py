"""HPKE (RFC 9180) in base mode with X25519, HKDF-SHA256 and AES-128-GCM, loaded on first use."""

from collections.abc import Iterable
from functools import cache
from typing import TYPE_CHECKING, Literal

from ..lazy import loading
from ..native import native
from .keys import PrivateKey, PublicKey

if TYPE_CHECKING:
    from cryptography.hazmat.primitives.hpke import Suite

OVERHEAD = 48
"""Bytes that sealing adds: the encapsulated key before, and the authentication tag after."""

Role = Literal["analyzer", "selector"]


@cache
def _suite() -> "Suite":
    with loading("cryptography"):
        from cryptography.hazmat.primitives import hpke
        from cryptography.hazmat.primitives.asymmetric.x25519 import X25519PrivateKey

        X25519PrivateKey.generate()  # The library loads its backend with the first key.
    return hpke.Suite(hpke.KEM.X25519, hpke.KDF.HKDF_SHA256, hpke.AEAD.AES_128_GCM)


def context(task_id: str, role: Role) -> bytes:
    """HPKE's `info`. A ciphertext opens only for this version, task and recipient."""
    return f"hushcount/1/{task_id}/{role}".encode()


@native()
def seal(key: PublicKey, info: bytes, plaintexts: Iterable[bytes]) -> list[bytes]:
    """Seal each plaintext under an ephemeral key of its own."""
    suite = _suite()
    from cryptography.hazmat.primitives.asymmetric.x25519 import X25519PublicKey

    recipient = X25519PublicKey.from_public_bytes(key.raw)
    return [suite.encrypt(plaintext, recipient, info=info) for plaintext in plaintexts]


def unseal(key: PrivateKey, info: bytes, ciphertexts: Iterable[bytes]) -> list[bytes | None]:
    """Open each ciphertext. None stands for one that was altered or is meant for someone else."""
    suite = _suite()
    from cryptography.exceptions import InvalidTag
    from cryptography.hazmat.primitives.asymmetric.x25519 import X25519PrivateKey

    private = X25519PrivateKey.from_private_bytes(key.raw)
    plaintexts: list[bytes | None] = []
    for ciphertext in ciphertexts:
        try:
            plaintexts.append(suite.decrypt(ciphertext, private, info=info))
        except InvalidTag:
            plaintexts.append(None)
    return plaintexts
