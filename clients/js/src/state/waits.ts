// The time for which the network may put off the end of a process, shared by all of a window's runs.

import { newId } from "./notes.js";
import type { Refund, Series } from "./schema.js";

const MOST_SECONDS = 2;
/** No upload would end in less. */
const FEWEST_SECONDS = 0.25;

/** Take all that is left. It is paid first, so that runs which overlap or are killed get no more. */
export function claimWait(series: Series, window: number): Refund | null {
  const seconds = series.wait?.window === window ? series.wait.left : MOST_SECONDS;
  if (seconds < FEWEST_SECONDS) return null;
  const id = newId();
  series.wait = { window, left: 0, id };
  return { id, seconds };
}

/** Give back what a claim did not use. Doing so twice changes nothing. */
export function returnWait({ wait }: Series, { id, seconds }: Refund): void {
  if (wait?.id === id) wait.left = seconds;
}
