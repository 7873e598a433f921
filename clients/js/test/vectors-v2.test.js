import assert from "node:assert/strict";
import { test } from "node:test";
import { Client, parseTask, Reporter } from "../dist/index.js";
import { fromHex, toHex, utf8 } from "../dist/protocol/bytes.js";
import { inner, pad, secret, secretInput } from "../dist/protocol/discovery.js";
import { fit } from "../dist/protocol/items.js";
import { request } from "../dist/protocol/oprf.js";
import { freshWords } from "../dist/protocol/randomizer.js";
import { readValues } from "../dist/protocol/survey.js";
import { answer } from "../dist/report/answers.js";
import { kindOf } from "../dist/report/kinds.js";
import { maySucceed } from "../dist/successors.js";
import { published } from "./support.js";
import { DISCOVERY, evaluated, KEY, open, opened, voprf } from "./support-v2.js";

const SURVEYS = published("v2-surveys");
const tasks = {};
for (const { label, json } of [...DISCOVERY.tasks, ...SURVEYS.tasks]) {
  tasks[label] = await parseTask(json);
}

function each(name, vectors, check) {
  test(name, async () => {
    assert.ok(vectors.length);
    for (const vector of vectors) await check(vector, tasks[vector.task ?? vector.label]);
  });
}

async function evaluate(input) {
  const { blinded, finish } = request(input);
  return finish(KEY.publicKey, evaluated(KEY, blinded));
}

each("tasks", [...DISCOVERY.tasks, ...SURVEYS.tasks], (vector, task) => {
  const { id, canonical, report_bytes, epsilon = 0.5 } = vector;
  assert.deepEqual([task.id, task.json, task.reportBytes], [id, canonical, report_bytes]);
  assert.ok(epsilon <= task.epsilon && task.epsilon < epsilon * (1 + 1e-14));
});

each("invalid tasks", [...DISCOVERY.invalid_tasks, ...SURVEYS.invalid_tasks], ({ json, fault }) =>
  assert.rejects(parseTask(json), { name: "TaskError", message: new RegExp(fault) }),
);

each("successors", DISCOVERY.successors, async ({ changes, accepted }, task) => {
  const other = await parseTask({ ...JSON.parse(task.json), ...changes });
  assert.equal(maySucceed(task, other), accepted, JSON.stringify(changes));
});

test("no task is succeeded by one of another version, and no survey by another", async () => {
  const { oprf, metrics, window_offset, ...shared } = JSON.parse(tasks.hash.json);
  const first = await parseTask({ ...shared, version: 1 });
  assert.deepEqual([maySucceed(first, tasks.hash), maySucceed(tasks.hash, first)], [false, false]);
  const other = await parseTask({ ...JSON.parse(tasks.unset.json), clients: 7 });
  assert.equal(maySucceed(tasks.unset, other), false);
});

each("envelopes", DISCOVERY.envelopes, async (vector, task) => {
  const item = fit(vector.value, task.maxItemBytes, true);
  const padded = pad(task, { item, metric: vector.metric });
  const input = secretInput(task, padded);
  const made = {
    padded,
    input,
    secret: await secret(task, input, evaluate),
    inner: await inner(task, padded, evaluate),
  };
  for (const [name, bytes] of Object.entries(made)) assert.equal(toHex(bytes), vector[name], name);
  assert.deepEqual(await opened(task, vector.report), {
    inner: vector.inner,
    padded: vector.padded,
  });
});

each("invalid elements", DISCOVERY.invalid_elements, (hex) => {
  const { blinded, finish } = request(utf8("x"));
  const good = evaluated(KEY, blinded);
  assert.equal(toHex(KEY.publicKey), DISCOVERY.oprf_key.public);
  assert.equal(finish(fromHex(hex), good), null);
  assert.equal(finish(KEY.publicKey, fromHex(hex + toHex(good.slice(32)))), null);
  assert.equal(finish(KEY.publicKey, good).length, 64);
});

// RFC 9497, A.1.2.1 and A.1.2.2. The third vector is a batch, which the protocol never makes.
const RFC = [
  {
    input: "00",
    blinded: "863f330cc1a1259ed5a5998a23acfd37fb4351a793a5b3c090b642ddc439b945",
    element: "aa8fa048764d5623868679402ff6108d2521884fa138cd7f9c7669a9a014267e",
    proof:
      "ddef93772692e535d1a53903db24367355cc2cc78de93b3be5a8ffcc6985dd066d4346421d17bf5117a2a1ff0fcb2a759f58a539dfbe857a40bce4cf49ec600d",
    output:
      "b58cfbe118e0cb94d79b5fd6a6dafb98764dff49c14e1770b566e42402da1a7da4d8527693914139caee5bd03903af43a491351d23b430948dd50cde10d32b3c",
  },
  {
    input: "5a".repeat(17),
    blinded: "cc0b2a350101881d8a4cba4c80241d74fb7dcbfde4a61fde2f91443c2bf9ef0c",
    element: "60a59a57208d48aca71e9e850d22674b611f752bed48b36f7a91b372bd7ad468",
    proof:
      "401a0da6264f8cf45bb2f5264bc31e109155600babb3cd4e5af7d181a2c9dc0a67154fabf031fd936051dec80b0b6ae29c9503493dde7393b722eafdf5a50b02",
    output:
      "8a9a2f3c7f085b65933594309041fc1898d42d0858e59f90814ae90571a6df60356f4610bf816f27afdd84f47719e480906d27ecd994985890e5f539e7ea74b6",
  },
];

