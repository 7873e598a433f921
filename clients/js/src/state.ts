import { randomBytes, toHex } from "./bytes.js";
import { HushcountError, StorageError } from "./errors.js";
import type { Storage } from "./storage.js";
import type { Task } from "./task.js";

export type Outcome = "queued" | "repeat" | "window_spent" | "budget_spent";

/** How long a report is offered. The shuffler remembers the ones that it took for longer. */
export const KEEP_SECONDS = 7 * 86_400;
export const MICRO = 1e6;

/** A report in hex, with the keyed hash of its item if that must not repeat. */
export interface Sealed {
  report: string;
  mark: string | null;
}

export interface Queued extends Sealed {
  task: string;
  expires: number;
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
  outbox: Queued[];
  /** Of reports that have left, until the window in which they arrived is over. */
  marks: { mark: string; expires: number }[];
}

/** Change one name's series as a single step. `spent` is the total of all names. */
export async function edit<Result>(
  storage: Storage,
  name: string,
  change: (series: Series, spentMicro: number) => Result,
): Promise<Result> {
  let result: Result | undefined;
  try {
    await storage.update((text) => {
      const state: { version: number; series: Series[] } =
        text === undefined ? { version: 1, series: [] } : JSON.parse(text);
      if (state.version !== 1) {
        throw new StorageError("unknown_version", "the stored state needs a newer hushcount");
      }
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
  const end = (Math.floor(now / task.windowSeconds) + 1) * task.windowSeconds;
  // Turning the clock back opens no new window, and one that was far ahead costs two at most.
  series.windowEnd = Math.min(series.windowEnd, end + task.windowSeconds);
  if (now >= series.windowEnd) {
    series.windowEnd = end;
    series.used = Math.min(series.held, task.reportsPerWindow);
    series.held -= series.used;
  }
  const cost = Math.ceil((task.kind === "discovery" ? 2 : 1) * task.epsilon * MICRO - 1e-6);
  if (series.used >= task.reportsPerWindow) return "window_spent";
  if (!(cost <= leftMicro + 0.5)) return "budget_spent";
  series.spentMicro += cost;
  series.used += 1;
  series.marks = series.marks.filter((each) => each.expires > now);
  const repeat = mark && [...series.outbox, ...series.marks].some((each) => each.mark === mark);
  // Sending nothing for a repeat would show the shuffler that the value had not changed.
  const sealed = repeat ? { report: blank, mark: null } : { report, mark };
  series.outbox.push({ ...sealed, task: task.id, expires: now + KEEP_SECONDS });
  return repeat ? "repeat" : "queued";
}

/** Take a report out of the outbox. False if another tab has done so. */
export function remove(series: Series, queued: Queued, markUntil: number): boolean {
  const at = series.outbox.findIndex((each) => each.report === queued.report);
  if (at < 0) return false;
  series.outbox.splice(at, 1);
  if (queued.mark) series.marks.push({ mark: queued.mark, expires: markUntil });
  return true;
}

function fresh(name: string): Series {
  const counters = { spentMicro: 0, windowEnd: 0, used: 0, held: 0 };
  const salt = toHex(randomBytes(32));
  return { name, salt, ...counters, successor: null, backOff: null, outbox: [], marks: [] };
}
