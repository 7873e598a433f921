import assert from "node:assert/strict";
import { test } from "node:test";
import { HushcountError, parseTask } from "hushcount";
import { fromHex } from "../dist/protocol/bytes.js";
import { byName } from "../dist/protocol/metrics.js";
import { below, freshWords } from "../dist/protocol/randomizer.js";
import { toChange } from "../dist/record/changes.js";
import { gathered, nothingRecorded, withBatches } from "../dist/record/values.js";
import { published } from "./support.js";
import { DAY, phone, shelved, survey } from "./support-telemetry.js";
import { open } from "./support-v2.js";

const APP = JSON.parse(published("v2-apps").tasks[0].json);
const OSES = [...APP.metrics[0].values, "other", "unset"];
const QUIET = { background: false };

/** It asks `ms` by `os`, and its answer is true but once in 2³² times. */
const TOLD = await parseTask({
  ...survey(),
  metrics: [APP.metrics[0], { ...APP.metrics[3], edges: ["0", "1", "2", "3", "4"] }],
  questions: [{ ...APP.questions[0], parts: [1, 0], buckets: 55, p_numerator: 2 ** 32 - 1 }],
});

/** The `ms` and the `os` of the last report. */
async function told(own) {
  const [, , cell] = await open(TOLD, "analyzer", fromHex(own.bodies.at(-1)[1]));
  const ms = Math.floor(cell / 5) / 2;
  return [ms === 5 ? null : ms, OSES[cell % 5]];
}

async function run(own, values, options = {}, document = TOLD) {
  const app = own.open(document, { ...QUIET, ...options });
  for (const [name, value] of Object.entries(values)) app.record(name, value);
  await app.recorded();
  return app;
}

test("a turn takes any run's value, with that run's group, and recorded gives the latest", async (context) => {
  const [own, seen] = [phone(context), new Set()];
  for (let day = 0; day < 50; day++, own.now += DAY) {
    await run(own, { ms: 0, os: "Linux" });
    await run(own, { os: "macOS", ms: 1 });
    const last = await run(own, { ms: 2, os: "windows" });
    assert.deepEqual(await last.recorded(), { ms: 2, os: "windows" });
    await last.flush();
    seen.add(`${await told(own)}`);
  }
  assert.deepEqual(seen, new Set(["0,linux", "1,macOS", "2,windows"]));
  await (await run(own, {})).flush();
  assert.deepEqual(await told(own), [null, "windows"]);
});

test("a run has one chance however often it saves, and a new one in each span", () => {
  const [metrics, words] = [byName(TOLD.metrics), freshWords(64)];
  const offer = (seed, ms, saves) => ({
    run: { release: null, seed, groups: [], span: 0 },
    batches: saves.map((id) => ({ id, updates: [toChange(metrics.get("ms"), ms, false)] })),
  });
  const shares = (seedOf, numberOf) => {
    const wins = [0, 0, 0];
    for (let at = 0; at < 3000; at++) {
      let recorded = nothingRecorded();
      recorded.survey.number = numberOf(at);
      const [a, b, c] = [0, 1, 2].map(seedOf);
      for (const each of [
        offer(a, 0, ["a", "b"]),
        offer(b, 1, ["c"]),
        offer(c, 2, ["d"]),
        offer(a, 0, ["e"]),
      ])
        recorded = withBatches(recorded, [each], metrics);
      wins[gathered(recorded.survey.values, TOLD).values.get("ms")]++;
    }
    // The deviation is 26.
    for (const each of wins) assert.ok(Math.abs(each - 1000) < 150, `${wins}`);
  };
  shares(
    () => [0, 0].map(() => below(2 ** 32, words).toString(16)).join(""),
    () => 7,
  );
  shares(
    (run) => `${run + 1}`.repeat(16),
    (at) => at,
  );
});

test("what is stored does not grow with the number of runs", async (context) => {
  const [own, sizes] = [phone(context), []];
  for (let at = 1; at <= 160; at++) {
    await run(own, { ms: 1, os: "linux" });
    if (at % 80) continue;
    await own.storage.update((text) => {
      sizes.push(text.length);
      return text;
    });
  }
  assert.ok(sizes[1] < sizes[0] + 40, `${sizes}`);
});

test("a tab that outlives its release's span keeps its values out of the next release's", async (context) => {
  const own = phone(context);
  const old = await run(own, {}, { release: "1.9" });
  const fresh = await run(own, {}, { release: "1.10" });
  await fresh.flush();
  for (let at = 0; at < 12; at++) {
    old.record("ms", at < 11 ? 1 : 3);
    assert.equal(await old.recorded("ms"), at < 11 ? 1 : 3);
  }
  own.now += DAY;
  await fresh.flush();
  assert.deepEqual(await told(own), [null, "unset"]);
  own.now += DAY;
  await old.flush();
  assert.deepEqual(await told(own), [3, "unset"]);
  assert.deepEqual(own.sent("Hushcount-Release"), [null, "1.10", null]);
});

