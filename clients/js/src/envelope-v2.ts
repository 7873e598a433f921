import { type Bytes, concat, randomBytes, sha256, utf8 } from "./bytes.js";
import { OprfError } from "./errors.js";
import { context, seal, sealWith } from "./sealing.js";
import type { DiscoveryTask } from "./task.js";

/** An item that `fit` has passed, with its metric's place in the task's `metrics`. Null is a blank. */
export type Entry = { item: string; metric: number } | null;

/** From the OPRF's input to its output. */
export type Evaluate = (input: Bytes) => Promise<Bytes>;

export const HEAD_BYTES = 4;
const BLANK_LENGTH = 0xffff;
const NONCE_BYTES = 32;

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
export async function secret(task: DiscoveryTask, input: Bytes, evaluate?: Evaluate) {
  if (!task.oprf) return sha256(utf8("hushcount/2/secret"), task.hashSeed, input);
  if (evaluate) return evaluate(input);
  const message = "this task takes the shuffler's OPRF; report through a Reporter";
  throw new OprfError("needs_oprf", message);
}

/** The one ciphertext that this item has. The selector counts by it. */
export async function inner(task: DiscoveryTask, padded: Bytes, evaluate?: Evaluate) {
  const key = await secret(task, secretInput(task, padded), evaluate);
  return sealWith(key, task.analyzerKey, context(task.id, "analyzer"), padded);
}

/** The report. Its outer key is random, so the shuffler sees no two alike. */
export async function sealPadded(task: DiscoveryTask, padded: Bytes, evaluate?: Evaluate) {
  return seal(task.selectorKey, context(task.id, "selector"), await inner(task, padded, evaluate));
}
