"""How clients appear in the shuffler's database: as hashes, under a key that is kept elsewhere."""

import hashlib
import secrets
from pathlib import Path

from hushcount.services.config import ShufflerConfig, read_secret, write_private
from hushcount.services.service import Service

DIGEST_BYTES = 16


class Pseudonyms:
    def __init__(self, service: Service[ShufflerConfig]) -> None:
        # The database's files show which rows were written together. With this kept out of
        # them, they still cannot say whose a row is.
        if not (path := _path(service.config)).exists():
            write_private(path, secrets.token_hex(32))
        self._secret = _key(path)
        with service.db.transaction() as sql:
            sql.create_function("mask", 2, self.mask, deterministic=True)
            if service.db.value("SELECT 1 FROM sqlite_master WHERE name = 'unmasked'"):
                sql.execute("INSERT INTO members SELECT digest, mask(digest, slot) FROM unmasked")
                sql.execute("DROP TABLE unmasked")

    def differ_under(self, config: ShufflerConfig) -> bool:
        return not (path := _path(config)).exists() or _key(path) != self._secret

    def of(self, scope: str, client: str) -> bytes:
        text = f"{scope}\0{client}".encode(errors="surrogatepass")
        return hashlib.blake2b(text, key=self._secret, digest_size=DIGEST_BYTES).digest()

    def mask(self, member: bytes, slot: int) -> int:
        """Hide a member's slot, on which it could be joined to reports. Twice undoes it."""
        pad = hashlib.blake2b(member, key=self._secret, digest_size=8, person=b"slot").digest()
        return slot ^ int.from_bytes(pad, signed=True)


def _path(config: ShufflerConfig) -> Path:
    return config.pseudonym_secret_file or config.folder / "pseudonyms.secret"


def _key(path: Path) -> bytes:
    return hashlib.sha256(read_secret(path).encode()).digest()
