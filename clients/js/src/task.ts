import { fromHex, sha256, toHex, utf8 } from "./bytes.js";
import { layout } from "./encoding.js";
import { TaskError } from "./errors.js";
import { Fields } from "./fields.js";
import { OVERHEAD } from "./sealing.js";

interface Common {
  readonly id: string;
  /** The canonical form, of which `id` is the SHA-256. */
  readonly json: string;
  readonly name: string;
  readonly analyzerKey: string;
  readonly hashSeed: Uint8Array;
  readonly minBatch: number;
  readonly windowSeconds: number;
  readonly reportsPerWindow: number;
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
}

export type Task = FrequencyTask | DiscoveryTask;

const parsed = new WeakSet<object>();

/** Check a task: the text of its file, or that text already parsed. */
export async function parseTask(document: string | object): Promise<Task> {
  const fields = new Fields(
    typeof document === "string" ? document : JSON.stringify(document ?? 0),
  );
  const kind = fields.take("kind");
  if (kind !== "frequency" && kind !== "discovery") {
    throw new TaskError("unknown_kind", 'kind must be "frequency" or "discovery"');
  }
  const common = {
    name: fields.text("name", /^[^\p{Cc}\p{Cs}]{1,100}$/u, "1 to 100 characters, with no controls"),
    analyzerKey: await fields.key("analyzer_key"),
    hashSeed: fromHex(fields.hex("hash_seed")),
    minBatch: fields.integer("min_batch", 1, 1e12),
    windowSeconds: fields.integer("window_seconds", 1, 366 * 86_400),
    reportsPerWindow: fields.integer("reports_per_window", 1, 1000),
  };
  const own =
    kind === "frequency" ? frequency(fields) : await discovery(fields, common.analyzerKey);
  const json = fields.canonical();
  const task = Object.freeze({ ...common, ...own, json, id: toHex(await sha256(utf8(json))) });
  parsed.add(task);
  return task;
}

/** An object that only looks like a task could state any ε. */
export function requireParsed(task: Task): void {
  if (!parsed.has(task)) throw new TaskError("not_a_task", "pass the task through parseTask first");
}

/** e^ε as a numerator and a denominator. Both are under 2⁵³, and so exact. */
export function odds(task: Pick<FrequencyTask, "buckets" | "subsetSize" | "pNumerator">) {
  const { buckets: m, subsetSize: s, pNumerator: p } = task;
  return [p * (m - s), (2 ** 32 - p) * s] as const;
}

function frequency(fields: Fields) {
  const buckets = fields.integer("buckets", 2, 2 ** 20);
  const mechanism = {
    buckets,
    rows: fields.integer("rows", 1, 2 ** 20),
    subsetSize: fields.integer("subset_size", 1, buckets - 1),
    pNumerator: fields.integer("p_numerator", 1, 2 ** 32 - 1),
  };
  const { size } = layout(mechanism);
  if (buckets * mechanism.rows > 2 ** 28 || size > 32_768) {
    throw new TaskError("too_large", "the task's sketch or report would pass the limit");
  }
  const [over, under] = odds(mechanism);
  if (over <= under) throw new TaskError("no_signal", "p must be above subset_size / buckets");
  return {
    kind: "frequency" as const,
    ...mechanism,
    domain: domain(fields.take("domain"), buckets, mechanism.rows),
    // The margin covers the rounding of the division and of the logarithm.
    epsilon: Math.log1p((over - under) / under) * (1 + 4 * Number.EPSILON),
    delta: 0,
    reportBytes: size + OVERHEAD,
  };
}

function domain(listed: unknown, buckets: number, rows: number): Map<string, number> | null {
  if (listed === null) return null;
  const isItem = (item: unknown) =>
    typeof item === "string" && !/\p{Cs}/u.test(item) && item === item.normalize("NFC");
  if (Array.isArray(listed) && listed.length <= 100_000 && listed.every(isItem)) {
    const places = new Map<string, number>(listed.map((item, at) => [item, at]));
    if (places.size === listed.length && buckets === places.size + 1 && rows === 1) return places;
  }
  throw new TaskError(
    "bad_domain",
    "domain must list distinct items in NFC, with one row, a bucket for each and one more",
  );
}

async function discovery(fields: Fields, analyzerKey: string) {
  const selectorKey = await fields.key("selector_key");
  if (selectorKey === analyzerKey) {
    throw new TaskError("same_keys", "the selector needs a key of its own, not the analyzer's");
  }
  fields.text("rule", /^(optimal|laplace)$/, '"optimal" or "laplace"');
  const maxItemBytes = fields.integer("max_item_bytes", 1, 4096);
  return {
    kind: "discovery" as const,
    selectorKey,
    maxItemBytes,
    epsilon: fields.decimal("selection_epsilon", (x) => 0.001 <= x && x <= 50, "0.001 to 50"),
    delta: fields.decimal("selection_delta", (x) => 1e-30 <= x && x < 1, "1e-30 to under 1"),
    reportBytes: 32 + 2 + maxItemBytes + 2 * OVERHEAD,
  };
}
