"""A survey's pages with nothing to show, across versions, and beside other surveys and tasks."""

import csv
import re

from answers import assert_described
from dashboards import date, get
from deployments import single_tasks
from histories import pass_days, store

import hushcount as hc
from hushcount.services.analyzer.surveys.document import METRIC

pytestmark = single_tasks

SMALL = 'name = "%s"\nclients = 50\nepsilon = 8\nmin_batch = 5\n[metrics.dark]\ntype = "boolean"\n'
BUDGET = '[budget]\ncentral_epsilon = 20\nperiod = "7d"\n'


def test_an_empty_range_says_why_and_the_budget_is_shown(make_cluster):
    cluster = make_cluster(survey=SMALL % "app" + BUDGET)
    cluster.configure("analyzer", retention_days=20)
    first = cluster.start()["analyzer"].window
    for query in {}, {"metric": "dark"}:
        page = get(cluster, **query)
        assert "Nothing has been counted yet" in page and "dark" in page
        assert "Reports are counted when their day ends" in page
    assert get(cluster, "/metrics.csv").count("\n") == 1
    cluster.answer([{"dark": True}] * 100)
    cluster.advance()
    assert "no more about one user than the limit that your team set" in get(cluster)
    page = get(cluster, "/privacy")
    spent, shown = (re.search(rf'id="{x}">ε = ([\d.]+)<', page) for x in ("central", "honest"))
    assert 0 < float(spent[1]) < 20 and "the budget limits</b>, to 20 in any 7 days" in page
    *_, central, _, limit, honest, _ = get(cluster, "/privacy.csv").splitlines()[1].split(",")
    assert float(honest) <= float(shown[1]) < 1.01 * float(honest) <= 1.01 * float(central)
    assert float(central) <= float(spent[1]) < 1.01 * float(central) and float(limit) == 20
    pass_days(cluster, 10)
    assert 'id="reports">100<' in get(cluster)
    page = get(cluster, days=7)
    assert "No results in this range" in page and f"results from {date(first)}" in page
    pass_days(cluster, 20)
    for query in {}, {"from": first, "to": first}:
        page = get(cluster, **query)
        assert "no longer kept" in page and f"deleted those up to {date(first)}" in page
    path = cluster.folder / "analyzer/config.toml"
    path.write_text(re.sub(r"(?m)^retention_days.*", "", path.read_text()))
    assert "now keeps results for good" in get(cluster.start("analyzer"))


def test_other_surveys_and_single_tasks_are_a_link_away(make_cluster):
    cluster = make_cluster(domain=["a", "b"])
    key = hc.PublicKey.load(cluster.folder / "analyzer/analyzer.pub")
    for name in "one", "two":
        survey = cluster.add_task(hc.survey_task(cluster._plan(SMALL % name), analyzer=key))
    cluster.start().answer([{"dark": True}] * 9, survey)
    cluster.send({"a": 12}, cluster.frequency)
    cluster.advance(864)
    home, task = get(cluster), cluster.frequency.name
    assert "<title>one" in home and "?survey=two" in home and f"?task={task}" in home
    page = get(cluster, survey="two")
    assert 'id="reports">9<' in page and "?survey=two&metric=dark" in page
    for query in {"task": task}, {"item": "a"}:
        assert "12 reports" in get(cluster, **query)
    assert get(cluster, "/top.csv").count(',12,""\n') == 3


def test_a_range_with_two_versions_shows_the_metrics_of_both(make_cluster):
    def version(values, edges, own):
        return SMALL % "app" + (
            f'[metrics.os]\ntype = "choice"\nvalues = {values}\n'
            f'[metrics.ms]\ntype = "number"\nedges = {edges}\nby = "os"\n'
            f'[metrics.{own}]\ntype = "text"\n'
        )

    cluster = make_cluster(survey=version(["a"], [0, 5, 10], "dropped")).start()
    rows = [{"os": "b", "ms": 3, "dropped": "x"}] * 100
    cluster.answer(rows)
    cluster.advance()
    cluster.next_version(version(["a", "b"], [0, 2, 4, 20], "added"))
    assert "No user answered it in this range" in get(cluster.start(), metric="added")
    cluster.answer([{"os": "b", "ms": 3}] * 100)
    cluster.advance()
    page = get(cluster)
    assert all(f"?metric={name}" in page for name in ("added", "dropped"))
    assert 'viewBox="0 0 3 100"' in page
    assert "edges differ" in get(cluster, metric="ms")
    assert get(cluster, metric="os", item="b").count("<circle") == 1
    assert get(cluster, metric="dropped", item="x").count("<circle") == 1


