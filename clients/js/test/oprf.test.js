import assert from "node:assert/strict";
import { test } from "node:test";
import { toHex } from "../dist/protocol/bytes.js";
import { pad } from "../dist/protocol/discovery.js";
import { never, problem, TASK, TODAY, taken, WEEK } from "./support.js";
import { DISCOVERY, evaluated, opened, oprfDevice, varyV2, voprf } from "./support-v2.js";

const OPRF = await varyV2("oprf");
const VECTOR = DISCOVERY.envelopes.find((each) => each.task === "oprf" && each.value === "a");
const OTHER_KEY = voprf.generateKeyPair();

async function holding(task = OPRF, options = {}) {
  const phone = oprfDevice(task);
  const reporter = phone.open(task, options);
  assert.equal(await reporter.report("a"), "queued");
  return [phone, reporter];
}

const summary = ({ sent, dropped, waiting, problem }) => [sent, dropped, waiting, problem];

test("an item is paid for at once, and sealed only when it is sent", async () => {
  const [phone, reporter] = await holding();
  assert.deepEqual([phone.log, await reporter.spentEpsilon()], [[], 1]);
  const held = JSON.parse(await phone.stored());
  assert.equal(held.version, 4);
  assert.match(held.series[0].outbox[0].report, /[^0-9a-f]/);
  const writes = [];
  const storage = {
    update: (change) => phone.storage.update((text) => writes[writes.push(change(text)) - 1]),
  };
  phone.reply = async () => {
    writes.atSending = await phone.stored();
    return taken()();
  };
  assert.deepEqual(summary(await phone.open(OPRF, { storage }).flush()), [1, 0, 0, null]);
  assert.deepEqual(phone.log, ["current", "oprf", "evaluate", "reports"]);
  assert.equal((await opened(OPRF, phone.bodies[0])).inner, VECTOR.inner);
  assert.ok(writes.atSending.includes(phone.bodies[0]));
  assert.ok(!writes.atSending.includes(VECTOR.padded));
  assert.ok(!writes.join().includes(VECTOR.secret.slice(0, 32)));
  assert.equal(JSON.parse(await phone.stored()).version, 4);
});

test("a stored report is never sealed again, for a new key or a new task", async () => {
  const [phone, reporter] = await holding();
  phone.reply = problem("busy", 503, true);
  await reporter.flush();
  const offer = await varyV2("oprf", { selection_epsilon: "0.25" });
  Object.assign(phone, { reply: taken(), key: OTHER_KEY, offer, now: phone.now + 86_400 });
  assert.equal((await reporter.flush()).sent, 1);
  assert.deepEqual([phone.bodies[1], phone.addressed[1]], [phone.bodies[0], OPRF.id]);
  assert.equal(phone.log.filter((each) => each === "evaluate").length, 1);
});

test("two tabs that both evaluate send the same bytes", async () => {
  const [phone, reporter] = await holding();
  let release;
  const both = new Promise((resolve) => {
    release = resolve;
  });
  phone.script = [() => both, () => release()];
  phone.reply = problem("busy", 503, true);
  await Promise.all([reporter.flush(), phone.open().flush()]);
  assert.deepEqual([phone.script, phone.bodies.length, new Set(phone.bodies).size], [[], 2, 1]);
});

const WAIT = { "Retry-After": "500" };
for (const [name, reply, atLeast = 0.5] of [
  ["invalid-element", problem("invalid-element", 400, false)],
  ["no-oprf", problem("no-oprf", 404, false)],
  ["batch-closed", problem("batch-closed", 409, false)],
  ["oprf-quota", problem("oprf-quota", 429, true, WAIT), 500],
  ["over-limit", problem("over-limit", 429, true, WAIT), 500],
  ["expired-token", problem("expired-token", 401, false)],
  ["http-502", () => new Response("", { status: 502 })],
  ["unreachable", () => Promise.reject(new Error("down"))],
  ["oprf-proof", ({ body }) => new Response(evaluated(OTHER_KEY, body))],
  ["oprf-proof", () => new Response("<html>")],
]) {
  test(`after ${name} the item stays, and nothing is sent in its place`, async () => {
    const [phone, reporter] = await holding();
    phone.script = [reply, reply, reply];
    const flushed = await reporter.flush();
    assert.deepEqual([summary(flushed), phone.bodies], [[0, 0, 1, name], []]);
    assert.ok(flushed.retryIn >= atLeast);
    Object.assign(phone, { script: [], now: phone.now + flushed.retryIn + 1 });
    assert.deepEqual(summary(await reporter.flush()), [1, 0, 0, null]);
    assert.equal((await opened(OPRF, phone.bodies[0])).inner, VECTOR.inner);
  });
}