/** The library adds one to the little-endian number that it draws. */
const drawing = (scalar) => (count) => {
  const bytes = fromHex(scalar.padEnd(2 * count, "0"));
  bytes[0] -= 1;
  return bytes;
};

each("RFC 9497", RFC, ({ input, blinded, element, proof, output }) => {
  const key = voprf.deriveKeyPair(fromHex("a3".repeat(32)), utf8("test key"));
  assert.deepEqual([key.secretKey, key.publicKey].map(toHex), [
    "e6f73f344b79b379f1a0dd37e07ff62e38d9f71345ce62ae3a9bc60b04ccd909",
    "c803e2cc6b05fc15064549b5920659ca4a77b2cca6f04f6b357009335476ad4e",
  ]);
  const blind = drawing("64d37aed22a27f5191de1c1d69fadb899d8862b58eb4220029e036ec4c1f6706");
  const nonce = drawing("222a5e897cf59db8145db8d16e597e8facb80ae7d4e26d9881aa6f61d645fc0e");
  const asked = request(fromHex(input), blind);
  assert.equal(toHex(asked.blinded), blinded);
  assert.equal(toHex(evaluated(key, asked.blinded, nonce)), element + proof);
  assert.equal(toHex(asked.finish(key.publicKey, fromHex(element + proof))), output);
  for (const wrong of [`${proof}00`, proof.slice(2), `00${proof.slice(2)}`]) {
    assert.equal(asked.finish(key.publicKey, fromHex(element + wrong)), null);
  }
  assert.equal(asked.finish(KEY.publicKey, fromHex(element + proof)), null);
  assert.notEqual(toHex(request(fromHex(input)).blinded), toHex(request(fromHex(input)).blinded));
});

test("equal items sealed at once share their inner ciphertext, and no other key", async () => {
  const { oprf, metrics, window_offset, ...shared } = JSON.parse(tasks.hash.json);
  const [first, second] = [await parseTask({ ...shared, version: 1 }), tasks.hash];
  const jobs = Array.from(Array(40), () => [
    [second, new Client(second).report("a")],
    [first, new Client(first).report("a")],
    [second, new Client(second).report("b")],
    [second, kindOf(second).seal(second, null)],
  ]).flat();
  const reports = await Promise.all(jobs.map(([, report]) => report));
  const outer = reports.map((report) => toHex(report.slice(0, 32)));
  const inners = [[], [], [], []];
  for (const [at, [task]] of jobs.entries()) {
    const within = await open(task, "selector", reports[at]);
    inners[at % 4].push(toHex(task === first ? within.slice(32, 64) : within.slice(0, 32)));
  }
  assert.deepEqual(
    inners.map((keys) => new Set(keys).size),
    [1, 40, 1, 40],
  );
  assert.equal(new Set([...outer, ...inners.flat()]).size, 160 + 82);
});

test("a Client refuses a task with the OPRF, and never takes the hash", () =>
  assert.rejects(new Client(tasks.oprf).report("a"), { name: "OprfError", message: /Reporter/ }));

test("an item with no metric is refused for a survey's discovery", async () => {
  await assert.rejects(new Client(tasks.survey).report("a"), { code: "no_metric" });
  assert.throws(() => new Reporter(tasks.survey, {}), { code: "wrong_kind" });
});

each("answers", SURVEYS.answers, async ({ values, words, plaintext }, task) => {
  for (const given of [values, new Map(Object.entries(values))]) {
    const unused = [...words];
    const next = () => unused.shift() ?? assert.fail("no words");
    assert.equal(toHex(await answer(task, { values: readValues(task, given) }, next)), plaintext);
    assert.deepEqual(unused, []);
  }
});

each("a survey's reports", SURVEYS.reports, async ({ report, plaintext }, task) => {
  assert.equal(toHex(await open(task, "analyzer", fromHex(report))), plaintext);
});

// A client never decodes, so it can only show that it makes none of these.
test("illegal plaintexts", async () => {
  const made = new Set();
  const task = tasks.unset;
  for (let n = 0; n < 3000; n++)
    made.add(toHex(await answer(task, { values: readValues(task, {}) }, freshWords(8))));
  assert.ok(made.has("02000000"));
  for (const vector of SURVEYS.illegal_plaintexts) {
    assert.deepEqual([vector.task, made.has(vector.plaintext)], ["unset", false]);
  }
});

test("no value stops a survey's report, but what is no set of values does", async () => {
  const task = tasks.defaults;
  function* endless() {
    for (;;) yield "git";
  }
  const values = {
    ms: Number.NaN,
    plugins: endless(),
    langs: ["en", null],
    error: "\ud800",
    get os() {
      throw new Error("the app's own");
    },
  };
  assert.deepEqual([...readValues(task, values)], [["plugins", new Set(["git"])]]);
  const client = new Client(task);
  assert.equal((await client.report(values)).length, task.reportBytes);
  for (const wrong of ["text", null, [1], Promise.resolve({})]) {
    await assert.rejects(client.report(wrong), { name: "ItemError" });
  }
  assert.throws(() => new Client(task, { maxEpsilon: 3.9 }), { name: "WeakTaskError" });
  assert.throws(() => new Reporter(task, {}), { name: "TaskError", code: "wrong_kind" });
});
