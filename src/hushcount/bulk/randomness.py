"""Cryptographic randomness in bulk."""

import secrets

import numpy as np
from cryptography.hazmat.primitives.ciphers import Cipher, algorithms, modes
from numpy.typing import NDArray


class RandomStream:
    """AES-256 in counter mode, keyed from the operating system. Only the lab passes a key."""

    def __init__(self, key: bytes | None = None) -> None:
        cipher = Cipher(algorithms.AES(key or secrets.token_bytes(32)), modes.CTR(bytes(16)))
        self._keystream = cipher.encryptor()

    def words(self, count: int) -> NDArray[np.uint32]:
        """Uniform 32-bit integers, read-only."""
        return np.frombuffer(self._keystream.update(bytes(4 * count)), "<u4")

    def below(self, bound: int, count: int) -> NDArray[np.uint32]:
        """Exactly uniform integers in [0, bound)."""
        if bound == 1:
            return np.zeros(count, np.uint32)
        # Each result owns the same number of words. The few words left over are drawn again.
        values = self.words(count) // np.uint32(2**32 // bound)
        if values.max(initial=0) >= bound:
            left_over = np.flatnonzero(values >= bound)
            values[left_over] = self.below(bound, len(left_over))
        return values
