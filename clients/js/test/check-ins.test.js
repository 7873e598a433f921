import assert from "node:assert/strict";
import { test } from "node:test";
import { setImmediate as breathe } from "node:timers/promises";
import { parseTask } from "hushcount";
import { problem, taken } from "./support.js";
import { DAY, phone, shelved, survey } from "./support-telemetry.js";

const [CHECK_IN, RELEASE] = ["Hushcount-Check-In", "Hushcount-Release"];
const MONDAY = Date.UTC(2026, 2, 2, 1) / 1000;
const NEW = "new=1, month=1, week=1, age=0";
const AGAIN = "new=0, month=0, week=0";
const task = await parseTask(survey());

const failing = (code) => () => Promise.reject(Object.assign(new Error(), { cause: { code } }));
const lost = failing("ECONNRESET");

/** An install, whose `on` is a run that flushes so many days after a Monday, 2 March. */
function install(context, document = task) {
  const own = phone(context);
  own.on = async (day, release, reply = taken()) => {
    Object.assign(own, { now: MONDAY + day * DAY, reply });
    const app = own.open(document, { release, background: false });
    await app.flush();
    return app;
  };
  return own;
}

test("only a version leaves the device", async (context) => {
  const own = install(context);
  const given = ["v1.10.0.7", "1.2-alice", "", 3, 1.1, ["1"], Symbol(), null];
  const apps = [];
  for (const [day, release] of given.entries()) apps.push(await own.on(day, release));
  const wanted = ["1.10.0", "dev", "dev", "3", "dev", "dev", "dev", null];
  assert.deepEqual(
    apps.map((app) => app.release),
    wanted,
  );
  assert.deepEqual(
    own.sent(CHECK_IN).map((each) => /^release=(.*?),/.exec(each)?.[1] ?? null),
    wanted,
  );
  assert.throws(() => own.open(task, { release: 1.1, strict: true }), { code: "bad_release" });
});

test("a report names a release only if the last turn and every run since had it", async (context) => {
  const own = install(context);
  for (const [day, release] of ["1.9", "1.9", "1.10", "1.10"].entries()) await own.on(day, release);
  // This run only starts: it records nothing, and takes no turn.
  await own.open(task, { release: "1.9", background: false }).spent();
  await own.on(4, "1.10");
  const app = await own.on(5, "1.10");
  await app.optOut();
  await app.optIn();
  await own.on(6, "1.10");
  assert.deepEqual(own.sent(RELEASE), [null, "1.9", null, "1.10", null, "1.10", null]);
});

test("a retry keeps its report's release, and checks in afresh", async (context) => {
  const own = install(context);
  await own.on(0, "1.9");
  await own.on(6, "1.9", problem("busy", 503, true));
  await own.on(7, "1.10");
  await own.on(8, "1.10");
  await own.on(30, "1.10");
  assert.deepEqual(own.bodies[2], own.bodies[1]);
  assert.deepEqual(own.sent(RELEASE), [null, "1.9", "1.9", null, "1.10"]);
  assert.deepEqual(own.sent(CHECK_IN), [
    `release=1.9, ${NEW}`,
    `release=1.9, ${AGAIN}`,
    "release=1.10, new=0, month=0, week=1, age=1",
    `release=1.10, ${AGAIN}`,
    "release=1.10, new=0, month=1, week=1, age=4",
  ]);
});

test("discovery's uploads carry neither header", async (context) => {
  const own = install(context, survey({}, { discovery: {} }));
  for (const day of [0, 1]) await own.on(day, "2");
  assert.deepEqual(own.sent(RELEASE), [null, null, "2", null]);
  assert.deepEqual(own.sent(CHECK_IN), [`release=2, ${NEW}`, null, `release=2, ${AGAIN}`, null]);
});

for (const [what, replies, isNew] of [
  ["an answer that was lost", [lost], false],
  ["a proxy's error", [() => new Response("", { status: 504 })], false],
  ["a lost answer and then a refusal", [lost, problem("unknown-task", 404, false)], false],
  ["a refusal for good", [problem("unknown-task", 404, false)], true],
  ["a refusal for now", [problem("over-limit", 429, true)], true],
  ["no connection", [failing("ECONNREFUSED"), failing("ENOTFOUND")], true],
]) {
  test(`after ${what}, the next report is ${isNew ? "still" : "not"} new`, async (context) => {
    const own = install(context);
    for (const [day, reply] of replies.entries()) await own.on(day, undefined, reply);
    await own.on(9);
    const last = isNew ? NEW : "new=0, month=0, week=1, age=older";
    assert.deepEqual(own.sent(CHECK_IN), [...replies.map(() => NEW), last]);
    assert.notDeepEqual(own.bodies.at(-1), own.bodies[0]);
  });
}

