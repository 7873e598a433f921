"""Text that a reader looks up or that users sent: too long, cut short, or nearly a known item."""

import difflib
from collections.abc import Collection, Iterable

from hushcount.device.protocol.task import MAX_ITEM_BYTES

_SUGGESTED = 3
_COMPARED = 100
"""The letters of each text that are compared, since that takes quadratic time."""
_LONGEST_LETTER = 4
"""In bytes of UTF-8."""


def too_long(item: str) -> str | None:
    """The sentence for a look-up that is longer than a page's links can carry."""
    if len(item.encode()) <= MAX_ITEM_BYTES:
        return None
    return (
        f"That text is too long to look up: it has {len(item):,} characters, and the most is "
        f"{MAX_ITEM_BYTES:,}, or fewer outside plain English. Try a shorter one."
    )


def may_be_cut(item: str, limits: Collection[int]) -> bool:
    """Whether it fills one of these limits. A cut falls between letters, so it can fall short."""
    size, spare = len(item.encode()), 1 if item.isascii() else _LONGEST_LETTER
    return any(0 <= limit - size < spare for limit in limits)


def near_misses(typed: str, known: Iterable[str]) -> list[str]:
    """The known items that `typed` may have been meant for, likeliest first. None if it is one."""
    if typed in (items := list(dict.fromkeys(known))) or not (wanted := _loosely(typed)):
        return []
    matcher, scores = difflib.SequenceMatcher(b=wanted, autojunk=False), {}
    for item in items:
        matcher.set_seq1(loose := _loosely(item))
        holds = len(wanted) > 2 and wanted in loose
        if holds or (matcher.real_quick_ratio() >= 0.7 and matcher.quick_ratio() >= 0.7):
            scores[item] = max(matcher.ratio(), 0.7 * holds)
    return sorted((x for x in scores if scores[x] >= 0.7), key=lambda x: -scores[x])[:_SUGGESTED]


def _loosely(text: str) -> str:
    return " ".join(text.casefold().split())[:_COMPARED]
