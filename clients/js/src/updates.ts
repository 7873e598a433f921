import { type ReadValues, readValues } from "./answering.js";
import { ItemError } from "./errors.js";
import type { Pool, Recorded, Series, Update } from "./format.js";
import { type Metric, members } from "./metrics.js";
import type { SurveyTask } from "./task.js";

/** Nothing that an app gives may take long to read, or much room to keep. */
const LONGEST_TEXT = 16_384;
const SPARE_MEMBERS = 1000;
/** They all count as "other", unless an update of the survey lists them. */
const MOST_UNLISTED = 16;

export type Metrics = ReadonlyMap<string, Metric>;

/** Where `max_bytes` will cut a text, its end need not be read. */
function short(value: unknown, { maxBytes }: Metric): unknown {
  if (typeof value !== "string") return value;
  if (maxBytes) {
    const most = 4 * maxBytes + 64;
    return value.length > most ? value.slice(0, most).replace(/[\ud800-\udbff]$/, "") : value;
  }
  const { length } =
    value.length > LONGEST_TEXT ? [...value.slice(0, 2 * LONGEST_TEXT + 1)] : value;
  if (length <= LONGEST_TEXT) return value;
  throw new ItemError("too_long", `a text is over ${LONGEST_TEXT} characters; set max_bytes`);
}

function few(value: unknown, metric: Metric, most: number): unknown[] {
  const found = Array.from(members(value, most + 1), (each) => short(each, metric));
  if (found.length <= most) return found;
  throw new ItemError("too_many", `this set takes at most ${most} members at once`);
}

/** JSON has no infinity, and two of them could add up to NaN. */
const finite = (value: number): number =>
  Math.max(-Number.MAX_VALUE, Math.min(value, Number.MAX_VALUE));

function bounded(all: Iterable<string>, metric: Metric | undefined): string[] {
  let room = MOST_UNLISTED;
  // The list of a set that only another version has is not known.
  return [...new Set(all)].filter(
    (each) => !metric?.listed || metric.listed.has(each) || room-- > 0,
  );
}

/** What a call of `record` or `add` stands for. It throws if the metric cannot read the value. */
export function toUpdate(metric: Metric, given: unknown, adds: boolean): Update {
  const { name, type, listed } = metric;
  if (adds && type !== "set" && type !== "number") {
    throw new ItemError("not_addable", "add takes a set or a number; use record");
  }
  if (given === null && !adds) return { name, type, adds, value: null };
  const value = adds && given === undefined && !listed ? 1 : given;
  const read = metric.read(
    listed ? few(value, metric, listed.size + SPARE_MEMBERS) : short(value, metric),
  );
  if (adds && (read === Infinity || read === -Infinity)) {
    throw new ItemError("not_finite", "an amount must be finite");
  }
  if (typeof read === "object") return { name, type, adds, value: bounded(read, metric) };
  return { name, type, adds, value: typeof read === "number" ? finite(read) : read };
}

/** One update that does what two do in turn. */
export function combine(old: Update | undefined, next: Update, metric: Metric | undefined): Update {
  if (!next.adds || old?.type !== next.type) return next;
  const [a, b] = [old.value, next.value];
  if (typeof a === "number" && typeof b === "number") return { ...old, value: finite(a + b) };
  if (!Array.isArray(a) || !Array.isArray(b)) return { ...next, adds: false };
  return b.every((each) => a.includes(each))
    ? old
    : { ...old, value: bounded([...a, ...b], metric) };
}

export function combineAll(updates: Update[], metrics: Metrics): Update[] {
  const found = new Map<string, Update>();
  for (const each of updates) {
    found.set(each.name, combine(found.get(each.name), each, metrics.get(each.name)));
  }
  return [...found.values()];
}

export const byName = (metrics: readonly Metric[]): Metrics =>
  new Map(metrics.map((metric) => [metric.name, metric]));

export function recordedIn(series: Series): Recorded {
  const empty = () => ({ values: [], later: null });
  series.recorded ??= { survey: empty(), discovery: empty(), merged: [] };
  return series.recorded;
}

export function pour(pool: Pool, updates: Update[], metrics: Metrics): void {
  if (pool.later) pool.later.updates = combineAll([...pool.later.updates, ...updates], metrics);
  else pool.values = combineAll([...pool.values, ...updates], metrics);
}

/** All that has been recorded, whether or not a turn is being sealed. */
export const latest = (pool: Pool | undefined, metrics: Metrics): Update[] =>
  combineAll([...(pool?.values ?? []), ...(pool?.later?.updates ?? [])], metrics);

/** Stored values, as this version of the survey reads them. */
export function valuesIn(updates: Update[], survey: SurveyTask): ReadValues {
  const metrics = byName(survey.metrics);
  const own = updates.filter(({ name, type }) => metrics.get(name)?.type === type);
  return readValues(survey, new Map(own.map(({ name, value }) => [name, value])));
}
