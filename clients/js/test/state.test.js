import assert from "node:assert/strict";
import { readdirSync, readFileSync, rmSync, symlinkSync, writeFileSync } from "node:fs";
import { dirname } from "node:path";
import { test } from "node:test";
import { fileStorage } from "hushcount/node";
import { device, RETUNED, scratch, TASK, TODAY, taken, vary, WEEK } from "./support.js";

const ONE = await vary("list", { reports_per_window: 1 });
const DISCOVERY = await vary("discovery", { reports_per_window: 3 });
const YEAR = 31_536_000;

test("damage uses up the window, says so, and keeps the spending that is legible", async () => {
  for (const [damage, spent] of [
    [() => "", 0],
    [() => "null", 0],
    [() => "\0\0\0", 0],
    [() => '{"version":2}', 0],
    [(text) => text.slice(0, -20), 4],
    [(text) => text.replace('"used":1', '"used":-1'), 4],
    [(text) => text.replace('"outbox":[', '"outbox":[null,'), 4],
    [(text) => text.replace('"spentMicro":4000000', '"spentMicro":null'), 0],
  ]) {
    const phone = Object.assign(device(), { now: TODAY });
    await phone.open().report("x");
    await phone.storage.update(damage);
    assert.equal((await phone.open().flush()).problem, "state-lost");
    for (const task of [TASK, DISCOVERY]) {
      assert.equal(await phone.open(task).report("x"), "state_lost");
    }
    assert.equal(await phone.open().spentEpsilon(), spent);
    phone.now += 100;
    assert.equal(await phone.open().report("x"), "queued");
    assert.equal((await phone.open().flush()).problem, null);
  }
});

test("no truncation renews the window or undoes a legible opt-out", async () => {
  const phone = device();
  await phone.open().report("x");
  await phone.open().optOut();
  const whole = await phone.stored();
  for (let length = 0; length < whole.length; length += 7) {
    await phone.storage.update(() => whole.slice(0, length));
    assert.equal(await phone.open().report("x"), length < 24 ? "state_lost" : "opted_out");
  }
});

test("state that is deleted or rolled back under a reporter renews nothing", async (context) => {
  for (const undo of [(path) => rmSync(path), writeFileSync]) {
    const path = scratch(context);
    const reporter = device().open(TASK, { storage: fileStorage(path) });
    await reporter.flush();
    const old = readFileSync(path);
    await reporter.report("x");
    undo(path, old);
    assert.equal(await reporter.report("x"), "state_lost");
    assert.equal(await reporter.spentEpsilon(), 4);
  }
});

