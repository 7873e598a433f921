from dataclasses import replace

import pytest
from deployments import single_tasks
from histories import refusal

import hushcount as hc
from hushcount.tracking.tracker import Tracker, peek

pytestmark = single_tasks


def items(cluster, **query):
    return {row["item"] for row in cluster.read("/v1/top", **query)["items"]}


def test_discovery_feeds_one_task(make_cluster):
    cluster = make_cluster(epsilon=8)
    own, other = cluster.frequency, cluster.add_task(replace(cluster.frequency, name="fonts"))
    cluster.configure("analyzer", retune=False, **{f'feeds."{cluster.discovery.name}"': own.name})
    cluster.start().send({"x": 20}, own, other, cluster.discovery)
    cluster.advance()
    assert (items(cluster), items(cluster, task="fonts")) == ({"x"}, set())
    assert not cluster.read("/v1/discovered", task="fonts")["items"]
    path = cluster.folder / "analyzer/config.toml"
    path.write_text(path.read_text().replace(f'= "{own.name}"', '= "fonts"'))
    cluster.start("analyzer").work()
    assert (items(cluster), items(cluster, task="fonts")) == (set(), {"x"})
    [row] = cluster.read("/v1/discovered", task="fonts")["items"]
    assert (row["task"], row["metric"], row["feeds"]) == (cluster.discovery.name, None, "fonts")
    assert "no survey" in refusal(cluster, "/v1/metrics")
    path.write_text(path.read_text().replace('= "fonts"', '= "font"'))
    with pytest.raises(hc.FileError, match=r"feeds.*fonts"):
        cluster.start("analyzer")


def test_several_of_each_kind_are_never_paired_by_a_guess(cluster):
    for task in cluster.frequency, cluster.discovery:
        cluster.add_task(replace(task, name=f"other {task.kind}"))
    with pytest.raises(hc.FileError, match="feeds from each discovery task"):
        cluster.start("analyzer")


def test_discovery_with_longer_windows_feeds_the_window_in_which_it_ends(make_cluster):
    cluster = make_cluster(epsilon=8)
    slow = cluster.add_task(replace(cluster.discovery, name="slow", window_seconds=200))
    first = cluster.start()["analyzer"].window
    cluster.send({"x": 20}, cluster.frequency, slow)
    cluster.advance()
    cluster.send({"x": 20}, cluster.frequency)
    cluster.advance()
    assert (items(cluster, window=first), items(cluster)) == (set(), {"x"})
    assert cluster.read("/v1/discovered")["items"][0]["first_window"] == first // 2


def test_a_value_added_to_a_domain_and_other(make_cluster):
    cluster = make_cluster(epsilon=12, domain=["a", "b"])
    cluster.configure("analyzer", retune=False)
    old = cluster.frequency
    plan = hc.plan(epsilon=12, clients=1000, domain=["a", "b", "c"])
    shared = {"name": old.name, "window_seconds": 100, "min_batch": 5}
    new = cluster.add_task(hc.frequency_task(plan, analyzer=old.analyzer_key, **shared))
    first = cluster.start()["analyzer"].window
    cluster.send({"a": 20, "c": 10}, old)
    cluster.advance()
    cluster.send({"a": 10}, old)
    cluster.send({"c": 15, "z": 5}, new, prefix="new")
    cluster.advance()

    def figures(*rows):
        return [(pytest.approx(row["estimate"], abs=3.5), row["reports"]) for row in rows]

    found = cluster.read("/v1/estimates", item=["a", "c"])
    assert figures(*found["items"], found["other"]) == [(30, 60), (15, 20), (15, 60)]
    found = cluster.read("/v1/estimates", item=["a", "c"], to=first, method="shrunk")
    assert figures(found["items"][1]) == [(0, 0)]
    assert "not in the task's domain" in refusal(cluster, "/v1/estimates", item="z")
    for path, typed, listed in [
        ("estimates", ["A", "\uff43", "a"], ["a", "c"]),
        ("trend", "C", "c"),
    ]:
        assert cluster.read(f"/v1/{path}", item=typed) == cluster.read(f"/v1/{path}", item=listed)
    top = cluster.read("/v1/top")
    rows = {row["item"]: row for row in top["items"]}
    assert figures(rows["a"], rows["c"], top["other"]) == [(10, 30), (15, 20), (5, 30)]
    assert figures(*cluster.read("/v1/trend", item="c")["windows"]) == [(15, 20)]
    assert figures(*cluster.read("/v1/trend", other=1)["windows"]) == [(10, 30), (5, 30)]


def test_a_trend_parses_no_tracker_and_tells_gaps_and_retention(make_cluster, monkeypatch):
    cluster = make_cluster(epsilon=8)
    cluster.configure("analyzer", watch=["x"], retune=False, retention_days=1)
    first = cluster.start()["analyzer"].window
    for at, count in enumerate([6, 6, 0, 0, 6]):
        cluster.send({"x": count}, cluster.frequency, prefix=f"{at}-")
        cluster.advance()
    [leader] = cluster.read("/v1/top")["items"]
    with monkeypatch.context() as patch:
        patch.setattr(Tracker, "from_json", None)
        points = cluster.read("/v1/trend", item="x", **{"from": "2023-11-14"})["windows"]
    told = [(x["window"] - first, x["gap_before"]) for x in points]
    assert told == [(0, False), (1, False), (4, True)]
    assert points[-1]["estimate"] == leader["estimate"]
    assert len(cluster.read("/v1/trend", item="untracked", to=2**53)["windows"]) == 3
    cluster.advance(862)
    top = cluster.read("/v1/top", window=first)
    assert (top["window"], top["oldest_window"], top["expired"]) == (None, first + 4, True)


def test_peek_finds_an_item_whatever_the_others_are_called():
    names = ["b", 'a"b', '], "b": [9, 9, 9', "", "é\\", "top", "candidates", "x], "]
    key = hc.PrivateKey.generate().public
    task = hc.frequency_task(hc.plan(epsilon=4, clients=99, buckets=16, rows=4), analyzer=key)
    sketch, tracker = hc.Sketch(task), Tracker()
    sketch.cells[:, ::3] += 7
    sketch.reports = 50
    tracker.update(names, sketch)
    for name in names:
        assert peek(tracker.to_json(), name) == (tracker.latest(name), 50)
    assert peek(tracker.to_json(), "a") is None
