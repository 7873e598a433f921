// A frequency task, and the plaintext of its reports.

import { TaskError } from "../errors.js";
import type { Bytes } from "./bytes.js";
import { areItems, type Fields } from "./fields.js";
import type { Common, Own } from "./header.js";
import { type Listed, listedOf } from "./listed.js";
import { epsilonOf, layout, mechanism } from "./mechanism.js";
import { freshWords, hashed, sample, type Words } from "./randomizer.js";
import { OVERHEAD } from "./sealing.js";

export interface FrequencyTask extends Common {
  readonly kind: "frequency";
  readonly buckets: number;
  readonly rows: number;
  readonly subsetSize: number;
  readonly pNumerator: number;
  /** The listed items, whose places are their buckets, or null if items are hashed. */
  readonly domain: Listed | null;
}

export function readFrequency(fields: Fields): Own<FrequencyTask> {
  const own = mechanism(fields);
  return {
    kind: "frequency",
    ...own,
    domain: domain(fields.take("domain"), own.buckets, own.rows),
    epsilon: epsilonOf(own),
    delta: 0,
    reportBytes: layout(own).size + OVERHEAD,
  };
}

function domain(listed: unknown, buckets: number, rows: number): Listed | null {
  if (listed === null) return null;
  if (areItems(listed) && listed.length <= 100_000) {
    const known = listedOf(listed);
    const { size } = known.places;
    if (size === listed.length && buckets === size + 1 && rows === 1) return known;
  }
  throw new TaskError(
    "bad_domain",
    "domain must list distinct items in NFC, with one row, a bucket for each and one more",
  );
}

/** The plaintext of one report of a normalized item. */
export const randomize = (task: FrequencyTask, item: string): Promise<Bytes> =>
  fromWords(task, item, freshWords(task.subsetSize + 2));

/** The deterministic part, for the test vectors. The package does not export it. */
export async function fromWords(task: FrequencyTask, item: string, words: Words): Promise<Bytes> {
  const { domain } = task;
  if (!domain) return sample(task, await hashed(task, task.hashSeed, item), words);
  return sample(task, () => domain.places.get(domain.matched(item)) ?? domain.places.size, words);
}
