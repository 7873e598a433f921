"""JavaScript's Telemetry in Chromium's tabs, and beside Python's at the real services."""

import json
import random

import pytest
from deployments import wait_until
from enrolled import check_three_days
from js.nodejs import EXAMPLE, example_page, node
from playwright.sync_api import expect

import hushcount as hc
from hushcount.device.protocol.check_in import CheckIn
from hushcount.device.report.check_ins import Counted

expect.set_options(timeout=30_000)

METRICS = (EXAMPLE / "metrics.toml").read_text()
OPEN = """async () => {
    const { Telemetry } = await import("./hushcount.min.js");
    const text = async (path) => (await fetch(path)).text();
    window.app = new Telemetry(await text("survey.json"), { url: await text("shuffler") });
    await app.ready();
}"""


def agree(page):
    page.get_by_label("Share").check()
    expect(page.locator("#problem")).to_be_empty()


@pytest.fixture
def undecided(make_live):
    """The example page, and a shuffler whose window outlasts the test."""
    live = make_live(survey=METRICS.replace('"10s"', '"300d"'))
    with example_page(live) as page:
        live.start("shuffler")
        expect(page.get_by_label("Dark theme")).to_be_enabled()
        yield live, page


@pytest.fixture
def site(undecided):
    agree(undecided[1])
    return undecided


def test_a_page_without_consent_sends_and_stores_nothing(undecided):
    live, page = undecided
    requests = []
    page.context.on("request", lambda request: requests.append(request.url))
    stored = "async () => [await indexedDB.databases(), localStorage.length]"

    def use(why):
        expect(page.locator("#problem")).to_contain_text(why)
        for name in "Cause an error", "Send now":
            page.get_by_role("button", name=name).click()
        expect(page.get_by_role("status")).to_contain_text("Sent 0, waiting 0.")
        page.reload()
        expect(page.get_by_label("Share")).to_be_enabled()

    use("has not opted in")
    assert page.evaluate(stored) == [[], 0]
    page.add_init_script("navigator.globalPrivacyControl = true")
    page.reload()
    page.get_by_label("Share").check()
    use("Global Privacy Control")
    assert requests and not [url for url in requests if url.startswith(live.url("shuffler"))]
    other = page.context.new_page()
    other.goto(page.url)
    expect(other.get_by_label("Share")).to_be_checked()
    expect(other.locator("#recorded")).to_have_text("{}")


def test_what_a_closing_tab_records_in_its_own_listeners_is_kept(site):
    _, page = site
    page.get_by_role("button", name="Send now").click()
    expect(page.get_by_role("status")).to_have_text("Sent 2, waiting 0.")
    listen = """(amount) => {
        const add = () => app.add("searches", amount);
        addEventListener("pagehide", add);
        document.addEventListener("visibilitychange", () => document.hidden && add());
    }"""
    tab = page.context.new_page()
    tab.goto(page.url + "shuffler")
    tab.evaluate(listen, 1)
    tab.evaluate(OPEN)
    tab.evaluate(listen, 10)
    with tab.expect_event("close"):
        tab.close(run_before_unload=True)
    page.evaluate(OPEN)
    wait_until(lambda: page.evaluate("app.recorded('searches')") == 22, 30)


def test_tabs_merge_their_adds_and_take_one_turn(site):
    live, page = site
    tabs = [page, page.context.new_page(), page.context.new_page()]
    for tab in tabs:
        if tab is not page:
            tab.goto(page.url)
        tab.evaluate(OPEN)
        total = tab.evaluate("app.add('searches', 2), app.recorded('searches')")
        tab.evaluate("""() => {
            window.go = new BroadcastChannel("go");
            window.flushed = new Promise((done) => (go.onmessage = done)).then(() => app.flush());
        }""")
    assert total == 6
    page.evaluate("new BroadcastChannel('go').postMessage(0)")
    assert [tab.evaluate("flushed")["waiting"] for tab in tabs] == [0, 0, 0]
    spent = page.evaluate("app.spent()")["total"]
    assert (spent["reports"], spent["discoveryReports"]) == (1, 1)
    assert page.evaluate("app.recorded()") == {}
    wait_until(lambda: live.status()["pending"] == 1, 30)


def test_a_page_that_is_left_at_once_keeps_its_adds_and_takes_its_turn(site):
    live, page = site
    page.reload()
    wait_until(lambda: live.status()["pending"] == 1, 30)
    for _ in range(3):
        page.evaluate(OPEN)
        with page.expect_navigation():
            page.evaluate("app.add('searches'), location.reload()")
    expect(page.locator("#recorded")).to_contain_text('"searches": 3')
    assert live.status()["pending"] == 1


def test_the_example_page_records_sends_and_opts_out(site):
    _, page = site
    page.get_by_label("Dark theme").check()
    for name in "Search", "Search", "Save all", "Cause an error":
        page.get_by_role("button", name=name).click()
    expect(page.locator("#recorded")).to_contain_text("could not be saved")
    expect(page.locator("#recorded")).to_contain_text('"searches": 2')
    expect(page.locator("#recorded")).to_contain_text('"save": { "count": 1, "kind": "all"')
    page.get_by_role("button", name="Send now").click()
    expect(page.get_by_role("status")).to_have_text("Sent 2, waiting 0.")
    expect(page.locator("#recorded")).to_have_text('{ "dark_mode": true }')
    expect(page.locator("#sent")).to_contain_text('"text": "The note could not be saved"')
    page.get_by_label("Share").uncheck()
    expect(page.locator("#sent")).to_have_text("[]")
    page.get_by_role("button", name="Search").click()
    expect(page.locator("#recorded")).to_have_text("{}")
    page.reload()
    expect(page.get_by_label("Share")).to_be_enabled()
    expect(page.get_by_label("Share")).not_to_be_checked()
    assert page.evaluate("Object.keys(localStorage)") == ["hushcount/hushcount/off"]


