import assert from "node:assert/strict";
import { test } from "node:test";
import { parseTask } from "hushcount";
import { fromHex, toHex } from "../dist/protocol/bytes.js";
import { headersOf } from "../dist/protocol/check-in.js";
import { byName } from "../dist/protocol/metrics.js";
import { below } from "../dist/protocol/randomizer.js";
import { releaseOf } from "../dist/protocol/releases.js";
import { readValues } from "../dist/protocol/survey.js";
import { combine, toChange, toEvent } from "../dist/record/changes.js";
import { saved } from "../dist/record/span.js";
import {
  admits,
  cleared,
  frozen,
  gathered,
  joined,
  latest,
  nothingRecorded,
  runAfter,
} from "../dist/record/values.js";
import { answer, readableAnswer } from "../dist/report/answers.js";
import { after, checkIn, perhapsAfter, uncounted } from "../dist/report/check-ins.js";
import { published } from "./support.js";

const VECTORS = published("v2-apps");
const [APP] = VECTORS.tasks;
const task = await parseTask(APP.json);
const metrics = byName(task.metrics);

function each(section, check) {
  test(section, async () => {
    assert.ok(VECTORS[section].length);
    for (const vector of VECTORS[section]) await check(vector);
  });
}

/** As the vectors spell it. */
function plain(value = null) {
  if (value instanceof Map) return Object.fromEntries([...value].map(([k, x]) => [k, plain(x)]));
  if (value instanceof Set) return [...value].sort();
  return value?.count ? [value.count, value.kind, value.amount] : value;
}

/** `work` must draw exactly these words. */
async function drawing(words, work) {
  const unused = [...words];
  const next = () => unused.shift() ?? assert.fail("no words");
  const result = await work((bound) => below(bound, next), next);
  assert.deepEqual(unused, []);
  return result;
}

each("tasks", ({ id, canonical, report_bytes }) =>
  assert.deepEqual([task.id, task.json, task.reportBytes], [id, canonical, report_bytes]),
);

function refuses(fault, change) {
  const document = JSON.parse(APP.json);
  change(document);
  return assert.rejects(parseTask(document), { name: "TaskError", message: new RegExp(fault) });
}

each("invalid_metrics", ({ fault, metric, changes }) =>
  refuses(fault, ({ metrics }) =>
    Object.assign(
      metrics.find(({ name }) => name === metric),
      changes,
    ),
  ),
);

each("missing_questions", ({ fault, without }) =>
  refuses(fault, ({ questions }) => questions.splice(without, 1)),
);

each("promises", async ({ changes, id }) => {
  const parsing = parseTask({ ...JSON.parse(APP.json), ...changes });
  if (!id) return assert.rejects(parsing, { code: "bad_field" });
  const wanted = { anonymous: false, consent: "opt-out", independent: false, ...changes, id };
  for (const [name, value] of Object.entries(wanted)) assert.equal((await parsing)[name], value);
});

each("readable", ({ plaintext, ...words }) =>
  assert.deepEqual(readableAnswer(task, fromHex(plaintext)), { kind: "answer", ...words }),
);

each("releases", ({ version, release }) => assert.equal(releaseOf(version), release, version));

each("check_ins", (vector) => {
  let counted = uncounted(vector.new);
  for (const { at, release, header, outcome } of vector.attempts) {
    const headers = headersOf(checkIn(counted, release, at), null);
    assert.deepEqual(headers, { "Hushcount-Check-In": header }, vector.label);
    if (outcome === "acknowledged") counted = after(counted, at);
    if (outcome === "abandoned") counted = perhapsAfter(counted, at);
  }
});

each("matches", ({ metric, value, read }) =>
  assert.deepEqual(plain(metrics.get(metric).read(value)), read),
);

each("cells", async ({ metric, value, words, cells }) => {
  const { read, cell, sizes } = metrics.get(metric);
  const own = value ? read(value) : undefined;
  const found = await drawing(words, (draw) => sizes.map((_, part) => cell(part, own, draw)));
  assert.deepEqual(found, cells);
});

each("answers", async ({ values, groups, words, plaintext }) => {
  const own = Object.entries(groups).map(([name, group]) => [name, group ?? undefined]);
  const all = { values: readValues(task, values), groups: new Map(own) };
  assert.equal(toHex(await drawing(words, (_, next) => answer(task, all, next))), plaintext);
});

function folded(calls, draw) {
  const found = new Map();
  for (const [call, name, ...given] of calls) {
    const metric = metrics.get(name);
    const change =
      call === "event" ? toEvent(metric, ...given) : toChange(metric, given[0], call === "add");
    found.set(name, combine(found.get(name), change, metric, draw));
  }
  return [...found.values()];
}

each("runs", async ({ label, releases, steps }) => {
  let recorded = nothingRecorded();
  const runs = releases.map((release) => ({ release, groups: [], span: 0 }));
  for (const { run: at, does, ...step } of steps) {
    const { release, priority } = runs[at];
    if (does === "join" || does === "turn") recorded = joined(recorded, release);
    assert.equal(admits(recorded, runs[at]), does !== "wait", label);
    const pool = recorded.survey;
    if (does === "save") {
      pool.values = await drawing(step.words, (draw) => {
        const changes = folded(step.calls, draw);
        runs[at] = runAfter(runs[at], pool.number, changes, metrics);
        runs[at].priority = step.priority ?? priority;
        return saved(pool.values, runs[at], changes, metrics, draw);
      });
    }
    if (does !== "turn") continue;
    const { values, groups } = gathered(pool.values, task);
    const found = { latest: latest(pool.values, task), values, groups, release: pool.release };
    assert.deepEqual(plain(new Map(Object.entries(found))), step, label);
    recorded.survey = cleared(frozen(pool, { id: "", window: 0, release }, metrics));
  }
});
