"""No route, page or download gives a figure that has too few real reports behind it."""

import csv
import re
from types import SimpleNamespace

import jsonschema
import pytest
from dashboards import get
from deployments import single_tasks
from histories import discover, store

from hushcount.services.analyzer.core.screening import fewest
from hushcount.services.analyzer.tasks.results import newest_tracker
from hushcount.survey.estimate.results import each_entry

pytestmark = single_tasks

METRICS = """
name = "app"
clients = 300
epsilon = 8
min_batch = 20
[metrics.dark]
type = "boolean"
[metrics.ms]
type = "number"
edges = [0, 100, 400]
by = "dark"
[metrics.error]
type = "text"
discover = true
"""
TODAY = 19_675
NOTE = "Too few reports: a figure needs 20, and there are 19."


def fill(cluster, ago, count, **changes):
    row = {"dark": True, "ms": 50, "error": "full"} | changes
    store(cluster["analyzer"], cluster.survey, TODAY - ago, [row] * count)


def table(cluster, path, **query):
    return list(csv.DictReader(get(cluster, path, **query).lstrip("\ufeff").splitlines()))


def read(cluster, route, **query):
    """The answer, which must fit its OpenAPI schema."""
    listed = re.sub(r"metrics/.*", "metrics/{name}", route)
    paths = cluster.request("analyzer", "GET", "/openapi.json").json()["paths"]
    [content] = paths[listed]["get"]["responses"]["200"]["content"].values()
    jsonschema.validate(found := cluster.read(route, **query), content["schema"])
    return found


@pytest.mark.parametrize(("minimums", "least"), [([20], 20), ([5000], 100), ([5, 40], 40)])
def test_a_figure_needs_the_minimum_batch_or_a_hundred(minimums, least):
    assert fewest(SimpleNamespace(min_batch=x) for x in minimums) == least


def test_a_surveys_answer_with_too_few_reports_is_the_same_whatever_they_held(make_cluster):
    cluster = make_cluster(survey=METRICS).start("analyzer")
    discover(cluster["analyzer"], cluster.discovery, 600, ["full", "locked"], "error")
    fill(cluster, 2, 19)
    fill(cluster, 1, 19, dark=False, ms=9999, error="locked")
    days = [{"from": TODAY - ago, "to": TODAY - ago} for ago in (2, 1)]
    for method in "joint", "shrunk":
        one, other = (read(cluster, "/v1/metrics", compare=1, method=method, **x) for x in days)
        for metric, same in zip(one["metrics"], other["metrics"], strict=True):
            assert metric | {"answers": 0} == same | {"answers": 0}
            assert (metric["too_few"], metric["reports"], metric["notes"]) == (True, 19, [NOTE])
            assert not any(entry.get("known", True) for _, entry in each_entry(metric))
    [*_, asked] = read(cluster, "/v1/metrics/error", item="x", **days[0])["values"]
    assert (asked["value"], asked["known"]) == ("x", False)
    for query in {}, {"metric": "ms"}, {"metric": "error", "item": "full"}:
        page = get(cluster, **query, **days[1])
        # The overview opens on the users, whose check-ins hold no answer.
        of_metrics = page.rpartition('id="metrics"')[2]
        assert NOTE in page and not re.search(r"\d%<|<circle", of_metrics)
    for path in "/metrics.csv", "/trend.csv":
        rows = table(cluster, path, metric="ms", **days[1])
        assert {(row["estimate"], row["notes"]) for row in rows} == {("", NOTE)}


def test_small_windows_count_in_a_range_that_has_enough(make_cluster):
    cluster = make_cluster(survey=METRICS).start("analyzer")
    fill(cluster, 3, 1)
    fill(cluster, 2, 19)
    found = read(cluster, "/v1/metrics/dark")
    assert "too_few" not in found and found["values"][1]["share"] > 0.5
    assert [point["too_few"] for point in found["trend"]] == [True, True]
    assert "Together they have enough" in get(cluster, metric="dark")
    fill(cluster, 1, 20)
    page = get(cluster, metric="dark")
    assert (page.count("<circle"), page.count(">too few reports<")) == (1, 2)


