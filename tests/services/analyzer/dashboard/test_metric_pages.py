"""A metric's page in a browser, over twenty days in which it shifted and was redefined."""

import csv
import re
import time
from pathlib import Path

import pytest
from dashboards import date, get
from deployments import Cluster, Live
from histories import discover, store
from programs import chromium

DAY = 86_400
UNIT, KIND = "=<u>ms", "<i>save"
LONG = "A very long error message, which devices cut short"
METRICS = f"""
name = "app"
clients = 3000
epsilon = 14
min_batch = 5
[metrics.os]
type = "choice"
values = SYSTEMS
[metrics.ms]
type = "number"
edges = EDGES
unit = "{UNIT}"
by = "os"
[metrics.action]
type = "event"
values = ["open", "{KIND}"]
max = 4
edges = [0, 100, 200]
unit = "ms"
[metrics.error]
type = "text"
discover = true
max_bytes = 24
[discovery]
window = "7d"
epsilon = 1
"""
JARGON = r"(?i)\b(windows?|clients?|batch(es)?|turns?|quantiles?|hashed)\b"


def version(systems, edges):
    return METRICS.replace("SYSTEMS", str(systems)).replace("EDGES", str(edges))


def rows(ago):
    """Linux slows down ten days ago, and in the last five days it overtakes the Mac."""
    systems = ["linux", "linux", "mac"] if ago <= 5 else ["linux", "mac", "mac"]
    return [
        {
            "os": (system := systems[at % 3]),
            "ms": 9000 if at % 20 == 0 else 350 if system == "linux" and ago <= 10 else 50,
            "action": KIND if at % 2 else "open",
            "action.amount": 50 + at % 2 * 100,
            "error": ["Disk full", "Disk full", LONG, f"rare {at}", f"rare {at}"][at % 5],
        }
        for at in range(3000)
    ]


