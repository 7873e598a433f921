import type { Bytes } from "./bytes.js";

export interface Shape {
  readonly buckets: number;
  readonly rows: number;
  readonly subsetSize: number;
}

const bitsFor = (count: number): number => 32 - Math.clz32(count - 1);
const wholeBytes = (bits: number): number => Math.ceil(bits / 8);

/** Where the fields of a frequency report's plaintext lie. */
export function layout({ buckets, rows, subsetSize }: Shape) {
  const [rowBytes, bucketBits] = [wholeBytes(bitsFor(rows)), bitsFor(buckets)];
  const [bitmap, list] = [wholeBytes(buckets), wholeBytes(subsetSize * bucketBits)];
  return { rowBytes, bucketBits, isBitmap: bitmap < list, size: rowBytes + Math.min(bitmap, list) };
}

/** A set has one encoding, so the bytes cannot say which member was drawn first. */
export function encode(shape: Shape, row: number, members: readonly number[]): Bytes {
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
