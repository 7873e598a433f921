import assert from "node:assert/strict";
import { execFile } from "node:child_process";
import { readdirSync, readFileSync, writeFileSync } from "node:fs";
import { dirname } from "node:path";
import { test } from "node:test";
import { promisify } from "node:util";
import * as hushcount from "hushcount";
import { fileStorage } from "hushcount/node";
import { device, problem, RETUNED, scratch, TASK, taken, vary, WEEK } from "./support.js";

const { Client } = hushcount;

test("no export has gone, and none has come by accident", () => {
  const names = `Client HushcountError ItemError OprfError ParameterError Reporter StorageError TaskError
    Telemetry UnsupportedError WeakTaskError indexedDbStorage memoryStorage parseTask`;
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
    const resting = await phone.open().flush();
    assert.deepEqual([resting.retryIn > 0, resting.problem], [true, "backing-off"]);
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

test("no value decides what an opt-out costs", async () => {
  const task = await vary("discovery", { reports_per_window: 3 });
  for (const [first, second, outcome] of [
    ["a", "b", "queued"],
    ["a", "a", "repeat"],
    [null, "x".repeat(9999), "invalid"],
  ]) {
    const phone = device();
    const reporter = phone.open(task, { totalEpsilon: 99 });
    phone.reply = taken({ "Hushcount-Window-Left": "10" });
    await reporter.report(first);
    await reporter.flush();
    phone.reply = taken({ "Hushcount-Window-Left": "100" });
    assert.equal(await reporter.report(second), outcome);
    await reporter.flush();
    phone.now += 20; // Only the second report's mark is left.
    await reporter.optOut();
    await reporter.optIn();
    assert.equal(await reporter.report("next"), "window_spent");
  }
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
  const client = new Client(await vary("discovery"));
  for (const item of ["x".repeat(99), "\ud800", undefined, Number.NaN, {}]) {
    await assert.rejects(client.report(item), hushcount.ItemError);
  }
  assert.throws(() => phone.open(TASK, { maxEpsilon: 3.9 }), hushcount.WeakTaskError);
  assert.throws(() => new Client({ ...TASK, epsilon: 0 }), hushcount.TaskError);
  for (const options of [
    { totalEpsilon: undefined },
    { url: "host" },
    { storage: "x.json" },
    { max_epsilon: 1 },
  ]) {
    assert.throws(() => phone.open(TASK, options), hushcount.ParameterError);
  }
});

test("no value decides whether there is an upload", async () => {
  const discovery = await vary("discovery", { reports_per_window: 4 });
  async function seen(task, item, before = () => {}) {
    const phone = Object.assign(device(), { offer: task });
    const reporter = phone.open(task, { totalEpsilon: 1000 });
    await before(reporter);
    const outcomes = [await reporter.report(item), await reporter.report(item)];
    await reporter.flush();
    return [outcomes, await reporter.spentEpsilon(), phone.bodies.map((body) => body.length)];
  }
  async function loseMarks(reporter) {
    await reporter.report("y");
    await reporter.flush();
    await reporter.optOut();
    await reporter.optIn();
  }
  const unusable = ["\ud800", undefined, null, Number.NaN, {}];
  for (const [task, items] of [
    [TASK, unusable],
    [discovery, [...unusable, "x".repeat(99)]],
  ]) {
    const [, ...usual] = await seen(task, "x");
    assert.equal(usual[1].length, 2);
    for (const item of items) {
      assert.deepEqual(await seen(task, item), [["invalid", "invalid"], ...usual]);
    }
  }
  const refused = await seen(discovery, "x", loseMarks);
  assert.deepEqual(refused[0], ["window_spent", "window_spent"]);
  assert.deepEqual(await seen(discovery, null, loseMarks), refused);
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

test("state that version 1 stored still opens", async (context) => {
  const [path, phone] = [scratch(context), device()];
  writeFileSync(path, readFileSync(new URL("state-v1.txt", import.meta.url)));
  const reporter = phone.open(TASK, { storage: fileStorage(path) });
  assert.equal(await reporter.spentEpsilon(), 8);
  const { version, series } = JSON.parse(readFileSync(path));
  assert.deepEqual([version, series[0].outbox.map((each) => each.offered)], [4, [true, true]]);
  assert.equal((await reporter.flush()).sent, 2);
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

test("a report that never left is sealed anew for the current task, at no cost", async () => {
  const phone = device();
  const tokens = ["", "t"];
  const reporter = phone.open(TASK, { token: () => tokens.shift() });
  await reporter.report("private value");
  assert.equal((await reporter.flush()).problem, "no-token");
  assert.ok(!(await phone.stored()).includes("private value"));
  Object.assign(phone, { now: 1100, offer: RETUNED });
  assert.deepEqual([(await reporter.flush()).sent, await reporter.spentEpsilon()], [1, 4]);
  assert.deepEqual(phone.addressed, [RETUNED.id]);
});

test("a report that any tab has offered is never sealed again", async () => {
  for (const byAnother of [false, true]) {
    const phone = device();
    const reporter = phone.open();
    await reporter.report("x");
    phone.reply = () => Promise.reject(new TypeError("it may have arrived"));
    await (byAnother ? phone.open() : reporter).flush();
    Object.assign(phone, { now: 1100, offer: RETUNED, reply: taken() });
    assert.equal((await reporter.flush()).sent, 1);
    assert.deepEqual([phone.addressed, phone.bodies[0]], [[TASK.id, TASK.id], phone.bodies[1]]);
  }
});

test("a report is marked before its bytes leave", async () => {
  const phone = device();
  const maker = phone.open();
  await maker.report("x");
  phone.reply = async () => {
    Object.assign(phone, { offer: RETUNED, reply: taken() });
    await maker.flush();
    return phone.reply();
  };
  await phone.open().flush();
  assert.deepEqual([phone.addressed, phone.bodies[0]], [[TASK.id, TASK.id], phone.bodies[1]]);
});

test("a dearer task is charged the difference, if the budget allows", async () => {
  const shipped = await vary("discovery");
  const cheap = await vary("discovery", { selection_epsilon: "0.5" });
  for (const [totalEpsilon, spent, task] of [
    [4, 4, shipped],
    [3.9, 1, cheap],
  ]) {
    const phone = Object.assign(device(), { offer: cheap });
    const reporter = phone.open(shipped, { totalEpsilon });
    await reporter.flush();
    await reporter.report("x");
    Object.assign(phone, { now: 1100, offer: shipped });
    await reporter.flush();
    assert.deepEqual([await reporter.spentEpsilon(), phone.addressed], [spent, [task.id]]);
  }
});

test("reports are sent when the task cannot be fetched", async () => {
  const phone = Object.assign(device(), { offer: null });
  const reporter = phone.open();
  await reporter.report("x");
  assert.deepEqual([(await reporter.flush()).sent, phone.asked], [1, 1]);
});

test("the cap stops reports until it is raised", async () => {
  for (const [signal, uploads] of [
    [{ said: { "Hushcount-Collection": "stopped" } }, 0],
    [{ reply: problem("cap-reached", 403, false) }, 1],
  ]) {
    const phone = Object.assign(device(), signal);
    for (const item of "xy") await phone.open().report(item);
    const stopped = { sent: 0, dropped: 0, waiting: 0, problem: "cap-reached", retryIn: 0 };
    assert.deepEqual(await phone.open().flush(), { ...stopped, dropped: 2 });
    phone.now += 100;
    const reporter = phone.open();
    assert.equal(await reporter.report("x"), "collection_stopped");
    assert.deepEqual([await reporter.flush(), await reporter.flush()], [stopped, stopped]);
    assert.deepEqual(
      [await reporter.spentEpsilon(), phone.bodies.length, phone.asked],
      [8, uploads, 2],
    );
    Object.assign(phone, { now: 1200, said: { "Hushcount-Collection": "open" } });
    assert.equal((await reporter.flush()).problem, null);
    assert.equal(await reporter.report("x"), "queued");
  }
});

test("a stop lapses after a week, or when the clock goes back", async () => {
  for (const [step, outcome] of [
    [WEEK - 1, "collection_stopped"],
    [WEEK, "queued"],
    [-1, "queued"],
  ]) {
    const phone = Object.assign(device(), { said: { "Hushcount-Collection": "stopped" } });
    await phone.open().flush();
    phone.now += step;
    assert.equal(await phone.open().report("x"), outcome);
  }
});

test("any report or flush prunes the expired marks of every name", async () => {
  for (const act of [(other) => other.flush(), (other) => other.report("x")]) {
    const phone = device();
    const reporter = phone.open(await vary("discovery"));
    await reporter.report("x");
    await reporter.flush();
    const [{ mark }] = JSON.parse(await phone.stored()).series[0].marks;
    for (const [step, kept] of [
      [99, true],
      [1, false],
    ]) {
      phone.now += step;
      await act(phone.open(TASK, { totalEpsilon: 1 }));
      assert.equal((await phone.stored()).includes(mark), kept);
    }
  }
});
