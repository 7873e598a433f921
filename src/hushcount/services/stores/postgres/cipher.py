"""What keeps a report from whoever reads the database, its log or its backups.

Those show the order and time of every write. Without the replicas' secret, nothing in them can be
matched to a report in a batch.
"""

import hashlib
import secrets

from cryptography.exceptions import InvalidTag
from cryptography.hazmat.primitives.ciphers.aead import AESGCM

_TAG_BYTES = _NONCE_BYTES = 16


class Cipher:
    def __init__(self, secret: bytes) -> None:
        def key(purpose: bytes) -> bytes:
            return hashlib.blake2b(key=secret, digest_size=32, person=purpose).digest()

        self._names = hashlib.blake2b(key=key(b"row names"), digest_size=16)
        self._aead = AESGCM(key(b"row contents"))
        self.fingerprint = key(b"fingerprint").hex()

    def name(self, digest: bytes) -> bytes:
        hash = self._names.copy()
        hash.update(digest)
        return hash.digest()

    def lock(self, name: bytes, content: bytes) -> bytes:
        """The name is the nonce, so it must be that of something which fixes the content."""
        return self._aead.encrypt(name, content, None)

    def unlock(self, name: bytes, locked: bytes) -> bytes | None:
        try:
            return self._aead.decrypt(name, locked, None)
        except InvalidTag:
            return None

    def lock_part(self, content: bytes) -> bytes:
        """For what no name fixes, as a file's part, whose number can return after a failover."""
        nonce = secrets.token_bytes(_NONCE_BYTES)
        return nonce + self.lock(nonce, content)

    def unlock_part(self, locked: bytes) -> bytes | None:
        return self.unlock(locked[:_NONCE_BYTES].ljust(_NONCE_BYTES), locked[_NONCE_BYTES:])

    def unlock_report(self, name: bytes, locked: bytes) -> bytes:
        """A damaged row holds up no batch: it goes on as junk, which its receiver counts."""
        return self.unlock(name, locked) or secrets.token_bytes(max(0, len(locked) - _TAG_BYTES))
