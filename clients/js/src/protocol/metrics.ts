// The types of metric. Each is one function in `TYPES`, which gives all of that type's rules.

import { ItemError, TaskError } from "../errors.js";
import { demand, Fields, isItem } from "./fields.js";
import { fit, normalize } from "./items.js";
import { folded, listedIn } from "./listed.js";

/** How many events there were, and the kind and amount of one of them, drawn at random. */
export interface Happened {
  count: number;
  kind: string | null;
  amount: number | null;
}

/** A value that its metric has read. */
export type Value = boolean | string | number | ReadonlySet<string> | Happened;

/** Draws a uniform integer under its argument, which is at most 2³². */
export type Below = (bound: number) => number;

/** A metric has one or more parts, and a part has cells, of which a client is in exactly one. */
export interface Metric {
  readonly type: "boolean" | "choice" | "number" | "set" | "text" | "event";
  readonly name: string;
  readonly by: string | null;
  readonly reset: boolean;
  readonly discover: boolean;
  /** Whether another metric's `by` may name it. */
  readonly canGroup: boolean;
  /** Whether it takes `add`. */
  readonly canAdd: boolean;
  /** Whether its one part is hashed, and so has no cells of its own. */
  readonly isHashed: boolean;
  /** Longer text is cut, so that what is discovered is also what was counted. */
  readonly maxBytes: number | null;
  /** The values that a set lists. */
  readonly listed: ReadonlyMap<unknown, number> | null;
  /** Of a number, or of an event's amount. */
  readonly unit: string | null;
  /** Its last part, if that is there only to break the others down. */
  readonly divider: number | null;
  /** The value of a client that has none. */
  readonly fallback: Value | null;
  /** The number of cells in each part. Without a default, the very last is for "unset". */
  readonly sizes: readonly number[];
  /** What an app's value stands for. One of another type is an `ItemError`. */
  read(value: unknown): Value;
  cell(part: number, value: Value | undefined, below: Below): number;
}

const USUAL = {
  canGroup: false,
  canAdd: false,
  isHashed: false,
  discover: false,
  maxBytes: null,
  listed: null,
  unit: null,
  divider: null,
};

/** What one type makes of its own fields. */
interface Rules<Own extends Value> {
  sizes: number[];
  read(value: unknown): Own;
  cell(value: Own, part: number, below: Below): number;
  isDefault(value: unknown): boolean;
  /** If a default is not written as an app would give it. */
  readDefault?(value: unknown): Own;
  /** What a client with no value has, if the type says so in place of a default. */
  none?: Own;
  /** Where it differs from `USUAL`. */
  traits: Partial<Pick<Metric, keyof typeof USUAL>>;
}

export const MAX_METRICS = 1000;
/** An endless iterator must not hold up a report. */
const MOST_MEMBERS = 2 ** 17;
/** The largest `max` of an event, and where a device stops counting. */
const MOST_COUNTED = 2 ** 30;

/** JSON has no infinity, and two of them could add up to NaN. */
export const finite = (value: number): number =>
  Math.max(-Number.MAX_VALUE, Math.min(value, Number.MAX_VALUE));

function readNumber(value: unknown): number {
  const numeric = typeof value === "number" || typeof value === "bigint";
  if (numeric && !Number.isNaN(value)) return Number(value);
  throw new ItemError("not_a_number", "a number must be a number or a bigint, and not NaN");
}

const isNumber = (text: unknown): boolean =>
  typeof text === "string" && /^-?\d{1,24}(\.\d{1,24})?(e[+-]?\d{1,2})?$/.test(text);

/** Cells: false, true. */
const boolean = (): Rules<boolean> => ({
  sizes: [2],
  traits: { canGroup: true },
  read(value) {
    const at = ["false", "0", "true", "1"].indexOf(folded(normalize(value)));
    if (at < 0) throw new ItemError("not_boolean", "a boolean must be true or false");
    return at > 1;
  },
  cell: (value) => Number(value),
  isDefault: (value) => typeof value === "boolean",
});

/** Cells: each value, other. */
function choice(fields: Fields): Rules<string> {
  const { places, matched } = listedIn(fields);
  return {
    sizes: [places.size + 1],
    traits: { canGroup: true },
    read: matched,
    cell: (value) => places.get(value) ?? places.size,
    isDefault: (value) => places.has(value),
  };
}

