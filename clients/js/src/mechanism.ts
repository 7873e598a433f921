import { layout, type Shape } from "./encoding.js";
import { TaskError } from "./errors.js";
import type { Fields } from "./fields.js";

export const MAX_SKETCH_CELLS = 2 ** 28;

/** The randomizer of a frequency task, or of one question of a survey. */
export interface Mechanism extends Shape {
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
