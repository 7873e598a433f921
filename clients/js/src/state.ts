import { randomBytes, toHex } from "./bytes.js";
import { HushcountError, StorageError } from "./errors.js";
import type { Storage } from "./storage.js";
import type { Task } from "./task.js";

export type Outcome = "queued" | "repeat" | "window_spent" | "budget_spent" | "collection_stopped";

/** How long a report is offered. The shuffler remembers the ones that it took for longer. */
export const KEEP_SECONDS = 7 * 86_400;
/** How long word that collection has stopped is believed, if the shuffler says no more. */
const STOP_SECONDS = 7 * 86_400;
export const MICRO = 1e6;
const VERSION = 2;

/** A report in hex, with the keyed hash of its item if that must not repeat. */
export interface Sealed {
  report: string;
  mark: string | null;
}

export interface Queued extends Sealed {
  task: string;
  expires: number;
  /** Set before the bytes are first sent. From then on they are never replaced. */
  offered: boolean;
}

/** What is remembered for one task name. Times are in seconds. */
export interface Series {
  name: string;
  salt: string;
  spentMicro: number;
  windowEnd: number;
  used: number;
  /** Reports that were over the shuffler's limit, and so use up the next windows' allowance. */
  held: number;
  /** It is ignored once an update of the app has brought another trusted task. */
  successor: { of: string; json: string } | null;
  backOff: { failures: number; since: number; until: number } | null;
  /** When the shuffler last said that its cap is spent. */
  stoppedAt: number | null;
  outbox: Queued[];
  /** Of reports that have left, until the window in which they arrived is over. */
  marks: { mark: string; expires: number }[];
}

/**
 * Change one name's series as a single step. `spent` is the total of all names. Expired marks of
 * every name go too, since whoever reads the storage could test guesses against them.
 */
export async function edit<Result>(
  storage: Storage,
  name: string,
  now: number,
  change: (series: Series, spentMicro: number) => Result,
): Promise<Result> {
  let result: Result | undefined;
  try {
    await storage.update((text) => {
      const state = parse(text);
      for (const each of state.series) each.marks = each.marks.filter((mark) => mark.expires > now);
      const series = state.series.find((each) => each.name === name) ?? fresh(name);
      if (!state.series.includes(series)) state.series.push(series);
      result = change(
        series,
        state.series.reduce((sum, each) => sum + each.spentMicro, 0),
      );
      return JSON.stringify(state);
    });
  } catch (cause) {
    if (cause instanceof HushcountError) throw cause;
    throw new StorageError("storage", "cannot read or write the budget and outbox", { cause });
  }
  return result as Result;
}

/** Charge for a report and queue it. `blank` goes in its place if its item is a repeat. */
export function queue(
  series: Series,
  task: Task,
  { report, mark, blank }: Sealed & { blank: string },
  leftMicro: number,
  now: number,
): Outcome {
  if (isStopped(series, now)) return "collection_stopped";
  const end = (Math.floor(now / task.windowSeconds) + 1) * task.windowSeconds;
  // Turning the clock back opens no new window, and one that was far ahead costs two at most.
  series.windowEnd = Math.min(series.windowEnd, end + task.windowSeconds);
  if (now >= series.windowEnd) {
    series.windowEnd = end;
    series.used = Math.min(series.held, task.reportsPerWindow);
    series.held -= series.used;
  }
  const cost = costMicro(task);
  if (series.used >= task.reportsPerWindow) return "window_spent";
  if (!(cost <= leftMicro + 0.5)) return "budget_spent";
  series.spentMicro += cost;
  series.used += 1;
  const repeat = mark && [...series.outbox, ...series.marks].some((each) => each.mark === mark);
  // Sending nothing for a repeat would show the shuffler that the value had not changed.
  const sealed = repeat ? { report: blank, mark: null } : { report, mark };
  series.outbox.push({ ...sealed, task: task.id, expires: now + KEEP_SECONDS, offered: false });
  return repeat ? "repeat" : "queued";
}

export function costMicro(task: Task): number {
  return Math.ceil((task.kind === "discovery" ? 2 : 1) * task.epsilon * MICRO - 1e-6);
}

/** The oldest report, whose bytes are final from now on. None once collection has stopped. */
export function offer(series: Series, now: number): Queued | undefined {
  const queued = isStopped(series, now) ? undefined : series.outbox[0];
  if (queued) queued.offered = true;
  return queued;
}

export function stop(series: Series, now: number): void {
  Object.assign(series, { stoppedAt: now, backOff: null, held: 0 });
}

/** A clock that was far ahead must not silence the device, so turning it back ends this. */
export function isStopped({ stoppedAt }: Series, now: number): boolean {
  return stoppedAt !== null && stoppedAt <= now && now < stoppedAt + STOP_SECONDS;
}

/** Give up on reports, and say how many. One may have arrived, so its mark stays. */
export function giveUp(series: Series, expiringBy: number, marksUntil: number): number {
  const old = series.outbox.filter((each) => each.expires <= expiringBy);
  for (const each of old) remove(series, each, marksUntil);
  return old.length;
}

/** Take a report out of the outbox. False if another tab has done so. */
export function remove(series: Series, queued: Queued, markUntil: number): boolean {
  const at = series.outbox.findIndex((each) => each.report === queued.report);
  if (at < 0) return false;
  series.outbox.splice(at, 1);
  if (queued.mark) series.marks.push({ mark: queued.mark, expires: markUntil });
  return true;
}

function parse(text: string | undefined): { version: number; series: Series[] } {
  const state = text === undefined ? { version: VERSION, series: [] } : JSON.parse(text);
  if (state.version === 1) {
    state.version = 2;
    for (const series of state.series as Series[]) {
      series.stoppedAt = null;
      // Version 1 did not note which reports it had tried to send.
      for (const queued of series.outbox) queued.offered = true;
    }
  }
  if (state.version !== VERSION) {
    throw new StorageError("unknown_version", "the stored state needs a newer hushcount");
  }
  return state;
}

function fresh(name: string): Series {
  const counters = { spentMicro: 0, windowEnd: 0, used: 0, held: 0 };
  const salt = toHex(randomBytes(32));
  const unset = { successor: null, backOff: null, stoppedAt: null };
  return { name, salt, ...counters, ...unset, outbox: [], marks: [] };
}
