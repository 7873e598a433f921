"""The state that JavaScript's Telemetry first stored still opens, with all that it held."""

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
