// The result of a flush that sent nothing, and the names of the client's own failures.

import { Late } from "../clock.js";
import { UnsupportedError } from "../errors.js";
import type { Flushed } from "../results.js";
import { isBusy, Quiet } from "../state/store.js";

/** An app that loops on `retryIn` must not spin. */
export const RETRY_IN = new Map<string | null, number>(
  Object.entries({ deadline: 1, busy: 1, storage: 60, clock: 60, "missing-code": 60 }),
);

export const nothingSent = (problem: string | null = null): Flushed => ({
  sent: 0,
  dropped: 0,
  waiting: 0,
  problem,
  retryIn: RETRY_IN.get(problem) ?? 0,
});

export function problemOf(error: unknown): string {
  if (error instanceof Quiet) return "opted-out";
  if (error instanceof UnsupportedError) return error.code.replaceAll("_", "-");
  return error instanceof Late ? "deadline" : isBusy(error) ? "busy" : "storage";
}
