"""Keys and sealing that draw from `secrets`, which a test can seed, and not from OpenSSL."""

import hmac
import secrets

from cryptography.hazmat.primitives.asymmetric.x25519 import X25519PrivateKey, X25519PublicKey
from cryptography.hazmat.primitives.ciphers.aead import AESGCM

import hushcount as hc

_KEM, _SUITE = b"HPKE-v1KEM\0\x20", b"HPKE-v1HPKE\0\x20\0\1\0\1"


def generate():
    return hc.PrivateKey(secrets.token_bytes(32))


def seal(key, info, plaintexts):
    """As `sealing.seal`: the base mode of RFC 9180."""
    return [_seal(key.raw, info, plaintext) for plaintext in plaintexts]


def _seal(recipient, info, plaintext):
    ephemeral = X25519PrivateKey.from_private_bytes(secrets.token_bytes(32))
    public = ephemeral.public_key().public_bytes_raw()
    agreed = ephemeral.exchange(X25519PublicKey.from_public_bytes(recipient))
    extracted = _extract(b"", _KEM + b"eae_prk" + agreed)
    shared = _expand(extracted, _KEM + b"shared_secret" + public + recipient, 32)
    hashes = (_extract(b"", _SUITE + each) for each in (b"psk_id_hash", b"info_hash" + info))
    context = b"\0" + b"".join(hashes)
    secret = _extract(shared, _SUITE + b"secret")
    key = _expand(secret, _SUITE + b"key" + context, 16)
    nonce = _expand(secret, _SUITE + b"base_nonce" + context, 12)
    return public + AESGCM(key).encrypt(nonce, plaintext, b"")


def _extract(salt, labelled):
    return hmac.digest(salt, labelled, "sha256")


def _expand(secret, labelled, size):
    return hmac.digest(secret, size.to_bytes(2) + labelled + b"\1", "sha256")[:size]
