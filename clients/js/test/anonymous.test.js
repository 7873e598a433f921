import assert from "node:assert/strict";
import { test } from "node:test";
import { parseTask } from "hushcount";
import { afterUpload, isEmbargoed, noTurns } from "../dist/report/schedule.js";
import { problem, taken } from "./support.js";
import { DAY, MIDNIGHT, phone, survey } from "./support-telemetry.js";

const HOUR = 3600;
const QUIET = { background: false };
const ANONYMOUS = await parseTask(survey({ anonymous: true }));
const WITH_DISCOVERY = await parseTask(survey({ anonymous: true }, { discovery: {} }));
const lost = () => Promise.reject(new Error("reset"));

/** Has the shuffler answer by its own clock, which is `behind` the device's. Gives each 202's window. */
function shufflerOf(own, behind = () => 0) {
  const windows = [];
  own.reply = () => {
    const now = own.now - behind();
    windows.push(Math.floor((now - MIDNIGHT) / DAY));
    return taken({ "Hushcount-Window-Left": `${DAY - (now % DAY)}` })();
  };
  return windows;
}

test("no request has a token, a cookie or a referrer, and no token is asked for", async (context) => {
  const asked = context.mock.fn(() => "t");
  for (const token of [undefined, "t", asked]) {
    const own = phone(context);
    const fetch = context.mock.fn(own.fetch);
    assert.equal((await own.open(WITH_DISCOVERY, { token, fetch }).flush()).sent, 2);
    assert.deepEqual(
      own.log.map(({ route, headers }) => [route, Object.keys(headers ?? {})]),
      [
        ["reports", ["Content-Type", "Hushcount-Check-In"]],
        ["oprf", []],
        ["oprf", ["Content-Type"]],
        ["reports", ["Content-Type"]],
      ],
    );
    for (const [, request] of fetch.mock.calls.map((call) => call.arguments))
      assert.deepEqual([request.credentials, request.referrerPolicy], ["omit", "no-referrer"]);
  }
  assert.equal(asked.mock.callCount(), 0);
});

test("a refusal never leads to enrolment, and a flood's keeps the report", async (context) => {
  const own = phone(context);
  const app = own.open(ANONYMOUS, { token: undefined, ...QUIET });
  for (const reply of [
    problem("invalid-token", 401, true),
    problem("anything", 429, false, { "Retry-After": "900" }),
  ]) {
    Object.assign(own, { reply, now: own.now + 100 });
    assert.equal((await app.flush()).waiting, 1);
  }
  Object.assign(own, { reply: taken(), now: own.now + 800 });
  assert.equal((await app.flush()).problem, "backing-off");
  own.now += 200;
  assert.equal((await app.flush()).sent, 1);
  assert.deepEqual([own.log.length, new Set(own.bodies.map(String)).size], [3, 1]);
});

test("an update to anonymous erases the token, and drops what needs it", async (context) => {
  const own = phone(context);
  const fetch = (url, request) =>
    url.endsWith("/enrol")
      ? Response.json({ token: "install-7", expires_in: 30 * DAY })
      : url.includes("oprf")
        ? lost()
        : own.fetch(url, request);
  own.reply = lost;
  await own.open(survey({}, { discovery: {} }), { token: undefined, fetch, ...QUIET }).flush();
  assert.match(await own.stored(), /install-7/);
  Object.assign(own, { log: [], reply: taken(), now: own.now + 100 });
  const relayed = { url: "https://relay.invalid", token: undefined, ...QUIET };
  const { sent, dropped } = await own.open(WITH_DISCOVERY, relayed).flush();
  assert.deepEqual([sent, dropped, own.log], [0, 2, []]);
  assert.doesNotMatch(await own.stored(), /install-7/);
  own.now += DAY;
  assert.equal((await own.open(WITH_DISCOVERY, relayed).flush()).sent, 2);
});

test("a report that was made to be anonymous never travels with a token", async (context) => {
  const own = phone(context);
  own.reply = lost;
  await own.open(ANONYMOUS, QUIET).flush();
  own.reply = taken();
  const named = own.open(survey(), QUIET);
  for (const step of [100, DAY]) {
    own.now += step;
    await named.flush();
  }
  assert.deepEqual(own.sent("Authorization"), [null, null, "Bearer t"]);
});

