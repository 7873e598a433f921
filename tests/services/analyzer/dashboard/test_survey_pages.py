import csv
import json
import re
import time
from pathlib import Path

import pytest
from dashboards import date, get
from deployments import Cluster, Live
from programs import chromium

DAY = 86_400
NAME = '=<img src=x>"/../a&b?#é'
VALUE = "</svg><script>document.title='x'</script>"
ERROR = '@SUM(1)"><b id=x>\u202e' + "w" * 40
METRICS = f"""
name = "app"
clients = 300
epsilon = 12
min_batch = 5
[metrics.dark]
type = "boolean"
[metrics.{json.dumps(NAME)}]
type = "choice"
values = [{json.dumps(VALUE)}, "-1", ""]
description = "<i>Which</i> {{{{ 7 * 7 }}}}"
[metrics.ms]
type = "number"
edges = [0, 100, 200, 400]
by = "dark"
[metrics.plugins]
type = "set"
values = ["git", "vim"]
[metrics.error]
type = "text"
discover = true
[discovery]
window = "1d"
epsilon = 1
"""


def rows(late):
    return [
        {
            "dark": at % 2 == 0,
            NAME: [VALUE, "", "unlisted", None][at // 2 % 4],
            "ms": 350 if late else 50,
            "plugins": ["git"],
            "error": ERROR if late else "old",
        }
        for at in range(200)
    ]


@pytest.fixture(scope="module")
def live(tmp_path_factory):
    """A real analyzer with batches of 10, 9, 4, 3 and 1 days ago. Things changed after two."""
    live = Live(tmp_path_factory.mktemp("dashboard") / "d", survey=METRICS)
    past = Cluster.over(live.folder)
    live.today = int(time.time() // DAY)
    past.now = (live.today - 10) * DAY
    past.start()
    for ago in range(10, 0, -1):
        if ago in (10, 9, 4, 3, 1):
            past.answer(rows(late=ago < 9))
        past.advance()
    for item, ago in ("old", 10), (ERROR, 3):
        found = item, past.discovery.name, live.today - ago, "error"
        past["analyzer"].db.rows("INSERT INTO discovered VALUES (?, ?, ?, ?)", *found)
    past.shut_down()
    yield live.start("analyzer")
    live.shut_down()


@pytest.fixture(scope="module")
def browser():
    with chromium() as browser:
        yield browser


@pytest.fixture
def page(live, browser):
    page, errors = browser.new_page(), []
    page.on("console", lambda message: errors.append(message.text))
    page.on("request", lambda x: x.url.startswith(live.url("analyzer")) or errors.append(x))
    page.goto(live.url("analyzer") + "/?days=7#metrics")
    page.get_by_label("Read token").fill(live.secret("analyzer/read.token"))
    with page.expect_navigation():
        page.keyboard.press("Enter")
    yield page
    page.close()
    assert errors == []


def card(page, name):
    return page.locator(".metric", has=page.get_by_role("heading", name=name, exact=True))


def follow(page, name):
    with page.expect_navigation():
        page.get_by_role("link", name=name, exact=True).last.click()


def download(page, name):
    with page.expect_download() as started:
        page.get_by_role("link", name=name).click()
    assert re.fullmatch(r"hushcount-[\w-]+\.csv", started.value.suggested_filename, re.ASCII)
    return list(csv.DictReader(Path(started.value.path()).read_text("utf-8-sig").splitlines()))


def test_the_overview_draws_every_metric_and_marks_what_changed(page):
    assert page.url.endswith("/?days=7#metrics")
    names = ["dark", NAME, "ms", "plugins", "error"]
    assert page.locator(".metric h2").all_inner_texts() == names
    assert page.locator("#reports").inner_text() == "600"
    assert {"ms", "error"} <= set(page.locator("#changed li > a").all_inner_texts())
    assert card(page, "ms").locator(".histogram").is_visible()
    headline = card(page, "ms").locator(".headline b").first.inner_text()
    assert 300 < int(headline.split()[-1]) <= 400
    assert card(page, "ms").locator(".change.rising").first.is_visible()
    assert card(page, "dark").locator(".track").is_visible()
    assert card(page, NAME).locator(".rest bdi").all_inner_texts() == ["Other", "Not set"]
    assert card(page, "error").locator("tr:has(.new) bdi").inner_text().startswith("@SUM")
    assert "an average over the range" in page.locator("#reading").inner_text()


def test_hostile_names_and_values_stay_text_and_every_page_fits_a_phone(page):
    page.set_viewport_size({"width": 320, "height": 600})
    links = page.locator(".metric h2 a").evaluate_all("all => all.map(x => x.href)")
    for address in page.url, *links:
        page.goto(address)
        assert page.locator("script, img, i, #x, [style]").count() == 0
        assert page.locator("svg:not(svg svg, [aria-hidden], [aria-label])").count() == 0
        assert page.locator("h1").count() == 1 and "\u202e" not in page.content()
        assert page.evaluate("document.documentElement.scrollWidth") == 320
    page.goto(links[1])
    assert page.title() == f"{NAME} · app · hushcount"
    assert page.locator("#description").inner_text() == "<i>Which</i> {{ 7 * 7 }}"
    for label in VALUE, "(empty)", "Other":
        follow(page, label)
        assert page.locator("#found li").first.inner_text().startswith(label)
    table = download(page, "Download CSV")
    assert {row["metric"] for row in table} == {f"'{NAME}"}
    assert [row["value"] for row in table] == [VALUE, "'-1", "", "other", "unset"]


def test_a_numbers_page_has_its_trend_quantiles_and_groups(page, live):
    follow(page, "ms")
    drawn = [page.locator(f"#trend .chart {part}").count() for part in ("circle", ".path", ".gap")]
    assert drawn == [3, 1, 1]
    assert page.locator("#quantiles tbody tr").count() == 7
    assert page.locator(".group h3").all_inner_texts()[:2] == ["false", "true"]
    follow(page, "30 days")
    assert page.locator("#trend circle").count() == 5
    table = download(page, "Download trend")
    means = [row for row in table if (row["kind"], row["group"]) == ("mean", "")]
    assert [row["start"][:10] for row in means] == [date(live.today - x) for x in (10, 9, 4, 3, 1)]
    assert [float(row["estimate"]) > 200 for row in means] == [False, False, True, True, True]
    follow(page, "90th")
    assert page.locator("#found li").first.inner_text().startswith("90th percentile")


def test_text_is_looked_up_and_its_new_items_are_marked(page):
    follow(page, "error")
    assert page.locator("#discovered tr:has(.new)").count() == 1
    assert [row["item"][:5] for row in download(page, "Download all")] == ["'@SUM", "old"]
    page.get_by_label("Any item").fill("never <sent>")
    with page.expect_navigation():
        page.keyboard.press("Enter")
    assert page.locator("#found bdi").inner_text() == "never <sent>"
    assert "days=7" in page.url and page.locator("#unseen").is_visible()


def test_any_two_dates_and_their_download_agree_with_the_api(page, live):
    first, last = date(live.today - 3), date(live.today - 1)
    page.get_by_label("From", exact=True).fill(first)
    page.get_by_label("To", exact=True).fill(last)
    with page.expect_navigation():
        page.get_by_role("button", name="Show").click()
    before = f"{date(live.today - 6)} to {date(live.today - 4)}"
    assert page.locator("#range").inner_text() == f"{first} to {last} UTC, compared with {before}."
    [mean] = [x for x in download(page, "Download CSV") if (x["kind"], x["group"]) == ("mean", "")]
    told = live.read("/v1/metrics/ms", **{"from": first, "to": last})["mean"]["estimate"]
    assert float(mean["estimate"]) == pytest.approx(told)
    assert float(mean["before"]) + float(mean["change"]) == pytest.approx(told)


@pytest.mark.parametrize(
    "query",
    [
        {"from": "0001-01-01", "to": "9999-12-31"},
        {"to": "0"},
        {"from": "", "to": ""},
        {"metric": "dark", "item": "maybe"},
        {"metric": "ms", "show": "values"},
        {"metric": "error", "item": "", "days": "all"},
    ],
)
def test_an_odd_address_still_gets_its_page(live, query):
    assert 'id="range"' in get(live, **query)


def test_a_long_item_is_looked_up_as_the_clients_cut_it(live):
    html = get(live, metric="error", item="x" * 5000)
    assert 'id="cut"' in html and 'id="found"' in html
