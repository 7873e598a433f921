"""Groups' trends, the beginnings of releases, shifts, and marks that agree between answers."""

import pytest
from answers import read_described as read
from histories import check_in, refusal, store

from hushcount.device.errors import ParameterError
from hushcount.device.protocol.check_in import CheckIn
from hushcount.services.analyzer.core.ranges import EVER
from hushcount.services.analyzer.surveys import trend

METRICS = """
name = "notes"
clients = 900
epsilon = 8
min_batch = 20
[metrics.os]
type = "choice"
values = ["linux", "<mac>", "bsd"]
[metrics.ms]
type = "number"
edges = [10, 100, 400]
by = "os"
"""
TODAY = 19_675


def people(slow=50, count=400):
    return [{"os": "linux", "ms": 50}, {"os": "<mac>", "ms": slow}] * (count // 2)


@pytest.fixture
def cluster(make_cluster):
    return make_cluster(survey=METRICS).start("analyzer")


def fill(cluster, windows, rows, release=None):
    for window in windows:
        store(cluster["analyzer"], cluster.survey, window, rows, release=release)


def running(cluster, windows, release, count):
    for window in windows:
        told = CheckIn(release, False, False, None)
        check_in(cluster["analyzer"], cluster.survey, window, count, told)


def test_groups_and_the_shares_past_the_edges_have_trends(cluster, monkeypatch):
    fill(cluster, [TODAY - 2], people(5))
    fill(cluster, [TODAY - 1], people(900))
    found = read(cluster, "/v1/metrics/ms")
    assert found["trend_groups"] == [x["group"] for x in found["groups"]]
    assert "shifts" not in found
    for point, side in zip(found["trend"], ("below", "above"), strict=True):
        alone = read(cluster, "/v1/metrics/ms", **dict.fromkeys(("from", "to"), point["window"]))
        assert (point["groups"], point[side]) == (alone["groups"], alone[side])
        assert point["groups"][1][side]["share"] == pytest.approx(1, abs=0.15)
    monkeypatch.setattr(trend, "LARGEST_GROUPS", 2)
    for asked, shown in ([], ["linux", "<mac>"]), (["bsd"], ["bsd"]):
        some = read(cluster, "/v1/metrics/ms", group=asked, shifts=1)
        assert some["trend_groups"] == [x["group"] for x in some["trend"][0]["groups"]] == shown
    surveys = cluster["analyzer"].surveys
    assert [*surveys.points("notes", (0, EVER), "joint", "ms")] == found["trend"]
    monkeypatch.setattr(trend, "MAX_FIGURES", 100)
    with pytest.raises(ParameterError, match="choose a shorter range"):
        surveys.points("notes", (0, EVER), "joint", "ms")


def test_a_wrong_group_is_refused(cluster):
    fill(cluster, [TODAY - 1], people())
    assert "no group 'dos'; choose from linux" in refusal(cluster, "/v1/metrics/ms", group="dos")
    assert "leave the group out" in refusal(cluster, "/v1/metrics/os", group="linux")
    assert "at most 50" in refusal(cluster, "/v1/metrics/ms", group=[*map(str, range(51))])


def test_a_release_begins_when_it_has_a_hundredth_of_the_users(cluster):
    running(cluster, range(TODAY - 9, TODAY), "1.9", 500)
    running(cluster, range(TODAY - 8, TODAY), "1.10", 1)
    running(cluster, range(TODAY - 5, TODAY), "1.10", 50)
    for release in "1.8", "dev", "1.11":
        running(cluster, [TODAY - 2], release, 50)
    fill(cluster, range(TODAY - 9, TODAY), people(count=20))
    for path in "/v1/users", "/v1/metrics/os":
        began = [(x["release"], x["window"]) for x in read(cluster, path)["releases_began"]]
        assert began == [("1.10", TODAY - 5), ("1.11", TODAY - 2)]
        [last] = read(cluster, path, **{"from": TODAY - 4})["releases_began"]
        assert last["start"] == "2023-11-12T00:00:00Z"


def test_a_shift_is_dated_alike_whatever_the_range(cluster):
    day = TODAY - 40
    fill(cluster, range(TODAY - 60, day), people(count=200), "1.9")
    fill(cluster, range(day, TODAY), people(350, 200), "1.10")
    running(cluster, range(TODAY - 60, day), "1.9", 200)
    running(cluster, range(day, TODAY), "1.10", 200)
    for first, step, method in (0, 7, "joint"), (day, 1, "shrunk"), (TODAY - 3, 1, "joint"):
        found = read(cluster, "/v1/metrics/ms", shifts=1, method=method, **{"from": first})
        shift, whole = found["shifts"]
        assert (found["step"], shift["group"], whole["group"]) == (step, "<mac>", None)
        assert (shift["earliest"], shift["window"], shift["latest"]) == (day,) * 3
        assert (shift["before"], shift["after"]) == pytest.approx((50, 350), abs=15)
        assert (shift["release"], shift["release_began"]) == ("1.10", True)
        assert (shift["before_range"], shift["start"]) == (first > day, "2023-10-05T00:00:00Z")
    for asked in {"to": day - 1, "from": day - 5}, {"release": "1.10"}, {"to": 9}:
        assert read(cluster, "/v1/metrics/ms", shifts=1, **asked)["shifts"] == []


def test_a_mark_is_the_same_in_the_overview_and_alone(cluster):
    """The changes grow by steps smaller than the gap that two different bars would leave."""
    marks = set()
    for moved in range(0, 64, 4):
        day = TODAY - 100 + moved
        fill(cluster, [day - 1], people())
        fill(cluster, [day], people(count=400 - moved) + [{"os": "bsd", "ms": 50}] * moved)
        asked = {"from": day, "to": day, "compare": 1}
        for metric in cluster.read("/v1/metrics", **asked)["metrics"]:
            alone = cluster.read(f"/v1/metrics/{metric['name']}", **asked)
            assert {key: alone[key] for key in metric} == metric
            marks.add(metric["changed"])
    assert marks == {False, True}


def test_a_comparison_can_keep_to_the_largest_groups(cluster):
    fill(cluster, [TODAY - 1], people(), "1.9")
    fill(cluster, [TODAY - 1], people(350) + people(350)[1::2], "1.10")
    found = cluster["analyzer"].surveys.comparison("notes", (0, EVER), None, None, 1)
    means = {x["group"]: x["changed"] for x in found["differences"] if x["figure"] == "mean"}
    assert means == {None: True, "<mac>": True}
    assert found["notes"] == ["These have so many groups that only the largest are compared: ms."]


def test_costly_points_are_longer(cluster, monkeypatch):
    fill(cluster, range(TODAY - 57, TODAY), people(count=20))

    def step(name, days):
        return cluster.read(f"/v1/metrics/{name}", **{"from": TODAY - days})["step"]

    assert (step("os", 57), step("ms", 56), step("ms", 57)) == (1, 1, 7)
    monkeypatch.setattr(trend, "MAX_ESTIMATES", 10)
    assert (step("os", 35), step("os", 36)) == (1, 7)
