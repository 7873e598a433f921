import type { Bytes } from "./bytes.js";
import { encode } from "./encoding.js";
import { bucket, fingerprint } from "./hashing.js";
import type { Mechanism } from "./mechanism.js";
import type { FrequencyTask } from "./task.js";

/** Gives uniform 32-bit integers. */
export type Words = () => number;

/** The plaintext of one report of a normalized item. */
export const randomize = (task: FrequencyTask, item: string): Promise<Bytes> =>
  fromWords(task, item, freshWords(task.subsetSize + 2));

/** The deterministic part, for the test vectors. The package does not export it. */
export async function fromWords(task: FrequencyTask, item: string, words: Words): Promise<Bytes> {
  const { domain } = task;
  if (domain) return sample(task, () => domain.get(item) ?? domain.size, words);
  return sample(task, await hashed(task, task.hashSeed, item), words);
}

/** An item's true bucket in each row. */
export async function hashed({ buckets }: Mechanism, seed: Uint8Array, item: string) {
  const code = await fingerprint(seed, item);
  return (row: number) => bucket(code, row, buckets);
}

export function sample(task: Mechanism, trueBucket: (row: number) => number, words: Words): Bytes {
  const row = below(task.rows, words);
  const own = trueBucket(row);
  const members = words() < task.pNumerator ? [own] : [];
  // Floyd's sampling from m − 1 buckets. Stepping over the true one makes them the false ones.
  const others = new Set<number>();
  const end = task.buckets - 1;
  for (let top = end - task.subsetSize + members.length; top < end; top++) {
    const drawn = below(top + 1, words);
    others.add(others.has(drawn) ? top : drawn);
  }
  for (const other of others) members.push(other >= own ? other + 1 : other);
  return encode(task, row, members);
}

export function freshWords(atOnce: number): Words {
  const size = Math.min(atOnce, 16_384); // The most that getRandomValues fills.
  let stock: number[] = [];
  return () => {
    if (!stock.length) stock = Array.from(crypto.getRandomValues(new Uint32Array(size)));
    return stock.pop() as number;
  };
}

/** Exactly uniform: the few words past the last whole multiple of `bound` are passed over. */
export function below(bound: number, words: Words): number {
  const limit = 2 ** 32 - (2 ** 32 % bound);
  for (;;) {
    const word = words();
    if (word < limit) return word % bound;
  }
}
