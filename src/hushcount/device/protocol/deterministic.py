"""HPKE with a given ephemeral key, which `cryptography` can open but not seal.

This is the only use of `pyhpke`, which is loaded on first use.
"""

from ..errors import ParameterError
from ..lazy import loading
from ..native import native
from .keys import PublicKey

_LEAST_SECRET_BYTES = 32
"""Nsk. RFC 9180 (7.1.3) asks for this much, and `pyhpke` takes even an empty secret."""


@native()
def seal_with(secret: bytes, key: PublicKey, info: bytes, plaintext: bytes) -> bytes:
    """As `sealing.seal`, with the ephemeral key pair DeriveKeyPair(secret).

    The secret must follow from all of `info` and `plaintext`: two messages under one secret
    would share a key and a nonce. It opens the result, so it is never stored.
    """
    with loading("pyhpke"):
        from pyhpke import AEADId, CipherSuite, KDFId, KEMId

    if len(secret) < _LEAST_SECRET_BYTES:
        raise ParameterError(f"an ephemeral key needs a secret of {_LEAST_SECRET_BYTES} bytes")
    suite = CipherSuite.new(KEMId.DHKEM_X25519_HKDF_SHA256, KDFId.HKDF_SHA256, AEADId.AES128_GCM)
    recipient, ephemeral = (
        suite.kem.deserialize_public_key(key.raw),
        suite.kem.derive_key_pair(secret),
    )
    encapsulated, context = suite.create_sender_context(recipient, info, eks=ephemeral)
    return encapsulated + context.seal(plaintext)
