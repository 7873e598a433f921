"""The keys that check clients' tokens. A key alone decides its algorithm: a token has no say.

Each is a `PyJWK`, with which PyJWT takes no other algorithm than the key's own.
"""

import copy
import re
from contextlib import suppress
from pathlib import Path
from typing import Any

from cryptography.exceptions import UnsupportedAlgorithm
from cryptography.hazmat.primitives.asymmetric import ec, rsa
from cryptography.hazmat.primitives.serialization import load_pem_public_key
from jwt import PyJWK, PyJWTError
from jwt.algorithms import ECAlgorithm, HMACAlgorithm, OKPAlgorithm, RSAAlgorithm

from hushcount.device.errors import FileError
from hushcount.device.fileio import read_text
from hushcount.services.config import ShufflerConfig, read_secrets

KINDS_OF_KEY = "Ed25519, P-256, P-384, P-521, or RSA of 2,048 bits or more"
_RSA = "RS256", "RS384", "RS512", "PS256", "PS384", "PS512"
_BY_CURVE = {
    "P-256": ["ES256"],
    "P-384": ["ES384"],
    "P-521": ["ES512"],
    "Ed25519": ["EdDSA", "Ed25519"],
}
PUBLIC_ALGORITHMS = frozenset(_RSA).union(*_BY_CURVE.values())
_PRIVATE_PARTS = {"d", "p", "q", "dp", "dq", "qi", "oth", "k"}
_SOURCES = "client_secret_file", "client_public_key_file", "client_jwks_url", "client_jwks_file"
_UNUSABLE = PyJWTError, UnsupportedAlgorithm, ValueError, TypeError, LookupError


def require_source(config: ShufflerConfig) -> None:
    """For a shuffler whose clients send tokens."""
    if not (config.open_enrolment or any(getattr(config, name) for name in _SOURCES)):
        raise config.needs(
            f"one of {', '.join(_SOURCES)}, or open_enrolment = true, "
            "unless every task is an anonymous survey"
        )


def fixed_keys(config: ShufflerConfig) -> list[PyJWK]:
    """The keys of the app's backend, unless they come from a key set."""
    if sum(bool(getattr(config, name)) for name in _SOURCES) > 1:
        raise config.needs(f"only one of {', '.join(_SOURCES)}")
    if config.client_secret_file:
        return [secret_key(secret) for secret in read_secrets(config.client_secret_file)]
    return _pem_keys(config.client_public_key_file) if config.client_public_key_file else []


class _Hmac(HMACAlgorithm):
    """PyJWT would check the key again for every token. `read_secrets` has done so, once."""

    def prepare_key(self, key: Any) -> Any:
        return key

    def check_key_length(self, key: Any) -> None:
        return None


def secret_key(secret: str) -> PyJWK:
    key = PyJWK(HMACAlgorithm.to_jwk(secret, as_dict=True), "HS256")
    key.Algorithm = _Hmac(HMACAlgorithm.SHA256)
    return key


def from_jwk(member: Any) -> list[PyJWK]:
    """A sound public key for signatures, once for each name of its algorithm, or else nothing.

    `PyJWKSet` would also take secrets, private and weak keys, and keys meant for encryption.
    """
    if not isinstance(member, dict) or _PRIVATE_PARTS & member.keys():
        return []
    operations, stated = member.get("key_ops", ["verify"]), member.get("alg")
    verifies = isinstance(operations, list) and "verify" in operations
    if verifies and member.get("use", "sig") == "sig" and isinstance(member.get("kid"), str | None):
        with suppress(*_UNUSABLE):
            is_rsa = member["kty"] == "RSA"
            names = [stated if stated in _RSA else "RS256"] if is_rsa else _BY_CURVE[member["crv"]]
            key = PyJWK(member, names[0])
            if stated in (None, *names) and not (is_rsa and key.key.key_size < 2048):
                return [_named(key, name) for name in names]
    return []


def _named(key: PyJWK, algorithm: Any) -> PyJWK:
    """PyJWT knows Ed25519 only by its older name, EdDSA."""
    key = copy.copy(key)
    key.algorithm_name = algorithm
    return key


def _pem_keys(path: Path) -> list[PyJWK]:
    blocks = re.split("(?=-----BEGIN)", read_text(path, what="a key", limit=16_384))[1:]
    with suppress(*_UNUSABLE):
        found = [from_jwk(_as_jwk(load_pem_public_key(block.encode()))) for block in blocks]
        if found and all(found):
            return [key for keys in found for key in keys]
    raise FileError(f"{path} must be a PEM public key: {KINDS_OF_KEY}")


def _as_jwk(key: Any) -> object:
    if isinstance(key, rsa.RSAPublicKey):
        return RSAAlgorithm.to_jwk(key, as_dict=True)
    if isinstance(key, ec.EllipticCurvePublicKey):
        return ECAlgorithm.to_jwk(key, as_dict=True)
    return OKPAlgorithm.to_jwk(key, as_dict=True)
