"""A discovery report: seal(selector, the one ciphertext that this item has).

This is encrypt-with-hash (Bellare, Boldyreva and O'Neill, 2007). The selector counts equal inner
ciphertexts, so what it releases says nothing of who sent an item, and no client can spoil one.
"""

import hashlib
import os
from collections.abc import Callable, Iterable

from ..errors import ItemError, OprfError
from . import items, sealing
from .deterministic import seal_with
from .task import LENGTH_BYTES, METRIC_BYTES, DiscoveryTask

Evaluate = Callable[[bytes], bytes]
"""From the OPRF's input to its output."""

_BLANK_LENGTH = b"\xff" * LENGTH_BYTES
_NONCE_BYTES = 32
_HEAD = METRIC_BYTES + LENGTH_BYTES


def fit(task: DiscoveryTask, value: object, truncate: bool) -> str:
    """Normalize a value, and cut or refuse it if it is too long for the task."""
    item = items.normalize(value)
    if len(item.encode()) <= task.max_item_bytes:
        return item
    if truncate:
        return items.truncate(item, task.max_item_bytes)
    raise ItemError(
        f"an item is over the task's limit of {task.max_item_bytes} bytes; "
        "truncate it, or make a task with a larger limit"
    )


def pad(task: DiscoveryTask, item: bytes | None, metric: int = 0) -> bytes:
    """An item that `fit` has passed, or a blank for None, at the task's one length."""
    if item is None:
        return bytes(METRIC_BYTES) + _BLANK_LENGTH + bytes(task.max_item_bytes)
    head = metric.to_bytes(METRIC_BYTES, "little") + len(item).to_bytes(LENGTH_BYTES, "little")
    return head + item.ljust(task.max_item_bytes, b"\0")


def unpad(task: DiscoveryTask, padded: bytes) -> tuple[bytes, int] | None:
    """The item and its metric's number, or None unless `pad` gives exactly these bytes for them."""
    metric = int.from_bytes(padded[:METRIC_BYTES], "little")
    item = padded[_HEAD:][: int.from_bytes(padded[METRIC_BYTES:_HEAD], "little")]
    legal = len(item) <= task.max_item_bytes and pad(task, item, metric) == padded
    return (item, metric) if legal else None


def is_blank(padded: bytes) -> bool:
    return padded[METRIC_BYTES:_HEAD] == _BLANK_LENGTH


def secret_input(task: DiscoveryTask, padded: bytes) -> bytes:
    """What the inner ciphertext's key follows from. A blank's is new each time."""
    fresh = os.urandom(_NONCE_BYTES)
    nonce = fresh if is_blank(padded) else bytes(_NONCE_BYTES)
    return sealing.context(task.id, "analyzer") + padded + nonce


def inner(task: DiscoveryTask, padded: bytes, evaluate: Evaluate | None = None) -> bytes:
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


def outer(task: DiscoveryTask, inners: Iterable[bytes]) -> list[bytes]:
    """The reports. Each has a random key of its own, so the shuffler sees no two alike."""
    return sealing.seal(task.selector_key, sealing.context(task.id, "selector"), inners)


def seal(task: DiscoveryTask, padded: bytes, evaluate: Evaluate | None = None) -> bytes:
    return outer(task, [inner(task, padded, evaluate)])[0]
