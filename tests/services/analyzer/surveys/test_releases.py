"""The filter by release, the comparison of two, and the users of each."""

import csv
import re

import pytest
from answers import read_described as read
from dashboards import get
from histories import check_in, discover, refusal, store

import hushcount as hc
from hushcount.device.protocol.check_in import OLDER, CheckIn
from hushcount.services.analyzer.surveys.sums import Sums

METRICS = """
name = "notes"
clients = 900
epsilon = 7
min_batch = 20
[metrics.os]
type = "choice"
values = ["linux", "macos"]
[metrics.ms]
type = "number"
edges = [0, 100, 400]
by = "os"
[metrics.error]
type = "text"
discover = true
"""
TODAY = 19_675  # Tuesday, 2023-11-14


def people(count=300, slow=50, error="full"):
    linux, macos = {"os": "linux", "ms": 50}, {"os": "macos", "ms": slow}
    return [(linux, macos)[at % 2] | {"error": error} for at in range(count)]


@pytest.fixture
def cluster(make_cluster):
    return make_cluster(survey=METRICS).start("analyzer")


def fill(cluster, windows, release, rows=None):
    analyzer, task = cluster["analyzer"], cluster.survey
    return [store(analyzer, task, x, rows or people(), release=release)[0] for x in windows]


def running(cluster, windows, release, count):
    for window in windows:
        told = CheckIn(release, False, False, None)
        check_in(cluster["analyzer"], cluster.survey, window, count, told)


def table(cluster, path, **query):
    return list(csv.DictReader(get(cluster, path, **query).lstrip("\ufeff").splitlines()))


def test_a_filter_takes_a_releases_own_batches_and_no_filter_takes_all(cluster):
    days = range(TODAY - 10, TODAY)
    own = {x: fill(cluster, days, x, people(60)) for x in (None, "1.9", "1.10")}
    for _ in range(2):
        for release in "1.9", "1.10", None:
            sketches = own[release] if release else [x for its in own.values() for x in its]
            true = hc.estimate_survey(*sketches).to_dict()
            true["metrics"][2]["discovered"] = 0
            found = read(cluster, "/v1/metrics", release=release or "")
            assert {key: found[key] for key in true} == true
            assert found.get("release") == release
            # The batches of a window are of different clients, and the windows of the same.
            assert found["metrics"][0]["clients"] == (60 if release else 180)
        cluster.work()
    found = read(cluster, "/v1/metrics/error", release="v1.10", item="full", compare=1)
    assert [point["reports"] for point in found["trend"]] == [60] * 10
    assert (found["release"], found["values"][0]["reports"]) == ("1.10", 600)


def test_more_releases_do_not_make_an_answer_read_more_files(make_cluster, monkeypatch):
    cluster, days = make_cluster(survey=METRICS).start("analyzer"), range(TODAY - 9, TODAY)
    paths, add = [], Sums.add
    monkeypatch.setattr(Sums, "add", lambda self, *more: paths.append(more[0]) or add(self, *more))
    counts = []
    for releases in [None], ["1.0", "1.1", "1.2"]:
        for release in releases:
            fill(cluster, days, release, people(20))
        for _ in range(3):
            cluster.work()
        for asked in "", *filter(None, releases):
            paths.clear()
            cluster.read("/v1/metrics/os", release=asked)
            counts.append(len(paths))
    assert counts == [10] * 5


def test_covered_is_the_share_of_a_releases_users_in_its_own_batches(cluster):
    fill(cluster, [TODAY - 1], "1.9")
    fill(cluster, [TODAY - 2, TODAY - 1], None)
    running(cluster, [TODAY - 2], "1.9", 100)
    running(cluster, [TODAY - 1], "1.9", 400)
    running(cluster, [TODAY - 1], "2.0", 7)
    assert read(cluster, "/v1/metrics", release="1.9")["covered"] == 300 / 500
    assert read(cluster, "/v1/metrics/os", release="1.9", **{"from": TODAY - 1})["covered"] == 0.75
    small = read(cluster, "/v1/metrics", release="2.0")
    assert (small["covered"], small["reports"]) == (0, 0)
    assert "20 reports a window" in small["notes"][0]
    absent = read(cluster, "/v1/metrics", release="2.0", to=TODAY - 2)
    assert (absent["covered"], absent["notes"]) == (
        None,
        ["Release 2.0 has no users in this range."],
    )
    assert "20 reports a day" in get(cluster, release="2.0")
    assert "from 60% of its users" in get(cluster, release="1.9")


def test_a_windows_small_batches_count_together_towards_enough(cluster):
    fill(cluster, [TODAY - 1], None, people(12))
    fill(cluster, [TODAY - 1], "1.9", people(12))
    assert "too_few" not in read(cluster, "/v1/metrics/os")["trend"][0]
    assert read(cluster, "/v1/metrics/os", release="1.9")["too_few"]


