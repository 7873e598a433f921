import assert from "node:assert/strict";
import { execFile } from "node:child_process";
import { mkdtempSync, readdirSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { dirname, join } from "node:path";
import { test } from "node:test";
import { promisify } from "node:util";
import * as hushcount from "hushcount";
import { fileStorage } from "hushcount/node";

const { Client, memoryStorage, parseTask, Reporter } = hushcount;
const vectors = JSON.parse(readFileSync(new URL("../../../vectors/v1.json", import.meta.url)));
const vary = (label, changes) =>
  parseTask({
    ...JSON.parse(vectors.tasks.find((each) => each.label === label).json),
    window_seconds: 100,
    ...changes,
  });
const TASK = await vary("list", { reports_per_window: 2 }); // ε is just under 4.

const taken = (headers) => () => new Response(null, { status: 202, headers });
const problem = (name, status, retry, headers) => () =>
  Response.json({ type: `urn:hushcount:problem:${name}`, retry }, { status, headers });

/** Reporters that share a storage, a clock and a scripted shuffler. */
function device() {
  const self = { now: 1000, bodies: [], reply: taken(), offer: TASK, storage: memoryStorage() };
  async function fetch(_, { method, headers, body, credentials }) {
    assert.equal(credentials, "omit");
    if (method !== "POST") return new Response(headers ? "" : self.offer.json);
    self.bodies.push(Buffer.from(body).toString("hex"));
    return self.reply();
  }
  const wiring = { url: "http://127.0.0.1:1", token: "t", fetch, clock: () => 1000 * self.now };
  self.open = (task = TASK, options = {}) =>
    new Reporter(task, { ...wiring, storage: self.storage, totalEpsilon: 100, ...options });
  return self;
}

test("the exports are those of the first release", () => {
  const names = `Client HushcountError ItemError ParameterError Reporter StorageError TaskError
    UnsupportedError WeakTaskError indexedDbStorage memoryStorage parseTask`;
  assert.deepEqual(Object.keys(hushcount), names.split(/\s+/));
});

test("budgets survive restarts and a clock that is turned back", async () => {
  const phone = device();
  const outcomes = [];
  for (const step of [0, 0, 0, -50, 50, 100, 0]) {
    phone.now += step;
    outcomes.push(await phone.open(TASK, { totalEpsilon: 12 }).report("x"));
  }
  const spent = Array(3).fill("window_spent");
  assert.deepEqual(outcomes, ["queued", "queued", ...spent, "queued", "budget_spent"]);
  const other = phone.open(await vary("discovery", { selection_epsilon: "1" }), {
    totalEpsilon: 13.5,
  });
  assert.equal(await other.report("x"), "budget_spent");
  assert.equal(await other.spentEpsilon(), 12);
});

test("the same bytes are sent until they are taken", async () => {
  const phone = device();
  await phone.open().report("x");
  for (const failure of [
    () => Promise.reject(new TypeError("offline")),
    () => new Response("<html>a captive portal"),
    () => new Response("a proxy says no", { status: 403 }),
    problem("expired-token", 401, false),
    problem("storage-full", 507, true),
  ]) {
    phone.reply = failure;
    const { waiting, retryIn } = await phone.open().flush();
    assert.equal(waiting, 1);
    assert.ok((await phone.open().flush()).retryIn > 0);
    phone.now += retryIn + 0.01;
  }
  phone.reply = taken();
  assert.equal((await phone.open().flush()).sent, 1);
  assert.deepEqual(phone.bodies, Array(6).fill(phone.bodies[0]));
});

test("Retry-After is honoured, and a backlog uses up the next window", async () => {
  for (const header of ["90", new Date(1090_000).toUTCString()]) {
    const phone = device();
    const reporter = phone.open(await vary("list"));
    await reporter.report("x");
    phone.reply = problem("over-limit", 429, true, { "Retry-After": header });
    const { retryIn } = await reporter.flush();
    assert.ok(90 <= retryIn && retryIn <= 99);
    phone.now += 100;
    assert.equal(await reporter.report("x"), "window_spent");
    phone.now += 100;
    assert.equal(await reporter.report("x"), "queued");
  }
});

test("final refusals and old reports are dropped", async () => {
  const phone = device();
  const reporter = phone.open();
  phone.reply = problem("unknown-task", 404, false);
  for (const wait of [0, 8 * 86_400]) {
    await reporter.report("x");
    phone.now += wait;
    const { dropped, waiting } = await reporter.flush();
    assert.deepEqual([dropped, waiting, phone.bodies.length], [1, 0, 1]);
  }
});

test("a repeated discovery item is replaced by a blank of the same cost", async () => {
  const phone = device();
  const task = await vary("discovery", { reports_per_window: 3, selection_epsilon: "0.55" });
  const reporter = phone.open(task, { totalEpsilon: 4.4 });
  assert.deepEqual(
    [await reporter.report("é"), await reporter.report("e\u0301")],
    ["queued", "repeat"],
  );
  phone.reply = taken({ "Hushcount-Window-Left": "103" });
  assert.equal((await reporter.flush()).sent, 2);
  assert.equal(phone.bodies[1].length, 2 * task.reportBytes);
  phone.now += 101;
  assert.equal(await reporter.report("é"), "repeat");
  phone.now += 2;
  assert.equal(await reporter.report("é"), "queued");
});

test("only a successor that is no weaker is adopted, and kept", async () => {
  const phone = device();
  for (const [change, adopted] of [
    [1, false],
    [-1, true],
  ]) {
    phone.offer = await vary("list", { p_numerator: TASK.pNumerator + change });
    await phone.open().flush();
    assert.equal((await phone.open().task()).id, (adopted ? phone.offer : TASK).id);
  }
});

test("bad input throws before anything is charged or sent", async () => {
  const phone = device();
  const reporter = phone.open(await vary("discovery"));
  for (const item of ["x".repeat(99), "\ud800", undefined, Number.NaN, {}]) {
    await assert.rejects(reporter.report(item), hushcount.ItemError);
  }
  await reporter.flush();
  assert.deepEqual([await reporter.spentEpsilon(), phone.bodies], [0, []]);
  assert.throws(() => phone.open(TASK, { maxEpsilon: 3.9 }), hushcount.WeakTaskError);
  assert.throws(() => new Client({ ...TASK, epsilon: 0 }), hushcount.TaskError);
  for (const options of [
    { totalEpsilon: undefined },
    { url: "host" },
    { storage: undefined },
    { storage: "x.json" },
    { max_epsilon: 1 },
  ]) {
    assert.throws(() => phone.open(TASK, options), hushcount.ParameterError);
  }
});

test("an updated app starts from its own task", async () => {
  const phone = device();
  await phone.open().flush();
  const updated = await vary("list", { reports_per_window: 2, rows: 7 });
  assert.equal((await phone.open(updated).task()).id, updated.id);
});

test("a process that lost its lock stores nothing", async (context) => {
  const path = scratch(context);
  await assert.rejects(
    fileStorage(path).update(() => writeFileSync(`${path}.lock`, "another") ?? "x"),
  );
  assert.deepEqual(readdirSync(dirname(path)), ["state.json.lock"]);
});

test("a failing token source never rejects", async () => {
  const reporter = device().open(TASK, { token: () => Promise.reject(new Error("offline")) });
  await reporter.report("x");
  const { waiting, problem } = await reporter.flush();
  assert.deepEqual([waiting, problem], [1, "no-token"]);
});

function scratch(context) {
  const folder = mkdtempSync(join(tmpdir(), "hushcount-"));
  context.after(() => rmSync(folder, { recursive: true }));
  return join(folder, "state.json");
}

test("damaged or newer state is refused and left alone, never reset", async (context) => {
  const path = scratch(context);
  for (const text of ["", "{", '{"version":2}']) {
    writeFileSync(path, text);
    const reporter = device().open(TASK, { storage: fileStorage(path) });
    await assert.rejects(reporter.report("x"), hushcount.StorageError);
    assert.equal((await reporter.flush()).problem, "storage");
    assert.equal(readFileSync(path, "utf8"), text);
  }
});

test("state that version 1 stored still opens", async (context) => {
  const [path, phone] = [scratch(context), device()];
  writeFileSync(path, readFileSync(new URL("state-v1.txt", import.meta.url)));
  const reporter = phone.open(TASK, { storage: fileStorage(path) });
  assert.deepEqual([await reporter.spentEpsilon(), (await reporter.flush()).sent], [8, 2]);
  assert.equal(await reporter.report("x"), "window_spent");
});

test("processes that share a file cannot overspend", async (context) => {
  const script = `
    import { parseTask, Reporter } from "hushcount";
    import { fileStorage } from "hushcount/node";
    const options = { url: "http://127.0.0.1:1", token: "t", totalEpsilon: 120 };
    const storage = fileStorage(process.argv[2]);
    const reporter = new Reporter(await parseTask(process.argv[1]), { ...options, storage });
    for (let i = 0; i < 25; i++) console.log(await reporter.report("x"));`;
  const { json } = await vary("list", { reports_per_window: 1000 });
  const command = ["--input-type=module", "-e", script, json, scratch(context)];
  const runs = await Promise.all(
    [1, 2, 3].map(() => promisify(execFile)(process.execPath, command)),
  );
  assert.equal(runs.flatMap(({ stdout }) => stdout.match(/queued/g) ?? []).length, 30);
});
