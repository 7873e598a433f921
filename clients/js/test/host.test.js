import assert from "node:assert/strict";
import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { test } from "node:test";
import { setImmediate as breathe } from "node:timers/promises";
import { setFlagsFromString } from "node:v8";
import { runInNewContext } from "node:vm";
import { parseTask, Telemetry } from "hushcount";
import { fileStorage } from "hushcount/node";
import { fromHex, toHex } from "../dist/protocol/bytes.js";
import { isUsable, seal } from "../dist/protocol/sealing.js";
import { device, never, scratch, TASK } from "./support.js";
import { DAY, phone, shelved, survey } from "./support-telemetry.js";

const failing = (error) => ({ update: () => Promise.reject(error) });

function holding(context, text) {
  const path = scratch(context);
  writeFileSync(path, text);
  return path;
}

const STORAGES = {
  absent: [() => undefined, /no IndexedDB/],
  blocked: [() => failing(new DOMException("", "SecurityError")), /cannot be read or written/],
  full: [() => failing(new DOMException("", "QuotaExceededError")), /is full/],
  "read-only": [() => failing({ code: "EROFS" }), /EROFS/],
  "under a file": [(context) => fileStorage(join(holding(context, ""), "x")), /cannot be read/],
  newer: [(context) => fileStorage(holding(context, '{"version": 99}')), /newer hushcount/],
  corrupt: [(context) => fileStorage(holding(context, "\0\0")), /damaged/],
};

for (const [name, [make, why]] of Object.entries(STORAGES)) {
  test(`a client whose storage is ${name} is quiet, and says why`, async (context) => {
    const [own, warn] = [phone(context), context.mock.method(console, "warn")];
    const app = own.open(survey(), { storage: make(context) });
    app.record("os", "mac");
    await app.ready();
    assert.match(app.problem, why);
    assert.equal(await app.consent(), name === "corrupt" ? "on" : "off");
    assert.deepEqual([(await app.close()).sent, await app.sent(), own.log], [0, [], []]);
    assert.equal(warn.mock.callCount(), 0);
    if (name === "corrupt") return;
    const strict = { storage: make(context), strict: true, background: false };
    await assert.rejects(async () => own.open(survey(), strict).ready());
  });
}

test("a storage that mends ends the problem, and no value is lost", async (context) => {
  const own = phone(context);
  const storage = failing({ code: "ENOSPC" });
  const app = own.open(survey(), { storage });
  app.add("startup");
  await app.flush();
  storage.update = own.storage.update;
  assert.deepEqual([await app.recorded(), app.problem], [{ startup: 1 }, null]);
});

test("a Reporter can be made on a server too", async () => {
  const reporter = device().open(TASK, { storage: undefined });
  assert.equal((await reporter.flush()).problem, "storage");
  await assert.rejects(reporter.report("x"), { code: "no_storage" });
});

test("a page with no Web Crypto is quiet", async (context) => {
  context.mock.getter(Object.getPrototypeOf(crypto), "subtle", () => undefined);
  const app = phone(context).open();
  await app.ready();
  assert.match(app.problem, /Web Crypto/);
  assert.equal((await app.flush()).problem, "no-web-crypto");
});

test("a key is refused just when a seal would refuse it", async () => {
  const prime = 2n ** 255n - 19n;
  const order8 = [
    325606250916557431795983626356110631294008115727848805560023387167927233504n,
    39382357235489614581723060781553021112529911719440698176882885853963445705823n,
  ];
  const points = [0n, prime, ...order8].flatMap((u) => [u + 1n, u, (u || 3n) - 1n]);
  for (const u of points.flatMap((each) => [each, each + 2n ** 255n])) {
    const key = toHex(fromHex(u.toString(16).padStart(64, "0")).reverse());
    const sealed = await seal(key, new Uint8Array(), new Uint8Array()).catch(() => null);
    assert.equal(isUsable(key), !!sealed, key);
  }
});

test("dropped clients share a timer and listeners, and only the newest stays", async (context) => {
  setFlagsFromString("--expose-gc");
  const [own, task, timers] = [phone(context), await parseTask(survey()), new Set()];
  const { setTimeout: set, clearTimeout: clear } = globalThis;
  const setting = (work, wait) => {
    const timer = set(() => timers.delete(timer) && work(), wait);
    timers.add(timer);
    return timer;
  };
  const clearing = (timer) => timers.delete(timer) && clear(timer);
  Object.assign(globalThis, { setTimeout: setting, clearTimeout: clearing });
  context.after(() => Object.assign(globalThis, { setTimeout: set, clearTimeout: clear }));
  const listeners = () => process.listenerCount("exit") + process.listenerCount("beforeExit");
  const [before, refs] = [listeners(), []];
  const options = { url: "http://127.0.0.1:1", token: "t", fetch: own.fetch, storage: own.storage };
  await (async () => {
    for (let count = 0; count < 100; count++) {
      const app = new Telemetry(task, options);
      refs.push(new WeakRef(app));
      await app.flush();
    }
  })();
  await breathe();
  assert.deepEqual([timers.size, listeners() - before], [1, 2]);
  runInNewContext("gc")();
  assert.deepEqual(
    refs.flatMap((ref, at) => (ref.deref() ? at : [])),
    [99],
  );
  await refs[99].deref().close();
});

test("clients that share the timer are each woken in time", async (context) => {
  context.mock.timers.enable({ apis: ["setTimeout"] });
  context.mock.method(performance, "now", () => 0);
  // A copy of its own, which no other test has set a real timer in.
  const { watch } = await import("../dist/background.js?own");
  const woken = [];
  let now = 0;
  for (const seconds of [30, 10, 20]) {
    const own = watch({ leave() {}, wake: () => woken.push([seconds, now]) }, `${seconds}`);
    own.wakeIn(seconds);
    context.after(own.stop);
  }
  while (++now < 60) context.mock.timers.tick(1000);
  assert.deepEqual(
    woken,
    [10, 20, 30].map((seconds) => [seconds, seconds]),
  );
});

/** A shuffler that swallows uploads. Time passes only while one waits, and gives `waited`. */
function swallowing(context) {
  context.mock.timers.enable({ apis: ["setTimeout"] });
  const own = Object.assign(phone(context), { storage: shelved(), waited: 0 });
  context.mock.method(performance, "now", () => 1000 * own.waited);
  own.swallow = async (_, { signal }) => {
    while (!signal.aborted) {
      own.waited += 0.01;
      context.mock.timers.tick(10);
      await breathe();
    }
    return never();
  };
  return own;
}

test("all the runs of a window together wait two seconds at most", async (context) => {
  const own = swallowing(context);
  const task = await parseTask(survey({}, { discovery: {} }));
  for (let day = 1; day <= 3; day++, own.now += DAY - 8 * 3600) {
    for (let hour = 0; hour < 8; hour++, own.now += 3600) {
      const run = () => own.open(task, { fetch: own.swallow }).close();
      await run();
      await Promise.all([run(), run()]);
    }
    assert.ok(own.waited > 1.5 * day && own.waited <= 2 * day, `${own.waited}`);
  }
  assert.equal((await own.open(task).close()).sent, 2);
});

test("an exit that was quick leaves its time to the next", async (context) => {
  const own = swallowing(context);
  own.reply = () => Promise.reject({ code: "ECONNREFUSED" });
  for (let hour = 0; hour < 3; hour++, own.now += 3600) await own.open().close();
  assert.equal(own.bodies.length, 3);
});
