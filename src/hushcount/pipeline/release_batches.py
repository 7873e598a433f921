"""Which releases get a batch of their own. The counts are public, so the split spends nothing."""

from collections.abc import Mapping

from hushcount.device.protocol.releases import release_order

MOST_BATCHES = 32
"""For one window and version. Each brings its own cover, which a low `min_batch` would multiply."""


def own_batches(counts: Mapping[str, int], min_batch: int) -> list[str]:
    """The releases, oldest first, given how many reports of a window and version name each.

    All other reports share one batch that names none.
    """
    large = [release for release, count in counts.items() if count >= min_batch]
    large.sort(key=lambda release: (counts[release], release_order(release)), reverse=True)
    return sorted(large[:MOST_BATCHES], key=release_order)
