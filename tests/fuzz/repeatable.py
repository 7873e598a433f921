"""Keys and sealing that draw from `secrets`, which a test can seed, and not from OpenSSL."""

import secrets

import hushcount as hc
from hushcount.device.protocol.deterministic import seal_with


def generate():
    return hc.PrivateKey(secrets.token_bytes(32))


def seal(key, info, plaintexts):
    return [seal_with(secrets.token_bytes(32), key, info, each) for each in plaintexts]
