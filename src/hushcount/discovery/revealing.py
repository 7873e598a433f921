"""The analyzer's reading of a release."""

import unicodedata
from collections import Counter
from dataclasses import dataclass
from functools import partial

from hushcount.bulk.blocks import split
from hushcount.bulk.parallel import run_jobs
from hushcount.device.errors import ParameterError, TaskError
from hushcount.device.protocol import envelope, sealing
from hushcount.device.protocol.keys import PrivateKey, require_key
from hushcount.device.protocol.task import TAG_BYTES, DiscoveryTask, require_task
from hushcount.files.container import damaged
from hushcount.files.records import in_jobs
from hushcount.files.sealed import Release


@dataclass(frozen=True)
class Discovered:
    """The items of a release, sorted, and the entries that were dropped, by reason.

    The items are strangers' text. Escape them for wherever they are shown.
    """

    items: list[str]
    rejected: dict[str, int]


def reveal(
    task: DiscoveryTask, release: Release, *, key: PrivateKey, workers: int | None = None
) -> Discovered:
    """Open a release with the analyzer's key."""
    if not isinstance(task, DiscoveryTask):
        raise TaskError("reveal takes a discovery task")
    if not isinstance(release, Release):
        raise ParameterError("reveal takes a Release; pass the batch through select() first")
    require_task(task, release.task_id, release._name)
    require_key(key, task.analyzer_key, "analyzer")
    width = TAG_BYTES + task.sealed_item_bytes
    if release._records.width != width:
        raise damaged(release._name, "its entries do not have the task's length")
    items: set[str] = set()
    rejected: Counter[str] = Counter()
    jobs = in_jobs(release._records.blocks(), width)
    for found, faults in run_jobs(partial(_open, task, key), jobs, workers):
        items.update(found)
        rejected += faults
    return Discovered(sorted(items), dict(rejected))


def _open(task: DiscoveryTask, key: PrivateKey, block: bytes) -> tuple[list[str], Counter[str]]:
    entries = split(block, TAG_BYTES + task.sealed_item_bytes)
    sealed = (entry[TAG_BYTES:] for entry in entries)
    opened = sealing.unseal(key, sealing.context(task.id, "analyzer"), sealed)
    items = []
    faults: Counter[str] = Counter()
    for entry, padded in zip(entries, opened, strict=True):
        if padded is None:
            faults["undecryptable"] += 1
        elif (item := envelope.unpad(task, padded)) is None:
            faults["bad_padding"] += 1
        elif envelope.tag(task, item) != entry[:TAG_BYTES]:
            # A client put its own item under a tag that other clients made popular.
            faults["tag_mismatch"] += 1
        elif unicodedata.normalize("NFC", item.decode(errors="replace")).encode() != item:
            faults["invalid_text"] += 1
        else:
            items.append(item.decode())
    return items, faults
