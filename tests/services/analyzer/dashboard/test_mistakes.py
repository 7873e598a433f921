"""What a person sees of a refusal, and of signing in."""

import html
import re

import httpx
import pytest
from deployments import Live, problem
from programs import chromium

BROWSER = {"Accept": "text/html,*/*;q=0.8"}


def ask(cluster, path, method="GET", headers=BROWSER):
    token = cluster.secret("analyzer/read.token")
    return cluster.request("analyzer", method, path, token, headers=dict(headers))


def links(answer, at=None):
    found = re.findall(r'href="([^"]*)"', answer.text)
    return [httpx.URL(at or answer.url).join(html.unescape(link)) for link in found]


@pytest.mark.parametrize(
    ("method", "path", "status", "typed"),
    [
        ("GET", "/overveiw", 404, "not-found"),
        ("GET", "/a/b%2Fc/d/?e=/f/g", 404, "not-found"),
        ("GET", "/sign-out", 405, "method-not-allowed"),
        ("POST", "/style.css", 405, "method-not-allowed"),
        ("GET", "/metrics.csv?from=never", 400, "bad-request"),
        ("GET", "/trend.csv?metric=<b>none&from=never", 400, "bad-request"),
        ("GET", "/metrics.csv?survey=none&from=never", 400, "bad-request"),
        ("GET", "/top.csv?task=none", 400, "bad-request"),
    ],
)
def test_a_browser_gets_a_page_whose_links_work_and_a_program_a_type(
    cluster, method, path, status, typed
):
    page = ask(cluster, path, method)
    assert (page.status_code, page.headers["content-type"][:9]) == (status, "text/html")
    assert "default-src 'none'" in page.headers["content-security-policy"]
    assert "<b>" not in page.text and ("allow" in page.headers) == (status == 405)
    assert [ask(cluster, x.raw_path.decode()).status_code for x in links(page)] == [200] * 3
    under_prefix = links(page, f"http://proxy/tools/counts{path}")
    assert {x.path.rpartition("/")[0] for x in under_prefix} == {"/tools/counts"}
    assert problem(ask(cluster, path, method, {})) == typed


def test_the_api_keeps_its_typed_problems_in_a_browser(cluster):
    assert problem(ask(cluster, "/v1/metrcs")) == "not-found"
    assert problem(ask(cluster, "/v1/metrics?from=never")) == "bad-request"


def test_a_failure_tells_nothing_of_its_cause_and_promises_no_results(cluster, monkeypatch):
    monkeypatch.setattr(cluster["analyzer"].surveys, "document", lambda *_, **__: {}["secret"])
    page = ask(cluster, "/")
    assert page.status_code == 500 and "went wrong on the server" in page.text
    assert "secret" not in page.text and re.findall(">([^<]+)</a>", page.text) == ["Try again"]


@pytest.fixture(scope="module")
def two(tmp_path_factory):
    both = []
    try:
        for _ in range(2):
            both.append(Live(tmp_path_factory.mktemp("live") / "d", window=86_400))
            both[-1].start("analyzer")
        with chromium() as browser:
            yield browser, *both
    finally:
        for live in both:
            live.shut_down()


def sign_in(page, token):
    page.get_by_label("Read token").fill(token)
    with page.expect_navigation():
        page.keyboard.press("Enter")


def signed_in(page):
    return page.get_by_role("button", name="Sign out").count() == 1


def test_two_dashboards_on_one_host_keep_their_own_sessions(two):
    browser, *both = two
    page = browser.new_page()
    for live in both:
        page.goto(live.url("analyzer") + "/sign-in")
        sign_in(page, live.secret("analyzer/read.token"))
    page.get_by_role("button", name="Sign out").click()
    page.get_by_label("Read token").wait_for()
    page.goto(both[0].url("analyzer") + "/sign-in")
    assert signed_in(page) and page.url == both[0].url("analyzer") + "/"


def test_going_back_past_a_wrong_token_gives_no_error(two):
    browser, live, _ = two
    page = browser.new_page()
    page.goto(asked := live.url("analyzer") + "/?days=7")
    sign_in(page, "wrong")
    assert page.get_by_role("alert").inner_text() == "That is not the read token."
    sign_in(page, live.secret("analyzer/read.token"))
    assert page.url == asked and signed_in(page)
    for _ in range(2):
        page.go_back()
        assert page.url == asked and signed_in(page)


def test_a_link_to_a_file_downloads_it_after_signing_in_and_leaves_the_form(two):
    browser, live, _ = two
    page = browser.new_page()
    page.goto(asked := live.url("analyzer") + "/metrics.csv?days=7&survey=app")
    with page.expect_download() as download:
        sign_in(page, live.secret("analyzer/read.token"))
    assert download.value.url == asked and page.get_by_label("Read token").count() == 0
    with page.expect_navigation():
        page.get_by_role("link", name="Go to the results").click()
    assert signed_in(page)


@pytest.mark.parametrize(
    ("path", "words"),
    [
        ("/a/b/c", "no page"),
        ("/?item=" + "x" * 65_400, "too long"),
        ("/a/b?item=" + "x" * 1_500_000, "too long"),
    ],
    ids=["deep", "long", "still being sent"],
)
def test_a_bad_address_gets_a_styled_page_that_leads_back(two, path, words):
    browser, live, _ = two
    page = browser.new_page()
    page.goto(live.url("analyzer") + path)
    assert words in page.get_by_role("heading").inner_text()
    assert page.evaluate("document.styleSheets[0].cssRules.length") > 10
    with page.expect_navigation():
        page.get_by_role("link", name="Back to the results").click()
    assert page.url == live.url("analyzer") + "/"
