import assert from "node:assert/strict";
import { test } from "node:test";
import { setImmediate as breathe } from "node:timers/promises";
import { HushcountError, parseTask } from "hushcount";
import { problem, taken } from "./support.js";
import { DAY, phone, survey } from "./support-telemetry.js";

const { epsilon } = await parseTask(survey());
const near = (a, b) => assert.ok(Math.abs(a - b) < 1e-3, `${a} is not ${b}`);

for (const every of [1, 7]) {
  test(`400 days give one report for each turn, with every = ${every}`, async (context) => {
    const own = phone(context);
    const budget = { central_epsilon: "2", delta: "1e-08", period_seconds: 364 * DAY };
    const task = await parseTask(survey({ every, budget, window_offset: 1800 }));
    let app = own.open(task);
    for (let day = 0; day < 400; day++, own.now += DAY) {
      if (day % 30 === 0) app = own.open(task);
      await app.flush();
      await app.flush();
    }
    own.now -= DAY;
    const days = own.days();
    assert.deepEqual(
      days,
      [...Array(400).keys()].filter((day) => day % every === days[0]),
    );
    const { period, total } = await app.spent();
    assert.deepEqual([period.reports, total.reports], [364 / every, days.length]);
    near(period.epsilon, (364 / every) * epsilon);
    near(total.epsilon, days.length * epsilon);
  });
}

test("a window begins at its offset, and a missed turn is not made up", async (context) => {
  const own = phone(context);
  const app = own.open(survey({ window_offset: 7200 }));
  const sent = [];
  for (const step of [0, 3599, 1, 5 * DAY, 1]) {
    own.now += step;
    sent.push((await app.flush()).sent);
  }
  assert.deepEqual(sent, [1, 0, 1, 1, 0]);
});

test("phases differ between devices", async (context) => {
  const task = await parseTask(survey({ every: 2 }));
  const sent = await Promise.all(
    Array.from(Array(30), async () => (await phone(context).open(task).flush()).sent),
  );
  assert.deepEqual(new Set(sent), new Set([0, 1]));
});

test("the phase and the last turn outlast updates and opting out", async (context) => {
  const own = phone(context);
  for (let day = 0; day < 21; day++, own.now += DAY) {
    for (const clients of [1000, 2000]) {
      const app = own.open(survey({ every: 7, clients }));
      await app.optOut();
      await app.optIn();
      await app.close();
    }
  }
  const [first] = own.days();
  assert.deepEqual(own.days(), [first, first + 7, first + 14]);
  const daily = own.open(survey());
  for (let day = 21; day < 29; day++, own.now += DAY) await daily.flush();
  assert.equal(own.days()[3], first + 21);
});

async function until(holds, milliseconds) {
  const end = performance.now() + milliseconds;
  while (!holds() && performance.now() < end) await breathe();
}

function* endless() {
  for (;;) yield "git";
}
const throwing = new Proxy({}, { get: () => assert.fail("secret"), has: () => true });
const BAD = [
  ...["__proto__", "constructor", "", undefined, Symbol(), throwing].map((name) => [name, 1]),
  ...[Number.NaN, "1", {}, throwing].map((value) => ["startup", value]),
  ...["x".repeat(1e7), "\ud800", Symbol()].map((value) => ["os", value]),
  ...[{ [Symbol.iterator]: endless }, throwing, [null], undefined].map((value) => [
    "plugins",
    value,
  ]),
  ["dark", "perhaps"],
];

test("a bad name or value changes nothing, and throws only in strict mode", async (context) => {
  const own = phone(context);
  const [app, strict] = [own.open(), own.open(survey(), { strict: true })];
  const good = { startup: 2, os: "mac", plugins: new Set(["vim"]), dark: true };
  for (const [name, value] of Object.entries(good)) app.record(name, value);
  const calls = BAD.flatMap((each) => [
    ["record", ...each],
    ["add", ...each],
  ]);
  for (const [method, name, value] of [
    ...calls,
    ["add", "startup", Infinity],
    ["add", "os", "mac"],
  ]) {
    app[method](name, value);
    assert.throws(
      () => strict[method](name, value),
      (error) => error instanceof HushcountError && !error.message.includes("secret"),
    );
  }
  assert.deepEqual(await app.recorded(), good);
  assert.deepEqual(app.slips, { "": 12, startup: 9, os: 7, plugins: 8, dark: 2 });
});

test("record touches no storage, and what is kept stays small", async (context) => {
  const own = phone(context);
  const app = own.open(survey({}, { discovery: {} }));
  await app.flush();
  const update = context.mock.method(own.storage, "update");
  for (let at = 0; at < 1000; at++) app.add("plugins", `plugin ${at}`);
  app.add("plugins", "git");
  app.record("error", "é".repeat(1e6));
  app.record("startup", Infinity);
  app.record("os", "mac");
  app.record("os", null);
  await breathe();
  assert.equal(update.mock.callCount(), 0);
  const { plugins, ...rest } = await app.recorded();
  assert.deepEqual([plugins.size, plugins.has("git")], [17, true]);
  assert.deepEqual(rest, { error: "é".repeat(32), startup: Number.MAX_VALUE });
});