def test_a_figure_that_only_a_small_version_has_is_not_known(make_cluster):
    cluster = make_cluster(survey=METRICS.replace('by = "dark"', "")).start("analyzer")
    fill(cluster, 3, 300)
    cluster.next_version(METRICS)
    fill(cluster.start("analyzer"), 2, 19)

    def known_in_groups():
        found = read(cluster, "/v1/metrics/ms")
        assert found["mean"].get("known", True) and len(found["groups"]) > 1
        return any(x.get("known", True) for its in found["groups"] for _, x in each_entry(its))

    assert not known_in_groups()
    assert "fewer than 20 reports" in get(cluster)
    _, groups = get(cluster, metric="ms").split('id="groups"')
    assert "of clients" not in re.sub("<[^>]*>", "", groups)
    fill(cluster, 1, 1)
    assert known_in_groups()


def test_kinds_that_only_a_small_version_has_get_no_share(make_cluster):
    event = METRICS + '[metrics.run]\ntype = "event"\n'
    cluster = make_cluster(survey=event).start("analyzer")
    fill(cluster, 3, 300, run=1)
    cluster.next_version(event + 'values = ["check", "init"]')
    fill(cluster.start("analyzer"), 2, 19, run="check")
    found = read(cluster, "/v1/metrics/run")
    assert found["count"].get("known", True)
    assert {(x["count"]["known"], x["share"]) for x in found["kinds"]} == {(False, 0)}


def test_too_few_reports_do_not_choose_the_groups_of_a_page(make_cluster):
    cluster = make_cluster(survey=METRICS).start("analyzer")
    for ago, count, dark in (4, 19, True), (3, 19, False), (2, 200, True), (1, 200, False):
        fill(cluster, ago, count, dark=dark)

    def shown(ago):
        day = TODAY - ago, TODAY - ago
        found = cluster["analyzer"].surveys.document("app", day, metric="ms", most_groups=1)
        return [x["group"] for x in found["groups"]]

    assert shown(4) == shown(3)
    assert (shown(2), shown(1)) == (["true"], ["false"])


def test_a_single_task_shows_only_windows_and_ranges_with_enough(make_cluster):
    cluster = make_cluster(domain=["a", "b"], epsilon=12)
    cluster.configure("analyzer", watch=["a"], retune=False)
    first = cluster.start()["analyzer"].window
    for count in 5, 4:
        cluster.send({"a": count}, cluster.frequency)
        cluster.advance()
    note = "Too few reports: a figure needs 5, and there are 4."
    top = read(cluster, "/v1/top")
    assert (top["window"], top["reports"], top["items"]) == (first + 1, 4, [])
    last = read(cluster, "/v1/estimates", item="a", **{"from": first + 1})
    assert top["notes"] == last["notes"] == [note]
    [shown, hidden] = read(cluster, "/v1/trend", item="a")["windows"]
    [_, other] = read(cluster, "/v1/trend", other=1)["windows"]
    for row in *top["watched"], top["other"], *last["items"], last["other"], hidden, other:
        assert (row["known"], row["estimate"], row["low"], row["high"]) == (False, 0, 0, 4)
    assert shown["estimate"] == pytest.approx(5, abs=3)
    assert read(cluster, "/v1/top", window=first)["items"][0]["item"] == "a"
    [both] = read(cluster, "/v1/estimates", item="a")["items"]
    assert (both["estimate"], both["reports"]) == (pytest.approx(9, abs=3), 9)

    page = get(cluster, item="a")
    assert note in page and page.count("<circle") == 1
    for path in "/top.csv", "/watched.csv", "/trend.csv":
        *_, row = table(cluster, path, item="a")
        assert (row["estimate"], row["high"], row["reports"], row["notes"]) == ("", "", "4", note)
    with cluster["analyzer"].db.transaction() as sql:
        tracker = newest_tracker(sql)
    assert tracker is None or tracker.reports == 5
