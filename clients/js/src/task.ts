import { fromHex, sha256, toHex, utf8 } from "./bytes.js";
import { layout } from "./encoding.js";
import { HEAD_BYTES } from "./envelope-v2.js";
import { TaskError } from "./errors.js";
import { areDistinct, areItems, decode, demand, Fields } from "./fields.js";
import { epsilonOf, mechanism } from "./mechanism.js";
import type { Metric } from "./metrics.js";
import { OVERHEAD } from "./sealing.js";
import { MAX_METRICS, type Question, survey } from "./survey.js";

/** The fields that all kinds of task have. */
export interface Header {
  readonly protocol: 1 | 2;
  readonly name: string;
  readonly analyzerKey: string;
  readonly hashSeed: Uint8Array;
  readonly minBatch: number;
  readonly windowSeconds: number;
  /** Every window starts this many seconds after a multiple of its length. */
  readonly windowOffset: number;
  readonly reportsPerWindow: number;
}

interface Common extends Header {
  readonly id: string;
  /** The canonical form, of which `id` is the SHA-256. */
  readonly json: string;
  /** Of one report. For counting, it is worked out from the parameters and rounded up. */
  readonly epsilon: number;
  readonly delta: number;
  readonly reportBytes: number;
}

export interface FrequencyTask extends Common {
  readonly kind: "frequency";
  readonly buckets: number;
  readonly rows: number;
  readonly subsetSize: number;
  readonly pNumerator: number;
  /** Each listed item's bucket, or null if items are hashed. */
  readonly domain: ReadonlyMap<string, number> | null;
}

export interface DiscoveryTask extends Common {
  readonly kind: "discovery";
  readonly selectorKey: string;
  readonly maxItemBytes: number;
  /** Whether sealing takes an evaluation by the shuffler. */
  readonly oprf: boolean;
  /** In a survey, the text metrics that share this task. */
  readonly metrics: readonly string[];
}

export interface SurveyTask extends Common {
  readonly kind: "survey";
  /** A client takes a turn in one window of this many. */
  readonly every: number;
  /** The budget's period, or a year if there is no budget. */
  readonly periodSeconds: number;
  readonly metrics: readonly Metric[];
  readonly questions: readonly Question[];
  readonly discovery: DiscoveryTask | null;
}

export type Task = FrequencyTask | DiscoveryTask | SurveyTask;

type Own<Of> = Of extends Task ? Omit<Of, keyof Header | "id" | "json"> : never;
type Reader = (fields: Fields, header: Header) => Own<Task> | Promise<Own<Task>>;

/** The kinds that each version of the protocol has. */
const READERS: Record<number, Record<string, Reader>> = {
  1: { frequency, discovery },
  2: {
    discovery,
    survey: async (fields, header) => survey(fields, header, await held(fields.take("discovery"))),
  },
};

const parsed = new WeakSet<object>();

/** Check a task: the text of its file, or that text already parsed. */
export async function parseTask(document: string | object): Promise<Task> {
  return build(decoded(document));
}

/** A copy of a task's JSON value, not yet checked. */
export const decoded = (document: string | object): unknown =>
  decode(typeof document === "string" ? document : JSON.stringify(document ?? 0));

async function build(document: unknown): Promise<Task> {
  const { version, kind } = Object(document);
  if (!Number.isInteger(version)) {
    throw new TaskError(
      "not_a_task",
      "this is damaged or not a task; give the content of a file that `hushcount task` made",
    );
  }
  const read = Object.entries(READERS[version] ?? {}).find(([name]) => name === kind)?.[1];
  if (!read && version !== 1) {
    throw new TaskError("unknown_version", `this task has version ${version}; upgrade hushcount`);
  }
  const fields = new Fields(document);
  for (const name of ["version", "kind"]) fields.take(name);
  if (!read) throw new TaskError("unknown_kind", 'kind must be "frequency" or "discovery"');
  const header = await headerOf(fields, version);
  const own = await read(fields, header);
  const json = fields.canonical();
  const task = Object.freeze({ ...header, ...own, json, id: toHex(await sha256(utf8(json))) });
  parsed.add(task);
  return task;
}

async function headerOf(fields: Fields, protocol: 1 | 2): Promise<Header> {
  const windowSeconds = fields.integer("window_seconds", 1, 366 * 86_400);
  return {
    protocol,
    name: fields.name(),
    analyzerKey: await fields.key("analyzer_key"),
    hashSeed: fromHex(fields.hex("hash_seed")),
    minBatch: fields.integer("min_batch", 1, 1e12),
    windowSeconds,
    windowOffset: protocol > 1 ? fields.integer("window_offset", 0, windowSeconds - 1) : 0,
    reportsPerWindow: fields.integer("reports_per_window", 1, 1000),
  };
}

/** The discovery task inside a survey. */
async function held(document: unknown): Promise<DiscoveryTask | null> {
  if (document === null) return null;
  const { version, kind } = Object(document);
  demand(version === 2 && kind === "discovery", "discovery must be a version 2 discovery task");
  return (await build(document)) as DiscoveryTask;
}

export const isParsed = (task: unknown): task is Task => parsed.has(task as object);

/** An object that only looks like a task could state any ε. */
export function requireParsed(task: Task): void {
  if (!isParsed(task)) throw new TaskError("not_a_task", "pass the task through parseTask first");
}

function frequency(fields: Fields) {
  const own = mechanism(fields);
  return {
    kind: "frequency" as const,
    ...own,
    domain: domain(fields.take("domain"), own.buckets, own.rows),
    epsilon: epsilonOf(own),
    delta: 0,
    reportBytes: layout(own).size + OVERHEAD,
  };
}

function domain(listed: unknown, buckets: number, rows: number): Map<string, number> | null {
  if (listed === null) return null;
  if (areItems(listed) && listed.length <= 100_000) {
    const places = new Map<string, number>(listed.map((item, at) => [item, at]));
    if (places.size === listed.length && buckets === places.size + 1 && rows === 1) return places;
  }
  throw new TaskError(
    "bad_domain",
    "domain must list distinct items in NFC, with one row, a bucket for each and one more",
  );
}

async function discovery(fields: Fields, { analyzerKey, protocol }: Header) {
  const selectorKey = await fields.key("selector_key");
  if (selectorKey === analyzerKey) {
    throw new TaskError("same_keys", "the selector needs a key of its own, not the analyzer's");
  }
  fields.text("rule", /^(optimal|laplace)$/, '"optimal" or "laplace"');
  const maxItemBytes = fields.integer("max_item_bytes", 1, 4096);
  const epsilon = fields.decimal("selection_epsilon", 2);
  demand(0.001 <= epsilon && epsilon <= 50, "selection_epsilon must be 0.001 to 50");
  const areNames = (x: unknown) => areItems(x) && areDistinct(x) && x.length <= MAX_METRICS;
  const expected = `a list of at most ${MAX_METRICS} names, each once`;
  const isFirst = protocol === 1;
  return {
    kind: "discovery" as const,
    selectorKey,
    maxItemBytes,
    oprf: !isFirst && fields.flag("oprf"),
    metrics: Object.freeze(isFirst ? [] : fields.checked<string[]>("metrics", areNames, expected)),
    epsilon,
    delta: fields.delta("selection_delta", 2),
    // Version 1 has a tag and a length.
    reportBytes: (isFirst ? 32 + 2 : HEAD_BYTES) + maxItemBytes + 2 * OVERHEAD,
  };
}
