import { type Bytes, concat, randomBytes, sha256, utf8 } from "./bytes.js";
import { context, seal } from "./sealing.js";
import type { DiscoveryTask } from "./task.js";

/** What the selector counts by. */
export const tag = (task: DiscoveryTask, item: string): Promise<Bytes> =>
  sha256(utf8("hushcount/1/tag"), task.hashSeed, utf8(item));

/** One length for every item, since a ciphertext would give the item's length away. */
export function pad(task: DiscoveryTask, item: string): Bytes {
  const [bytes, padded] = [utf8(item), new Uint8Array(2 + task.maxItemBytes)];
  new DataView(padded.buffer).setUint16(0, bytes.length, true);
  padded.set(bytes, 2);
  return padded;
}

/** The discovery report of an item that `fit` has passed. */
export const sealItem = async (task: DiscoveryTask, item: string): Promise<Bytes> =>
  sealTwice(task, await tag(task, item), item);

/** A report that looks like any other, and counts towards no item. */
export const sealBlank = (task: DiscoveryTask): Promise<Bytes> =>
  sealTwice(task, randomBytes(32), "");

async function sealTwice(task: DiscoveryTask, label: Bytes, item: string): Promise<Bytes> {
  const inner = await seal(task.analyzerKey, context(task.id, "analyzer"), pad(task, item));
  return seal(task.selectorKey, context(task.id, "selector"), concat(label, inner));
}