/** Cells: the lower and the upper of each bin, below, above. */
function number(fields: Fields): Rules<number> {
  const allowed = (x: unknown) => Array.isArray(x) && x.length > 1 && x.every(isNumber);
  const edges = fields
    .checked<string[]>("edges", allowed, "two or more finite numbers")
    .map(Number);
  const [edge, bins] = [(at: number) => edges[at] as number, edges.length - 1];
  const ascend = edges.every((each, at) => !at || edge(at - 1) < each);
  demand(ascend, "edges must ascend");
  const isUnit = (x: unknown) => isItem(x) && /^\P{Cc}{1,20}$/u.test(x);
  const unit =
    fields.peek("unit") === undefined
      ? null
      : fields.checked<string>("unit", isUnit, "1 to 20 characters, with no controls");
  return {
    sizes: [2 * edges.length],
    traits: { canAdd: true, unit },
    read: readNumber,
    cell(value, _, below) {
      if (value < edge(0) || value > edge(bins)) return 2 * bins + Number(value > edge(bins));
      const at = edges.findIndex((each, place) => each > value || place === bins) - 1;
      // Valued at the bin's edges, the two cells then give an unbiased mean.
      const share = (value - edge(at)) / (edge(at + 1) - edge(at));
      return 2 * at + Number(below(2 ** 32) < share * 2 ** 32);
    },
    isDefault: isNumber,
    readDefault: Number,
  };
}

/**
 * With `max`, the cells of one member drawn from the padded set: each value, other, padding.
 * Without it, each value is a part with the cells absent and present, and so is "other".
 */
function set(fields: Fields): Rules<ReadonlySet<string>> {
  const { places, matched } = listedIn(fields);
  const other = places.size;
  const max = fields.nullable("max", (name) => fields.integer(name, 1, other + 1));
  return {
    sizes: max ? [other + 2] : Array(other + 1).fill(2),
    traits: { canAdd: true, listed: places },
    read: (value) => new Set(Array.from(members(value, MOST_MEMBERS), matched)),
    cell(value, part, below) {
      const held = new Set(Array.from(value, (member) => places.get(member) ?? other));
      if (!max) return Number(held.has(part));
      return [...held].sort((a, b) => a - b)[below(Math.max(held.size, max))] ?? other + 1;
    },
    isDefault: (value) => Array.isArray(value) && value.every((member) => places.has(member)),
  };
}

/** The first members of what an app gives for a set. Anything but a list is one member. */
export function* members(value: unknown, most: number): Iterable<unknown> {
  const isList = typeof value === "object" && Symbol.iterator in Object(value);
  const isOne = !isList || value instanceof Map || value instanceof Uint8Array;
  let left = most;
  for (const member of isOne ? [value] : (value as Iterable<unknown>)) {
    yield member;
    if (!--left) return;
  }
}

function text(fields: Fields): Rules<string> {
  const maxBytes = fields.nullable("max_bytes", (name) => fields.integer(name, 1, 4096));
  return {
    sizes: [1],
    traits: { isHashed: true, discover: fields.flag("discover"), maxBytes },
    read: (value) => fit(value, maxBytes ?? Infinity, true),
    cell: () => 0,
    isDefault: isItem,
  };
}

/** A count, a kind and an amount, as a list or an object. Or else one event's kind, or a bare count. */
function spelt(value: unknown, isBare: boolean): unknown[] {
  if (Array.isArray(value)) return value;
  if (typeof (value ?? {}) === "object") {
    const { count, kind, amount } = Object(value);
    return [count, kind, amount];
  }
  const isCount = ["boolean", "bigint"].includes(typeof value) || Number.isInteger(value);
  return isBare && isCount ? [Number(value), null, null] : [1, value, null];
}

/**
 * Its parts: the count; with `edges`, the amount; and with `values`, the kind. The count's cells
 * are 0, the powers of two under `max`, and `max`. The amount's are a number's, and unset. The
 * kind's are each value, and other for all else.
 */
