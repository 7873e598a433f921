"""The k hash functions: one seeded SHA-256 fingerprint an item, then a 64-bit mix a row."""

ROW_STEP = 0x9E3779B97F4A7C15
MIX_1 = 0xBF58476D1CE4E5B9
MIX_2 = 0x94D049BB133111EB
MASK_64 = 2**64 - 1


def fingerprint(seed: bytes, item: str) -> int:
    """The 64 bits of a normalized item from which all of its buckets follow."""
    import hashlib

    digest = hashlib.sha256(b"hushcount/1/fingerprint" + seed + item.encode()).digest()
    return int.from_bytes(digest[:8], "little")


def bucket(fingerprint: int, row: int, buckets: int) -> int:
    """The item's bucket in one row: h_j(d) in the paper, counted from 0."""
    z = (fingerprint ^ (row * ROW_STEP)) * MIX_1 & MASK_64
    z = (z ^ (z >> 32)) * MIX_2 & MASK_64
    return (z >> 32) * buckets >> 32
