import assert from "node:assert/strict";
import { execFile } from "node:child_process";
import { rmSync, writeFileSync } from "node:fs";
import { test } from "node:test";
import { setTimeout as sleep } from "node:timers/promises";
import { promisify } from "node:util";
import { fileStorage } from "hushcount/node";
import { device, never, scratch, TASK, taken, vary } from "./support.js";

const BOUNDED = { timeout: 8000 };
const body = (status, pull) => () => new Response(new ReadableStream({ pull }), { status });

test("a flush ends at its deadline, whatever hangs, and loses nothing", BOUNDED, async () => {
  const drip = (stream) => sleep(5).then(() => stream.enqueue(new Uint8Array(1)));
  const cases = [
    [{ token: never }, taken(), "no-token"],
    [{ fetch: never }, taken(), "deadline"],
    [{ storage: { update: never } }, taken(), "deadline"],
    [{}, body(503, drip), "deadline"],
    [{}, body(503, (stream) => stream.enqueue(new Uint8Array(0))), "deadline"],
  ];
  for (const [options, reply, expected] of cases) {
    const phone = Object.assign(device(), { reply });
    await phone.open().report("x");
    const reporter = phone.open(TASK, options);
    const flush = () => reporter.flush({ timeout: 0.2 });
    const [{ problem, retryIn }] = await Promise.all([flush(), flush()]);
    assert.ok([expected, "deadline"].includes(problem) && retryIn > 0, problem);
    Object.assign(phone, { now: 1010, reply: taken() });
    assert.equal((await phone.open().flush()).sent, 1);
  }
});

test("a report is taken even if the reply's body never ends", BOUNDED, async () => {
  const phone = Object.assign(device(), { reply: body(202, never) });
  await phone.open().report("x");
  assert.equal((await phone.open().flush()).sent, 1);
});

test("a long outbox is left for the next flush", BOUNDED, async () => {
  const phone = Object.assign(device(), { reply: () => sleep(50).then(taken()) });
  const task = await vary("list", { reports_per_window: 20 });
  const reporter = phone.open(task);
  for (let count = 0; count < 20; count++) await reporter.report("x");
  const { sent, waiting, problem } = await reporter.flush({ timeout: 0.6 });
  assert.deepEqual([sent + waiting, problem], [20, "deadline"]);
  Object.assign(phone, { now: 1010, reply: taken() });
  assert.equal((await phone.open(task).flush()).sent, waiting);
});

test("a token function may await flush and report", BOUNDED, async () => {
  const inner = [];
  async function token() {
    await sleep(1);
    inner.push((await reporter.flush()).problem, await reporter.report("y"));
    return "t";
  }
  const reporter = device().open(TASK, { token });
  await reporter.report("x");
  const { sent, waiting } = await reporter.flush();
  assert.deepEqual([sent, waiting, inner], [1, 1, ["busy", "queued"]]);
});

test("a held lock fails waiting reports together, and charges none", BOUNDED, async (context) => {
  const [path, phone] = [scratch(context), device()];
  writeFileSync(`${path}.lock`, "another");
  const reporter = phone.open(TASK, { storage: fileStorage(path) });
  const outcomes = Promise.all(Array.from(Array(20), () => reporter.report("x")));
  assert.equal((await reporter.flush()).problem, "busy");
  assert.deepEqual(await outcomes, Array(20).fill("busy"));
  rmSync(`${path}.lock`);
  await reporter.flush();
  assert.deepEqual([await reporter.spentEpsilon(), phone.bodies], [0, []]);
});

test("a storage that wakes up late stores nothing", BOUNDED, async () => {
  let late;
  const update = (change) => {
    late = change;
    return never();
  };
  await device().open(TASK, { storage: { update } }).flush({ timeout: 0.1 });
  await sleep(20);
  assert.throws(() => late(undefined));
});

test("flush resolves whatever its parts do", async () => {
  const fail = () => {
    throw null;
  };
  for (const [options, expected] of [
    [{ storage: { update: fail } }, "storage"],
    [{ storage: { update() {} } }, "storage"],
    [{ fetch: fail }, "unreachable"],
    [{ fetch: () => undefined }, "unreachable"],
    [{ fetch: () => ({ status: 503, headers: 7 }) }, "unreachable"],
    [{ token: () => 7 }, "no-token"],
    [{ clock: fail }, "clock"],
  ]) {
    const phone = device();
    await phone.open().report("x");
    assert.equal((await phone.open(TASK, options).flush()).problem, expected);
  }
});

test("nothing keeps Node alive after a flush", async (context) => {
  const path = scratch(context);
  writeFileSync(`${path}.lock`, "another");
  const script = `
    import { fileStorage } from "hushcount/node";
    import { device, TASK } from "./test/support.js";
    const reporter = device().open(TASK);
    await reporter.report("x");
    await reporter.flush({ timeout: 600 });
    const options = { storage: fileStorage(process.argv[1]) };
    console.log((await device().open(TASK, options).flush({ timeout: 0.1 })).problem);`;
  const command = ["--input-type=module", "-e", script, path];
  const { stdout } = await promisify(execFile)(process.execPath, command, BOUNDED);
  assert.equal(stdout, "deadline\n");
});
