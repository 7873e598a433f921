// The values that wait for a turn, and the release that their span names. These are pure functions.

import { attempt } from "../errors.js";
import { type Below, byName, type Metrics, type Value } from "../protocol/metrics.js";
import { bucket } from "../protocol/randomizer.js";
import { type ReadValues, readValues, type SurveyTask } from "../protocol/survey.js";
import type { Batch, Change } from "./changes.js";
import { ended, groupsAfter, type Kept, known, type OwnGroups, saved } from "./span.js";

const REMEMBERED_BATCHES = 64;

/** The life of one `Telemetry`. A note holds it too, so that another may save in its name. */
export interface Run {
  release: string | null;
  /** 16 random hex digits. Its priority in each span follows from them, whoever saves for it. */
  seed: string;
  groups: OwnGroups;
  /** The number of the survey's span in which it last saved. */
  span: number;
  /** The end of the last opt-out that it knows of. */
  optedInAt: number;
}

/** What one schedule keeps from one turn to the next. */
export interface Span {
  values: Kept[];
  number: number;
  /** That of the last turn, for as long as every run since has had it too. */
  release: string | null;
}

export interface Pool extends Span {
  /**
   * While a turn is being sealed from `taken`, all that happens goes both to the span that would
   * follow it, and to this one, which goes on if the turn is never stored.
   */
  later: (Span & { id: string; window: number; taken: Kept[] }) | null;
}

/** A survey's values. */
export interface Recorded {
  survey: Pool;
  /** A copy of each metric with `discover`, which only discovery's turn clears. */
  discovery: Pool;
  /** The last batches that were merged, so that none is merged twice. */
  merged: string[];
}

/** What a turn reports. */
export interface Gathered {
  values: ReadValues;
  /** By the name of each metric with a `by` that a run recorded: its own group, if that was set. */
  groups?: ReadonlyMap<string, Value | undefined>;
}

export const emptyPool = (): Pool => ({ values: [], number: 0, release: null, later: null });

export const nothingRecorded = (): Recorded => ({
  survey: emptyPool(),
  discovery: emptyPool(),
  merged: [],
});

/** As discovery's own span sees them: each with `reset`, and with no `by`. */
export const discovered = (metrics: Metrics): Metrics =>
  byName([...metrics.values()].flatMap((x) => (x.discover ? { ...x, reset: true, by: null } : [])));

function inBoth(pool: Pool, change: (span: Span) => Partial<Span>): Pool {
  const { later } = pool;
  return { ...pool, ...change(pool), later: later && { ...later, ...change(later) } };
}

/** Note a run of this release. Call it only at moments that no value decides. */
export const joined = (recorded: Recorded, release: string | null): Recorded => ({
  ...recorded,
  survey: inBoth(recorded.survey, (span) => (span.release === release ? {} : { release: null })),
});

/**
 * Whether a run's values may be saved. If not, they wait until it has joined.
 *
 * That is for a run which began before another release took the last turn. Saved at once, its values
 * would count against that release, or else show in the name that there were some.
 */
export const admits = ({ survey }: Recorded, { release }: Run): boolean =>
  [survey, survey.later].every((span) => (span?.release ?? release) === release);

/** The run after it has saved these changes in the span of this number. */
export const runAfter = (run: Run, span: number, changes: Change[], metrics: Metrics): Run => ({
  ...run,
  span,
  groups: groupsAfter(run.groups, run.span !== span, changes, metrics),
});

/** The number of the span that a run's next save counts in. */
export const spanNumber = ({ survey }: Recorded): number => (survey.later ?? survey).number;

/** The values with each batch that has not been merged before. */
export function withBatches(
  recorded: Recorded,
  offers: { run: Run; batches: Batch[] }[],
  metrics: Metrics,
  below: Below,
): Recorded {
  let { survey, discovery } = recorded;
  const [offered, texts] = [new Set<string>(), discovered(metrics)];
  for (let { run, batches } of offers) {
    for (const { id, updates } of batches) {
      const into = (pool: Pool, lane: number, changes: Change[], own: Metrics) =>
        inBoth(pool, ({ values, number }) => {
          const priority = bucket(BigInt(`0x${run.seed}`), 2 * number + lane, 2 ** 32);
          const { groups } = runAfter(run, number, changes, own);
          return { values: saved(values, { priority, groups }, changes, own, below) };
        });
      if (!offered.has(id) && !recorded.merged.includes(id)) {
        const copied = updates.filter(({ name }) => texts.has(name));
        survey = into(survey, 0, updates, metrics);
        discovery = into(discovery, 1, copied, texts);
      }
      offered.add(id);
      run = runAfter(run, spanNumber(recorded), updates, metrics);
    }
  }
  const older = recorded.merged.filter((id) => !offered.has(id));
  return { survey, discovery, merged: [...older.slice(-REMEMBERED_BATCHES), ...offered] };
}

/** The latest values, as this version of the survey reads them. */
export function latest(kept: Kept[], survey: SurveyTask): ReadValues {
  const own = known(kept, byName(survey.metrics));
  return readValues(survey, new Map(own.map(({ name, value }) => [name, value])));
}

/** A standing value still holds, so it has no group of its own, and takes the present one. */
export function gathered(kept: Kept[], survey: SurveyTask): Gathered {
  const metrics = byName(survey.metrics);
  const groups = new Map<string, Value | undefined>();
  for (const { name, draw } of known(kept, metrics)) {
    if (!draw?.by || draw.by !== metrics.get(name)?.by) continue;
    const { by, group } = draw;
    groups.set(name, group === null ? undefined : attempt(() => metrics.get(by)?.read(group)));
  }
  const drawn = kept.map((each) => ({ ...each, value: (each.draw ?? each).value }));
  return { values: latest(drawn, survey), groups };
}

/** Set the values of a turn aside. Tabs that try for the turn of one window share the first `id`. */
export function frozen(
  pool: Pool,
  turn: { id: string; window: number; release: string | null },
  metrics: Metrics,
): Pool {
  if (pool.later?.window === turn.window) return pool;
  const { values, number } = pool;
  const later = { ...turn, taken: values, values: ended(values, metrics), number: number + 1 };
  return { ...pool, later };
}

/** The turn is stored, and the next span begins. */
export function cleared(pool: Pool): Pool {
  const { values, number, release } = pool.later ?? pool;
  return { values, number, release, later: null };
}
