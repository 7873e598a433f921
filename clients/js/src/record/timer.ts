// Times a function of the app's, in the unit of an event.

import { attempt } from "../errors.js";

const UNITS: [RegExp, milliseconds: number][] = [
  [/^(ns|nanoseconds?)$/, 1e-6],
  [/^([uµμ]s|microseconds?)$/, 1e-3],
  [/^(s|secs?|seconds?)$/, 1e3],
  [/^(mins?|minutes?)$/, 60e3],
  [/^(h|hrs?|hours?)$/, 3600e3],
  [/^(d|days?)$/, 86_400e3],
];

/** What an async function gives is a promise of the same outcome, and anything else is as it was. */
export type Timed<Result> = Result extends PromiseLike<infer Inner> ? Promise<Inner> : Result;

/**
 * Give `done` the time that `work` took, however it ends. That is in `unit` if it is one of time, and
 * otherwise in milliseconds.
 */
export function timed(work: () => unknown, unit: string | null, done: (took: number) => void) {
  const milliseconds = UNITS.find(([names]) => names.test(`${unit}`.trim().toLowerCase()))?.[1];
  const start = performance.now();
  const end = () => done((performance.now() - start) / (milliseconds ?? 1));
  let goesOn = false;
  try {
    const result = work();
    goesOn = typeof attempt(() => Object(result).then) === "function";
    // A handler on the app's own promise would keep a rejection from being reported as unhandled.
    return goesOn ? Promise.resolve(result).finally(end) : result;
  } finally {
    if (!goesOn) end();
  }
}
