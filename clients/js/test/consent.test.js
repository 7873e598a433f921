import assert from "node:assert/strict";
import { existsSync } from "node:fs";
import { dirname, join } from "node:path";
import { test } from "node:test";
import { setTimeout as sleep } from "node:timers/promises";
import { parseTask } from "hushcount";
import { fileStorage } from "hushcount/node";
import { device, problem, scratch, taken } from "./support.js";
import { DAY, phone, shelved, survey } from "./support-telemetry.js";

const QUIET = { background: false };
const OPT_OUT = survey({}, { discovery: { oprf: false } });
const OPT_IN = { ...OPT_OUT, consent: "opt-in" };

const shelvedPhone = (context) => Object.assign(phone(context), { storage: shelved() });

function setting(context, name, value) {
  process.env[name] = value;
  context.after(() => delete process.env[name]);
  return () => delete process.env[name];
}

function browserWith(context, value) {
  const real = Object.getOwnPropertyDescriptor(globalThis, "navigator");
  Object.defineProperty(globalThis, "navigator", { value, configurable: true });
  const undo = () =>
    real ? Object.defineProperty(globalThis, "navigator", real) : delete globalThis.navigator;
  context.after(undo);
  return undo;
}

/** Three days of an app that uses every method. Gives what it last said of itself. */
async function live(own, document, options = {}) {
  let said;
  for (let day = 0; day < 3; day++, own.now += DAY) {
    const app = own.open(document, { token: undefined, release: "1.2", ...options });
    app.record("error", "secret");
    assert.deepEqual([await app.recorded(), await app.sent()], [{}, []]);
    assert.equal((await app.spent()).total.reports, 0);
    app.record("os", "secret");
    const { problem } = await app.flush();
    said = [await app.consent(), problem, app.problem];
    app.record("os", "secret");
    await app.close();
  }
  return said;
}

const SIGNALS = {
  DO_NOT_TRACK: (context) => setting(context, "DO_NOT_TRACK", "1"),
  CI: (context) => setting(context, "CI", "true"),
  "Global Privacy Control": (context) => browserWith(context, { globalPrivacyControl: true }),
  "Do Not Track": (context) => browserWith(context, { doNotTrack: "1" }),
};

for (const [name, raise] of Object.entries(SIGNALS)) {
  test(`under ${name} nothing is sent or stored, and that is not remembered`, async (context) => {
    const [own, lower] = [shelvedPhone(context), raise(context)];
    const [consent, problem, why] = await live(own, OPT_OUT);
    assert.deepEqual([consent, problem, own.log, await own.stored()], ["off", "opted-out", [], ""]);
    assert.match(why, new RegExp(name));
    const agreeing = own.open(OPT_IN);
    await agreeing.optIn();
    assert.deepEqual([await agreeing.consent(), (await agreeing.flush()).sent], ["off", 0]);
    lower();
    const app = own.open(OPT_IN);
    assert.deepEqual([(await app.flush()).sent, await app.consent(), app.problem], [2, "on", null]);
  });
}

test("DO_NOT_TRACK holds back a report that waits, a Reporter's too", async (context) => {
  const [own, other] = [phone(context), device()];
  own.reply = problem("busy", 503, true);
  const [app, reporter] = [own.open(), other.open()];
  await Promise.all([app.flush(), reporter.report("x")]);
  setting(context, "DO_NOT_TRACK", "yes");
  Object.assign(own, { log: [], now: own.now + 600 });
  await Promise.all([app.flush(), reporter.flush()]);
  assert.deepEqual([own.log, other.bodies, other.asked], [[], [], 0]);
  assert.deepEqual([await reporter.report("x"), await reporter.optedOut()], ["opted_out", true]);
});

test("CI spares an app's tests, and a variable that says no is not set", async (context) => {
  const sends = async (options) => (await phone(context).open(survey(), options).flush()).sent;
  setting(context, "CI", "1");
  assert.deepEqual([await sends({ strict: true }), await sends(QUIET)], [1, 1]);
  for (const value of ["", "0", "False"]) {
    for (const name of ["CI", "DO_NOT_TRACK"]) setting(context, name, value);
    assert.equal(await sends(), 1);
  }
});

test("an undecided install sends nothing, and makes not even a folder", async (context) => {
  const [own, folder] = [shelvedPhone(context), join(dirname(scratch(context)), "app")];
  const said = ["undecided", "opted-out", "Telemetry is off, because the user has not opted in."];
  assert.deepEqual(await live(own, OPT_IN), said);
  assert.deepEqual(await live(own, OPT_IN, { storage: fileStorage(join(folder, "state")) }), said);
  assert.deepEqual([own.log, await own.stored(), existsSync(folder)], [[], "", false]);
});

