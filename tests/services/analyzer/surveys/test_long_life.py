"""What keeps a long history quick must not change an answer."""

import pytest
from histories import discover, store

from hushcount.services.analyzer.core.history import History, Shelf
from hushcount.services.analyzer.dashboard import ahead
from hushcount.services.analyzer.surveys import estimator, warming
from hushcount.services.analyzer.surveys.kept import Kept

METRICS = f"""
name = "app"
clients = 300
epsilon = 8
min_batch = 20
[metrics]
os = {{type = "choice", values = {list("abcdefgh")}}}
dark = {{type = "boolean", by = "os"}}
error = {{type = "text", discover = true}}
"""
TODAY = 19_675
ROWS = [{"os": "ccceeh"[at % 6], "dark": True, "error": "full"} for at in range(60)]


@pytest.fixture
def cluster(make_cluster):
    return make_cluster(survey=METRICS).start("analyzer")


def fill(cluster, ago, rows=ROWS, release=None):
    for days in ago:
        store(cluster["analyzer"], cluster.survey, TODAY - days, rows, release=release)


def settle(cluster):
    assert any(cluster["analyzer"].surveys.warm() for _ in range(20))
    return {path.name for path in (cluster.folder / "analyzer/data/sums").iterdir()}


def test_kept_results_follow_batches_and_discoveries(cluster, monkeypatch):
    def read():
        return cluster.read("/v1/metrics", compare=1, **{"from": TODAY - 2, "to": TODAY - 1})

    fill(cluster, [1, 2, 3, 4])
    first = read()
    with monkeypatch.context() as patch:
        patch.setattr(estimator, "metric_results", None)
        assert read() == first
    fill(cluster, [2, 3], release="1.0")
    month = cluster.discovery.calendar.window_at(cluster.now) - 1
    discover(cluster["analyzer"], cluster.discovery, month, ["full"], "error")
    found = read()
    assert [x["reports"] for x in found["metrics"]] == [180] * 3
    assert [x["value"] for x in found["metrics"][2]["values"]] == ["full"]
    cluster.start("analyzer")
    monkeypatch.setattr(estimator, "_PLAIN_CELLS", 1)
    assert read() == found


def test_a_long_historys_overviews_are_worked_out_before_they_are_asked_for(cluster, monkeypatch):
    analyzer, token = cluster["analyzer"], cluster.secret("analyzer/read.token")
    real, estimated = estimator.metric_results, []
    monkeypatch.setattr(estimator, "metric_results", lambda *x: estimated.append(1) or real(*x))
    monkeypatch.setattr(ahead, "FEWEST_BATCHES", 4)

    def estimates_in_the_background():
        estimated.clear()
        for _ in range(6):
            analyzer.work()
        return len(estimated)

    fill(cluster, [40, 10, 3])
    assert estimates_in_the_background() == 0
    for days_ago in 2, 1:
        fill(cluster, [days_ago])
        assert estimates_in_the_background() > 0
        assert estimates_in_the_background() == 0
        for query in "", "days=30", "days=90", "days=all":
            assert cluster.request("analyzer", "GET", f"/?{query}", token).status_code == 200
        assert not estimated
    assert not analyzer.events["work_failed"]


def test_what_is_kept_is_bounded_and_the_least_used_goes():
    kept = Kept(20_000)
    for number in range(100):
        kept.put(b"%d" % number, {"text": "x" * 1000})
        assert kept.get(b"0")
    assert sum(bool(kept.get(b"%d" % number)) for number in range(100)) < 20
    assert kept.get(b"99") and not kept.get(b"1")


def test_a_new_batch_is_worked_in_without_going_over_the_rest(cluster, monkeypatch):
    fill(cluster, [1, 2, 3, 400, 401])
    settle(cluster)
    fill(cluster, [2, 1], release="1.0")
    planned, parts = set(), warming._parts
    monkeypatch.setattr(warming, "_parts", lambda *x: planned.update(x[1].windows) or parts(*x))
    sums = settle(cluster)
    assert planned == {TODAY - 1, TODAY - 2, TODAY - 3}
    batches = History.of(cluster["analyzer"], "app").batches
    cluster.start("analyzer")
    assert History.of(cluster["analyzer"], "app").batches == batches
    assert settle(cluster) == sums


def test_a_batch_that_is_published_out_of_its_turn_is_seen(cluster):
    analyzer = cluster["analyzer"]
    fill(cluster, [3, 2])
    analyzer.db.rows("UPDATE inbox SET state = 'withheld' WHERE last_window = ?", TODAY - 3)
    assert History.of(analyzer, "app").windows == [TODAY - 2]
    fill(cluster, [1])
    analyzer.db.rows("UPDATE inbox SET state = 'done'")
    assert History.of(analyzer, "app").windows == [TODAY - 3, TODAY - 2, TODAY - 1]


def test_a_withheld_batch_is_never_seen_without_the_one_that_brings_it_out(cluster, monkeypatch):
    analyzer = cluster["analyzer"]
    fill(cluster, [1, 3, 2])
    analyzer.db.rows("UPDATE inbox SET state = 'withheld' WHERE last_window != ?", TODAY - 3)
    read = Shelf._read

    def publish_meanwhile(*given):
        analyzer.db.rows("UPDATE inbox SET state = 'done'")
        return read(*given)

    monkeypatch.setattr(Shelf, "_read", publish_meanwhile)
    assert History.of(analyzer, "app").windows == [TODAY - 3]
    assert History.of(analyzer, "app").windows == [TODAY - 3, TODAY - 2, TODAY - 1]


def test_a_page_works_out_the_largest_groups_and_those_asked_for(cluster):
    fill(cluster, [1], ROWS * 50)
    document = cluster["analyzer"].surveys.document
    whole = document("app", metric="dark")
    some = document("app", metric="dark", most_groups=2, groups=["a"])
    assert some["groups"] == [x for x in whole["groups"] if x["group"] in ("a", "c", "e")]
    assert some["groups_left_out"] == len(whole["groups"]) - 3
    assert "groups_left_out" not in whole
