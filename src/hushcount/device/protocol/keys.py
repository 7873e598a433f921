"""X25519 keys, stored as standard PEM files. Holding a public key loads no cryptography."""

from typing import Self

from ..errors import FileError, ParameterError, WrongKeyError
from ..fileio import PathLike, atomic_write, read_text
from ..frozen import Frozen, field

_MAX_KEY_FILE_BYTES = 16_384
_PRIME = 2**255 - 19
_SMALL_ORDER = {
    0,
    1,
    325606250916557431795983626356110631294008115727848805560023387167927233504,
    39382357235489614581723060781553021112529911719440698176882885853963445705823,
    _PRIME - 1,
}
"""Every point of the curve or its twist that gives all senders the same shared secret."""


class PublicKey(Frozen):
    """The key that clients seal reports to. `raw` is its 32 bytes."""

    raw: bytes

    def __post_init__(self) -> None:
        usable = isinstance(self.raw, bytes) and len(self.raw) == 32
        # X25519 ignores the top bit, and reduces the rest (RFC 7748, section 5).
        if not usable or int.from_bytes(self.raw, "little") % 2**255 % _PRIME in _SMALL_ORDER:
            raise ParameterError("this is not a usable X25519 public key")

    @classmethod
    def load(cls, path: PathLike) -> Self:
        """Read a .pub file."""
        return cls(_read_pem(path, "public"))

    def save(self, path: PathLike) -> None:
        """Write a .pub file. An existing file is never replaced."""
        from cryptography.hazmat.primitives import serialization
        from cryptography.hazmat.primitives.asymmetric.x25519 import X25519PublicKey

        pem = X25519PublicKey.from_public_bytes(self.raw).public_bytes(
            serialization.Encoding.PEM, serialization.PublicFormat.SubjectPublicKeyInfo
        )
        with atomic_write(path, overwrite=False) as file:
            file.write(pem)


class PrivateKey(Frozen):
    """The key with which one role opens its reports. `raw` is its 32 secret bytes."""

    raw: bytes = field(repr=False)

    @classmethod
    def generate(cls) -> Self:
        """Draw a new key from the operating system."""
        from cryptography.hazmat.primitives.asymmetric.x25519 import X25519PrivateKey

        return cls(X25519PrivateKey.generate().private_bytes_raw())

    @property
    def public(self) -> PublicKey:
        """The matching public key."""
        from cryptography.hazmat.primitives.asymmetric.x25519 import X25519PrivateKey

        key = X25519PrivateKey.from_private_bytes(self.raw)
        return PublicKey(key.public_key().public_bytes_raw())

    @classmethod
    def load(cls, path: PathLike) -> Self:
        """Read a .key file."""
        return cls(_read_pem(path, "private"))

    def save(self, path: PathLike) -> None:
        """Write a .key file that only its owner can read. An existing file is never replaced."""
        from cryptography.hazmat.primitives import serialization
        from cryptography.hazmat.primitives.asymmetric.x25519 import X25519PrivateKey

        pem = X25519PrivateKey.from_private_bytes(self.raw).private_bytes(
            serialization.Encoding.PEM,
            serialization.PrivateFormat.PKCS8,
            serialization.NoEncryption(),
        )
        with atomic_write(path, mode=0o600, overwrite=False) as file:
            file.write(pem)


def require_key(key: PrivateKey, expected: PublicKey, role: str) -> None:
    """Refuse a key that could open none of a task's reports, before any work is done."""
    if not isinstance(key, PrivateKey) or key.public != expected:
        raise WrongKeyError(
            f"this is not the {role}'s private key for this task; "
            f"use the .key file that goes with the task's {role} key"
        )


def _read_pem(path: PathLike, half: str) -> bytes:
    from cryptography.exceptions import UnsupportedAlgorithm
    from cryptography.hazmat.primitives import serialization
    from cryptography.hazmat.primitives.asymmetric.x25519 import X25519PrivateKey, X25519PublicKey

    text = read_text(path, what=f"a {half} key", limit=_MAX_KEY_FILE_BYTES)
    pem = "\n".join(filter(None, map(str.strip, text.splitlines()))).encode()
    private = b"PRIVATE KEY" in pem
    key: object
    try:
        if private:
            key = serialization.load_pem_private_key(pem, password=None)
        else:
            key = serialization.load_pem_public_key(pem)
    except (ValueError, TypeError, UnsupportedAlgorithm):
        key = None
    if not isinstance(key, X25519PublicKey | X25519PrivateKey):
        raise FileError(f"{path} is damaged or not an X25519 key; `hushcount keygen` makes one")
    if private != (half == "private"):
        found, suffix = ("private", ".pub") if private else ("public", ".key")
        raise FileError(f"{path} is a {found} key; give the {suffix} file here")
    return key.private_bytes_raw() if isinstance(key, X25519PrivateKey) else key.public_bytes_raw()