test("such a tab unsets a value at once, and only once", async (context) => {
  const own = phone(context);
  const old = await run(own, {}, { release: "1.9" });
  const fresh = await run(own, { os: "linux" }, { release: "1.10" });
  await fresh.flush();
  for (let at = 0; at < 12; at++) {
    old.record("os", "windows");
    await old.recorded();
  }
  old.record("os", null);
  old.record("ms", null);
  old.record("ms", 1);
  assert.deepEqual([await old.recorded(), await fresh.recorded()], [{ ms: 1 }, {}]);
  fresh.record("os", "macOS");
  await fresh.recorded();
  own.now += DAY;
  await old.flush();
  assert.deepEqual(await told(own), [1, "macOS"]);
});

test("a note is merged in its run's name, with the group that the run saved before", async (context) => {
  const own = phone(context);
  own.storage = shelved();
  let isGone = false;
  const update = (change) =>
    isGone ? Promise.reject(new Error("gone")) : own.storage.update(change);
  const first = await run(own, { os: "macOS" }, { storage: { ...own.storage, update } });
  const second = await run(own, { os: "linux" });
  first.record("ms", 2);
  isGone = true;
  assert.equal((await first.close()).problem, "storage");
  await second.flush();
  assert.deepEqual(await told(own), [2, "macOS"]);
});

test("a note with nothing to save holds no group, which may have been erased since", async (context) => {
  const own = phone(context);
  own.storage = shelved();
  const { shelf } = own.storage;
  let isGone = false;
  const update = (change) =>
    isGone ? Promise.reject(new Error("gone")) : own.storage.update(change);
  const options = { release: "1.9", storage: { ...own.storage, update } };
  const [unaware, other] = [await run(own, { os: "macOS" }, options), await run(own, {})];
  await other.optOut();
  await other.optIn();
  await other.recorded();
  isGone = true;
  await unaware.close();
  const runs = shelf.keys().flatMap((key) => JSON.parse(shelf.get(key)).run ?? []);
  assert.deepEqual(
    runs.map(({ release, groups }) => [release, groups]),
    [["1.9", []]],
  );
});

test("a group from before an opt-out does not come back after it", async (context) => {
  const own = phone(context);
  const [unaware, other] = [await run(own, { os: "macOS" }), await run(own, {})];
  await other.optOut();
  await other.optIn();
  other.record("os", "linux");
  await other.recorded();
  unaware.record("ms", 1);
  await unaware.flush();
  assert.deepEqual(await told(own), [1, "linux"]);
});

test("discovery draws among the runs too", async (context) => {
  const [own, document] = [phone(context), survey({}, { discovery: { oprf: false } })];
  const task = await parseTask(document);
  for (let day = 0; day < 25; day++, own.now += DAY) {
    await run(own, { error: "first" }, {}, task);
    await (await run(own, { error: "second" }, {}, task)).flush();
  }
  assert.deepEqual(new Set(await own.discovered(document)), new Set(["first", "second"]));
});

test("version 3's values open whole, from a turn that was cut short and from a note", async (context) => {
  const own = phone(context);
  own.storage = shelved();
  const change = (name, type, value, adds = false) => ({ name, type, adds, value });
  const values = [
    change("startup", "number", 5, true),
    change("os", "choice", "mac"),
    change("dark", "boolean", true),
  ];
  const updates = [change("startup", "number", 2, true), change("dark", "boolean", null)];
  await own.open(survey(), QUIET).spent();
  await own.storage.update((text) => {
    const state = { ...JSON.parse(text), version: 3 };
    const survey = { values, later: { id: "a", window: 1, updates } };
    state.series[0].recorded = { survey, discovery: { values: [], later: null }, merged: [] };
    return JSON.stringify(state);
  });
  const batches = [{ id: "b", updates: [change("startup", "number", 1, true)] }];
  own.storage.shelf.set("0", JSON.stringify({ name: "app", at: 1, batches }));
  const app = own.open(survey(), { ...QUIET, release: "2" });
  assert.deepEqual(await app.recorded(), { startup: 8, os: "mac" });
  await app.flush();
  assert.deepEqual(own.sent("Hushcount-Check-In"), [
    "release=2, new=0, month=1, week=1, age=older",
  ]);
});