function event(fields: Fields): Rules<Happened> {
  const { places, matched } = listedIn(fields, 0);
  const max = fields.integer("max", 1, MOST_COUNTED);
  const amounts = JSON.stringify(fields.peek("edges")) === "[]" ? null : number(fields);
  if (!amounts) fields.take("edges");
  demand(amounts || fields.peek("unit") === undefined, "unit needs edges");
  const isPlain = fields.peek("reset") !== false && !fields.peek("default");
  demand(isPlain, "an event has reset, and no default");
  const levels = [0];
  for (let level = 1; level < max; level *= 2) levels.push(level);
  levels.push(max);
  const [level, unset] = [(at: number) => levels[at] as number, amounts?.sizes[0] ?? 0];
  const sizes = [levels.length, unset + 1, places.size + 1].filter((size) => size > 1);
  const divider = places.size ? sizes.length - 1 : null;
  return {
    sizes,
    traits: { unit: amounts?.traits.unit ?? null, divider },
    none: { count: 0, kind: null, amount: null },
    read(value) {
      const given = spelt(value, !places.size && !amounts);
      const [count, kind = null, amount = null] = given as [number, unknown, unknown];
      if (given.length !== 3 || !Number.isInteger(count) || count < 1) {
        throw new ItemError("not_an_event", "an event has a count from 1, a kind and an amount");
      }
      if (amounts && !places.size && kind !== null && typeof kind !== "string") {
        throw new ItemError("no_kinds", "this event has no kinds; give null before its amount");
      }
      return {
        count: Math.min(count, MOST_COUNTED),
        kind: kind === null ? null : matched(kind),
        amount: amount === null ? null : finite(readNumber(amount)),
      };
    },
    cell({ count, kind, amount }, part, below) {
      if (part === divider) return places.get(kind) ?? places.size;
      if (part && amounts) return amount === null ? unset : amounts.cell(amount, 0, below);
      const clipped = Math.min(count, max);
      const at = levels.findIndex((each) => each >= clipped);
      if (level(at) === clipped) return at;
      return at - 1 + Number(below(level(at) - level(at - 1)) < clipped - level(at - 1));
    },
    isDefault: () => false,
  };
}

/** Each of the events behind the two is as likely as any other to be the sample. */
export function mergedEvents(a: Happened, b: Happened, below: Below): Happened {
  const total = a.count + b.count;
  return { ...(below(total) < a.count ? a : b), count: Math.min(total, MOST_COUNTED) };
}

const TYPES = { boolean, choice, number, set, text, event };

export function parseMetric(document: unknown): Metric {
  const fields = new Fields(document, "a metric");
  const name = fields.name();
  demand(isItem(name), "a metric's name must be in NFC");
  try {
    return Object.freeze({ name, ...described(fields) });
  } catch (error) {
    if (!(error instanceof TaskError)) throw error;
    throw new TaskError(error.code, `metric ${name}: ${error.message}`);
  }
}

function described(fields: Fields): Omit<Metric, "name"> {
  const known = (x: unknown) => typeof x === "string" && Object.hasOwn(TYPES, x);
  const type = fields.checked<Metric["type"]>("type", known, Object.keys(TYPES).join(" or "));
  const rules: Rules<Value> = TYPES[type](fields);
  const description = [...fields.item("description")];
  demand(description.length <= 2000, "description must be at most 2000 characters");
  fields.nullable("column", (name) => fields.item(name));
  const by = fields.nullable("by", (name) => fields.item(name));
  const reset = fields.flag("reset");
  const declared = fields.nullable("default", (name) =>
    (rules.readDefault ?? rules.read)(fields.checked(name, rules.isDefault, "a value that it has")),
  );
  fields.end();
  const fallback = rules.none ?? declared;
  const last = rules.sizes.length - 1;
  const sizes = rules.sizes.map((size, at) => size + Number(at === last && fallback === null));
  return {
    ...USUAL,
    ...rules.traits,
    type,
    by,
    reset,
    fallback,
    sizes: Object.freeze(sizes),
    read: rules.read,
    cell(part, given, below) {
      const value = given ?? fallback;
      if (value !== null) return rules.cell(value, part, below);
      return part === last ? (sizes[last] as number) - 1 : 0;
    },
  };
}

export type Metrics = ReadonlyMap<string, Metric>;

export const byName = (metrics: readonly Metric[]): Metrics =>
  new Map(metrics.map((metric) => [metric.name, metric]));