test("clients with different values, or none, make the same requests", async (context) => {
  const document = survey({}, { discovery: { window_seconds: 2 * DAY } });
  const logs = [];
  for (const values of [
    [],
    [
      ["error", "disk full"],
      ["plugins", ["git", "x"]],
    ],
    BAD,
  ]) {
    const own = phone(context);
    const app = own.open(document);
    for (let half = 0; half < 8; half++, own.now += DAY / 2) {
      for (const [name, value] of values) app.record(name, value);
      await app.flush();
    }
    logs.push(own.log);
  }
  assert.equal(logs[0].filter((each) => each.route === "reports").length, 4 + 2);
  assert.deepEqual(logs.slice(1), [logs[0], logs[0]]);
});

test("discovery sends the last text since its own turn, and never a default", async (context) => {
  const own = phone(context);
  const document = survey({}, { discovery: { window_seconds: 2 * DAY } });
  const app = own.open(document);
  for (let day = 0; day < 5; day++, own.now += DAY) {
    if (day === 1) app.record("error", "disk full");
    await app.flush();
    assert.equal(await app.recorded("error"), undefined);
  }
  assert.deepEqual(await own.discovered(document), [null, "disk full", null]);
});

test("apps on one storage merge their adds and take one turn", async (context) => {
  const own = phone(context);
  const apps = [own.open(), own.open(), own.open()];
  for (const [at, app] of apps.entries()) {
    app.add("startup", 10);
    app.add("startup");
    app.add("plugins", `${at}`);
  }
  await Promise.all(apps.map((app) => app.recorded()));
  assert.equal(await apps[0].recorded("startup"), 33);
  await Promise.all(apps.map((app) => app.flush()));
  assert.equal(new Set(own.bodies.map(String)).size, 1);
  near((await apps[1].spent()).total.epsilon, epsilon);
  assert.deepEqual(await apps[2].recorded(), { plugins: new Set(["0", "1", "2"]) });
});

test("what is added while a turn is sealed outlasts its reset", async (context) => {
  const own = phone(context);
  const [app, other] = [own.open(), own.open()];
  await Promise.all([app.ready(), other.ready()]);
  const encrypt = crypto.subtle.encrypt.bind(crypto.subtle);
  context.mock.method(
    crypto.subtle,
    "encrypt",
    async (...given) => {
      other.add("startup", 2);
      await other.recorded();
      return encrypt(...given);
    },
    { times: 1 },
  );
  app.add("startup", 40);
  assert.equal((await app.flush()).sent, 1);
  assert.equal(await app.recorded("startup"), 2);
});

test("a write that fails, before or after it is stored, loses and doubles nothing", async (context) => {
  for (const isStored of [false, true]) {
    for (let failing = 0; failing < 12; failing++) {
      const own = phone(context);
      const app = own.open();
      await app.recorded();
      const { update } = own.storage;
      let calls = 0;
      own.storage.update = async (change) => {
        const fails = calls++ === failing;
        if (!fails || isStored) await update(change);
        if (fails) throw new Error("disk");
      };
      app.add("startup", 5);
      await app.flush();
      own.storage.update = update;
      const isCharged = (await app.spent()).total.epsilon > 0;
      assert.equal(await app.recorded("startup"), isCharged ? undefined : 5);
      await app.flush();
      assert.equal(new Set(own.bodies.map(String)).size, 1);
      near((await app.spent()).total.epsilon, epsilon);
    }
  }
});

test("a late report stands for a turn", async (context) => {
  const own = phone(context);
  const app = own.open();
  own.reply = problem("unavailable", 503, true);
  assert.equal((await app.flush()).waiting, 1);
  own.now += DAY;
  own.reply = taken();
  assert.deepEqual([(await app.flush()).sent, (await app.flush()).sent], [1, 0]);
  near((await app.spent()).total.epsilon, epsilon);
  own.now += DAY;
  assert.equal((await app.flush()).sent, 1);
});

test("the cap and a stop refuse a turn and keep the values", async (context) => {
  const own = phone(context);
  const app = own.open(survey(), { totalEpsilon: 2.5 * epsilon });
  own.reply = taken({ "Hushcount-Collection": "stopped" });
  await app.flush();
  own.reply = taken();
  const seen = [];
  for (const said of ["stopped", "open", "open"]) {
    own.now += DAY;
    own.said = { "Hushcount-Collection": said };
    app.add("startup");
    seen.push([(await app.flush()).problem, await app.recorded("startup")]);
  }
  assert.deepEqual(seen, [
    ["cap-reached", 1],
    [null, undefined],
    ["budget-spent", 1],
  ]);
});