def test_a_release_that_is_unknown_or_malformed_is_refused_everywhere(cluster):
    assert "has named a release" in refusal(cluster, "/v1/metrics", release="1.9")
    fill(cluster, [TODAY - 1], "1.9.0")
    running(cluster, [TODAY - 1], "1.10.0", 1)
    for path in "metrics", "metrics/os", "users", "discovered", "privacy", "compare":
        key = "a" if path == "compare" else "release"
        for given, words in [
            ("3", "release 3; choose from 1.10.0, 1.9.0"),
            ("1.9", "release 1.9; did you mean 1.9.0?"),
            ("dev", "release dev;"),
            ("<b>", f"{key} must be a version"),
            ("1." * 5000, f"{key} must be a version"),
        ]:
            assert words in refusal(cluster, f"/v1/{path}", **{key: given})
    for path in "/", "/metrics.csv", "/trend.csv", "/discovered.csv", "/privacy.csv":
        assert "choose from 1.10.0, 1.9.0" in get(cluster, path, 400, release="3")
    assert "survey has releases" in get(cluster, "/", 400, task="", release="1.9.0")


def test_pages_and_downloads_keep_the_filter(cluster):
    fill(cluster, [TODAY - 1], "1.9")
    fill(cluster, [TODAY - 1], None, people(500))
    month = cluster.discovery.calendar.window_at(cluster.now)
    discover(cluster["analyzer"], cluster.discovery, month - 1, ["full"], "error")
    for place in {}, {"metric": "error"}:
        page = get(cluster, release="1.9", **place)
        links = re.findall(r'href="((?:\./\?|\w+\.csv)[^"]*)"[^>]*>([^<]*)', page)
        assert [name for link, name in links if "release=1.9" not in link] == (
            ["Show all releases"] if place else []
        )
        assert page.count('name="release" value="1.9"') == bool(place)
        assert "<option selected>1.9<" in page
    for path in "/metrics.csv", "/trend.csv":
        rows = table(cluster, path, metric="os", release="1.9")
        assert {(x["reports"], x["release"], x["covered"]) for x in rows} == {("300", "1.9", "1.0")}
    whole_ones = {"discovered": "from all releases", "privacy": "not depend on the release"}
    for name, words in whole_ones.items():
        assert words in table(cluster, f"/{name}.csv", release="1.9")[0]["notes"]
        whole, found = cluster.read(f"/v1/{name}"), read(cluster, f"/v1/{name}", release="1.9")
        assert words in found["notes"].pop()
        assert found == {"notes": []} | whole


def test_a_comparison_marks_what_the_newest_release_changed(cluster):
    days = range(TODAY - 3, TODAY)
    for release in "1.8", "1.9", "dev", None:
        fill(cluster, days, release, people(900))
    fill(cluster, days[1:], "1.10", people(900, slow=300, error="locked"))
    running(cluster, days, "1.11", 3)
    month = cluster.discovery.calendar.window_at(cluster.now)
    discover(cluster["analyzer"], cluster.discovery, month, ["full", "locked", "rare"], "error")
    found = read(cluster, "/v1/compare")
    assert (found["a"], found["b"], found["notes"]) == ("1.9", "1.10", [])
    assert [x["reports"] for x in found["releases"]] == [2700, 1800]
    rows = {(x["metric"], x["group"], x["figure"]): x for x in found["differences"]}
    assert len(rows) == len(found["differences"])
    changed = {key for key, row in rows.items() if row["changed"]}
    slowed = {("ms", x, y) for x in (None, "macos") for y in ("mean", "[0, 100)", "[100, 400]")}
    assert changed == slowed | {("error", None, "full"), ("error", None, "locked")}
    mean = rows["ms", "macos", "mean"]
    assert mean["difference"] == mean["b"] - mean["a"]
    assert mean["low"] < mean["difference"] < mean["high"]
    assert mean["difference"] == pytest.approx(250, abs=4 * mean["std_error"])
    assert mean["b"] == next(
        x["mean"]["estimate"]
        for x in cluster.read("/v1/metrics/ms", release="1.10")["groups"]
        if x["group"] == "macos"
    )
    for query, pair in [
        ({"to": TODAY - 3}, ("1.8", "1.9")),
        ({"b": "1.9"}, ("1.8", "1.9")),
        ({"a": "1.8"}, ("1.8", "1.10")),
        ({"b": "dev"}, ("1.10", "dev")),
        ({"a": "1.10", "b": "1.8"}, ("1.10", "1.8")),
    ]:
        found = read(cluster, "/v1/compare", **query)
        assert (found["a"], found["b"]) == pair
        assert any(x["changed"] for x in found["differences"]) == ("1.10" in pair)
    for query, words in ({"b": "1.8"}, "nothing to compare"), ({"b": "1.11"}, "Too few"):
        found = read(cluster, "/v1/compare", **query)
        assert (found["differences"], words in found["notes"][0]) == ([], True)
    assert "are both 1.9" in refusal(cluster, "/v1/compare", a="1.9", b="v1.9")


