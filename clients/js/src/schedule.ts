import type { Series } from "./format.js";

export const LONGEST_WAIT = 86_400;

/** Seconds until an upload may be tried. Turning the clock back ends the wait. */
export function pause({ backOff }: Series, now: number): number {
  return backOff && backOff.since <= now ? Math.max(0, backOff.until - now) : 0;
}

/** Note a failure, and give the wait. It is jittered, so that clients return apart. */
export function postpone(series: Series, now: number, asked = 0): number {
  const failures = (series.backOff?.failures ?? 0) + 1;
  const usual = Math.min(3600, 2 ** (failures - 1)) * (0.5 + Math.random() / 2);
  const atLeast = Math.min(asked, LONGEST_WAIT);
  const wait = Math.max(usual, atLeast + Math.random() * Math.min(atLeast / 10, 60));
  series.backOff = { failures, since: now, until: now + wait };
  return wait;
}