test("an opted-out install sends nothing and stores no value", async (context) => {
  for (const document of [OPT_IN, OPT_OUT]) {
    const own = shelvedPhone(context);
    await own.open(document, QUIET).optOut();
    const [consent, , why] = await live(own, document);
    assert.deepEqual([consent, own.log], ["off", []]);
    assert.match(why, /opted out/);
    assert.doesNotMatch(await own.stored(), /secret|1\.2"/);
  }
});

test("only what is recorded after opting in counts, in every tab", async (context) => {
  const own = shelvedPhone(context);
  const [app, other] = [own.open(OPT_IN, QUIET), own.open(OPT_IN, QUIET)];
  for (const each of [app, other]) each.add("startup", 100);
  await sleep(5);
  const agreeing = app.optIn();
  app.add("startup");
  await agreeing;
  assert.deepEqual([await other.recorded(), await other.consent()], [{}, "on"]);
  assert.deepEqual([await app.recorded(), (await other.flush()).sent], [{ startup: 1 }, 2]);
  assert.match(own.sent("Hushcount-Check-In")[0], /new=1/);
});

test("an install that was reporting stays on when its survey becomes opt-in", async (context) => {
  const own = shelvedPhone(context);
  await own.open(OPT_OUT).close();
  own.now += DAY;
  const app = own.open(OPT_IN);
  assert.deepEqual([await app.consent(), (await app.flush()).sent], ["on", 2]);
});

test("consent to one survey is none to another, and is not guessed after damage", async (context) => {
  const own = shelvedPhone(context);
  const [app, other] = [OPT_IN, { ...OPT_IN, name: "other" }].map((x) => own.open(x, QUIET));
  await other.optOut();
  await app.optIn();
  assert.deepEqual([await app.consent(), await other.consent()], ["on", "undecided"]);
  await app.flush();
  await own.storage.update(() => "{");
  own.now += 2 * DAY;
  assert.deepEqual([(await app.flush()).sent, await app.consent()], [0, "undecided"]);
  assert.deepEqual(own.storage.shelf.keys(), []);
});

test("sent lists the last 30 uploads, each once, until an opt-out", async (context) => {
  const own = phone(context);
  const app = own.open(await parseTask(OPT_OUT), { release: "1.2", ...QUIET });
  for (let day = 0; day < 20; day++) {
    own.now += DAY;
    if (day % 2) app.record("error", `fault ${day}`);
    own.reply = () => Promise.reject(new Error("reset"));
    await app.flush();
    Object.assign(own, { reply: taken(), now: own.now + 10 });
    await app.flush();
  }
  const sent = await app.sent();
  assert.doesNotMatch(await own.stored(), /"fault [13]"/);
  assert.deepEqual(
    sent.map(({ kind, time }) => [kind, time]),
    [...Array(30).keys()].map((at) => [
      at % 2 ? "discovery" : "answer",
      own.now - (14 - (at >> 1)) * (DAY + 10),
    ]),
  );
  const plain = { kind: "discovery", release: null, check_in: null };
  assert.deepEqual(sent.at(-1), { ...plain, time: own.now, metric: "error", text: "fault 19" });
  assert.deepEqual(sent.at(-3), { ...plain, time: own.now - DAY - 10, metric: null, text: null });
  const { release, check_in, question, answer } = sent.at(-2);
  assert.deepEqual([release, check_in], ["1.2", own.sent("Hushcount-Check-In").at(-2)]);
  assert.ok(answer[0].startsWith(question[0]));
  await app.optOut();
  await app.optIn();
  assert.deepEqual(await app.sent(), []);
  assert.doesNotMatch(await own.stored(), /fault/);
});

test("an opt-out holds though the app ended before the storage took it", async (context) => {
  for (const document of [OPT_OUT, OPT_IN]) {
    const own = shelvedPhone(context);
    const first = own.open(document, QUIET);
    await first.optIn();
    first.record("error", "secret");
    await first.recorded();
    const storage = { ...own.storage, update: () => Promise.reject(new Error("gone")) };
    await assert.rejects(own.open(document, { storage, ...QUIET }).optOut());
    const next = own.open(document, QUIET);
    await next.flush();
    assert.deepEqual([await next.consent(), own.log], ["off", []]);
    assert.doesNotMatch(await own.stored(), /secret/);
    await next.optIn();
    assert.equal((await next.flush()).sent, 2);
  }
});

test("sent leaves out what found no connection, and what an opt-out overtook", async (context) => {
  const own = phone(context);
  const app = own.open(survey(), QUIET);
  own.reply = () => Promise.reject({ code: "ECONNREFUSED" });
  await app.flush();
  assert.deepEqual(await app.sent(), []);
  Object.assign(own, { reply: () => app.optOut().then(taken()), now: own.now + 10 });
  assert.deepEqual([(await app.flush()).sent, await app.sent()], [1, []]);
});

test("a note with values holds nothing from before another tab's opt-out", async (context) => {
  const own = shelvedPhone(context);
  let isGone = false;
  const update = (change) =>
    isGone ? Promise.reject(new Error("gone")) : own.storage.update(change);
  const tabs = [0, 1].map(() =>
    own.open(survey(), { storage: { ...own.storage, update }, ...QUIET }),
  );
  for (const tab of tabs) tab.record("os", "secret");
  for (const tab of tabs) await tab.recorded();
  tabs[1].record("error", "secret");
  await sleep(5);
  const other = own.open(survey(), QUIET);
  await other.optOut();
  await other.optIn();
  isGone = true;
  tabs[0].add("startup", 7);
  for (const tab of tabs) await tab.close();
  assert.doesNotMatch(await own.stored(), /secret/);
  assert.deepEqual(await other.recorded(), { startup: 7 });
});