def test_releases_with_different_versions_of_the_survey_are_compared_where_they_agree(cluster):
    fill(cluster, [TODAY - 1], "1.9", people(900))
    extra = '[metrics.dark]\ntype = "boolean"\n'
    cluster.next_version(METRICS.replace("100, 400", "200, 400") + extra)
    cluster.start("analyzer")
    fill(cluster, [TODAY - 1], "1.10", people(900))
    found = read(cluster, "/v1/compare")
    assert [note.split(": ")[1] for note in found["notes"]] == ["ms.", "dark."]
    assert {x["figure"] for x in found["differences"] if x["metric"] == "ms"} == {"unset"}
    assert not any(x["changed"] for x in found["differences"])


def test_a_metric_whose_type_differs_between_releases_is_left_out(cluster):
    month = cluster.discovery.calendar.window_at(cluster.now)
    discover(cluster["analyzer"], cluster.discovery, month, ["full"], "error")
    fill(cluster, [TODAY - 1], "1.9")
    cluster.next_version(METRICS.replace('"text"\ndiscover = true', '"choice"\nvalues = ["full"]'))
    cluster.start("analyzer")
    fill(cluster, [TODAY - 1], "1.10")
    for a, b in ("1.9", "1.10"), ("1.10", "1.9"):
        found = read(cluster, "/v1/compare", a=a, b=b)
        assert {x["metric"] for x in found["differences"]} == {"os", "ms"}
        assert found["notes"][0].endswith(": error.")


def test_with_no_results_there_are_no_users_and_no_differences(cluster):
    users, compared = read(cluster, "/v1/users"), read(cluster, "/v1/compare")
    assert (users["from"], users["windows"], users["releases"]) == (None, [], [])
    assert "No user has been counted" in users["notes"][0]
    assert (compared["a"], compared["b"], compared["differences"]) == (None, None, [])
    for path in "/v1/users", "/v1/compare":
        assert cluster.request("analyzer", "GET", path).status_code == 401


def test_users_take_in_the_windows_from_before_there_were_check_ins(cluster):
    analyzer, task = cluster["analyzer"], cluster.survey
    store(analyzer, task, TODAY - 10, people(90), since=TODAY - 12)
    fill(cluster, [TODAY - 9, TODAY - 2, TODAY - 1], None, people(40))
    check_in(analyzer, task, TODAY - 2, 30, CheckIn("1.9", True, True, 0))
    check_in(analyzer, task, TODAY - 2, 10, None)
    check_in(analyzer, task, TODAY - 1, 25, CheckIn("1.9", False, False, 1))
    check_in(analyzer, task, TODAY - 1, 15, CheckIn("1.10", False, True, OLDER))
    found = read(cluster, "/v1/users")
    windows = [(x["window"] - TODAY, x["active"], x["unchecked"]) for x in found["windows"]]
    assert windows == [(-9, 40, 40), (-2, 40, 10), (-1, 40, 0)]
    assert [(x["active"], x["complete"]) for x in found["weeks"]] == [(30, True), (40, False)]
    assert [(x["cohort"][:10], x["active"]) for x in found["retention"]] == [
        ("2023-11-06", [30, 25])
    ]
    cut = read(cluster, "/v1/users", **{"from": "2023-11-13"})
    assert (len(cut["windows"]), cut["months"][0]["active"]) == (1, 45)
    own = read(cluster, "/v1/users", release="1.9")
    assert [x["active"] for x in own["windows"]] == [0, 30, 25]


def test_a_windows_users_follow_the_every_of_its_versions(cluster):
    fill(cluster, [TODAY - 9, TODAY - 1], None, people(40))
    cluster.next_version(METRICS.replace("clients", "every = 4\nclients"))
    cluster.start("analyzer")
    fill(cluster, [TODAY - 1], None, people(20))
    for window, count in (TODAY - 9, 40), (TODAY - 1, 60):
        check_in(cluster["analyzer"], cluster.survey, window, count, CheckIn(None, True, True, 0))
    found = read(cluster, "/v1/users")
    assert [(x["active"], x["exact"]) for x in found["windows"]] == [(40, True), (120, False)]
    assert ([x["active"] for x in found["weeks"]], found["months"]) == ([40, 0], [])