CLIENTS = """async ({ bundle, survey, url, tokens }) => {
    const { indexedDbStorage, memoryStorage, Telemetry } = await import(bundle);
    const sent = [];
    for (const token of tokens) {
      const storage = globalThis.indexedDB ? indexedDbStorage(token) : memoryStorage();
      const app = new Telemetry(survey, { url, token, storage });
      await app.optIn();
      app.record("dark_mode", true);
      app.record("last_error", "cafe\\u0301");
      sent.push((await app.close({ timeout: 60 })).sent);
    }
    return sent;
}"""


def test_python_node_and_chromium_are_counted_in_one_batch(make_live, tmp_path):
    # The batch is cut only once all are in, and six senders release an item for certain.
    changed = METRICS.replace('"10s"', '"4s"').replace("min_batch = 1", "min_batch = 12")
    changed = changed.replace("anonymous = true", "")
    live = make_live(survey=changed + '[discovery]\nwindow = "4s"\nepsilon = 8\n')
    place = {"survey": live.survey.to_json(), "url": live.url("shuffler")}

    def given(bundle):
        return {"bundle": bundle, "tokens": [live.token(bundle + x) for x in "abcd"], **place}

    with example_page(live) as page:
        page.goto(page.url + "shuffler")  # The example's own client must not join in.
        live.start()
        sent = page.evaluate(CLIENTS, given("/hushcount.min.js"))
    script = f"console.log(JSON.stringify(await ({CLIENTS})(given)))"
    sent += json.loads(node(script, given("hushcount")))
    for client in range(4):
        options = {"token": live.token(client), "state": tmp_path / f"state-{client}"}
        with hc.Telemetry(live.survey, place["url"], **options, background=False) as app:
            app.opt_in()
            app.record("dark_mode", True)
            app.record("last_error", "café")
            sent.append(app.flush().sent)
    assert min(sent) >= 2
    wait_until(lambda: live.status()["counted"] >= 12, 60)
    assert live.read("/v1/metrics")["reports"] >= 12
    assert live.read("/v1/status")["rejected"] == {}
    rows = wait_until(lambda: live.read("/v1/discovered")["items"], 60)
    assert [row["item"] for row in rows] == ["café"]


def test_a_node_tool_with_no_token_is_counted_on_three_days_as_one_client(make_cluster):
    script = """
        import { Telemetry } from "hushcount";
        import { fileStorage } from "hushcount/node";
        const [survey, url, state, now] = given;
        const options = { url, storage: fileStorage(state), clock: () => 1000 * now };
        const telemetry = new Telemetry(fs.readFileSync(survey, "utf8"), options);
        telemetry.record("os", "linux");
        await telemetry.flush({ timeout: 60 });
    """
    check_three_days(make_cluster, lambda *given: node(script, [*map(str, given)]))


def test_a_pages_release_and_check_in_pass_cors_and_are_counted(make_live):
    live = make_live(survey=METRICS.replace('"10s"', '"2s"'))
    with example_page(live) as page:
        address = page.url
        page.goto(address + "shuffler")
        live.start()
        page.goto(address + "?v1.10.0.7")
        expect(page.locator("#release")).to_have_text("1.10.0")
        agree(page)
        page.wait_for_event("request", lambda x: x.headers.get("hushcount-release") == "1.10.0")
        wait_until(lambda: live.check_ins().get("release:1.10.0", 0) >= 2, 60)
    assert live.check_ins()["new"] == 1


def test_the_shuffler_accepts_every_check_in_under_any_clock():
    script = """
        import { headersOf } from "./dist/protocol/check-in.js";
        import { after, checkIn, perhapsAfter, uncounted } from "./dist/report/check-ins.js";
        const lives = given.map(([isNew, steps]) => {
            let counted = uncounted(isNew);
            return steps.map(([at, release, isSure]) => {
                const headers = headersOf(checkIn(counted, release, at), null);
                counted = (isSure ? after : perhapsAfter)(counted, at);
                return headers["Hushcount-Check-In"];
            });
        });
        console.log(JSON.stringify(lives));
    """
    rng = random.Random(0)

    def step():
        at = rng.choice([rng.uniform(-8e12, 8e12), *[1.8e9 + rng.uniform(0, 1e7)] * 9])
        return at, rng.choice([None, "dev", "1.10"]), rng.random() < 0.9

    lives = [(rng.random() < 0.8, [step() for _ in range(8)]) for _ in range(500)]
    for (new, steps), headers in zip(lives, json.loads(node(script, lives)), strict=True):
        counted = Counted(new=new)
        for (at, release, sure), header in zip(steps, headers, strict=True):
            assert CheckIn.from_header(header) == counted.check_in(release, at)
            counted = counted.after(at) if sure else counted.perhaps_after(at)
