"""When an item was first seen, as old results are erased."""

from datetime import datetime

from hushcount.services.core.service import DAY


def found(cluster):
    return {row["item"]: row for row in cluster.read("/v1/discovered")["items"]}


def test_a_first_sighting_stays_while_the_item_is_seen_and_goes_with_it(make_cluster):
    cluster = make_cluster(window=DAY)
    cluster.configure("analyzer", retention_days=2)
    cluster.start().send({"steady.example": 9, "once.example": 9})
    sent = cluster.now
    cluster.advance()
    first = found(cluster)["steady.example"]
    since, before = (
        datetime.fromisoformat(first[key]).timestamp()
        for key in ("first_seen", "first_seen_before")
    )
    assert since <= sent < before == since + DAY
    for _ in range(5):
        cluster.send({"steady.example": 9})
        cluster.advance()
    [later] = found(cluster.start("analyzer")).values()
    assert later["last_window"] == first["first_window"] + 5
    assert all(later[key] == first[key] for key in first if key.startswith("first"))

    def kept():
        files = (cluster.folder / "analyzer/data").rglob("*")
        return b"".join(path.read_bytes() for path in files if path.is_file())

    assert b"steady.example" in kept() and b"once.example" not in kept()
    for _ in range(4):
        cluster.advance()
    assert not found(cluster) and b"steady.example" not in kept()