for (const every of [1, 3]) {
  test(`a wrong clock sends once in ${every} of the shuffler's windows`, async (context) => {
    for (const hours of [-20, -1, 0, 1, 20]) {
      const own = phone(context);
      const windows = shufflerOf(own, () => hours * HOUR);
      const app = own.open(survey({ anonymous: true, every }), QUIET);
      own.now = MIDNIGHT + 23.5 * HOUR;
      for (let hour = 0; hour < 9 * 24; hour++, own.now += HOUR) await app.flush();
      assert.ok(windows.length >= 9 / every - 1, `${windows}`);
      assert.ok(
        windows.slice(1).every((each, at) => each - windows[at] === every),
        `${windows}`,
      );
    }
  });
}

test("an update to tokens sends no second report into the shuffler's window", async (context) => {
  const own = phone(context);
  const windows = shufflerOf(own, () => 5 * HOUR);
  own.now = MIDNIGHT + 23 * HOUR;
  await own.open(ANONYMOUS, QUIET).flush();
  for (const hours of [25, 47]) {
    own.now = MIDNIGHT + hours * HOUR;
    await own.open(survey(), QUIET).flush();
  }
  assert.deepEqual(windows, [0, 1]);
});

test("a clock that jumps over its midnight, and back and forth, sends once", async (context) => {
  const own = phone(context);
  const app = own.open(ANONYMOUS, QUIET);
  const windows = shufflerOf(own, () => own.now - (MIDNIGHT + HOUR));
  for (const hours of [22, 25, 22, -100, 26, 40]) {
    own.now = MIDNIGHT + hours * HOUR;
    await app.flush();
  }
  assert.deepEqual(windows, [0]);
});

test("where the system tells its uptime, no leap of the clock ends the wait", () => {
  const up = (seconds, boot = "a") => ({ boot, seconds });
  const turns = afterUpload(noTurns(0), ANONYMOUS, MIDNIGHT, up(5), 100);
  assert.deepEqual(
    [up(104), up(105), up(6, "b"), null].map((each) =>
      isEmbargoed(turns, MIDNIGHT + 9 * DAY, each),
    ),
    [true, false, false, false],
  );
});

test("without the shuffler's word, a whole window passes before the next turn", async (context) => {
  const endings = {
    "no header": [taken(), () => {}],
    "a malformed header": [taken({ "Hushcount-Window-Left": "-5" }), () => {}],
    "a lost acknowledgement, and an opt-out": [lost, (app) => app.optOut().then(() => app.optIn())],
    "damaged state": [
      taken({ "Hushcount-Window-Left": "60" }),
      (app, own) => own.storage.update(() => "{").then(() => app.flush()),
    ],
  };
  for (const [name, [reply, then]] of Object.entries(endings)) {
    const own = Object.assign(phone(context), { reply, now: MIDNIGHT + 23 * HOUR });
    const app = own.open(ANONYMOUS, QUIET);
    await app.flush();
    await then(app, own);
    own.reply = taken();
    const sent = [];
    for (const step of [2 * HOUR, 22 * HOUR - 1, 1]) {
      own.now += step;
      sent.push((await app.flush()).sent);
    }
    assert.deepEqual(sent, [0, 0, 1], name);
  }
});

test("two installs with the same runs send the same bytes for 400 days", async (context) => {
  const life = async (os) => {
    const own = phone(context);
    shufflerOf(own);
    const requests = [];
    const fetch = (url, request) => {
      const { body, signal, ...rest } = request;
      requests.push(JSON.stringify([own.now, url, rest, body?.length]));
      return own.fetch(url, request);
    };
    const task = await parseTask(
      survey({ anonymous: true }, { discovery: { window_seconds: 40 * DAY } }),
    );
    for (let day = 0; day < 400; day++, own.now += DAY) {
      if (day % 7 > 2) continue;
      const app = own.open(task, { token: os, release: `1.${day >> 6}`, fetch, ...QUIET });
      if (os) app.record("os", os);
      if (os) app.record("error", os);
      await app.close({ timeout: 60 });
    }
    assert.equal(new Set(own.bodies.map(String)).size, 172 + 10);
    return requests;
  };
  assert.deepEqual(await life("mac"), await life());
});
