"""Python, Node and Chromium report through nginx, and the shuffler never sees their address."""

import http.server
import json
import threading
from contextlib import contextmanager
from functools import partial

from deployments import wait_until
from js.nodejs import PACKAGE, node
from programs import chromium
from proxies import ANONYMOUS, RELAY, Relayed, arrivals

import hushcount as hc

CLIENTS = """async ({ bundle, survey, url }) => {
    const { memoryStorage, Telemetry } = await import(bundle);
    const sent = [];
    for (const _ of "abc") {
      const app = new Telemetry(survey, { url, storage: memoryStorage(), release: "1.2" });
      app.record("item", "found");
      sent.push((await app.close({ timeout: 60 })).sent);
    }
    return sent;
}"""
PASSED = {
    *("host", "connection", "content-length", "hushcount-release", "hushcount-check-in"),
    *("origin", "access-control-request-method", "access-control-request-headers"),
}


@contextmanager
def serving_the_bundle():
    handler = partial(http.server.SimpleHTTPRequestHandler, directory=PACKAGE / "dist")
    with http.server.ThreadingHTTPServer(("127.0.0.1", 0), handler) as server:
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        try:
            yield f"http://127.0.0.1:{server.server_port}"
        finally:
            server.shutdown()


def test_three_kinds_of_client_are_counted_and_none_is_seen(make_live, tmp_path, monkeypatch):
    live, seen = make_live(survey=ANONYMOUS), arrivals(monkeypatch)
    assert live.discovery.oprf
    with Relayed(live, tmp_path) as site, serving_the_bundle() as origin, site.relay() as url:
        live.configure("shuffler", origins=[origin], anonymous_per_address=1)
        site.serve()
        given = {"survey": live.survey.to_json(), "url": url}
        with chromium() as browser:
            context = browser.new_context(ignore_https_errors=True)
            context.add_cookies([{"name": "id", "value": "1", "url": url}])
            (page := context.new_page()).goto(origin)
            sent = page.evaluate(CLIENTS, given | {"bundle": "/hushcount.min.js"})
        monkeypatch.setenv("NODE_EXTRA_CA_CERTS", str(site.ca_file))
        script = f"console.log(JSON.stringify(await ({CLIENTS})(given)))"
        sent += json.loads(node(script, given | {"bundle": "hushcount"}))
        for client in range(3):
            options = {"state": tmp_path / f"state-{client}", "ca_file": site.ca_file}
            with hc.Telemetry(live.survey, url, **options, release="1.2", background=False) as app:
                app.record("item", "found")
                sent.append(app.flush(timeout=60).sent)
        assert sent == [2] * 9 and site.shuffler.events["oprf_evaluated"] == 9
        site.now += live.window
        rows = wait_until(lambda: live.read("/v1/discovered")["items"], 60)
        assert [row["item"] for row in rows] == ["found"]
        wait_until(lambda: live.read("/v1/status")["counted"] == 9, 60)
        assert live.check_ins(9)["release:1.2"] == 9
    assert {scope["method"] for scope in seen} == {"GET", "POST", "OPTIONS"}
    for scope in seen:
        headers = {name.decode(): value.decode() for name, value in scope["headers"]}
        assert scope["client"][0] == RELAY and headers.keys() <= PASSED
        assert headers.pop("origin", origin) == origin and "127.0.0.1" not in str(headers)
