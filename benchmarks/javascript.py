"""## The JavaScript client

The single file holds `hpke` and the OPRF's curve code, which is why its limit is 45 kB and not
25 kB. A bundler that splits code loads the curve code only for a task with the OPRF. Each build is
over its limit, and `Telemetry` most, since the schedule, the runs and the check-ins come on top of
all that `Reporter` needs. A report's time is the mean of 1,000 calls of `Client.report`, one after
another, for the default tasks at ε = 4. That of `record`, `add` and `event` is the mean of 120,000
calls, over the six types of metric.
"""

import gzip
import json
import shutil
import subprocess
import tempfile
from functools import partial
from pathlib import Path

from common import HERE, seconds, table, target
from playwright.sync_api import sync_playwright

import hushcount as hc
from hushcount.lab.survey.example import METRICS

PACKAGE, CALLS = HERE.parent / "clients/js", 1000
TIMING = """async ([bundle, json, calls]) => {
    const { Client, parseTask } = await import(bundle);
    const client = new Client(await parseTask(json));
    const start = performance.now();
    for (let i = 0; i < calls; i++) await client.report("an item");
    return (performance.now() - start) / calls;
}"""
RECORDING = """async ([bundle, json, calls]) => {
    const { memoryStorage, Telemetry } = await import(bundle);
    const options = { url: "http://127.0.0.1:1", token: "t", storage: memoryStorage() };
    const app = new Telemetry(json, { ...options, strict: true });
    const start = performance.now();
    for (let i = 0; i < 20 * calls; i++) {
      app.record("os", "linux");
      app.record("dark_mode", true);
      app.record("last_error", "The note could not be saved");
      app.add("plugins", "git");
      app.add("searches", 1);
      app.event("action", "save", 80);
    }
    const each = (performance.now() - start) / (120 * calls);
    await app.optOut();
    return each;
}"""


def in_node(task: hc.Task, script: str = TIMING) -> float:
    arguments = json.dumps(["hushcount/bundle", task.to_json(), CALLS])
    command = ["node", "--input-type=module", "-e", f"console.log(await ({script})({arguments}))"]
    return float(subprocess.check_output(command, cwd=PACKAGE))


def in_chromium(task: hc.Task, script: str = TIMING) -> float:
    with sync_playwright() as playwright:
        offline = ["--host-resolver-rules=MAP * ~NOTFOUND"]
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"), args=offline)
        page = browser.new_page()
        page.route("**/", lambda route: route.fulfill(body=""))
        page.route("**/*.js", lambda route: route.fulfill(path=PACKAGE / "dist/hushcount.min.js"))
        page.goto("http://127.0.0.1/")
        return page.evaluate(script, ["/bundle.js", task.to_json(), CALLS])


def in_python(task: hc.Task) -> float:
    once = partial(hc.Client(task).report, "an item")
    return 1000 * seconds(lambda: [once() for _ in range(CALLS)]) / CALLS


def size_row(label: str, files: list[Path], kilobytes: int | None) -> list[str]:
    contents = [file.read_bytes() for file in files]
    sizes = sum(map(len, contents)), sum(len(gzip.compress(each)) for each in contents)
    limit = target(f"{kilobytes} kB", sizes[1] <= 1000 * kilobytes) if kilobytes else "none"
    return [label, *(f"{size / 1000:.1f} kB" for size in sizes), limit]


def split_rows(name: str) -> list[list[str]]:
    """For an app that imports only this class."""
    with tempfile.TemporaryDirectory() as folder:
        flags = ["--bundle", "--minify", "--splitting", "--format=esm", "--target=es2022"]
        command = ["node_modules/.bin/esbuild", *flags, f"--outdir={folder}", "--log-level=warning"]
        app = f'export {{ {name} }} from "./dist/index.js";'.encode()
        meta = Path(folder, "meta.json")
        subprocess.run([*command, f"--metafile={meta}"], cwd=PACKAGE, input=app, check=True)
        files = json.loads(meta.read_text())["outputs"]

        def with_imports(*ends: str) -> set[Path]:
            found = [x for x in files if files[x].get("entryPoint", "").endswith(ends)]
            for file in found:
                static = (x for x in files[file]["imports"] if x["kind"] == "import-statement")
                found += {x["path"] for x in static} - set(found)
            return {PACKAGE / file for file in found}

        at_once, oprf = with_imports("<stdin>"), with_imports("oprf.js")
        turn = with_imports("hpke.js", "answers.js", "delivery.js") - at_once
        return [
            size_row(f"Split: loaded at once for `{name}`", [*at_once], 25),
            size_row("Split: loaded when a turn is due", [*turn], None),
            size_row("Split: loaded for the OPRF", [*oprf - at_once - turn], None),
        ]


def main() -> None:
    subprocess.run(["npm", "run", "--silent", "build"], cwd=PACKAGE, check=True)
    single = size_row("The single file", [PACKAGE / "dist/hushcount.min.js"], 45)
    rows = [single, split_rows("Reporter")[0], *split_rows("Telemetry")]
    table(["Code", "Minified", "And gzipped", "Limit"], rows)
    analyzer, selector = (hc.PrivateKey.generate().public for _ in range(2))
    discovery = partial(hc.discovery_task, analyzer=analyzer, selector=selector, epsilon=4)
    tasks = {
        "frequency": hc.frequency_task(hc.plan(epsilon=4, clients=100_000), analyzer=analyzer),
        "discovery": discovery(protocol=1),
        "discovery, protocol 2": discovery(protocol=2),
    }
    table(
        ["Report", "Node", "Chromium", "Python's client"],
        [
            [name, *(f"{run(x):.2f} ms" for run in (in_node, in_chromium, in_python))]
            for name, x in tasks.items()
        ],
    )
    survey = hc.survey_task(hc.plan_survey(METRICS), analyzer=analyzer, selector=selector)
    times = [1000 * run(survey, RECORDING) for run in (in_node, in_chromium)]
    cells = [*(f"{x:.1f} µs" for x in times), target("20 µs", max(times) < 20)]
    table(["Call", "Node", "Chromium", "Limit"], [["`record`, `add` and `event`", *cells]])


if __name__ == "__main__":
    main()