test("state of versions 2 and 3 opens whole, and is stored as version 4", async () => {
  const phone = device();
  await phone.open().report("x");
  const stored = await phone.stored();
  assert.match(stored, /^\{"version":4,/);
  for (const version of [2, 3]) {
    await phone.storage.update(() => stored.replace('"version":4', `"version":${version}`));
    assert.equal(await phone.open().spentEpsilon(), 4);
    assert.deepEqual(JSON.parse(await phone.stored()), { ...JSON.parse(stored), isOlder: true });
  }
});

test("a newer format is left alone, even if it is cut short", async (context) => {
  const path = scratch(context);
  for (const text of ['{"version":5}', '{"version":5,"ser']) {
    writeFileSync(path, text);
    const reporter = device().open(TASK, { storage: fileStorage(path) });
    await assert.rejects(reporter.report("x"), { code: "unknown_version" });
    await assert.rejects(reporter.optOut(), { code: "unknown_version" });
    assert.equal((await reporter.flush()).problem, "storage");
    assert.equal(readFileSync(path, "utf8"), text);
  }
});

test("a full storage lets nothing out, and an opt-out holds all the same", async () => {
  const phone = device();
  let full = true;
  const update = (change) =>
    phone.storage.update((text) => {
      const after = change(text);
      if (full && after !== text) throw new DOMException("", "QuotaExceededError");
      return after;
    });
  await phone.open().report("x");
  const reporter = phone.open(TASK, { storage: { update } });
  await assert.rejects(reporter.report("x"), /is full/);
  assert.equal((await reporter.flush()).problem, "storage");
  await assert.rejects(reporter.optOut(), /is full/);
  full = false;
  assert.equal(await reporter.report("x"), "opted_out");
  assert.deepEqual([await reporter.spentEpsilon(), phone.bodies], [4, []]);
});

test("opting out erases reports and marks of every name, and keeps what was spent", async () => {
  const phone = device();
  const [words, counts] = [phone.open(DISCOVERY), phone.open()];
  await words.report("x");
  await words.flush();
  await words.report("y");
  await counts.report("x");
  const spent = await counts.spentEpsilon();
  await counts.optOut();
  assert.doesNotMatch(await phone.stored(), /"mark"|"report"/);
  assert.equal(await phone.open(DISCOVERY).report("x"), "opted_out");
  assert.equal((await phone.open().flush()).problem, "opted-out");
  assert.deepEqual([await words.optedOut(), phone.asked], [true, 1]);
  await words.optIn();
  phone.offer = RETUNED;
  assert.deepEqual([(await counts.flush()).sent, await counts.spentEpsilon()], [0, spent]);
  const outcomes = [await counts.report("x"), await counts.report("x"), await words.report("x")];
  assert.deepEqual(outcomes, ["queued", "window_spent", "window_spent"]);
  phone.now += 100;
  assert.equal(await words.report("x"), "queued");
});

test("opting out stops a flush that is under way", async () => {
  const phone = device();
  for (const item of "xy") await phone.open().report(item);
  phone.reply = () => phone.open().optOut().then(taken());
  await phone.open().flush();
  assert.equal(phone.bodies.length, 1);
});

test("a home path, a relative path and a link name one file", async (context) => {
  const [path, start, home] = [scratch(context), process.cwd(), process.env.HOME];
  context.after(() => Object.assign(process.env, { HOME: home }));
  process.env.HOME = dirname(path);
  process.chdir(dirname(path));
  const storages = ["~/state.json", "state.json", "link"].map((each) => fileStorage(each));
  process.chdir(start);
  symlinkSync(path, `${dirname(path)}/link`);
  for (const storage of storages) await storage.update((text = "") => `${text}x`);
  assert.equal(readFileSync(path, "utf8"), "xxx");
  assert.deepEqual(readdirSync(dirname(path)).sort(), ["link", "state.json"]);
  for (const bad of ["", undefined, "~other/x"]) {
    assert.throws(() => fileStorage(bad), { code: "bad_path" });
  }
});

/** A 1 for each reading of the clock at which a report was paid for. */
async function paidAt(...times) {
  const phone = device();
  let paid = "";
  for (phone.now of times) paid += Number((await phone.open(ONE).report("x")) === "queued");
  return paid;
}

test("a clock that flips back and forth renews nothing", async () => {
  const [a, b, c] = [TODAY, TODAY + YEAR, TODAY + 2 * YEAR];
  assert.equal(await paidAt(5, a, 6, a + 1, 7, a + 2, a + 100), "1000001");
  assert.equal(await paidAt(a, 5, a + 1, 6, a + 2, 7, a + 100), "1000001");
  assert.equal(await paidAt(b, a, b, a, b, a + 100, b + 100, a + 100, b + 100), "100000100");
  assert.equal(await paidAt(b, a, a + 200, b + 200, a + 200, b + 200), "101000");
  assert.equal(await paidAt(b, a, c, c + 100), "1001");
  // A first leap forward looks just like time passing.
  assert.equal(await paidAt(a, b, c, a, b, c, a, b, c), "111000000");
});

const hasUptime = process.platform === "linux" && process.getBuiltinModule;

test("the system's uptime shows up even a first leap", { skip: !hasUptime }, async (context) => {
  const phone = device();
  const task = await vary("list", { reports_per_window: 1, window_seconds: YEAR });
  // A bound function passes for the system's own.
  const [system, read] = [Date.now, () => 1000 * phone.now];
  context.after(() => Object.assign(Date, { now: system }));
  Date.now = read.bind(null);
  const outcomes = [];
  for (phone.now of [57 * YEAR, 60 * YEAR]) {
    outcomes.push(await phone.open(task, { clock: undefined }).report("x"));
  }
  assert.deepEqual(outcomes, ["queued", "window_spent"]);
});

test("a leap far ahead silences a device for two windows at most", async () => {
  const later = [0, 100, 200, 300].map((step) => TODAY + step);
  assert.equal(await paidAt(TODAY + 50 * YEAR, ...later), "10011");
});

test("a report made in 1970 outlives the setting of the clock, and so does its mark", async () => {
  const phone = device();
  const reporter = phone.open(DISCOVERY);
  await reporter.report("x");
  await reporter.flush();
  await reporter.report("y");
  phone.now = TODAY;
  assert.equal(await reporter.report("x"), "repeat");
  const { sent, dropped } = await reporter.flush();
  assert.deepEqual([sent, dropped], [2, 0]);
});

test("a report made far ahead is offered for a week, not for years", async () => {
  const phone = Object.assign(device(), { now: TODAY + YEAR, reply: () => Response.error() });
  await phone.open().report("x");
  const dropped = [];
  for (phone.now of [TODAY, TODAY + WEEK]) dropped.push((await phone.open().flush()).dropped);
  assert.deepEqual(dropped, [0, 1]);
});

test("a report that may have arrived is dropped when its age is unknown", async () => {
  for (const [then, expected] of [
    [TODAY - 2 * YEAR, [0, 1]],
    [TODAY + 2 * YEAR, [0, 1]],
    [5, [1, 0]],
  ]) {
    const phone = Object.assign(device(), { now: then, reply: () => Response.error() });
    await phone.open().report("x");
    await phone.open().flush();
    Object.assign(phone, { now: TODAY, reply: device().reply });
    const { sent, dropped } = await phone.open().flush();
    assert.deepEqual([sent, dropped], expected);
  }
});

test("a file's total and opt-out outlast damage, but not deletion", async (context) => {
  const [path, phone] = [scratch(context), Object.assign(device(), { now: TODAY })];
  const open = () => phone.open(TASK, { storage: fileStorage(path) });
  await open().report("x");
  await open().optOut();
  for (const damage of ["", "garbage", readFileSync(path, "utf8").slice(0, -20)]) {
    writeFileSync(path, damage);
    assert.deepEqual([await open().optedOut(), await open().spentEpsilon()], [true, 4]);
  }
  await open().optIn();
  writeFileSync(path, "");
  assert.deepEqual([await open().report("x"), await open().spentEpsilon()], ["state_lost", 4]);
  rmSync(path);
  assert.deepEqual([await open().report("x"), await open().spentEpsilon()], ["queued", 4]);
});

test("a clock that gives no time charges and drops nothing", async () => {
  for (const time of [Number.NaN, Infinity, -Infinity, 1e300, undefined, null]) {
    const phone = Object.assign(device(), { now: TODAY });
    await phone.open().report("x");
    const [before, reporter] = [await phone.stored(), phone.open(TASK, { clock: () => time })];
    assert.equal(await reporter.report("x"), "no_clock");
    assert.deepEqual([(await reporter.flush()).problem, await phone.stored()], ["clock", before]);
    await reporter.optOut();
    assert.ok(await phone.open().optedOut());
  }
});
