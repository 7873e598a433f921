import csv
import re
import subprocess
import sys
from pathlib import Path

import httpx
import pytest
from deployments import Cluster, Live
from ports import spare_ports
from programs import chromium

from hushcount.lab.survey import example

SCRIPT = "<script>document.title='x'</script>"
ITEMS = {SCRIPT: 260, "=1+1": 180, "👩‍👩‍👧": 110, "\u202eשלום": 70, '"><img src=x>' + "w" * 50: 30}


@pytest.fixture(scope="module")
def live(tmp_path_factory):
    """A real analyzer, with two windows that were counted on a fake clock."""
    live = Live(
        tmp_path_factory.mktemp("dashboard"),
        single_tasks=True,
        window=3600,
        epsilon=8,
        subset_size=1,
    )
    past = Cluster.over(live.folder).start()
    for counts in {"=1+1": 20}, ITEMS:
        past.send(counts)
        past.advance()
    past.shut_down()
    yield live.start("analyzer")
    live.shut_down()


@pytest.fixture
def page(live):
    with chromium() as browser:
        page, errors = browser.new_page(), []
        page.on("console", lambda message: errors.append(message.text))
        page.on("request", lambda x: x.url.startswith(live.url("analyzer")) or errors.append(x))
        page.goto(live.url("analyzer"))
        sign_in(page, live.secret("analyzer/read.token"))
        yield page
        assert [error for error in errors if "401" not in str(error)] == []


def sign_in(page, token):
    page.get_by_label("Read token").fill(token)
    with page.expect_navigation():
        page.keyboard.press("Enter")


def test_signing_in_and_out(page, live):
    [cookie] = page.context.cookies()
    assert cookie["httpOnly"] and live.secret("analyzer/read.token") not in cookie["value"]
    page.get_by_role("button", name="Sign out").click()
    sign_in(page, "wrong")
    assert page.get_by_role("alert").inner_text() == "That is not the read token."
    for path in "/", "/top.csv", "/discovered.csv":
        answer = page.request.get(live.url("analyzer") + path)
        assert "1+1" not in answer.text()
        assert answer.headers["content-security-policy"].startswith("default-src 'none'")


def test_the_list_shows_items_as_inert_text(page):
    shown = [item.replace("\u202e", r"\u202e") for item in ITEMS]
    assert sorted(page.locator("#top bdi").all_inner_texts()) == sorted(shown)
    assert page.locator("#top bdi").first.inner_text() == SCRIPT
    assert page.locator("#top .mark").all_inner_texts().count("new") == 4
    assert page.locator("script, img").count() == 0
    assert page.title() == "Top items · hushcount"
    page.get_by_role("link", name="Earlier").click()
    assert page.locator("#top bdi").all_inner_texts() == ["=1+1"]


def test_look_up_by_keyboard(page):
    for item, clear in (SCRIPT, True), ("nobody has this", None):
        page.goto(page.url.partition("?")[0])
        for key in "Tab", "Enter":
            page.keyboard.press(key)
        page.keyboard.type(item)
        with page.expect_navigation():
            page.keyboard.press("Enter")
        assert page.locator("#found bdi").inner_text() == item
        assert page.locator(".chart circle").count() == 2
        if clear:
            assert abs(int(page.locator("#found b").inner_text()) - 260) < 90


def test_a_near_miss_is_put_right_and_is_not_shown_as_sent(page):
    page.get_by_label("Any item").fill("=1+1 ")
    with page.expect_navigation():
        page.keyboard.press("Enter")
    assert page.locator("#top bdi").count() == len(ITEMS)
    with page.expect_navigation():
        page.locator("#suggestions a").click()
    assert page.locator("#found bdi").inner_text() == "=1+1"
    assert page.locator("#found b").count() == 1 and page.locator(".chart .date").count() > 0


def test_a_very_long_look_up_is_answered_beside_the_form(page, live):
    answer = page.request.get(live.url("analyzer"), params={"item": "long " * 1000})
    assert answer.status == 400
    page.set_content(answer.text().replace("<link", "<meta"))
    assert "too long to look up" in page.locator("#trend").get_by_role("alert").inner_text()
    assert page.get_by_label("Any item").input_value() == "long " * 1000


def test_its_words_are_plain(page):
    shown = " ".join(page.locator("section:not(#health)").all_inner_texts())
    assert re.findall(r"(?i)\b(?:window|client|batch|turn)|ε", shown) == []
    assert "scrambled on the user's device" in shown


def test_the_download(page):
    with page.expect_download() as download:
        page.get_by_role("link", name="Download CSV").click()
    text = Path(download.value.path()).read_text("utf-8-sig")
    assert re.search(r"top-\d{4}-\d\d-\d\d.*-to-", download.value.suggested_filename)
    rows = {row["item"]: row for row in csv.DictReader(text.splitlines())}
    assert {SCRIPT, "'=1+1", "👩‍👩‍👧"} < rows.keys()
    assert float(rows["'=1+1"]["estimate"]) == pytest.approx(180, abs=80)


def test_it_fits_a_phone(page):
    page.set_viewport_size({"width": 320, "height": 600})
    assert page.evaluate("document.documentElement.scrollWidth") == 320


def test_empty_states_and_counts_near_zero(make_cluster):
    cluster = make_cluster(single_tasks=True)
    cluster.configure("analyzer", watch=list("abcdefgh"))
    token = cluster.start().secret("analyzer/read.token")

    def page(path="/"):
        return cluster.request("analyzer", "GET", path, token).text

    assert "Nothing has been counted yet" in page("/?item=x&window=oops")
    assert page("/top.csv").count("\n") == 1
    cluster.send({"x": 30}, cluster.frequency)
    cluster.advance()
    assert "No item yet" in page()
    assert '<span class="quiet">can\'t be told from zero' in page()


def test_the_trial_prints_an_address_that_works(tmp_path):
    command = f"-m hushcount trial --clients 2000 --port {spare_ports()}"
    with subprocess.Popen([sys.executable, *command.split()], stdout=subprocess.PIPE) as trial:
        try:
            url, token = (trial.stdout.readline().split()[-1].decode() for _ in range(2))
            headers = {"Authorization": f"Bearer {token}"}
            page = httpx.get(url, headers=headers, trust_env=False, timeout=60)
            assert example.NEW_ERROR in page.text
        finally:
            trial.terminate()
    assert trial.returncode == 0
