import assert from "node:assert/strict";
import { test } from "node:test";
import { parseTask } from "hushcount";
import { byName } from "../dist/protocol/metrics.js";
import { toChange } from "../dist/record/changes.js";
import { cleared, frozen, latest, nothingRecorded, withBatches } from "../dist/record/values.js";
import { drawnEntry } from "../dist/report/answers.js";
import { afterCharge, afterTurn, isDue, noTurns, rewound } from "../dist/report/schedule.js";
import { DAY, MIDNIGHT, survey } from "./support-telemetry.js";

const task = await parseTask(survey({ every: 2 }, { discovery: {} }));
const metrics = byName(task.metrics);

/** A rule that changed its argument would throw. */
function fixed(value) {
  for (const each of Object.values(value)) if (each && typeof each === "object") fixed(each);
  return Object.freeze(value);
}

test("a schedule runs on plain values, with no storage and no clock", () => {
  let turns = fixed(noTurns(1));
  const days = [];
  for (let half = 0; half < 12; half++) {
    const now = MIDNIGHT + (half * DAY) / 2;
    if (!isDue(turns, task, now)) continue;
    days.push(half / 2);
    turns = fixed(afterCharge(fixed(afterTurn(turns, task, now)), now, 7, 3 * DAY));
  }
  assert.deepEqual([days, turns.reports, turns.charges.length], [[1, 3, 5], 3, 2]);
  const { last, notBefore } = rewound(turns, task, MIDNIGHT);
  assert.deepEqual([last, notBefore], [MIDNIGHT, MIDNIGHT + 2 * DAY]);
});

test("a turn reads the values that stood still, and clears only those", () => {
  const batch = (id, values) => ({
    id,
    updates: Object.entries(values).map(([name, x]) => toChange(metrics.get(name), x, false)),
  });
  const first = batch("a", { os: "mac", startup: 3, error: "disk full" });
  const run = fixed({ release: null, seed: "1", groups: [], span: 0, optedInAt: 0 });
  const saving = (recorded, batches) => fixed(withBatches(recorded, [{ run, batches }], metrics));
  const turn = { id: "turn", window: 1, release: null };
  let recorded = saving(fixed(nothingRecorded()), [first]);
  recorded = fixed({ ...recorded, survey: frozen(recorded.survey, turn, metrics) });
  recorded = saving(recorded, [first, batch("b", { startup: 4 })]);
  const read = (values) => Object.fromEntries(latest(values, task));
  const { survey: pool } = recorded;
  assert.deepEqual(read(pool.later.taken), { os: "mac", startup: 3, error: "disk full" });
  assert.deepEqual(read(cleared(pool).values), { os: "mac", startup: 4 });
  // If the turn is never stored, its span goes on with all that it held.
  assert.deepEqual(read(pool.values), { os: "mac", startup: 4, error: "disk full" });
  assert.deepEqual(
    drawnEntry(task.discovery, task, recorded, () => 0),
    { item: "disk full", metric: 0 },
  );
});