test("events are counted over runs, and a turn or null clears them", async (context) => {
  const own = phone(context);
  const [first, second] = [own.open(APP, QUIET), own.open(APP, QUIET)];
  first.event("run", "Format", 230);
  first.event("crash");
  first.event("load", null, 2n);
  assert.deepEqual(await first.recorded(), {
    run: { count: 1, kind: "format", amount: 230 },
    crash: { count: 1, kind: null, amount: null },
    load: { count: 1, kind: null, amount: 2 },
  });
  for (let at = 0; at < 40; at++) second.event("run", "format", 230);
  second.record("load", null);
  second.record("crash", null);
  second.event("crash", null, Infinity);
  assert.deepEqual(await second.recorded(), {
    run: { count: 41, kind: "format", amount: 230 },
    crash: { count: 1, kind: null, amount: Number.MAX_VALUE },
  });
  await first.flush();
  assert.deepEqual(await second.recorded(), {});
});

test("every event is as likely to be the sample, in a busy run or a quiet one", async (context) => {
  const own = phone(context);
  const [busy, quiet] = [own.open(APP, QUIET), own.open(APP, QUIET)];
  const wins = [0, 0, 0, 0];
  for (let at = 0; at < 800; at++) {
    busy.record("run", null);
    for (const amount of [0, 1, 2]) busy.event("run", "check", amount);
    await busy.recorded();
    quiet.event("run", "check", 3);
    wins[(await quiet.recorded("run")).amount]++;
  }
  // The deviation is 12.
  for (const each of wins) assert.ok(Math.abs(each - 200) < 72, `${wins}`);
});

const throwing = new Proxy({}, { get: () => assert.fail("secret") });

test("a bad event changes nothing, and throws only in strict mode", async (context) => {
  const own = phone(context);
  const [app, strict] = [own.open(APP, QUIET), own.open(APP, { ...QUIET, strict: true })];
  const calls = [
    ...[{}, [], Symbol(), throwing, "\ud800", "x".repeat(1e6)].map((kind) => [
      "event",
      "run",
      kind,
    ]),
    ...[Number.NaN, "secret", true, throwing].map((amount) => ["event", "run", "check", amount]),
    ["event", "load", 230],
    ["event", "os", "linux"],
    ["event", "secret"],
    ["record", "run", "check"],
    ["add", "run"],
  ];
  for (const [method, ...given] of calls) {
    app[method](...given);
    assert.throws(
      () => strict[method](...given),
      (error) => error instanceof HushcountError && !error.message.includes("secret"),
    );
  }
  assert.deepEqual([await app.recorded(), app.slips], [{}, { run: 12, load: 1, os: 1, "": 1 }]);
});

/** An app, and work that takes 250 ms. */
function timing(context, document = APP, options = {}) {
  let now = 0;
  context.mock.method(performance, "now", () => now);
  const work = (end) => () => {
    now += 250;
    return end();
  };
  return [phone(context).open(document, { ...QUIET, ...options }), work];
}

test("timer times a function or its promise, and passes on the result or the exception", async (context) => {
  const [app, work] = timing(context);
  const error = Object.freeze(new Error("the app's"));
  const fail = () => {
    throw error;
  };
  const later = (end) => async () => work(end)(await null);
  const isSame = (found) => found === error;
  assert.equal(
    app.timer(
      "run",
      "Check",
      work(() => 7),
    ),
    7,
  );
  assert.equal(
    app.timer(
      "run",
      "check",
      work(() => throwing),
    ),
    throwing,
  );
  assert.throws(() => app.timer("run", "check", work(fail)), isSame);
  assert.equal(
    await app.timer(
      "load",
      later(() => 8),
    ),
    8,
  );
  await assert.rejects(app.timer("crash", later(fail)), isSame);
  assert.deepEqual(await app.recorded(), {
    run: { count: 3, kind: "check", amount: 250 },
    load: { count: 1, kind: null, amount: 250 },
    crash: { count: 1, kind: null, amount: 250 },
  });
  for (const given of [["run", {}], ["os"], ["nothing"]]) {
    assert.throws(() => app.timer(...given, fail), isSame);
    assert.equal(
      app.timer(...given, () => 1),
      1,
    );
  }
  assert.deepEqual(app.slips, { run: 2, os: 2, "": 2 });
  await app.close();
  assert.equal(
    app.timer("run", () => 2),
    2,
  );
});

test("a strict timer refuses a slip before the work begins", (context) => {
  const [app] = timing(context, APP, { strict: true });
  assert.throws(() => app.timer("run", {}, assert.fail), { name: "ItemError" });
  assert.throws(() => app.timer("run", "check"), { code: "no_work" });
});

for (const [unit, amount] of [
  ["s", 0.25],
  ["Seconds", 0.25],
  ["µs", 250_000],
  ["bytes", 250],
]) {
  test(`a timer of 250 ms gives ${amount} for the unit ${unit}`, async (context) => {
    const metrics = APP.metrics.map((each) => (each.name === "run" ? { ...each, unit } : each));
    const [app, work] = timing(context, { ...APP, metrics });
    app.timer(
      "run",
      work(() => {}),
    );
    assert.equal((await app.recorded("run")).amount, amount);
  });
}
