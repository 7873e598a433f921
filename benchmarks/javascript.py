"""## The JavaScript client

The single file holds `hpke` and the OPRF's curve code. A bundler that splits code loads the curve
code only for a task with the OPRF. A time is the mean of 1,000 calls of `Client.report`,
one after another, for the default tasks at ε = 4.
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

PACKAGE, CALLS = HERE.parent / "clients/js", 1000
TIMING = """async ([bundle, json, calls]) => {
    const { Client, parseTask } = await import(bundle);
    const client = new Client(await parseTask(json));
    const start = performance.now();
    for (let i = 0; i < calls; i++) await client.report("an item");
    return (performance.now() - start) / calls;
}"""


def in_node(task: hc.Task) -> float:
    arguments = json.dumps(["hushcount/bundle", task.to_json(), CALLS])
    command = ["node", "--input-type=module", "-e", f"console.log(await ({TIMING})({arguments}))"]
    return float(subprocess.check_output(command, cwd=PACKAGE))


def in_chromium(task: hc.Task) -> float:
    with sync_playwright() as playwright:
        offline = ["--host-resolver-rules=MAP * ~NOTFOUND"]
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"), args=offline)
        page = browser.new_page()
        page.route("**/", lambda route: route.fulfill(body=""))
        page.route("**/*.js", lambda route: route.fulfill(path=PACKAGE / "dist/hushcount.min.js"))
        page.goto("http://127.0.0.1/")
        return page.evaluate(TIMING, ["/bundle.js", task.to_json(), CALLS])


def in_python(task: hc.Task) -> float:
    once = partial(hc.Client(task).report, "an item")
    return 1000 * seconds(lambda: [once() for _ in range(CALLS)]) / CALLS


def size_row(label: str, files: list[Path], limited: bool = True) -> list[str]:
    contents = [file.read_bytes() for file in files]
    sizes = sum(map(len, contents)), sum(len(gzip.compress(each)) for each in contents)
    limit = target("25 kB", sizes[1] <= 25_000) if limited else "none"
    return [label, *(f"{size / 1000:.1f} kB" for size in sizes), limit]


def size_rows() -> list[list[str]]:
    with tempfile.TemporaryDirectory() as folder:
        flags = ["--bundle", "--minify", "--splitting", "--format=esm", "--target=es2022"]
        command = ["node_modules/.bin/esbuild", "dist/index.js", *flags, f"--outdir={folder}"]
        subprocess.run([*command, "--log-level=warning"], cwd=PACKAGE, check=True)
        later = list(Path(folder).glob("oprf-*.js"))
        return [
            size_row("The single file", [PACKAGE / "dist/hushcount.min.js"]),
            size_row("Split: loaded at once", [*set(Path(folder).iterdir()) - set(later)]),
            size_row("Split: loaded for the OPRF", later, limited=False),
        ]


def main() -> None:
    subprocess.run(["npm", "run", "--silent", "build"], cwd=PACKAGE, check=True)
    table(["Code", "Minified", "And gzipped", "Limit"], size_rows())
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


if __name__ == "__main__":
    main()
