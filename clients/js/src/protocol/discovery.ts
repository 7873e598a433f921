// A discovery task, and its reports, from which the selector cannot tell an item.

import { OprfError, TaskError } from "../errors.js";
import { type Bytes, concat, randomBytes, sha256, utf8 } from "./bytes.js";
import { areDistinct, areItems, demand, type Fields } from "./fields.js";
import { type Common, type Header, type Own, readTask } from "./header.js";
import { MAX_METRICS } from "./metrics.js";
import { context, OVERHEAD, seal, sealWith } from "./sealing.js";

export interface DiscoveryTask extends Common {
  readonly kind: "discovery";
  readonly selectorKey: string;
  readonly maxItemBytes: number;
  /** Whether sealing takes an evaluation by the shuffler. */
  readonly oprf: boolean;
  /** In a survey, the text metrics that share this task. */
  readonly metrics: readonly string[];
}

/** An item that `fit` has passed, with its metric's place in the task's `metrics`. Null is a blank. */
export type Entry = { item: string; metric: number } | null;

/** From the OPRF's input to its output. */
export type Evaluate = (input: Bytes) => Promise<Bytes>;

export const HEAD_BYTES = 4;
const BLANK_LENGTH = 0xffff;
const NONCE_BYTES = 32;

export const parseDiscovery = (document: unknown): Promise<DiscoveryTask> =>
  readTask<DiscoveryTask>(document, { 2: { discovery: readDiscovery } });

export function readDiscovery(fields: Fields, header: Header): Own<DiscoveryTask> {
  const selection = readSelection(fields, header);
  const areNames = (x: unknown) => areItems(x) && areDistinct(x) && x.length <= MAX_METRICS;
  const expected = `a list of at most ${MAX_METRICS} names, each once`;
  return {
    ...selection,
    oprf: fields.flag("oprf"),
    metrics: Object.freeze(fields.checked<string[]>("metrics", areNames, expected)),
    reportBytes: HEAD_BYTES + selection.maxItemBytes + 2 * OVERHEAD,
  };
}

/** The fields that discovery has in both versions of the protocol. */
export function readSelection(fields: Fields, { analyzerKey }: Header) {
  const selectorKey = fields.key("selector_key");
  if (selectorKey === analyzerKey) {
    throw new TaskError("same_keys", "the selector needs a key of its own, not the analyzer's");
  }
  fields.text("rule", /^(optimal|laplace)$/, '"optimal" or "laplace"');
  const maxItemBytes = fields.integer("max_item_bytes", 1, 4096);
  const epsilon = fields.decimal("selection_epsilon", 2);
  demand(0.001 <= epsilon && epsilon <= 50, "selection_epsilon must be 0.001 to 50");
  const delta = fields.delta("selection_delta", 2);
  return { kind: "discovery" as const, selectorKey, maxItemBytes, epsilon, delta };
}

export function pad(task: DiscoveryTask, entry: Entry): Bytes {
  const [bytes, padded] = [utf8(entry?.item ?? ""), new Uint8Array(HEAD_BYTES + task.maxItemBytes)];
  const head = new DataView(padded.buffer);
  head.setUint16(0, entry?.metric ?? 0, true);
  head.setUint16(2, entry ? bytes.length : BLANK_LENGTH, true);
  padded.set(bytes, HEAD_BYTES);
  return padded;
}

/** What the inner ciphertext's key follows from. A blank's is new each time. */
export function secretInput(task: DiscoveryTask, padded: Bytes): Bytes {
  const fresh = randomBytes(NONCE_BYTES);
  const isBlank = new DataView(padded.buffer, padded.byteOffset).getUint16(2) === BLANK_LENGTH;
  return concat(context(task.id, "analyzer"), padded, isBlank ? fresh : fresh.fill(0));
}

/** It opens the inner ciphertext, so it is never stored. */
export async function secret(
  task: DiscoveryTask,
  input: Bytes,
  evaluate?: Evaluate,
): Promise<Bytes> {
  if (!task.oprf) return sha256(utf8("hushcount/2/secret"), task.hashSeed, input);
  if (evaluate) return evaluate(input);
  const message = "this task takes the shuffler's OPRF; report through a Reporter";
  throw new OprfError("needs_oprf", message);
}

/** The one ciphertext that this item has. The selector counts by it. */
export async function inner(
  task: DiscoveryTask,
  padded: Bytes,
  evaluate?: Evaluate,
): Promise<Bytes> {
  const key = await secret(task, secretInput(task, padded), evaluate);
  return sealWith(key, task.analyzerKey, context(task.id, "analyzer"), padded);
}

/** The report. Its outer key is random, so the shuffler sees no two alike. */
export async function sealPadded(
  task: DiscoveryTask,
  padded: Bytes,
  evaluate?: Evaluate,
): Promise<Bytes> {
  return seal(task.selectorKey, context(task.id, "selector"), await inner(task, padded, evaluate));
}
