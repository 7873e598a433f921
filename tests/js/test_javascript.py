"""The JavaScript client against Python's services, statistics and audit."""

import dataclasses
import gzip
import json
import os
from collections import Counter

import pytest
from deployments import single_tasks, wait_until
from js.nodejs import PACKAGE, example_page, node, run
from support import (
    ANALYZER,
    SELECTOR,
    SMALL_MECHANISMS,
    discovery_task,
    fits_distribution,
    frequency_task,
)

import hushcount as hc
from hushcount.device.protocol import discovery_v1, sealing

pytestmark = single_tasks

CLIENTS = int(os.environ.get("HUSHCOUNT_TEST_NODE_CLIENTS", 1500))
PERCENTS = {"plain": 36, "café": 14, "cafe\u0301": 14, "日本語": 22, "👩‍👩‍👧": 14}
ITEMS = {item: CLIENTS * percent // 100 for item, percent in PERCENTS.items()} | {"lone": 1}


def plaintexts(task, item, count):
    script = """
        import { parseTask } from "hushcount";
        import { randomize } from "./dist/protocol/frequency.js";
        const task = await parseTask(given.task);
        const made = Array.from(Array(given.count), () => randomize(task, given.item));
        const hex = (bytes) => Buffer.from(bytes).toString("hex");
        console.log((await Promise.all(made)).map(hex).join(" "));
    """
    given = {"task": task.to_json(), "item": item, "count": count}
    return [bytes.fromhex(each) for each in node(script, given).split()]


@pytest.mark.parametrize("shape", SMALL_MECHANISMS)
def test_the_randomizer_has_the_exact_distribution(shape):
    task = frequency_task(epsilon=1, **shape)
    assert fits_distribution(task, "item", plaintexts(task, "item", 20_000))


@pytest.mark.parametrize("shape", [{"subset_size": 4}, {"subset_size": 17}], ids=["list", "bitmap"])
def test_the_audit_of_its_bytes_stays_under_epsilon(shape):
    task = frequency_task(epsilon=1, **shape)
    found = hc.audit(task, trials=30_000, confidence=1 - 1e-8, randomizers={"js": plaintexts})
    assert 0.5 < found.lower_bound <= task.epsilon


def test_reports_from_node_are_counted_and_discovered(make_live):
    live = make_live(window=3, min_batch=1)
    live.configure("analyzer", retune=False)
    live.start()
    values = list(Counter(ITEMS).elements())
    script = """
        import { memoryStorage, parseTask, Reporter } from "hushcount";
        const tasks = await Promise.all(given.tasks.map(parseTask));
        let sent = 0;
        await Promise.all(Array.from(Array(16), async () => {
          for (let client; (client = given.clients.pop()); ) {
            for (const task of tasks) {
              const options = { url: given.url, token: client.token, totalEpsilon: 20 };
              const reporter = new Reporter(task, { ...options, storage: memoryStorage() });
              await reporter.report(client.item);
              const flushed = await reporter.flush();
              sent += flushed.sent;
            }
          }
        }));
        console.log(sent);
    """
    clients = [{"item": item, "token": live.token(at)} for at, item in enumerate(values)]
    tasks = [live.frequency.to_json(), live.discovery.to_json()]
    sent = node(script, {"tasks": tasks, "clients": clients, "url": live.url("shuffler")})
    status = live.settle()
    assert int(sent) / 2 == status["counted"] == status["discovery"]["counted"] == len(values)
    true = {x: ITEMS[x] for x in ("plain", "日本語", "👩‍👩‍👧")} | {"café": 2 * ITEMS["café"]}
    for row in live.read("/v1/estimates", item=list(true))["items"]:
        assert abs(row["estimate"] - true[row["item"]]) < 6 * row["std_error"] < 5 * CLIENTS**0.5
    wait_until(lambda: len(live.read("/v1/discovered")["items"]) >= 4)
    assert {row["item"] for row in live.read("/v1/discovered")["items"]} == true.keys()
    assert live.read("/v1/status")["rejected"] == {}


def test_resealing_keeps_the_item_and_a_blank_stays_blank():
    shipped = discovery_task(protocol=1, reports_per_window=2, max_item_bytes=4)
    task = dataclasses.replace(shipped, hash_seed=bytes(32))
    script = """
        import { memoryStorage, parseTask, Reporter } from "hushcount";
        async function fetch(_, { body }) {
          if (body) console.log(Buffer.from(body).toString("hex"));
          return new Response(given.current, { status: body ? 202 : 200 });
        }
        const options = { url: "http://127.0.0.1:1", token: "t", totalEpsilon: 16, truncate: true };
        const wiring = { fetch, storage: memoryStorage() };
        const reporter = new Reporter(await parseTask(given.shipped), { ...options, ...wiring });
        for (const item of ["secret", "secrets"]) await reporter.report(item);
        await reporter.flush();
    """
    sent = node(script, {"shipped": shipped.to_json(), "current": task.to_json()})
    bodies = [bytes.fromhex(each) for each in sent.split()]
    outer = sealing.unseal(SELECTOR, sealing.context(task.id, "selector"), bodies)
    assert [each[:32] == discovery_v1.tag(task, b"secr") for each in outer] == [True, False]
    inner = sealing.unseal(ANALYZER, sealing.context(task.id, "analyzer"), [x[32:] for x in outer])
    assert [discovery_v1.unpad(task, each) for each in inner] == [b"secr", b""]


@pytest.fixture
def site(make_live):
    """A deployment whose shuffler is not yet running, and a browser on the example page."""
    live = make_live(window=300 * 86_400, min_batch=1, limit=1000)
    with example_page(live) as page:
        yield live, page


def test_a_report_made_while_the_shuffler_is_down_arrives_once_after_a_reload(site):
    live, page = site
    script = """async ({ task, url, token, item }) => {
        const { parseTask, Reporter } = await import("./hushcount.min.js");
        const reporter = new Reporter(await parseTask(task), { url, token, totalEpsilon: 100 });
        if (item) await reporter.report(item);
        return (await reporter.flush()).waiting;
    }"""
    given = {"task": live.frequency.to_json(), "url": live.url("shuffler"), "token": live.token(0)}
    assert page.evaluate(script, given | {"item": "x"}) == 1
    live.start("shuffler")
    assert live.status()["pending"] == 0
    for _ in range(2):
        page.reload()
        wait_until(lambda: page.evaluate(script, given) == 0)
    assert page.evaluate(script, given | {"item": "x"}) == 0
    wait_until(lambda: live.status()["pending"] == 2)
    assert 'event="report_repeated"} 0' in live.request("shuffler", "GET", "/metrics").text


def test_two_tabs_cannot_overspend_one_budget(site):
    live, page = site
    tabs = [page, page.context.new_page()]
    tabs[1].goto(page.url)
    start = """async (json) => {
        const { parseTask, Reporter } = await import("./hushcount.min.js");
        const task = await parseTask(json);
        const options = { url: location.origin, token: "t", totalEpsilon: 400 };
        const reporter = new Reporter(task, options);
        const channel = new BroadcastChannel("go");
        window.outcomes = new Promise((go) => (channel.onmessage = go)).then(() =>
          Promise.all(Array.from(Array(100), () => reporter.report("x"))));
    }"""
    for tab in tabs:
        tab.evaluate(start, live.frequency.to_json())
    page.evaluate("new BroadcastChannel('go').postMessage(0)")
    outcomes = Counter(outcome for tab in tabs for outcome in tab.evaluate("window.outcomes"))
    assert outcomes == {"queued": 100, "budget_spent": 100}


def test_a_page_s_tracing_adds_nothing_to_an_upload(site):
    live, page = site
    seen = []
    page.context.route(
        "**/v1/tasks/**", lambda route: (seen.append(route.request), route.fulfill(status=202))
    )
    script = """async (json) => {
        const plain = fetch;
        window.fetch = (url, init) => plain(url, { ...init, headers: { baggage: "user=7" } });
        document.cookie = "user=7";
        const { memoryStorage, parseTask, Reporter } = await import("./hushcount.min.js");
        const task = await parseTask(json);
        const options = { url: location.origin, token: "t", totalEpsilon: 9 };
        const reporter = new Reporter(task, { ...options, storage: memoryStorage() });
        await reporter.report("x");
        const before = document.documentElement.childElementCount;
        const { sent } = await reporter.flush();
        return [sent, document.documentElement.childElementCount - before];
    }"""
    assert page.evaluate(script, live.frequency.to_json()) == [1, 0]
    (upload,) = [each.all_headers() for each in seen if each.method == "POST"]
    assert upload["authorization"] == "Bearer t"
    assert not {"baggage", "cookie", "referer"} & upload.keys()


@pytest.fixture(scope="module")
def project(built, tmp_path_factory):
    """An empty project with the packed package installed."""
    folder = tmp_path_factory.mktemp("project")
    packed = run(["npm", "pack", "--ignore-scripts", "--pack-destination", folder]).split()[-1]
    (folder / "package.json").write_text('{"type": "module"}')
    run(["npm", "install", "--prefer-offline", "--no-audit", f"./{packed}"], folder)
    return folder


def test_the_tarball_installs_and_runs_in_an_empty_project(project):
    script = """
        import { Client, parseTask } from "hushcount";
        import "hushcount/node";
        console.log((await new Client(await parseTask(given)).report("x")).length);
    """
    task = frequency_task()
    assert int(node(script, task.to_json(), project)) == task.report_bytes
    assert "resolved" not in (PACKAGE / "package-lock.json").read_text()


def test_the_single_file_keeps_its_limit(project):
    bundle = (project / "node_modules/hushcount/dist/hushcount.min.js").read_bytes()
    assert len(gzip.compress(bundle)) <= 55_000


def split(project, name):
    """Bundle one class. Gives the files that are loaded at once, and the sources of each file."""
    (project / "page.js").write_text(f'export {{ {name} }} from "hushcount";')
    flags = ["--bundle", "--minify", "--splitting", "--format=esm", f"--outdir={name}"]
    run([PACKAGE / "node_modules/.bin/esbuild", "page.js", *flags, "--metafile=meta"], project)
    files, at_once = json.loads((project / "meta").read_text())["outputs"], [f"{name}/page.js"]
    for file in at_once:
        needed = {x["path"] for x in files[file]["imports"] if x["kind"] == "import-statement"}
        at_once += needed - set(at_once)
    return at_once, {file: " ".join(about["inputs"]) for file, about in files.items()}


@pytest.mark.parametrize(("name", "limit"), [("Reporter", 27_000), ("Telemetry", 27_000)])
def test_a_bundler_sets_cryptography_apart_and_the_rest_keeps_the_limit(project, name, limit):
    at_once, sources = split(project, name)
    for library in "node_modules/hpke", "node_modules/@noble":
        holders = {file for file in sources if library in sources[file]}
        assert holders and not holders & set(at_once)
    assert sum(len(gzip.compress((project / x).read_bytes())) for x in at_once) <= limit


def test_a_run_with_no_turn_due_needs_none_of_the_code_that_is_set_apart(project):
    script = """
        const { Telemetry } = await import(given);
        import { fileStorage } from "hushcount/node";
        import { survey } from "SUPPORT";
        const [seen, fetch] = [[], async () => new Response(null, { status: 202 })];
        for (const day of given.includes("Telemetry") ? [0, 1] : [0]) {
          const options = { url: "http://127.0.0.1:1", fetch, storage: fileStorage("state") };
          const clock = () => 1.8e12 + 864e5 * day;
          const app = new Telemetry(survey({ anonymous: true }), { ...options, clock });
          app.add("startup");
          const { sent, problem } = await app.close({ timeout: 60 });
          seen.push([sent, problem, await app.recorded(), (await app.spent()).total.reports]);
        }
        console.log(JSON.stringify(seen));
    """.replace("SUPPORT", (PACKAGE / "test/support-telemetry.js").as_uri())
    at_once, sources = split(project, "Telemetry")
    for file in sources.keys() - at_once:
        (project / file).unlink()
    assert json.loads(node(script, "hushcount", project)) == [[1, None, {}, 1]]
    assert json.loads(node(script, "./Telemetry/page.js", project)) == [
        [0, None, {"startup": 1}, 1],
        [0, "missing-code", {"startup": 2}, 1],
    ]


APP = """
import { Client, parseTask, Reporter, Telemetry } from "hushcount";
import { Reporter as Bundled } from "hushcount/bundle";
import { fileStorage, Telemetry as InNode } from "hushcount/node";
export async function main(): Promise<Uint8Array> {
  const task = await parseTask("");
  const options = { url: "", token: "", totalEpsilon: 1, storage: fileStorage("x"), MORE };
  const sent: number = (await new Reporter(task, options).flush()).sent;
  // @ts-expect-error
  new Bundled(task, { ...options, url: 7 });
  const telemetry = new Telemetry({}, { url: "", token: "", storage: fileStorage("x"), MORE });
  telemetry.add("searches", (await telemetry.spent()).period.epsilon);
  const [upload] = await new InNode({}, { url: "" }).sent();
  if (upload?.kind === "answer") telemetry.record(upload.question[0], await telemetry.consent());
  const took: number = telemetry.timer("run", () => 1);
  const later: Promise<string> = telemetry.timer("run", "check", async () => "");
  telemetry.event("run", await later, took);
  // @ts-expect-error
  telemetry.record(7, await telemetry.recorded("os"));
  return new Client(task).report(sent);
}
"""
HOSTS = {"bare": ("es2020", []), "browser": ("es2020,dom", []), "node": ("es2020", ["node"])}


@pytest.mark.parametrize(
    ("compiler", "resolution", "host"),
    [
        ("typescript-5.6", "node10", "bare"),
        ("typescript-5.6", "node16", "node"),
        ("typescript-5.6", "bundler", "browser"),
        # The current compiler has no node10.
        *[("typescript", way, host) for way in ("node16", "bundler") for host in HOSTS],
    ],
)
def test_the_tarball_s_types_compile(project, compiler, resolution, host):
    lib, types = HOSTS[host]
    (project / "app.ts").write_text(APP.replace("MORE", "" if host == "bare" else "fetch"))
    options = {
        "strict": True,
        "noEmit": True,
        "skipDefaultLibCheck": True,
        "target": "es2020",
        "module": "node16" if resolution == "node16" else "esnext",
        "moduleResolution": resolution,
        "lib": lib.split(","),
        "types": types,
        "typeRoots": [str(PACKAGE / "node_modules/@types")],
    }
    config = {"compilerOptions": options, "files": ["app.ts"]}
    (project / "tsconfig.json").write_text(json.dumps(config))
    run(["node", PACKAGE / "node_modules" / compiler / "bin/tsc"], project)