def test_a_mean_is_not_cut_to_the_narrower_edges_of_a_later_version(make_cluster):
    metrics = SMALL % "app" + '[metrics.ms]\ntype = "number"\nedges = [0, LAST]'
    cluster = make_cluster(survey=metrics.replace("LAST", "1000")).start("analyzer")
    today = cluster["analyzer"].window
    store(cluster["analyzer"], cluster.survey, today - 2, [{"ms": 1000}] * 900)
    cluster.next_version(metrics.replace("LAST", "100"))
    store(cluster.start("analyzer")["analyzer"], cluster.survey, today - 1, [{"ms": 0}] * 900)
    shown = re.search(r"Average</span>\s*<span><b>([\d.]+)<", get(cluster))
    assert 400 < float(shown[1]) < 600


def test_values_past_the_edges_read_as_open_on_every_page_and_download(make_cluster):
    cluster = make_cluster(
        survey=SMALL % "app" + '[metrics.ms]\ntype = "number"\nedges = [0, 100, 400]\nby = "dark"'
    ).start("analyzer")
    today = cluster["analyzer"].window
    for ago, values in (2, [50]), (1, [350, 5000, 5000]):
        rows = [{"dark": True, "ms": ms} for ms in values] * 900
        store(cluster["analyzer"], cluster.survey, today - ago, rows)
    last = {"from": today - 1, "to": today - 1}
    found = cluster.read("/v1/metrics/ms", compare=1, **last)
    assert found["mean"]["high"] is found["mean"]["change"]["high"] is None
    assert_described(found, METRIC)
    for page in get(cluster, **last), get(cluster, metric="ms", **last):
        assert re.search(r"<b>at least 3\d\d(\.\d)?</b> <span class=.change rising", page)
        assert "<b>over 400</b>" in page and "400 or more" in page and "None" not in page
    for line in "mean", "p99":
        assert "runs off the chart" in get(cluster, metric="ms", show=line)
    for path in "/metrics.csv", "/trend.csv":
        rows = csv.DictReader(get(cluster, path, metric="ms", **last).splitlines())
        mean = next(row for row in rows if row["kind"] == "mean")
        assert (float(mean["low"]) > 300, mean["high"]) == (True, "")


def test_the_single_tasks_page_opens_with_no_frequency_task(make_cluster):
    cluster = make_cluster(single_tasks=False).start("analyzer")
    assert "Nothing has been counted yet" in get(cluster, task="")
    assert len(get(cluster, "/trend.csv", item="x").splitlines()) == 1


def test_of_many_groups_the_largest_are_shown_and_any_can_be_chosen(make_cluster):
    names = [f"g{at}" for at in range(120)]
    metrics = SMALL % "app" + (
        f'[metrics.os]\ntype = "choice"\nvalues = {names}\n'
        '[metrics.ms]\ntype = "number"\nedges = [0, 100, 400]\nby = "os"\n'
    )
    cluster = make_cluster(survey=metrics).start("analyzer")
    users = [{"os": names[at % 120 if at % 2 else 7], "ms": 50} for at in range(6000)]
    store(cluster["analyzer"], cluster.survey, cluster["analyzer"].window - 1, users)
    page = get(cluster, metric="ms")
    assert "largest of 120 groups" in page and 1 <= page.count('"card group"') <= 20
    assert page.count("<option") >= 120
    assert re.search(r'id="found">\s*<li>.*?>g118<', get(cluster, metric="ms", group="g118"))
    table = csv.DictReader(get(cluster, "/trend.csv", metric="ms").splitlines())
    assert {row["group"] for row in table} >= set(names)
