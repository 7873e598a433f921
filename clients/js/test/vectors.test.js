import assert from "node:assert/strict";
import { readFileSync } from "node:fs";
import { test } from "node:test";
import { Client, parseTask } from "../dist/index.js";
import { fromHex, toHex } from "../dist/protocol/bytes.js";
import { padV1, tag } from "../dist/protocol/discovery-v1.js";
import { fromWords } from "../dist/protocol/frequency.js";
import { suite } from "../dist/protocol/hpke.js";
import { fit, normalize } from "../dist/protocol/items.js";
import { encode, layout } from "../dist/protocol/mechanism.js";
import { bucket, fingerprint } from "../dist/protocol/randomizer.js";
import { context } from "../dist/protocol/sealing.js";
import { maySucceed } from "../dist/successors.js";

const vectors = JSON.parse(readFileSync(new URL("../../../vectors/v1.json", import.meta.url)));
const tasks = {};
for (const { label, json } of vectors.tasks) tasks[label] = await parseTask(json);

/** `run` gives the fields that a valid vector must match, and throws for an invalid one. */
function section(name, run) {
  test(name, async () => {
    assert.ok(vectors[name].length);
    for (const vector of vectors[name]) {
      const [label, attempt] = [
        JSON.stringify(vector),
        async () => run(vector, tasks[vector.task]),
      ];
      if (vector.failure) {
        await assert.rejects(
          attempt,
          { name: vector.error ?? "Error", code: vector.failure },
          label,
        );
      } else {
        for (const [key, value] of Object.entries(await attempt())) {
          assert.deepEqual(value, vector[key], `${key} of ${label}`);
        }
      }
    }
  });
}

const refuse = (code) => {
  throw Object.assign(new Error(code), { code });
};

section("tasks", ({ label, epsilon }) => {
  const task = tasks[label];
  assert.ok(epsilon <= task.epsilon && task.epsilon < epsilon * (1 + 1e-14));
  return { id: task.id, canonical: task.json, report_bytes: task.reportBytes };
});

section("invalid_tasks", ({ json }) => parseTask(json));

section("limits", (vector, task) => {
  new Client(task, { maxEpsilon: vector.max_epsilon, maxDelta: vector.max_delta });
  return {};
});

section("items", ({ value }) => ({ utf8: Buffer.from(normalize(value)).toString("hex") }));

section("hashes", async ({ item }, task) => {
  const code = await fingerprint(task.hashSeed, item);
  const rows = [0, 1, task.rows - 1];
  return { fingerprint: `${code}`, rows, buckets: rows.map((j) => bucket(code, j, task.buckets)) };
});

section("samples", async ({ item, words }, task) => {
  const unused = [...words];
  const plaintext = await fromWords(task, item, () => unused.shift() ?? assert.fail("no words"));
  assert.deepEqual(unused, []);
  return { plaintext: toHex(plaintext) };
});

test("an item in another case or width has its listed item's bucket", async () => {
  const sent = async (item) => {
    const { words } = vectors.samples.find((x) => x.task === "domain" && x.item === "dark");
    const unused = [...words];
    return toHex(await fromWords(tasks.domain, item, () => unused.shift()));
  };
  for (const item of ["Dark", " ｄａｒｋ "]) assert.equal(await sent(item), await sent("dark"));
  assert.notEqual(await sent("darker"), await sent("dark"));
});

// A client never decodes. This reader checks that the specification alone tells legal from illegal.
section("plaintexts", ({ plaintext }, task) => {
  const { rowBytes, bucketBits, isBitmap } = layout(task);
  const bits = BigInt(`0x${toHex(fromHex(plaintext).reverse())}`);
  const field = (at, width) => Number(BigInt.asUintN(width, bits >> BigInt(at)));
  const [row, start] = [field(0, 8 * rowBytes), 8 * rowBytes];
  const members = isBitmap
    ? [...Array(4 * plaintext.length - start).keys()].filter((at) => field(start + at, 1))
    : [...Array(task.subsetSize).keys()].map((at) => field(start + at * bucketBits, bucketBits));
  if (row >= task.rows) refuse("bad_row");
  if (members.length !== task.subsetSize) refuse("wrong_set_size");
  if (members.some((member) => member >= task.buckets)) refuse("bucket_out_of_range");
  if (new Set(members).size < members.length) refuse("repeated_bucket");
  if (toHex(encode(task, row, members)) !== plaintext) refuse("not_canonical");
  return { row, members };
});

section("envelopes", async ({ value, truncate }, task) => {
  const item = fit(value, task.maxItemBytes, truncate);
  return { tag: toHex(await tag(task, item)), padded: toHex(padV1(task, item)) };
});

section("reports", async ({ report }, task) => {
  async function open(role, sealed) {
    const key = await suite.DeserializePrivateKey(fromHex(vectors.private_keys[role]), true);
    const info = context(task.id, role);
    return suite
      .Open(key, sealed.slice(0, 32), sealed.slice(32), { info })
      .catch(() => refuse("undecryptable"));
  }
  if (report.length !== 2 * task.reportBytes) refuse("wrong_length");
  if (task.kind === "frequency")
    return { plaintext: toHex(await open("analyzer", fromHex(report))) };
  const outer = await open("selector", fromHex(report));
  return {
    tag: toHex(outer.slice(0, 32)),
    plaintext: toHex(await open("analyzer", outer.slice(32))),
  };
});

section("successors", async ({ changes }, task) => {
  const other = await parseTask({ ...JSON.parse(task.json), ...changes });
  return { accepted: maySucceed(task, other) };
});
