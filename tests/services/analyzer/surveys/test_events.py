"""An event's counts and kinds in the API, in comparisons and on the pages."""

import re

import numpy as np
import pytest
from answers import read_described
from dashboards import get
from histories import store

from hushcount.device.protocol.metrics import Happened
from hushcount.survey.clients import Clients, Column
from hushcount.survey.estimate.results import each_entry

METRICS = """
name = "notes"
clients = 3000
epsilon = 8
min_batch = 20
[metrics.os]
type = "choice"
values = ["linux", "macos"]
[metrics.run]
type = "event"
values = ["format", "<check>"]
max = 8
edges = [0, 100, 400]
unit = "<ms>"
by = "os"
[metrics.saved]
type = "event"
"""
TODAY = 19_675


def people(count=3000, checks=1, ms=50):
    runs = Happened(2, "format", 50), Happened(checks, "<check>", ms)
    return [
        {"os": ("linux", "macos")[at // 2 % 2], "run": runs[at % 2], "saved": Happened(1)}
        for at in range(count)
    ]


@pytest.fixture
def cluster(make_cluster):
    return make_cluster(survey=METRICS).start("analyzer")


def fill(cluster, window, release, rows):
    task, codes = cluster.survey, np.arange(len(rows))
    columns = {x.name: Column(x, codes, [row.get(x.name) for row in rows]) for x in task.metrics}
    store(cluster["analyzer"], task, window, Clients(len(rows), columns), release=release)


def upgrade(cluster, metrics):
    cluster.next_version(metrics)
    cluster.start("analyzer")


def main_chart(page):
    return page.partition('id="found"')[2].partition("<details>")[0]


def figures(cluster):
    """Whether each of the run's counts and means changed, by its kind and its name."""
    rows = read_described(cluster, "/v1/compare")["differences"]
    own = (x for x in rows if (x["metric"], x["group"], x["is_share"]) == ("run", None, False))
    return {(x["kind"], x["figure"]): x["changed"] for x in own}


def test_counts_and_kinds_have_their_trend_changes_and_differences(cluster):
    fill(cluster, TODAY - 2, "1.0", people())
    fill(cluster, TODAY - 1, "1.1", people(checks=8, ms=300))
    changed = {key for key, is_changed in figures(cluster).items() if is_changed}
    assert changed == {(x, y) for x in (None, "<check>") for y in ("count", "mean")}
    trend = read_described(cluster, "/v1/metrics/run")["trend"]
    for point, true in zip(trend, (0.5, 4), strict=True):
        count = point["kinds"][1]["count"]
        assert count["estimate"] == pytest.approx(true, abs=5 * count["std_error"])
    for method in "joint", "shrunk":
        asked = {"from": TODAY - 1, "compare": 1, "method": method}
        _, run, saved = read_described(cluster, "/v1/metrics", **asked)["metrics"]
        marks = [x["count"]["change"]["mark"] for x in (run, run["groups"][0], *run["kinds"][:2])]
        assert marks == ["rising", "rising", None, "rising"]
        assert (run["changed"], saved["changed"]) == (True, False)

    overview = get(cluster, **{"from": TODAY - 1})
    assert overview.count(">Times per user each day<") == 2
    assert re.search(
        r"<check></bdi></th>\s*<td[^>]*><b>[\d.]+</b> <span class=.change rising", overview
    )
    for name, cards in ("run", {"count", "values", "quantiles"}), ("saved", {"count"}):
        page = get(cluster, metric=name)
        assert {*re.findall('id="(count|values|quantiles)"', page)} == cards
        assert main_chart(page).count("<circle") == 2
    assert main_chart(get(cluster, metric="run", show="mean")).count("<circle") == 2
    assert get(cluster, "/trend.csv", metric="run").count('"kind_count","<check>"') == 2
    token = cluster.secret("analyzer/read.token")
    raw = cluster.request("analyzer", "GET", "/", token, params={"metric": "run"}).text
    assert ("&lt;ms&gt;" in raw, "<ms>" in raw, "<check>" in raw) == (True, False, False)


@pytest.mark.parametrize(
    ("old", "new", "kinds", "names"),
    [
        ("max = 8", "max = 4", {None, "format", "<check>"}, {"mean"}),
        ("100, 400", "200, 400", {None, "format", "<check>", "other"}, {"count"}),
        ('"<check>"]', '"init"]', {None, "format"}, {"count", "mean"}),
        ("<ms>", "s", set(), set()),
    ],
)
def test_only_what_both_versions_define_alike_is_compared(cluster, old, new, kinds, names):
    fill(cluster, TODAY - 2, "1.0", people())
    upgrade(cluster, METRICS.replace(old, new))
    fill(cluster, TODAY - 1, "1.1", people())
    assert figures(cluster) == {(kind, name): False for kind in kinds for name in names}
    assert cluster.read("/v1/compare")["notes"][0].endswith(": run.")
    assert len(cluster.read("/v1/metrics/run")["trend"]) == (2 if kinds else 1)


def test_the_kinds_and_amounts_of_a_small_version_are_not_shown(cluster):
    plain = METRICS.replace("[metrics.run]", "[metrics.x]").replace("saved", "run")
    upgrade(cluster, plain)
    fill(cluster, TODAY - 2, None, [{"run": Happened(2)}] * 3000)
    upgrade(cluster, METRICS)
    fill(cluster, TODAY - 1, None, people(10))
    run = read_described(cluster, "/v1/metrics/run")
    assert [kind for kind, entry in each_entry(run) if entry.get("known", True)] == ["count"]
    assert {(x["count"]["low"], x["count"]["high"]) for x in run["kinds"]} == {(0, 8)}
    assert "not known" in get(cluster, metric="run")
    assert "Times per user each day" in get(cluster)
