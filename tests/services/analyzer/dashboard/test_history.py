"""A single task's page tells the truth about other, gaps, empty items and what is not kept."""

import csv
import html
import re

import pytest
from deployments import single_tasks
from histories import pass_days
from jinja2 import UndefinedError

from hushcount.device.protocol.task import Calendar
from hushcount.services.analyzer.dashboard import charts, figures
from hushcount.services.analyzer.dashboard.axes import Axis
from hushcount.services.analyzer.dashboard.rendering import TEMPLATES

pytestmark = single_tasks


def get(cluster, address="./"):
    token = cluster.secret("analyzer/read.token")
    answer = cluster.request("analyzer", "GET", "/" + address.removeprefix("./"), token)
    assert answer.status_code == 200, answer.text
    return answer.text.removeprefix("\ufeff")


def href(page, label):
    return html.unescape(
        re.search(rf'href="([^"#]*)[^>]*>(<bdi[^>]*>)?{re.escape(label)}', page)[1]
    )


def count(cluster, *windows):
    for counts in windows:
        cluster.send(counts, cluster.frequency)
        cluster.advance()


@pytest.mark.parametrize("key", ["clear", "items", "values", "keys", "get", "copy", "update"])
def test_a_template_never_takes_a_dictionarys_method_for_a_key(key):
    for source in f"{{{{ row.{key} }}}}", f"{{{{ row['{key}'] }}}}":
        assert TEMPLATES.from_string(source).render(row={key: 7}) == "7"
        with pytest.raises(UndefinedError):
            TEMPLATES.from_string(source).render(row={})


def test_other_is_shown_and_downloaded(make_cluster):
    cluster = make_cluster(domain=["a", "other"], epsilon=12).start()
    count(cluster, {"a": 10, "other": 20, "unlisted": 40})
    shown = re.search(r'id="other".*?<b>(\d+)</b>', get(cluster), re.S)[1]
    rows = {
        x["item"]: float(x["estimate"]) for x in csv.DictReader(get(cluster, "top.csv").split())
    }
    assert int(shown) == pytest.approx(40, abs=4)
    assert rows == pytest.approx({"a": 10, "other": 20, "(other)": 40}, abs=4)
    assert re.search(rf'id="found"[^>]*>Other.*?<b>{shown}<', get(cluster, "?show=other"), re.S)


def test_a_trend_has_hollow_points_and_no_solid_line_across_a_gap(make_cluster):
    cluster = make_cluster(domain=["a", "b"], epsilon=20).start()
    count(cluster, {"a": 20}, {"a": 20}, {}, {"b": 20})
    page = get(cluster, "?item=a")
    assert re.findall(r'<circle class="(\w+)"', page) == ["clear", "clear", "unclear"]
    assert sorted(re.findall(r'line class="(path|gap)"', page)) == ["gap", "path"]


def test_the_empty_items_links_are_its_own(make_cluster):
    cluster = make_cluster(epsilon=12, subset_size=1)
    cluster.configure("analyzer", watch=["", "top"])
    count(cluster.start(), {"top": 40, "": 15})
    page = get(cluster, href(get(cluster), "(empty)"))
    assert re.search(r'id="found"[^>]*><bdi[^>]*>\(empty\)', page)
    [row] = csv.DictReader(get(cluster, href(page, "Download trend")).splitlines())
    assert (row["item"], float(row["estimate"])) == ("", pytest.approx(15, abs=12))
    assert '<bdi class="item">top</bdi>' in get(cluster)
    assert '<bdi class="item spaced">top </bdi>' in get(cluster, "?item=top+")
    assert len(get(cluster, href(page, "Download list")).splitlines()) == 3


def test_a_window_with_no_result_says_why_and_leads_on(make_cluster):
    cluster = make_cluster(domain=["a", "b"], window=86_400)
    cluster.configure("analyzer", retention_days=4)
    first = cluster.start()["analyzer"].window
    count(cluster, {"a": 11}, {}, {"a": 12})
    page = get(cluster, "?window=7")
    assert "before the first result" in page and "Nothing has been counted" not in page
    assert "11 reports" in get(cluster, href(page, "the oldest"))
    assert "12 reports" in get(cluster, href(page, "the latest"))
    assert "has no results" in get(cluster, f"?window={first + 1}")
    pass_days(cluster, 3)
    page = get(cluster, f"?window={first}")
    assert "no longer kept" in page and "12 reports" in get(cluster, href(page, "the oldest"))
    pass_days(cluster, 3)
    assert "No results are kept" in get(cluster)


