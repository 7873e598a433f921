// The paper's discovery, in which the selector counts by a hash of the item.

import { type Bytes, concat, randomBytes, sha256, utf8 } from "./bytes.js";
import { type DiscoveryTask, readSelection } from "./discovery.js";
import type { Fields } from "./fields.js";
import { type Header, type Own, sealToAnalyzer } from "./header.js";
import { context, OVERHEAD, seal } from "./sealing.js";

const TAG_BYTES = 32;
const LENGTH_BYTES = 2;

export function readDiscoveryV1(fields: Fields, header: Header): Own<DiscoveryTask> {
  const selection = readSelection(fields, header);
  const reportBytes = TAG_BYTES + LENGTH_BYTES + selection.maxItemBytes + 2 * OVERHEAD;
  return { ...selection, oprf: false, metrics: Object.freeze([]), reportBytes };
}

/** What the selector counts by. */
export const tag = (task: DiscoveryTask, item: string): Promise<Bytes> =>
  sha256(utf8("hushcount/1/tag"), task.hashSeed, utf8(item));

/** One length for every item, since a ciphertext would give the item's length away. */
export function padV1(task: DiscoveryTask, item: string): Bytes {
  const [bytes, padded] = [utf8(item), new Uint8Array(LENGTH_BYTES + task.maxItemBytes)];
  new DataView(padded.buffer).setUint16(0, bytes.length, true);
  padded.set(bytes, LENGTH_BYTES);
  return padded;
}

/** The discovery report of an item that `fit` has passed. */
export const sealItemV1 = async (task: DiscoveryTask, item: string): Promise<Bytes> =>
  sealTwice(task, await tag(task, item), item);

/** A report that looks like any other, and counts towards no item. */
export const sealBlankV1 = (task: DiscoveryTask): Promise<Bytes> =>
  sealTwice(task, randomBytes(TAG_BYTES), "");

async function sealTwice(task: DiscoveryTask, label: Bytes, item: string): Promise<Bytes> {
  const inner = await sealToAnalyzer(task, padV1(task, item));
  return seal(task.selectorKey, context(task.id, "selector"), concat(label, inner));
}
