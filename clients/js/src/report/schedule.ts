// When a turn is due, and what turns have cost. These are pure functions.

import type { Uptime } from "../clock.js";
import type { Task } from "../protocol/task.js";
import { SET, windowAt, windowStart } from "./allowance.js";

/** Charges that lie closer than this part of a period are joined, to keep the state small. */
const SLOTS = 500;

export interface Turns {
  /** Drawn once. Its remainder by `every` is the phase, whatever an update makes of `every`. */
  draw: number;
  /** When a turn was last taken or its report delivered, and the earliest time of the next. */
  last: number | null;
  notBefore: number;
  /** When the last period's turns were taken, and what each cost. */
  charges: { at: number; micro: number; reports: number }[];
  /** Of all time. */
  reports: number;
  embargo?: Embargo;
}

/** The time after an upload in which the shuffler may still be in a window that has counted it. */
export interface Embargo {
  /** The clock's reading at its start, and its lowest reading since. */
  from: [at: number, lowest: number];
  seconds: number;
  /** When it really ends, where the system tells. */
  due: Uptime | null;
  /** Whether the upload had no token. Then it holds for a version with tokens too. */
  anonymous?: boolean;
}

const everyOf = (task: Task): number => (task.kind === "survey" ? task.every : 1);

/** `draw` is a random word. */
export const noTurns = (draw: number): Turns => ({
  draw,
  last: null,
  notBefore: 0,
  charges: [],
  reports: 0,
});

/** A clock that was far ahead must not silence the device, so the times move back with it. */
export function rewound(turns: Turns, task: Task, now: number): Turns {
  const ahead = (turns.last ?? now) - now;
  return ahead > task.windowSeconds
    ? { ...turns, last: now, notBefore: turns.notBefore - ahead }
    : turns;
}

export function isDue(turns: Turns, task: Task, now: number): boolean {
  const [window, every] = [windowAt(task, now), everyOf(task)];
  const hasWaited = turns.last === null || window - windowAt(task, turns.last) >= every;
  return hasWaited && now >= turns.notBefore && (window - turns.draw) % every === 0;
}

/** For a turn, and for its report's delivery, since the shuffler counts from that. */
export function afterTurn(turns: Turns, task: Task, now: number): Turns {
  const next = windowStart(task, windowAt(task, now) + everyOf(task));
  return { ...turns, last: now, notBefore: Math.max(turns.notBefore, next) };
}

/** An upload may arrive now. `left` is the shuffler's word on its window, if that has come. */
export function afterUpload(
  turns: Turns,
  task: Task,
  now: number,
  uptime: Uptime | null,
  left?: number,
  anonymous = false,
): Turns {
  const window = task.windowSeconds;
  const seconds = Math.min(left || window, 2 * window) + (everyOf(task) - 1) * window;
  const due = uptime && { ...uptime, seconds: uptime.seconds + seconds };
  return { ...turns, embargo: { from: [now, now], seconds, due, anonymous } };
}

/** A clock that is set back waits the embargo out anew, and gains nothing by being set right again. */
export function noticed(turns: Turns, now: number): Turns {
  const { embargo } = turns;
  return embargo && now < embargo.from[1]
    ? { ...turns, embargo: { ...embargo, from: [embargo.from[0], now] } }
    : turns;
}

export function isEmbargoed({ embargo }: Turns, now: number, uptime: Uptime | null): boolean {
  if (!embargo) return false;
  if (uptime && uptime.boot === embargo.due?.boot && uptime.seconds < embargo.due.seconds)
    return true;
  return embargo.from.some((start) => start <= now && now < start + embargo.seconds);
}

export function afterCharge(turns: Turns, now: number, micro: number, period: number): Turns {
  const slot = (at: number) => Math.floor((at * SLOTS) / period);
  const charges = inPeriod(turns, now, period);
  const last = charges.at(-1);
  // Joined charges stay until the later one has left the period, so the sum is never too low.
  const joined = last && slot(last.at) === slot(now) ? charges.pop() : undefined;
  charges.push({
    at: now,
    micro: micro + (joined?.micro ?? 0),
    reports: 1 + (joined?.reports ?? 0),
  });
  return { ...turns, charges, reports: turns.reports + 1 };
}

export function inPeriod(turns: Turns | undefined, now: number, period: number): Turns["charges"] {
  return (turns?.charges ?? [])
    .map((each) => (now >= SET && each.at > now ? { ...each, at: now } : each))
    .filter(({ at }) => at > now - period);
}
