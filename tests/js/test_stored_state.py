"""Each state that JavaScript's Telemetry has stored still opens, with all that it held."""

import json
import shutil
from pathlib import Path

from js.nodejs import node

STORED = Path(__file__).parents[1] / "product/stored/v2"
SCRIPT = """
    import { Telemetry } from "hushcount";
    import { fileStorage } from "hushcount/node";
    import { phone } from "./test/support-telemetry.js";
    const [survey, state] = given;
    const [own, tokens] = [phone(), new Set()];
    const fetch = (url, request) => {
        const headers = new Headers(request.headers);
        if (request.method === "POST") tokens.add(headers.get("Authorization"));
        return own.fetch(url, request);
    };
    const wiring = { url: "http://127.0.0.1:8700", fetch, clock: () => 1_700_000_205_000 };
    const options = { ...wiring, storage: fileStorage(state), background: false };
    const app = new Telemetry(survey, options);
    const { sent } = await app.flush({ timeout: 60 });
    const [recorded, { total }] = [await app.recorded(), await app.spent()];
    await app.close();
    const found = { sent, recorded, total, tokens: [...tokens], bodies: own.bodies };
    found.checkIns = own.sent("Hushcount-Check-In");
    console.log(JSON.stringify(found, (_, x) => (x instanceof Set ? [...x] : x)));
"""
APPS = STORED.with_name("v3")
RUNS = """
    import { Telemetry } from "hushcount";
    import { fileStorage } from "hushcount/node";
    import { phone } from "./test/support-telemetry.js";
    const [survey, state, times] = given;
    for (const now of times) {
        const own = phone();
        const wiring = { url: "http://127.0.0.1:8700", fetch: own.fetch, clock: () => 1000 * now };
        const options = { ...wiring, storage: fileStorage(state), background: false };
        const app = new Telemetry(survey, { ...options, release: "2.0" });
        const found = { consent: await app.consent(), recorded: await app.recorded() };
        found.flushed = (await app.flush({ timeout: 60 })).sent;
        [found.total, found.sent] = [(await app.spent()).total, await app.sent()];
        await app.close();
        found.headers = ["Hushcount-Release", "Hushcount-Check-In", "Authorization"].map(own.sent);
        console.log(JSON.stringify({ ...found, bodies: own.bodies }));
    }
"""


def test_values_spending_identity_and_unsent_reports(tmp_path):
    files = shutil.copytree(STORED / "files", tmp_path / "files")
    state = files / "javascript-state.txt"
    stored = json.loads(state.read_text("utf-8"))
    survey = (STORED / "deployment/app/survey.json").read_text("utf-8")
    found = json.loads(node(SCRIPT, [survey, str(state)]))
    values = {"dark": True, "os": "日本", "startup": 12, "plugins": ["git"], "error": "c"}
    spent = {"reports": 1, "epsilon": 8, "discoveryReports": 1, "discoveryEpsilon": 16}
    assert (found["sent"], found["recorded"], found["total"]) == (2, values, spent)
    assert found["tokens"] == [f"Bearer {stored['identities'][0]['token']}"]
    assert found["checkIns"] == ["new=0, month=1, week=1, age=older", None]
    [answer], [item] = (series["outbox"] for series in stored["series"])
    bodies = dict(found["bodies"])
    assert (bodies[answer["task"]], len(bodies)) == (answer["report"], 2)
    assert item["task"] in bodies


def test_consent_events_check_ins_and_a_note_of_version_4(tmp_path):
    """Its last run ended before it could write, so a note has `startup` and one of the events."""
    state = shutil.copytree(APPS / "files", tmp_path / "files") / "javascript-state.txt"
    stored = json.loads(state.read_text("utf-8"))
    assert stored["version"] == 4
    survey = (APPS / "deployment/app/survey.json").read_text("utf-8")
    stopped = 1_700_259_201
    times = [stopped + 60, stopped + 120, stopped + 4 * 86_400]
    first, again, next_week = map(json.loads, node(RUNS, [survey, str(state), times]).splitlines())
    event = {"count": 3, "kind": "check", "amount": 300}
    values = {"dark": True, "os": "日本", "startup": 25, "error": "c", "run": event}
    spent = {"reports": 2, "epsilon": 16, "discoveryReports": 2, "discoveryEpsilon": 32}
    known = "release=2.0, new=0, month=0, week=0"
    for run in first, again:
        assert (run["consent"], run["recorded"], run["total"]) == ("on", values, spent)
        assert [(x["check_in"], x.get("text")) for x in run["sent"]] == [
            ("release=2.0, new=1, month=1, week=1, age=0", None),
            (None, "b"),
            (known, None),
            (None, "c"),
        ]
    assert first["sent"][2]["answer"] == ["startup: 10 to 40 ms, rounded down; os: 日本"]
    assert [run["flushed"] for run in (first, again, next_week)] == [2, 0, 2]
    assert first["headers"] == [["2.0", None], [known, None], [None, None]]
    [answer], [item] = (series["outbox"] for series in stored["series"])
    assert first["bodies"][0] == [answer["task"], answer["report"]]
    assert (first["bodies"][1][0], again["bodies"]) == (item["task"], [])
    assert next_week["headers"][1] == ["release=2.0, new=0, month=0, week=1, age=1", None]