test("a survey asks for the current task only at a due turn during a stop", async (context) => {
  const own = phone(context);
  const app = own.open(survey({}, { discovery: {} }));
  const day = async (reply, said) => {
    Object.assign(own, {
      now: own.now + DAY,
      log: [],
      reply,
      said: { "Hushcount-Collection": said },
    });
    const { sent, dropped, problem } = await app.flush();
    await app.flush();
    return [own.log.filter((each) => each.route === "current").length, sent, dropped, problem];
  };
  assert.deepEqual(await day(taken(), "open"), [0, 2, 0, null]);
  assert.deepEqual(await day(problem("cap-reached", 403, false), "stopped"), [
    0,
    0,
    2,
    "cap-reached",
  ]);
  assert.deepEqual(await day(taken(), "stopped"), [2, 0, 0, "cap-reached"]);
  own.now += 8 * DAY;
  assert.deepEqual((await day(taken(), "stopped")).slice(0, 2), [2, 0]);
  assert.deepEqual(await day(taken(), "open"), [2, 2, 0, null]);
  assert.deepEqual(await day(taken(), "open"), [0, 2, 0, null]);
});

test("a clock that was far ahead, or damaged state, gives no extra turn and no silence", async (context) => {
  const own = phone(context);
  const app = own.open();
  own.now += 1000 * DAY;
  await app.flush();
  own.now -= 1000 * DAY;
  assert.equal((await app.flush()).sent, 0);
  for (let day = 0; day < 4; day++, own.now += DAY) await app.flush();
  assert.equal((await app.flush()).sent, 1);
  await own.storage.update((text) => text.slice(0, 200));
  const { sent, problem } = await app.flush();
  assert.deepEqual([sent, problem], [0, "state-lost"]);
  own.now += DAY;
  assert.equal((await app.flush()).sent, 1);
});

test("opting out erases the values and the outbox, for every app on the storage", async (context) => {
  const own = phone(context);
  const document = survey({}, { discovery: {} });
  const [app, other] = [own.open(document), own.open(document, { token: () => "" })];
  app.record("error", "secret");
  await app.recorded();
  assert.equal((await other.flush()).waiting, 2);
  app.record("os", "secret");
  await app.optOut();
  other.record("os", "secret");
  own.now += DAY;
  own.log = [];
  assert.deepEqual([(await other.flush()).problem, own.log], ["opted-out", []]);
  await own.storage.update((text) => {
    assert.doesNotMatch(text, /secret|736563726574|"report"/);
    return text;
  });
  other.record("os", "secret");
  const joining = other.optIn();
  other.record("dark", true);
  await joining;
  assert.deepEqual([await other.recorded(), await app.optedOut()], [{ dark: true }, false]);
  app.record("os", "mac");
  assert.equal(await app.recorded("os"), "mac");
  assert.ok((await app.spent()).total.epsilon > epsilon);
});

test("in the background a turn waits a minute, and a failed upload is tried again", async (context) => {
  context.mock.timers.enable({ apis: ["setTimeout"] });
  const own = phone(context);
  const app = own.open(await parseTask(survey()));
  const pass = async (seconds, reports) => {
    for (let left = seconds; left > 0; left--) {
      await breathe();
      own.now += 1;
      context.mock.timers.tick(1000);
    }
    await until(() => own.bodies.length >= reports, 20_000);
    await until(() => own.bodies.length > reports, 100);
    assert.equal(own.bodies.length, reports);
  };
  app.record("os", "mac");
  await pass(59, 0);
  await pass(1, 1);
  own.now += DAY - 3660 - 60;
  own.reply = problem("unavailable", 503, true);
  await pass(119, 1);
  await pass(1, 2);
  own.reply = taken();
  await pass(2, 3);
  assert.deepEqual(own.bodies[2], own.bodies[1]);
});

test("a bad survey or option is refused, and a weak one reports nothing", async (context) => {
  const own = phone(context);
  assert.throws(() => own.open("survey.json"), { code: "wrong_kind" });
  assert.throws(() => own.open(survey(), { max_epsilon: 1 }), { code: "unknown_option" });
  const warn = context.mock.method(console, "warn", () => {});
  const app = own.open(survey(), { maxEpsilon: epsilon / 2 });
  app.record("os", "mac");
  await assert.rejects(app.ready(), { code: "weak_epsilon" });
  assert.deepEqual(
    [(await app.flush()).problem, own.log, warn.mock.callCount()],
    ["bad-survey", [], 1],
  );
});

test("unsaved values do not outlast an opt-out that went unseen", async (context) => {
  const own = phone(context);
  const [unaware, other] = [0, 1].map(() => own.open(survey(), { background: false }));
  await other.optOut();
  unaware.add("startup", 5);
  await new Promise((go) => setTimeout(go, 20));
  await other.optIn();
  assert.deepEqual(await unaware.recorded(), {});
  unaware.add("startup", 2);
  await new Promise((go) => setTimeout(go, 20));
  await other.optIn();
  assert.deepEqual(await unaware.recorded(), { startup: 2 });
});

test("problem gives the cause of a failed upload, until one succeeds", async (context) => {
  const own = phone(context);
  const app = own.open();
  for (const [status, words] of [
    [400, /is waiting.*use https/],
    [502, /is waiting.*start it/],
  ]) {
    own.reply = () => new Response("", { status });
    own.now += 3600;
    await app.flush();
    assert.match(app.problem, words);
  }
  own.reply = taken();
  own.now += 3600;
  assert.deepEqual([(await app.flush()).sent, app.problem], [1, null]);
});