@pytest.mark.parametrize(
    ("entry", "written"),
    [
        ({"share": 0.41234, "low": 0.35, "high": 0.47}, "41%"),
        ({"share": 0.41234, "low": 0.4, "high": 0.42}, "41.2%"),
        ({"share": -0.01, "low": -0.02, "high": 0.01}, "0.0%"),
        ({"estimate": 1234.56, "low": 1200, "high": 1260}, "1,235"),
        ({"estimate": -0.012345, "low": -0.013, "high": -0.012}, "-0.0123"),
        ({"estimate": 2e30, "low": 1e30, "high": 3e30}, "2e+30"),
    ],
)
def test_a_figure_has_the_digits_that_its_interval_allows(entry, written):
    assert figures.figure(entry | {"edges": (-1e99, 1e99)}) == written


def share(value, error):
    return {"share": value, "std_error": error, "low": value - 2 * error, "high": value + 2 * error}


def mean(value, low, high, edges=(0, 1600)):
    return {"estimate": value, "std_error": 6, "low": low, "high": high, "edges": edges}


def quantile(value, low, high):
    return {"q": 0.5, "estimate": value, "low": low, "high": high, "edges": (0.25, 1600)}


@pytest.mark.parametrize(
    ("entry", "written", "interval"),
    [
        (share(-0.02, 0.0075), "0.0%", "0.0% to 1.5%"),
        (share(1.02, 0.0075), "100.0%", "98.5% to 100.0%"),
        (share(0.5, 1e-6), "50.00000%", "49.99980% to 50.00020%"),
        (mean(-233, -245, -221), "0", "0 to 12"),
        (mean(1700, 1688, 1712), "1,600", "1,588 to 1,600"),
        (mean(3, -9, 15, (0.4, 14.6)), "3", "0.4 to 14.6"),
        (mean(809.2, 797.1, None), "at least 809", "797 or more"),
        (mean(809.2, None, 821.3), "at most 809", "821 or less"),
        (mean(809.2, None, None), "809 as far as it is measured", "could be less or more"),
        (quantile(1500, 800, None), "over 800", "800 or more"),
        (quantile(0.25, None, 0.25), "under 0.25", "0.25 or less"),
        (quantile(40, 0.25, 100), "40", "0.25 to 100"),
        (quantile(40, None, None), "not known", "could be less or more"),
    ],
)
def test_no_figure_is_impossible_and_no_interval_loses_its_width(entry, written, interval):
    assert (figures.figure(entry), figures.interval(entry)) == (written, interval)


@pytest.mark.parametrize(
    ("entry", "change", "written"),
    [
        (mean(809, 797, None), (120.2, 100, None), "at least 120"),
        (mean(809, 797, 821), (-120.2, None, -100), "at least 120"),
        (mean(809, 797, None), (120.2, None, None), "120 as far as it is measured"),
        (share(1.02, 0.01), (1.04, 1, 1.08), "100 pts"),
    ],
)
def test_the_size_of_a_change_is_possible_and_may_be_open(entry, change, written):
    change = dict(zip(("estimate", "low", "high"), change, strict=True)) | {"std_error": 10}
    assert figures.difference(entry | {"change": change}) == written


def test_a_count_stays_within_its_reports_and_its_noise_shows():
    row = {"estimate": -9, "std_error": 1, "low": -11, "high": -7, "reports": 50}
    assert figures.count_limits(row) == (0, 2)
    assert figures.count_limits(row | {"estimate": 60, "low": 58, "high": 62}) == (48, 50)
    assert figures.margin({"estimate": 20, "high": 20.3}) == "1"


def test_an_open_side_is_shaded_to_the_charts_edge():
    entries = mean(809, 797, None), mean(700, 688, 712), mean(600, None, 612)
    points = [charts.Point(at, x, True, "") for at, x in enumerate(entries)]
    chart = charts.trend([charts.Series(points)], Axis(Calendar(60), 0, 2))
    [[above, closed, below]] = chart.strokes[0].runs
    assert chart.has_open and (above.high, below.low) == (0, 100)
    assert 10 < above.y < closed.high < closed.low < below.y < 90


@pytest.mark.parametrize(("low", "high"), [(0, 0), (5, 5), (-9, -1), (1e-20, 3e-20), (-1e99, 1e99)])
def test_a_chart_holds_a_mean_of_any_size(low, high):
    entry = {"estimate": (low + high) / 2, "low": low, "high": high, "edges": (-1e99, 1e99)}
    chart = charts.trend(
        [charts.Series([charts.Point(3, entry, False, "")])], Axis(Calendar(60), 3, 3)
    )
    [[dot]] = chart.strokes[0].runs
    assert 2 <= len(chart.grid) <= 8 and dot.x == 50 and dot.clear
    assert dot.low - dot.high >= (50 if high > low else 0)