for (const [name, status, next] of [
  ["unknown-task", 404, "window_spent"],
  ["cap-reached", 403, "collection_stopped"],
]) {
  test(`${name} drops the item`, async () => {
    const [phone, reporter] = await holding();
    phone.script = [problem(name, status, false)];
    assert.deepEqual(summary(await reporter.flush()), [0, 1, 0, name]);
    assert.equal(await reporter.report("b"), next);
  });
}

test("a closed batch's key is asked for again, and a bad key spends no evaluation", async () => {
  const [phone, reporter] = await holding();
  phone.keyReply = () => Response.json({ public_key: "../reports" });
  assert.deepEqual(summary(await reporter.flush()), [0, 0, 1, "http-200"]);
  Object.assign(phone, { keyReply: null, key: OTHER_KEY, log: [], now: phone.now + 2 });
  phone.script = [problem("batch-closed", 409, true, WAIT)];
  assert.deepEqual(summary(await reporter.flush()), [1, 0, 0, null]);
  assert.deepEqual(phone.log, ["oprf", "evaluate", "oprf", "evaluate", "reports"]);
});

test("an evaluation that hangs ends with the flush's deadline", async () => {
  const [phone, reporter] = await holding();
  phone.script = [never];
  assert.deepEqual(summary(await reporter.flush({ timeout: 0.3 })), [0, 0, 1, "deadline"]);
});

test("an opt-out erases the item, also in the middle of an evaluation", async () => {
  const [phone, reporter] = await holding();
  phone.script = [() => phone.open().optOut()];
  assert.deepEqual([(await reporter.flush()).sent, phone.bodies], [0, []]);
  assert.deepEqual(JSON.parse(await phone.stored()).series[0].outbox, []);
});

test("any reporter on the storage erases an item that has expired", async () => {
  const [phone, reporter] = await holding();
  assert.ok((await phone.stored()).includes(VECTOR.padded));
  phone.now += WEEK;
  await phone.open(TASK).report("x");
  assert.ok(!(await phone.stored()).includes(VECTOR.padded));
  phone.now = TODAY;
  assert.deepEqual([summary(await reporter.flush()), phone.bodies], [[0, 1, 0, "state-lost"], []]);
});

for (const label of ["oprf", "hash"]) {
  test(`with the ${label}, a repeat is a blank, and both move to a successor`, async () => {
    const task = await varyV2(label, { reports_per_window: 3 });
    const [phone, reporter] = await holding(task);
    for (const _ of [1, 2]) assert.equal(await reporter.report("a"), "repeat");
    phone.offer = await varyV2(label, { reports_per_window: 3, selection_epsilon: "0.25" });
    assert.equal((await reporter.flush()).sent, 3);
    const each = label === "oprf" ? ["oprf", "evaluate", "reports"] : ["reports"];
    assert.deepEqual(phone.log, ["current", ...each, ...each, ...each]);
    const found = await Promise.all(phone.bodies.map((body) => opened(phone.offer, body)));
    const blank = `0000ffff${"00".repeat(12)}`;
    assert.deepEqual(
      found.map(({ padded }) => padded),
      [VECTOR.padded, blank, blank],
    );
    assert.notEqual(found[1].inner, found[2].inner);
  });
}

for (const [totalEpsilon, moves] of [
  [1, true],
  [0.75, false],
]) {
  test(`an item ${moves ? "pays for" : "stays off"} a dearer successor`, async () => {
    const phone = oprfDevice(OPRF);
    const cheap = await varyV2("oprf", { selection_epsilon: "0.25" });
    const reporter = phone.open(OPRF, { totalEpsilon });
    phone.offer = cheap;
    await reporter.flush();
    await reporter.report("a");
    phone.offer = OPRF;
    assert.equal((await phone.open(OPRF, { totalEpsilon }).flush()).sent, 1);
    const { id } = moves ? OPRF : cheap;
    assert.deepEqual([phone.addressed, phone.evaluatedFor], [[id], id]);
    assert.equal(await reporter.spentEpsilon(), moves ? 1 : 0.5);
  });
}

test("an item keeps its OPRF when an update of the app brings a task with none", async () => {
  const [phone] = await holding();
  phone.offer = await varyV2("hash");
  assert.equal((await phone.open(phone.offer).flush()).sent, 1);
  const padded = toHex(pad(OPRF, { item: "a", metric: 0 }));
  assert.deepEqual(await opened(OPRF, phone.bodies[0]), { inner: VECTOR.inner, padded });
});

test("windows start at the task's offset", async () => {
  const task = await varyV2("hash", { window_seconds: 100, window_offset: 30 });
  const [phone, reporter] = await holding(task);
  for (const [after, outcome] of [
    [29, "window_spent"],
    [30, "queued"],
    [129, "window_spent"],
  ]) {
    phone.now = TODAY + after;
    assert.equal(await reporter.report("a"), outcome);
  }
});
