"""A slot's check-ins, which are only ever stored as counts.

A database's files show which rows were written together, so a row for each count would pair a
check-in with its client. The counts share one value in the slot's own row instead, which a shared
store encrypts. When that value has too many, they all move to rows of their own at once. So the
counts stay exact under a flood of releases, which takes room on the disk and none in memory.
"""

import hashlib
import json
from collections import Counter
from collections.abc import Iterable, Mapping

from hushcount.device.protocol.check_in import (
    CheckIn,
    month_at,
    start_of_week,
    week_at,
)
from hushcount.device.protocol.task import Task
from hushcount.services.core.service import DAY
from hushcount.services.shuffler.auth.pseudonyms import DIGEST_BYTES
from hushcount.services.stores.base import Store
from hushcount.survey.users import OTHER_RELEASES, RELEASE_PREFIX, keys_of

MOST_RELEASES = 200
"""In the totals of one window and version. The rest are counted together."""
HELD_COUNTS = 100
_PADDING = 512
_NONE = "no check-in"
_SPILLED = "FROM spilled WHERE slot = ? AND of_release = ?"


def counts_of(check_ins: Iterable[CheckIn], since_start: int) -> dict[str, int]:
    """Each adds to its release, and apart from that to its flags at this point of the window."""
    counts = Counter[str]()
    for (release, new, month, age), count in Counter(check_ins).items():
        counts[f"[{since_start},{new:d},{month:d},{'null' if age is None else age}]"] += count
        if release:
            counts[RELEASE_PREFIX + release] += count
    return counts


def point_in_window(task: Task, window: int, now: float) -> int:
    """Seconds from the window's start, to the latest start of a week or a month within it.

    That is all that the totals need of an arrival, and it still holds if the window is moved.
    """
    start, midnight = task.calendar.start_of(window), int(now // DAY) * DAY
    while midnight > start and month_at(midnight - 1) == month_at(now):
        midnight -= DAY
    return max(start, start_of_week(week_at(now)), midnight) - start


def added(store: Store, slot: int, stored: bytes | None, counts: Mapping[str, int]) -> bytes | None:
    """In a transaction: the slot's value with these counts in it."""
    if not counts:
        return stored
    held = _held(store, stored)
    held.update(counts)
    if len(held) > HELD_COUNTS:
        totals = _with_spilled(store, slot, held)
        store.put(
            "spilled",
            [(_name(slot, x), slot, int(_of_release(x)), x, n) for x, n in totals.items()],
        )
        return None
    text = json.dumps(held, sort_keys=True, separators=(",", ":")).encode()
    return store.conceal(text + b" " * (-len(text) % _PADDING))


def closing_counts(store: Store, slot: int, reports: int) -> dict[str, int]:
    """Those of a slot that takes no more, with the rarest releases counted together."""
    with store.tidying():
        held = _held(store, store.value("SELECT check_ins FROM waiting WHERE slot = ?", slot))
        largest = f"SELECT key, count {_SPILLED} ORDER BY count DESC, key LIMIT {MOST_RELEASES}"
        counts = dict(store.rows(f"SELECT key, count {_SPILLED}", slot, 0))
        counts |= dict(store.rows(largest, slot, 1)) | _with_spilled(store, slot, held)
        others = int(store.value(f"SELECT sum(count) {_SPILLED}", slot, 1) or 0)
    others += sum(count for key, count in held.items() if _of_release(key))
    releases = sorted(filter(_of_release, counts), key=lambda key: (-counts[key], key))
    kept = {key: counts[key] for key in releases[:MOST_RELEASES]}
    flags = {key: count for key, count in counts.items() if not _of_release(key)}
    rest = {OTHER_RELEASES: others - sum(kept.values()), _NONE: reports - sum(flags.values())}
    return {key: count for key, count in (flags | kept | rest).items() if count > 0}


def totals_of(counts: Mapping[str, int], start: int) -> dict[str, int]:
    """What the analyzer gets of a slot's closing counts, given when its window began."""
    totals = Counter[str]()
    for key, count in counts.items():
        if _of_release(key):
            keys: tuple[str, ...] = (key,)
        elif key != _NONE:
            since_start, *flags = json.loads(key)
            keys = keys_of(CheckIn(None, *flags), start + since_start)
        else:
            keys = keys_of(None, start)
        totals.update(dict.fromkeys(keys, count))
    return dict(sorted(totals.items()))


def _of_release(key: str) -> bool:
    return key.startswith(RELEASE_PREFIX)


def _held(store: Store, stored: bytes | None) -> Counter[str]:
    """A damaged value holds up no report. Its check-ins count as missing."""
    return Counter(json.loads((stored and store.reveal(stored)) or b"{}"))


def _with_spilled(store: Store, slot: int, held: Mapping[str, int]) -> dict[str, int]:
    names = {key: _name(slot, key) for key in held}
    found = store.find("spilled", "count", names.values())
    return {key: count + found.get(names[key], (0,))[0] for key, count in held.items()}


def _name(slot: int, key: str) -> bytes:
    return hashlib.sha256(f"{slot} {key}".encode()).digest()[:DIGEST_BYTES]