test("an opt-out makes no install new again, even with an upload in doubt", async (context) => {
  for (const reply of [taken(), lost]) {
    const own = install(context);
    const app = await own.on(0, undefined, reply);
    await app.optOut();
    await app.optIn();
    await own.on(1);
    assert.deepEqual(own.sent(CHECK_IN), [NEW, AGAIN]);
  }
});

test("an upload that is answered in the next week counts for that one too", async (context) => {
  const own = install(context);
  await own.on(0);
  await own.on(13, undefined, () => {
    own.now += DAY;
    return taken()();
  });
  await own.on(15);
  assert.deepEqual(own.sent(CHECK_IN), [NEW, "new=0, month=0, week=1, age=1", AGAIN]);
});

test("a state that is damaged or put back repeats no flag, and names no release", async (context) => {
  for (const harm of [(text) => text.slice(0, 200), (_, old) => old]) {
    const own = install(context);
    let old;
    await own.on(0, "1");
    await own.storage.update((text) => {
      old = text;
      return text;
    });
    const app = await own.on(7, "1");
    await own.storage.update((text) => harm(text, old));
    await app.flush();
    await own.on(8, "1");
    assert.deepEqual([own.sent(CHECK_IN)[2], own.sent(RELEASE)[2]], [`release=1, ${AGAIN}`, null]);
  }
});

test("a run that dies at any write leaves each flag counted once", async (context) => {
  for (let writes = 0; writes < 14; writes++) {
    const own = install(context);
    let left = writes;
    const update = (change) =>
      left-- > 0 ? own.storage.update(change) : Promise.reject(new Error());
    own.now = MONDAY;
    await own.open(task, { storage: { update }, background: false }).flush();
    for (const day of [1, 2]) await own.on(day);
    // The shuffler heeds only the first upload of each report.
    const counted = own
      .sent(CHECK_IN)
      .filter((_, at) => `${own.bodies[at]}` !== `${own.bodies[at - 1]}`);
    assert.deepEqual(counted, [NEW, ...counted.slice(1).map(() => AGAIN)]);
    assert.ok(counted.length > 1);
  }
});

/** An install with two tabs at a time, whose runs and mishaps follow from `seed` alone. */
async function life(context, document, seed, values) {
  const own = Object.assign(phone(context), { storage: shelved(), now: MONDAY });
  let state = seed;
  const pick = (...among) => {
    state = (state * 48_271) % (2 ** 31 - 1);
    return among[(state >> 8) % among.length];
  };
  const start = (release, isGone) => {
    const update = (change) =>
      tab.isGone ? Promise.reject(new Error()) : own.storage.update(change);
    const options = { release, background: false, storage: { ...own.storage, update } };
    const tab = { isGone, app: own.open(document, options) };
    return tab;
  };
  const tabs = [start("1", false), start("1", false)];
  for (let step = 0; step < 50; step++) {
    // The second tab is upgraded, and the first stays open on the old release.
    const at = pick(0, 1);
    const release = at && step > 10 ? "2" : "1";
    const tab = tabs[at];
    own.now += pick(0, 0, 1, 1, 3) * DAY;
    own.reply = pick(taken(), taken(), taken(), lost);
    // Only a run with values has anything to save between its rounds.
    if (values) {
      values(tab.app, step);
      await tab.app.recorded().catch(() => {});
    }
    const usual = at ? "flushes" : "idles";
    const fate = pick(usual, usual, usual, usual, "flushes", "closes", "dies", "vanishes");
    if (fate === "flushes") await tab.app.flush();
    if (fate === "flushes" || fate === "idles") continue;
    values?.(tab.app, step);
    tab.isGone ||= fate !== "closes";
    // With its storage gone, this only leaves a note, as a page does that is closed.
    if (fate !== "dies") await tab.app.close();
    tabs[at] = start(release, pick(false, false, false, true));
    await tabs[at].app.spent().catch(() => {});
    await breathe();
  }
  return own;
}

test("installs with the same runs make the same requests, whatever they record", async (context) => {
  // No deadline passes, and back-off has no jitter.
  context.mock.method(performance, "now", () => 0);
  context.mock.method(Math, "random", () => 0.5);
  const document = await parseTask(
    survey({}, { discovery: { oprf: false, window_seconds: 20 * DAY } }),
  );
  const much = (app, step) => {
    app.add("startup", step);
    app.record("os", step % 5 ? "mac" : null);
    app.record("error", "disk full");
  };
  const rare = (app, step) => step % 7 || app.record("dark", true);
  const named = new Set();
  for (const seed of [3, 5]) {
    const none = await life(context, document, seed, null);
    for (const release of none.sent(RELEASE)) named.add(release);
    for (const values of [much, rare]) {
      assert.deepEqual((await life(context, document, seed, values)).log, none.log);
    }
  }
  assert.deepEqual(named, new Set([null, "1", "2"]));
});
