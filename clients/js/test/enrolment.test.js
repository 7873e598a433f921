import assert from "node:assert/strict";
import { test } from "node:test";
import { inspect } from "node:util";
import { device, never, problem, TODAY, vary } from "./support.js";
import { DAY, phone, survey } from "./support-telemetry.js";

/** A shuffler's tokens are "secret.install.day", and expire by its own clock, `today`. */
function enrolling(own) {
  const { fetch: behind, open } = own;
  Object.assign(own, { today: 0, secret: "secret", installs: 0, enrols: [], senders: [] });
  async function fetch(url, request) {
    if (request.method !== "POST") return behind(url, request);
    const given = request.headers.Authorization?.slice("Bearer ".length).split(".");
    const [secret, install, day] = given ?? [own.secret, null];
    const enrols = url.endsWith("/v1/enrol");
    if (enrols) own.enrols.push(install);
    const instead = enrols && (await own.instead?.());
    if (instead) return instead;
    if (secret !== own.secret || (own.refusesAll && !enrols))
      return problem("invalid-token", 401, false)();
    if (enrols) {
      const token = `${secret}.${install ?? ++own.installs}.${own.today}`;
      return Response.json({ token, expires_in: 30 * DAY });
    }
    if (own.today >= Number(day) + 30) return problem("expired-token", 401, false)();
    own.senders.push(install);
    return behind(url, request);
  }
  own.open = (task, options) => open(task, { token: undefined, fetch, ...options });
  return own;
}

function reporters() {
  const own = enrolling(Object.assign(device(), { now: TODAY }));
  own.loaded = async (name = "one", options = {}) => {
    const reporter = own.open(await vary("list", { name }), options);
    assert.equal(await reporter.report("dark"), "queued");
    return reporter;
  };
  /** Start the app some days later, while its own clock moves by `seeming` days. */
  own.run = async (days = 1, seeming = days) => {
    own.today += days;
    own.now += seeming * DAY;
    return (await own.loaded()).flush();
  };
  return own;
}

test("it enrols only to send, and renews for the same install under any clock", async () => {
  const own = reporters();
  await own.open().flush();
  assert.deepEqual(own.enrols, []);
  for (const days of [[1], [14], [1], [200], [90, 1]]) {
    const { sent, problem } = await own.run(...days);
    assert.deepEqual([sent, problem], [1, null]);
  }
  assert.deepEqual(own.enrols, [null, "1", "1", "1"]);
  own.instead = () => new Response(null, { status: 503 });
  assert.equal((await own.run(20)).sent, 1);
  assert.equal((await own.run(20)).problem, "http-503");
  assert.deepEqual(own.senders, Array(6).fill("1"));
});

test("a survey and its discovery share a token, which the OPRF may find expired", async (context) => {
  const own = enrolling(phone(context));
  const { reply } = own;
  own.reply = () => {
    own.today = 90;
    return reply();
  };
  const app = own.open(survey({}, { discovery: { oprf: true } }), { background: false });
  assert.equal((await app.flush()).sent, 2);
  assert.deepEqual(own.enrols, [null, "1"]);
});

test("an invalid token is replaced, but not in a loop", async () => {
  const own = reporters();
  for (const days of [1, 1, 20]) {
    own.secret += "x";
    assert.equal((await own.run(days)).sent, 1);
  }
  assert.deepEqual(own.senders, ["1", "2", "3"]);
  own.refusesAll = true;
  own.now += DAY;
  const [reporter, until] = [await own.loaded(), own.now + 3600];
  while (own.now < until) {
    const { problem, waiting, retryIn } = await reporter.flush();
    assert.deepEqual([problem, waiting], ["invalid-token", 1]);
    own.now += retryIn + 0.01;
  }
  assert.ok(own.installs > 3 && own.installs <= 9);
});

test("the limit is waited out by all on the storage", async () => {
  const own = reporters();
  own.instead = problem("enrolment-limit", 429, true, { "Retry-After": "900" });
  const both = [await own.loaded("one"), await own.loaded("two")];
  for (const reporter of both) {
    const { problem, waiting, retryIn } = await reporter.flush();
    assert.deepEqual([problem, waiting, retryIn >= 900], ["enrolment-limit", 1, true]);
  }
  assert.deepEqual(own.enrols, [null]);
  Object.assign(own, { instead: null, now: own.now + 1000 });
  for (const reporter of both) assert.equal((await reporter.flush()).sent, 1);
});

test("no enrolment, a bad answer and a silent one keep the report", async () => {
  const bad = [
    "<html>",
    '{"token": 7, "expires_in": 9}',
    '{"token": "a\\r\\nb", "expires_in": 9}',
    '{"token": "secret.1.1"}',
    `{"token": "${"a".repeat(5000)}", "expires_in": 9}`,
    `{"token": "secret.1.1", "expires_in": 9}${" ".repeat(20_000)}`,
  ];
  for (const [name, instead, timeout] of [
    ...bad.map((body) => ["bad-enrolment", () => new Response(body)]),
    ["no-enrolment", problem("no-enrolment", 404, false)],
    ["deadline", never, 0.3],
  ]) {
    const own = Object.assign(reporters(), { instead });
    const reporter = await own.loaded();
    const flushed = await reporter.flush({ timeout });
    assert.deepEqual([flushed.problem, flushed.dropped, own.senders], [name, 0, []]);
    Object.assign(own, { instead: null, now: own.now + 10 });
    assert.equal((await reporter.flush()).sent, 1);
  }
});

test("a race ends with one identity, which outlasts opting out and goes to no other URL", async () => {
  const own = reporters();
  const all = await Promise.all(["a", "b", "c"].map((name) => own.loaded(name)));
  let release;
  const together = new Promise((go) => (release = go));
  own.instead = () => (own.enrols.length >= 3 ? release() : together);
  await Promise.all(all.map((each) => each.flush()));
  await all[0].optOut();
  await all[0].optIn();
  await own.run();
  assert.deepEqual([own.senders.length, new Set(own.senders).size], [4, 1]);
  await (await own.loaded("d", { url: "http://127.0.0.1:2" })).flush();
  assert.deepEqual([own.enrols, own.senders.at(-1)], [Array(4).fill(null), "4"]);
  assert.doesNotMatch(inspect(all, { depth: 9, showHidden: true }), /secret/);
});

test("a damaged identity is replaced, and an empty token is still a mistake", async () => {
  const own = reporters();
  await own.run();
  await own.storage.update((text) => text.replace('"secret.1.1"', "7"));
  assert.equal((await own.run()).sent, 1);
  assert.throws(() => own.open(undefined, { token: "" }), { code: "bad_server" });
});
