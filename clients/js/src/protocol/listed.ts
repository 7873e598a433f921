// The values that a metric lists, and which of them an app's value stands for.

import { areDistinct, areItems, type Fields } from "./fields.js";
import { normalize } from "./items.js";

export interface Listed {
  /** Each value's position. */
  places: ReadonlyMap<unknown, number>;
  /** The value's item, or the one listed value that it equals once both are `folded`. */
  matched(value: unknown): string;
}

/** What is left of an item without its letter case, its width and the spaces around it. */
export const folded = (item: string): string =>
  // The lookbehind keeps a long run of inner spaces from taking quadratic time.
  item
    .normalize("NFKC")
    .replace(/^[\t-\r ]+|(?<![\t-\r ])[\t-\r ]+$/g, "")
    .toUpperCase()
    .toLowerCase();

export function listedIn(fields: Fields, fewest = 1): Listed {
  const allowed = (x: unknown) => areItems(x) && x.length >= fewest && areDistinct(x);
  const values = fields.checked<string[]>("values", allowed, "a list of text in NFC, none twice");
  return listedOf(values);
}

export function listedOf(values: readonly string[]): Listed {
  const places = new Map(values.map((value, at) => [value, at]));
  const byFold = new Map<string, string | null>();
  for (const value of values) {
    const fold = folded(value);
    byFold.set(fold, byFold.has(fold) ? null : value);
  }
  return {
    places,
    matched(value) {
      const item = normalize(value);
      return places.has(item) ? item : (byFold.get(folded(item)) ?? item);
    },
  };
}
