"""A reader's way, in a browser, through two surveys, days with no results and a spent budget."""

import time

import pytest
from dashboards import date
from deployments import Cluster, Live
from histories import check_in, store
from programs import chromium

import hushcount as hc
from hushcount.device.protocol.check_in import CheckIn

DAY = 86_400
METRICS = """
name = "%s"
clients = 300
epsilon = 7
min_batch = 5
[metrics.ms]
type = "number"
edges = [0, 100, 400]
unit = "<i>ms</i>"
"""


@pytest.fixture(scope="module")
def live(tmp_path_factory):
    """The first survey has 1.0 on four days, nothing for ten, and then the slower 1.1 on two."""
    live = Live(tmp_path_factory.mktemp("journeys") / "d", survey=METRICS % "one")
    key = hc.PublicKey.load(live.folder / "analyzer/analyzer.pub")
    two = live.add_task(hc.survey_task(live._plan(METRICS % "two"), analyzer=key))
    past = Cluster.over(live.folder)
    past.now = time.time()
    live.today, analyzer = int(past.now // DAY), past.start("analyzer")["analyzer"]
    for ago in 17, 16, 15, 14, 3, 2:
        release, ms = ("1.0", 50) if ago > 3 else ("1.1", 350)
        store(analyzer, live.survey, live.today - ago, [{"ms": ms}] * 300, release=release)
        check_in(analyzer, live.survey, live.today - ago, 300, CheckIn(release, True, True, 0))
    store(analyzer, two, live.today - 2, [{"ms": 50}] * 77)
    analyzer.remember("cap_reached", True)
    past.shut_down()
    yield live.start("analyzer")
    live.shut_down()


@pytest.fixture(scope="module")
def tab(live):
    with chromium() as browser:
        bearer = {"Authorization": f"Bearer {live.secret('analyzer/read.token')}"}
        yield browser.new_page(extra_http_headers=bearer, viewport={"width": 320, "height": 600})


@pytest.fixture
def page(live, tab):
    tab.goto(live.url("analyzer") + "/?days=30")
    return tab


def press(page, role, name):
    with page.expect_navigation():
        page.get_by_role(role, name=name, exact=True).click()


def choose(page, first, last):
    page.get_by_label("From", exact=True).fill(first)
    page.get_by_label("To", exact=True).fill(last)
    press(page, "button", "Show")


def test_days_with_no_results_are_a_gap_or_a_sentence(page, live):
    assert "results for 6 of 30 days" in page.locator("h2:has(#reports)").inner_text()
    assert page.locator("#users-chart .gap").count() == 2
    choose(page, date(live.today - 12), date(live.today - 6))
    assert page.locator("#empty h2").inner_text() == "No results in this range"
    press(page, "link", "Show them all")
    assert page.locator("#reports").inner_text() == "1,800"


def test_the_filter_and_the_range_follow_the_reader_and_every_page_fits_a_phone(page):
    page.get_by_role("combobox").select_option("1.1")
    press(page, "button", "Show")
    assert page.locator("#reports").inner_text() == "600"
    for name in "Releases", "Retention", "Privacy", "Overview":
        press(page, "link", name)
        assert page.locator(".tabs [aria-current]").inner_text() == name and "days=30" in page.url
        assert page.locator("#release").inner_text().startswith("Release 1.1 had 300 users")
        page.locator("details").evaluate_all("all => all.forEach(x => x.open = true)")
        assert page.evaluate("document.documentElement.scrollWidth") == 320
        assert page.locator("script, i, [style]").count() == 0
    press(page, "link", "See them side by side")
    assert "<i>ms</i>" in page.locator("#changed").inner_text()


def test_a_date_and_a_release_are_chosen_together(page, live):
    page.get_by_role("combobox").select_option("1.1")
    choose(page, date(live.today - 9), date(live.today - 1))
    assert page.locator("#range").inner_text().startswith(date(live.today - 9))
    assert page.locator("#release").inner_text().startswith("Release 1.1")


def test_a_mistake_is_mended_in_the_form_that_made_it(page, live):
    early, late = date(live.today - 17), date(live.today - 14)
    choose(page, late, early)
    assert "Swap the two dates" in page.get_by_role("alert").inner_text()
    assert page.locator("[aria-invalid]").input_value() == late
    choose(page, early, late)
    assert page.get_by_role("alert").count() == 0
    assert page.locator("#reports").inner_text() == "1,200"


def test_the_second_survey_keeps_its_own_pages(page):
    press(page, "link", "two")
    for name in "Releases", "Retention", "Privacy", "Overview":
        press(page, "link", name)
        assert page.title().endswith("two · hushcount")
    assert page.locator("#reports").inner_text() == "77"


def test_a_spent_budget_is_said_plainly(page):
    assert "budget is spent, so collection has stopped" in page.locator("h1 + p").inner_text()
    assert "ε" not in page.locator("main").inner_text()
    press(page, "link", "The figures, and what they mean")
    assert "no new reports are taken" in page.locator("#spent").inner_text()
