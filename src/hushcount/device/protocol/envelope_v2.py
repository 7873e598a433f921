"""A discovery report of protocol 2: seal(selector, the one ciphertext that this item has).

This is encrypt-with-hash (Bellare, Boldyreva and O'Neill, 2007). The selector counts equal inner
ciphertexts, so what it releases says nothing of who sent an item, and no client can spoil one.
"""

import hashlib
import secrets
from collections.abc import Callable, Iterable

from ..errors import OprfError
from . import envelope, sealing
from .deterministic import seal_with
from .discovery_v2 import METRIC_BYTES, DiscoveryTaskV2
from .task import LENGTH_BYTES

Evaluate = Callable[[bytes], bytes]
"""From the OPRF's input to its output."""

_BLANK_LENGTH = b"\xff" * LENGTH_BYTES
_NONCE_BYTES = 32
_HEAD = METRIC_BYTES + LENGTH_BYTES


def pad(task: DiscoveryTaskV2, item: bytes | None, metric: int = 0) -> bytes:
    """An item that `envelope.fit` has passed, or a blank for None, at the task's one length."""
    if item is None:
        return bytes(METRIC_BYTES) + _BLANK_LENGTH + bytes(task.max_item_bytes)
    return metric.to_bytes(METRIC_BYTES, "little") + envelope.pad(task, item)


def unpad(task: DiscoveryTaskV2, padded: bytes) -> tuple[bytes, int] | None:
    """The item and its metric's number, or None unless `pad` gives exactly these bytes for them."""
    metric = int.from_bytes(padded[:METRIC_BYTES], "little")
    item = padded[_HEAD:][: int.from_bytes(padded[METRIC_BYTES:_HEAD], "little")]
    legal = len(item) <= task.max_item_bytes and pad(task, item, metric) == padded
    return (item, metric) if legal else None


def is_blank(padded: bytes) -> bool:
    return padded[METRIC_BYTES:_HEAD] == _BLANK_LENGTH


def secret_input(task: DiscoveryTaskV2, padded: bytes) -> bytes:
    """What the inner ciphertext's key follows from. A blank's is new each time."""
    fresh = secrets.token_bytes(_NONCE_BYTES)
    nonce = fresh if is_blank(padded) else bytes(_NONCE_BYTES)
    return sealing.context(task.id, "analyzer") + padded + nonce


def inner(task: DiscoveryTaskV2, padded: bytes, evaluate: Evaluate | None = None) -> bytes:
    """What the selector counts by, and only the analyzer can open."""
    message = secret_input(task, padded)
    if not task.oprf:
        secret = hashlib.sha256(b"hushcount/2/secret" + task.hash_seed + message).digest()
    elif evaluate:
        secret = evaluate(message)
    else:
        raise OprfError(
            "this task takes the shuffler's OPRF; report through a Reporter, or give an OPRF key"
        )
    return seal_with(secret, task.analyzer_key, sealing.context(task.id, "analyzer"), padded)


def outer(task: DiscoveryTaskV2, inners: Iterable[bytes]) -> list[bytes]:
    """The reports. Each has a random key of its own, so the shuffler sees no two alike."""
    return sealing.seal(task.selector_key, sealing.context(task.id, "selector"), inners)


def seal(task: DiscoveryTaskV2, padded: bytes, evaluate: Evaluate | None = None) -> bytes:
    return outer(task, [inner(task, padded, evaluate)])[0]
