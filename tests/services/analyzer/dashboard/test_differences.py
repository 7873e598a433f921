"""How a change in a time is told, and a deployment that is minutes old."""

import re

import pytest
from dashboards import get
from histories import check_in, store

from hushcount.device.protocol.check_in import CheckIn
from hushcount.services.analyzer.dashboard.differences import by_metric
from hushcount.survey.spec.metrics_file import MetricsFile

METRICS = """
name = "tidy"
clients = 300
epsilon = 4
window = "30s"
[metrics.command]
type = "event"
values = ["add", "search"]
edges = [0, 10, 100, 1000]
unit = "%s"
"""
FAST, MIDDLE, SLOW = "[0, 10)", "[10, 100)", "[100, 1000]"


def row(figure, a, b, changed=False, kind=None, error=0.05):
    place = {"metric": "command", "group": None, "kind": kind, "figure": figure}
    ends = {"low": b - a - 2 * error, "high": b - a + 2 * error, "std_error": error}
    found = {"a": a, "b": b, "difference": b - a, "changed": changed}
    return place | ends | found | {"is_share": figure not in ("mean", "count")}


def told(*rows, unit="ms"):
    metrics = list(MetricsFile.from_toml(METRICS % unit).metrics)
    [found] = by_metric(rows, lambda _: metrics)
    return found


def fell(figure):
    return row(figure, 0.5, 0.1, True)


def rose(figure):
    return row(figure, 0.1, 0.5, True)


@pytest.mark.parametrize(
    ("rows", "unit", "word"),
    [
        ([fell(FAST), rose(SLOW)], "ms", "Slower"),
        ([rose(FAST), fell("> 1000")], "s", "Faster"),
        ([row("mean", 90, 20, True, "add")], "ms", "Faster"),
        ([row("count", 1, 9, True), fell(FAST), rose(SLOW)], "ms", "Slower"),
        ([fell(FAST), rose(SLOW)], "min", "Longer"),
        ([fell(FAST), rose(SLOW)], "MB", None),
        ([rose(SLOW), fell("unset")], "ms", None),
        ([rose(FAST), fell(MIDDLE), rose(SLOW)], "ms", None),
        ([fell(FAST), rose(MIDDLE), row("mean", 300, 200)], "ms", None),
        ([row("count", 1, 9, True), row("mean", 20, 90)], "ms", None),
    ],
)
def test_a_time_is_slower_only_if_the_marks_bear_that_out(rows, unit, word):
    found = told(*rows, unit=unit)
    assert {*map(found.pace, found.leading)} - {None} == {word} - {None}


def test_marked_bins_bring_their_average_which_says_if_it_is_clipped():
    found = told(rose(SLOW), row("mean", 0, 144, error=60), row("count", 1, 1))
    band, mean = found.shown
    assert band.lead == "Users with a time of 100 to 1,000 ms"
    assert (mean.lead, mean.side("a"), mean.side("b")) == (
        "Average time",
        "0 ms (clipped)",
        "144 ms",
    )
    assert [x.lead for x in found.folded] == ["Events per report"]


def test_a_row_for_what_nobody_seems_to_do_is_left_out():
    idle = [row("count", -0.7, -0.1, kind="other", error=1), row("mean", 5, 9, kind="other")]
    assert not told(*idle, row("< 0", 0.02, -0.01), row("other", 0.4, 0.4)).steady
    used = told(row("< 0", 0.4, 0.4), row("count", 2, 2, kind="other"), rose("other"))
    assert [x.lead for x in used.changed + used.steady] == [
        *("Users outside 0 to 1,000 ms", "Events per report", "Users with a time of under 0 ms")
    ]


def test_a_count_differs_by_what_its_sides_show():
    [count] = told(row("count", -0.7, -0.1, kind="add", error=0.5)).steady
    assert (count.side("a"), count.side("b"), count.size) == ("0.0", "0.0", "0.0")


def test_each_side_has_its_own_range_within_what_is_possible():
    def ranges(figure, a, b, margin):
        sides = {
            key: {"low": x - margin, "high": x + margin, "std_error": margin / 1.96}
            for key, x in (("a", a), ("b", b))
        }
        [each] = told(row(figure, a, b) | {"sides": sides}).steady
        return each.side_interval("a"), each.side_interval("b")

    assert ranges("mean", 42, 314, 70) == ("0 to 112 ms", "244 to 384 ms")
    assert ranges(SLOW, 0.05, 0.5, 0.1) == ("0% to 15%", "40% to 60%")


def test_a_deployment_that_is_minutes_old(make_cluster):
    cluster = make_cluster(survey=METRICS % "ms").start("analyzer")
    analyzer, task = cluster["analyzer"], cluster.survey

    def report(ago, release, ms):
        rows = [{"command": "add", "command.amount": ms}] * 300
        store(analyzer, task, analyzer.window - ago, rows, release=release)
        check_in(analyzer, task, analyzer.window - ago, 300, CheckIn(release, False, False, None))

    report(6, "1.0", 3)
    page = get(cluster)
    assert "A chart needs users in more than 1 period of 30 seconds." in page
    assert "From the one 30-second period with results" in page
    for ago in 4, 3, 2, 1:
        report(ago, *(("1.0", 3) if ago == 4 else ("1.1", 120)))
    for query in {}, {"days": 7}:
        page = get(cluster, **query)
        assert "Each point is an average" not in page and "A chart needs" not in page
        assert "Average over the 5 periods of 30 seconds with results" in page
    assert "Each point is one 30-second period" in get(cluster, metric="command")
    releases = get(cluster, "/releases")
    for said in page, releases:
        assert "<b>Slower.</b>" in said and not re.search(r"\bamount\b", said)
        assert re.search(r"The likely range of the change is \+\d", said)
    assert re.search(r'ms</b> <small class="quiet">[\d.]+ to [\d.]+ ms</small>', releases)
    assert "may not have been in use" in releases and re.search(r"<dd>300 from \d{4}-", releases)
    assert "Users in its figures</dt><dd>100%" in releases
    assert not any("sides" in x for x in cluster.read("/v1/compare")["differences"])
    assert "Average time" in releases.partition("Its other figures")[0].partition("What changed")[2]
