"""A note of the total spent, kept beside a state file so that damage to that does not reset it."""

import os
import zlib
from contextlib import suppress
from pathlib import Path


def noted(path: Path) -> int:
    """In millionths. A note that is missing or damaged says 0."""
    with suppress(OSError, ValueError):
        if path.is_file():
            with open(path, "rb") as file:
                text = file.read(len(_line(0)))
            if text == _line(micro := int(text[:20])):
                return micro
    return 0


def note(path: Path, micro: int) -> None:
    """Call this after the commit. A note that lags is harmless, so it is not synced."""
    with open(
        path, "r+b", opener=lambda name, flags: os.open(name, flags | os.O_CREAT, 0o600)
    ) as f:
        f.write(_line(micro))


def _line(micro: int) -> bytes:
    digits = b"%020d" % micro
    return b"%s %08x\n" % (digits, zlib.crc32(digits))