@pytest.fixture(scope="module")
def live(tmp_path_factory):
    """All but the first two days have a version with another system and another edge."""
    first = version(["linux", "mac"], [0, 100, 200, 400])
    live = Live(tmp_path_factory.mktemp("metric") / "d", survey=first)
    past = Cluster.over(live.folder)
    live.today = int(time.time() // DAY)
    past.now = live.today * DAY
    past.start("analyzer")
    for ago in range(20, 0, -1):
        if ago == 18:
            past.next_version(version(["bsd", "linux", "mac"], [0, 100, 200, 300, 400]))
            past.start("analyzer")
        store(past["analyzer"], past.survey, live.today - ago, rows(ago))
    live.week = past.discovery.calendar.window_at((live.today - 14) * DAY)
    discover(past["analyzer"], past.discovery, live.week, ["Disk full", LONG[:24]], "error")
    live.week_begins = past.discovery.calendar.start_of(live.week) // DAY
    past.shut_down()
    yield live.start("analyzer")
    live.shut_down()


@pytest.fixture(scope="module")
def tab(live):
    with chromium() as browser:
        page = browser.new_page()
        page.goto(f"{live.url('analyzer')}/?metric=os")
        page.get_by_label("Read token").fill(live.secret("analyzer/read.token"))
        follow(page.get_by_role("button", name="Sign in"))
        yield page


@pytest.fixture
def visit(live, tab):
    def visit(query):
        tab.goto(f"{live.url('analyzer')}/?{query}")
        return tab

    return visit


def follow(link):
    with link.page.expect_navigation():
        link.click()


def look_up(page, text):
    page.get_by_label("Any item").fill(text)
    with page.expect_navigation():
        page.keyboard.press("Enter")


def download(page, name):
    with page.expect_download() as started:
        page.get_by_role("link", name=name).click()
    text = Path(started.value.path()).read_text("utf-8-sig")
    return started.value.suggested_filename, list(csv.DictReader(text.splitlines()))


def test_a_shift_is_told_with_its_date_and_group_and_leads_to_its_trend(visit, live):
    page = visit("metric=ms&days=30")
    shift = page.locator("#shifts li", has_text="where os is linux").first
    assert "The average rose" in shift.inner_text()
    assert f"around {date(live.today - 10)}" in shift.inner_text()
    follow(shift.get_by_role("link", name="Show"))
    legend = page.locator("#found li").all_inner_texts()
    assert legend[0].startswith("linux") and legend[1].startswith("All users")
    assert page.locator("#trend .chart .step").count() >= 1
    assert page.locator("#trend .chart .date").count() >= 4


def test_a_metric_that_was_redefined_within_the_range_has_one_trend_and_says_so(visit):
    page = visit("metric=ms&days=30")
    assert "differ" in page.locator("#notes").inner_text()
    assert page.locator("#trend circle").count() == 20
    assert f"300 to 400 {UNIT}" in page.locator("#values").inner_text()


def test_an_average_has_its_unit_and_what_it_was_before(visit):
    page = visit("metric=ms&days=7")
    assert re.fullmatch(rf"before: .*\d {UNIT}", page.locator("#quantiles .was").first.inner_text())


def test_the_shares_past_the_edges_have_their_trends(visit):
    page = visit("metric=ms&days=7")
    follow(page.get_by_role("link", name=f"Over 400 {UNIT}"))
    assert page.locator("#trend circle").count() == 7
    assert float(page.locator("#found b").inner_text()[:-1]) == pytest.approx(5, abs=2)
    assert visit("metric=ms&days=7&show=below").locator("#trend circle").count() == 7


def test_every_group_has_its_trend_in_the_page_and_the_download(visit, live):
    page = visit("metric=ms&days=7")
    assert page.locator("#groups .legend li").all_inner_texts()[:2] == ["linux", "mac"]
    name, table = download(page, "Download trend")
    first, last = date(live.today - 7), date(live.today - 1)
    assert name == f"hushcount-app-ms-trend-{first}-to-{last}.csv"
    means = {(x["group"], x["end"]): x for x in table if x["kind"] == "mean"}
    assert float(means["linux", last]["estimate"]) > 300 > float(means["mac", last]["estimate"])
    assert means["mac", first]["unit"] == f"'{UNIT}"
    assert {(x["start"], x["end"]) for x in download(page, "Download CSV")[1]} == {(first, last)}
    page.get_by_label("Any group").select_option("mac")
    follow(page.get_by_role("button", name="Draw"))
    assert page.locator("#found li").first.inner_text().startswith("mac")
    assert {x["group"] for x in download(page, "Download trend")[1]} == {"", "mac"}
    assert "Did you mean “linux”?" in get(live, status=400, metric="ms", group="Linux")
    before_bsd = {"from": live.today - 20, "to": live.today - 19}
    assert "has no results in this range" in get(live, metric="ms", group="bsd", **before_bsd)


def test_an_event_has_its_card_and_each_kind_its_trend(visit):
    card = visit("days=7").locator(".metric", has_text="Times per user each day")
    assert float(card.locator(".headline b").first.inner_text()) == pytest.approx(1, abs=0.2)
    page = visit("metric=action&days=7")
    assert page.locator("#trend .chart").count() == page.locator("#kinds .chart").count() == 2
    follow(page.locator(".kinds tr", has_text=KIND).get_by_role("link").last)
    assert page.locator("#found bdi").inner_text() == KIND
    amount, unit = page.locator("#found b").inner_text().split()
    assert (float(amount), unit) == (pytest.approx(150, abs=15), "ms")
    table = download(page, "Download trend")[1]
    assert sum((x["kind"], x["value"]) == ("kind_mean", KIND) for x in table) == 7


def test_a_card_and_its_page_have_the_same_marks(visit, live):
    dates = f"from={date(live.today - 10)}&to={date(live.today - 4)}"
    card = visit(dates).locator(".metric.number").locator(".headline .change").all_inner_texts()
    page = visit(f"metric=ms&{dates}")
    assert card and page.locator("#quantiles .headline .change").all_inner_texts() == card


def test_a_value_keeps_its_colour_when_its_rank_changes(visit, live):
    def colours(first, last):
        page = visit(f"metric=os&from={date(live.today - first)}&to={date(live.today - last)}")
        script = (
            "all => all.map(x => [x.innerText, getComputedStyle(x.querySelector('line')).stroke])"
        )
        return page.locator("#found li").evaluate_all(script)[:2]

    early, late = colours(15, 10), colours(3, 1)
    assert early == late[::-1] and early[0][0] == "mac" and early[0][1] != early[1][1]


def test_a_look_up_is_no_top_item_and_a_near_miss_gets_a_suggestion(visit):
    page = visit("metric=error&days=7")
    look_up(page, "disk ful")
    assert page.get_by_label("Any item").input_value() == "disk ful"
    assert "disk ful" not in page.locator("#values").inner_text()
    assert page.locator("#unseen").is_visible() and page.locator("#trend b").count() == 0
    assert page.locator("#trend .chart").count() == 0
    assert "not among the top items" in download(page, "Download CSV")[1][2]["notes"]
    follow(page.locator("#suggestions a"))
    assert float(page.locator("#found b").inner_text()[:-1]) == pytest.approx(40, abs=5)
    rest = re.search(r"about ([\d.]+)%", page.locator(".remainder").inner_text())
    assert float(rest[1]) == pytest.approx(40, abs=6)


def test_cut_text_has_a_sign_and_first_seen_is_a_period(visit, live):
    page = visit("metric=error&days=30")
    assert page.locator("#values tr:has(.cut) bdi").all_inner_texts() == [LONG[:24]]
    first, last = date(live.week_begins), date(live.week_begins + 6)
    assert page.locator("#discovered td").all_inner_texts() == [f"{first} to {last}"] * 2
    row = download(page, "Download all")[1][0]
    assert (row["first_seen"], row["first_seen_end"]) == (first, last)
    look_up(page, LONG)
    assert page.locator("#cut").is_visible()
    assert float(page.locator("#found b").inner_text()[:-1]) == pytest.approx(20, abs=5)


@pytest.mark.parametrize("metric", ["os", "ms", "action", "error"])
def test_the_words_are_plain_and_stay_text_and_fit_a_phone(visit, metric):
    page = visit(f"metric={metric}&days=7")
    assert re.findall(JARGON, " ".join(page.locator("main section").all_text_contents())) == []
    assert page.locator("main u, main i").count() == 0
    page.set_viewport_size({"width": 320, "height": 600})
    assert page.evaluate("document.documentElement.scrollWidth") == 320
    beyond = "all => all.filter(x => x.offsetWidth > x.parentNode.clientWidth + 1).length"
    assert page.locator(":not(.scroll) > table").evaluate_all(beyond) == 0
    page.set_viewport_size({"width": 1200, "height": 800})
