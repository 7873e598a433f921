import type { Series, Turns } from "./format.js";
import { freshWords } from "./randomizer.js";
import type { Task } from "./task.js";
import { SET, windowAt, windowStart } from "./windows.js";

/** Charges that lie closer than this part of a period are joined, to keep the state small. */
const SLOTS = 500;

const everyOf = (task: Task): number => (task.kind === "survey" ? task.every : 1);

/** A record that was lost counts as a turn at the time when that was noticed. */
export function turnsOf(series: Series, task: Task, lostAt: number | null): Turns {
  const isLost = !series.turns || series.lost;
  series.turns ??= { draw: freshWords(1)(), last: null, notBefore: 0, charges: [] };
  if (isLost && lostAt !== null) noteTurn(series.turns, task, lostAt);
  return series.turns;
}

/** For a turn, and for its report's delivery, since the shuffler counts from that. */
export function noteTurn(turns: Turns, task: Task, now: number): void {
  turns.last = now;
  turns.notBefore = Math.max(
    turns.notBefore,
    windowStart(task, windowAt(task, now) + everyOf(task)),
  );
}

export function isDue(turns: Turns, task: Task, now: number): boolean {
  // A clock that was far ahead must not silence the device.
  if (turns.last !== null && turns.last - now > task.windowSeconds) {
    turns.notBefore -= turns.last - now;
    turns.last = now;
  }
  const [window, every] = [windowAt(task, now), everyOf(task)];
  const hasWaited = turns.last === null || window - windowAt(task, turns.last) >= every;
  return hasWaited && now >= turns.notBefore && (window - turns.draw) % every === 0;
}

export function noteCharge(turns: Turns, now: number, micro: number, period: number): void {
  const slot = (at: number) => Math.floor((at * SLOTS) / period);
  turns.charges = inPeriod(turns, now, period);
  const last = turns.charges.at(-1);
  // Joined charges stay until the later one has left the period, so the sum is never too low.
  if (last && slot(last.at) === slot(now))
    Object.assign(last, { at: now, micro: last.micro + micro });
  else turns.charges.push({ at: now, micro });
}

export function inPeriod(turns: Turns | undefined, now: number, period: number): Turns["charges"] {
  return (turns?.charges ?? [])
    .map(({ at, micro }) => ({ at: now >= SET ? Math.min(at, now) : at, micro }))
    .filter(({ at }) => at > now - period);
}
