"""Temporary files that leave nothing readable on the disk."""

import io
import os
import tempfile
from typing import IO, Any

from cryptography.hazmat.primitives.ciphers import Cipher, algorithms, modes

_AES_BLOCK = 16


class Scratch(io.RawIOBase):
    """A nameless file under AES-CTR, whose key lives and dies with this object.

    It can be read from anywhere, but a write always appends, so no key stream is used twice. The
    first `memory_bytes` need no file.
    """

    def __init__(self, memory_bytes: int = 0) -> None:
        self._key = os.urandom(32)
        # To this class a limit of 0 would mean never to leave memory.
        self._file: IO[bytes] = tempfile.SpooledTemporaryFile(max(memory_bytes, 1))  # noqa: SIM115

    def write(self, data: Any) -> int:
        return self._file.write(self._crypt(self._file.seek(0, os.SEEK_END), data))

    def readinto(self, buffer: Any) -> int:
        plain = self._crypt(self._file.tell(), self._file.read(len(buffer)))
        buffer[: len(plain)] = plain
        return len(plain)

    def seek(self, offset: int, whence: int = os.SEEK_SET) -> int:
        return self._file.seek(offset, whence)

    def readable(self) -> bool:
        return True

    writable = seekable = readable

    def close(self) -> None:
        self._file.close()
        super().close()

    def _crypt(self, offset: int, data: bytes) -> bytes:
        counter, within = divmod(offset, _AES_BLOCK)
        stream = Cipher(algorithms.AES(self._key), modes.CTR(counter.to_bytes(_AES_BLOCK)))
        context = stream.encryptor()
        context.update(bytes(within))
        return context.update(data)
