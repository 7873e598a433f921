import { sha256, utf8 } from "./bytes.js";

/** The 64 bits of a normalized item from which all of its buckets follow. */
export async function fingerprint(seed: Uint8Array, item: string): Promise<bigint> {
  const digest = await sha256(utf8("hushcount/1/fingerprint"), seed, utf8(item));
  return new DataView(digest.buffer).getBigUint64(0, true);
}

export function bucket(code: bigint, row: number, buckets: number): number {
  const a = BigInt.asUintN(64, (code ^ (BigInt(row) * 0x9e3779b97f4a7c15n)) * 0xbf58476d1ce4e5b9n);
  const b = BigInt.asUintN(64, (a ^ (a >> 32n)) * 0x94d049bb133111ebn);
  return Number(((b >> 32n) * BigInt(buckets)) >> 32n);
}
