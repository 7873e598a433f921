// A randomizer's parameters, its ε, and the encoding of what it draws.

import { TaskError } from "../errors.js";
import type { Bytes } from "./bytes.js";
import type { Fields } from "./fields.js";

export const MAX_SKETCH_CELLS = 2 ** 28;

/** The randomizer of a frequency task, or of one question of a survey. */
export interface Mechanism {
  readonly buckets: number;
  readonly rows: number;
  readonly subsetSize: number;
  readonly pNumerator: number;
}

export function mechanism(fields: Fields): Mechanism {
  const buckets = fields.integer("buckets", 2, 2 ** 20);
  const found = {
    buckets,
    rows: fields.integer("rows", 1, 2 ** 20),
    subsetSize: fields.integer("subset_size", 1, buckets - 1),
    pNumerator: fields.integer("p_numerator", 1, 2 ** 32 - 1),
  };
  if (buckets * found.rows > MAX_SKETCH_CELLS || layout(found).size > 32_768) {
    throw new TaskError("too_large", "the task's sketch or report would pass the limit");
  }
  const [over, under] = odds(found);
  if (over <= under) throw new TaskError("no_signal", "p must be above subset_size / buckets");
  return found;
}

/** e^ε as a numerator and a denominator. Both are under 2⁵³, and so exact. */
export function odds({ buckets: m, subsetSize: s, pNumerator: p }: Mechanism) {
  return [p * (m - s), (2 ** 32 - p) * s] as const;
}

export function epsilonOf(found: Mechanism): number {
  const [over, under] = odds(found);
  // The margin covers the rounding of the division and of the logarithm.
  return Math.log1p((over - under) / under) * (1 + 4 * Number.EPSILON);
}

const bitsFor = (count: number): number => 32 - Math.clz32(count - 1);
const wholeBytes = (bits: number): number => Math.ceil(bits / 8);

/** Where the fields of a frequency report's plaintext lie. */
export function layout({ buckets, rows, subsetSize }: Mechanism) {
  const [rowBytes, bucketBits] = [wholeBytes(bitsFor(rows)), bitsFor(buckets)];
  const [bitmap, list] = [wholeBytes(buckets), wholeBytes(subsetSize * bucketBits)];
  return { rowBytes, bucketBits, isBitmap: bitmap < list, size: rowBytes + Math.min(bitmap, list) };
}

/** A set has one encoding, so the bytes cannot say which member was drawn first. */
export function encode(shape: Mechanism, row: number, members: readonly number[]): Bytes {
  const { rowBytes, bucketBits, isBitmap, size } = layout(shape);
  const bytes = new Uint8Array(size);
  const put = (value: number, offset: number): void => {
    for (let rest = value, at = offset; rest; rest >>= 1, at++) {
      bytes[at >> 3] = (bytes[at >> 3] ?? 0) | ((rest & 1) << (at & 7));
    }
  };
  put(row, 0);
  for (const [place, member] of [...members].sort((a, b) => a - b).entries()) {
    if (isBitmap) put(1, 8 * rowBytes + member);
    else put(member, 8 * rowBytes + place * bucketBits);
  }
  return bytes;
}

/** The row and the members that `encode` was given, in ascending order. */
export function decodeReport(shape: Mechanism, bytes: Bytes): { row: number; members: number[] } {
  const { rowBytes, bucketBits, isBitmap } = layout(shape);
  const get = (offset: number, bits: number): number => {
    let value = 0;
    for (let at = offset + bits - 1; at >= offset; at--)
      value = 2 * value + (((bytes[at >> 3] ?? 0) >> (at & 7)) & 1);
    return value;
  };
  const start = 8 * rowBytes;
  const members = isBitmap
    ? [...Array(shape.buckets).keys()].filter((bucket) => get(start + bucket, 1))
    : Array.from(Array(shape.subsetSize), (_, at) => get(start + at * bucketBits, bucketBits));
  return { row: get(0, start), members };
}
