"""How clients appear in the shuffler's database: as hashes, under a key that is kept elsewhere."""

import hashlib

from hushcount.device.database import Database
from hushcount.services.config import ShufflerConfig
from hushcount.services.stores.opening import pseudonym_key, pseudonym_path

DIGEST_BYTES = 16


class Pseudonyms:
    def __init__(self, config: ShufflerConfig) -> None:
        self._secret = pseudonym_key(config)
        self._keyed = hashlib.blake2b(key=self._secret, digest_size=DIGEST_BYTES)

    def mask_old_members(self, own: Database) -> None:
        """The part of a migration that takes the key."""
        with own.transaction() as sql:
            sql.create_function("mask", 2, self.mask, deterministic=True)
            if own.value("SELECT 1 FROM sqlite_master WHERE name = 'unmasked'"):
                sql.execute("INSERT INTO members SELECT digest, mask(digest, slot) FROM unmasked")
                sql.execute("DROP TABLE unmasked")

    def differ_under(self, config: ShufflerConfig) -> bool:
        return not pseudonym_path(config).exists() or pseudonym_key(config) != self._secret

    def of(self, scope: str, client: str) -> bytes:
        hash = self._keyed.copy()
        hash.update(f"{scope}\0{client}".encode(errors="surrogatepass"))
        return hash.digest()

    def mask(self, member: bytes, slot: int) -> int:
        """Hide a member's slot, on which it could be joined to reports. Twice undoes it."""
        pad = hashlib.blake2b(member, key=self._secret, digest_size=8, person=b"slot").digest()
        return slot ^ int.from_bytes(pad, signed=True)
