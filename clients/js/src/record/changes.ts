// What a call of `record`, `add` or `event` stands for, and how two such changes become one.

import { ItemError } from "../errors.js";
import {
  type Below,
  finite,
  type Happened,
  type Metric,
  members,
  mergedEvents,
} from "../protocol/metrics.js";

/** Nothing that an app gives may take long to read, or much room to keep. */
const LONGEST_TEXT = 16_384;
const SPARE_MEMBERS = 1000;
/** They all count as "other", unless an update of the survey lists them. */
const MOST_UNLISTED = 16;

/** A value as JSON holds it. A set is a list. */
export type Stored = boolean | string | number | string[] | Happened;

/** One or more calls for a metric. The value replaces the earlier one unless it `adds` to it. */
export interface Change {
  name: string;
  type: string;
  adds: boolean;
  /** Null unsets every run's value. */
  value: Stored | null;
  /** Whether every run's value is unset first. */
  clears?: boolean;
  /** Whether any of the calls was an add, so that it does not matter how they were folded. */
  sums?: boolean;
}

export interface Batch {
  id: string;
  /** When its first value was recorded, by `Date.now` and not the app's clock. */
  since?: number;
  updates: Change[];
}

/** What a call of `record` or `add` stands for. It throws if the metric cannot read the value. */
export function toChange(metric: Metric, given: unknown, adds: boolean): Change {
  const { name, type, listed } = metric;
  if (adds && !metric.canAdd) {
    const fix = type === "event" ? "event" : "record";
    throw new ItemError("not_addable", `add takes a set or a number; use ${fix}`);
  }
  if (given === null && !adds) return { name, type, adds, value: null };
  if (type === "event") {
    throw new ItemError("not_settable", "an event is counted, and not set; use event or timer");
  }
  const value = adds && given === undefined && !listed ? 1 : given;
  const read = metric.read(
    listed ? few(value, metric, listed.size + SPARE_MEMBERS) : short(value, metric),
  );
  if (adds && (read === Infinity || read === -Infinity)) {
    throw new ItemError("not_finite", "an amount must be finite");
  }
  if (read instanceof Set) return { name, type, adds, value: bounded(read, metric) };
  return { name, type, adds, value: typeof read === "number" ? finite(read) : (read as Stored) };
}

/** What a call of `event` stands for. It throws if the metric cannot read the kind or the amount. */
export function toEvent(metric: Metric, kind: unknown, amount: unknown): Change {
  const { name, type } = metric;
  if (type !== "event") {
    throw new ItemError("no_event", `it is a ${type}, and not an event; use record`);
  }
  const value = metric.read([1, short(kind, metric), amount]) as Happened;
  return { name, type, adds: true, value };
}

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

function bounded(all: Iterable<string>, metric: Metric | undefined): string[] {
  let room = MOST_UNLISTED;
  // The list of a set that only another version has is not known.
  return [...new Set(all)].filter(
    (each) => !metric?.listed || metric.listed.has(each) || room-- > 0,
  );
}

/** The sum of two numbers, sets or events. Only events draw. */
export function plus(a: Stored, b: Stored, metric: Metric | undefined, below: Below): Stored {
  if (typeof a === "number" && typeof b === "number") return finite(a + b);
  if (Array.isArray(a) && Array.isArray(b))
    return b.every((each) => a.includes(each)) ? a : bounded([...a, ...b], metric);
  const areEvents = (a as Happened).count && (b as Happened).count;
  return areEvents ? mergedEvents(a as Happened, b as Happened, below) : b;
}

/** One change that does what two of a run do in turn. */
export function combine(
  old: Change | undefined,
  next: Change,
  metric: Metric | undefined,
  below: Below,
): Change {
  if (old?.type !== next.type || next.value === null) return next;
  const { name, type, adds, value } = next;
  return {
    name,
    type,
    adds: adds && old.adds,
    value: adds && old.value !== null ? plus(old.value, value, metric, below) : value,
    clears: old.clears || old.value === null,
    sums: adds || old.adds || !!old.sums,
  };
}
