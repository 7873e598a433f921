import type { Series } from "./format.js";
import { costMicro } from "./state.js";
import type { Task } from "./task.js";

/**
 * The value behind a report, kept in memory only, until the report is offered. Randomizing a value
 * twice costs nothing more if the first result is never seen.
 */
export interface Draft {
  /** It may be a blank, which would stand out to the shuffler if it stayed with an old task. */
  prepared: unknown;
  task: string;
  paidMicro: number;
}

/** Each draft under its report, in hex. */
export type Drafts = Map<string, Draft>;

/** Forget the values of reports that are gone, or that any tab has offered. */
export function prune(drafts: Drafts, series: Series): void {
  const unoffered = new Set(series.outbox.flatMap((each) => (each.offered ? [] : each.report)));
  for (const report of drafts.keys()) if (!unoffered.has(report)) drafts.delete(report);
}

/**
 * Put a report for `task` in the place of one that no tab has offered, and charge what it costs
 * more. Gives its draft, or null if the old bytes must stay.
 */
export function replace(
  series: Series,
  [old, draft]: [string, Draft],
  task: Task,
  report: string,
  leftMicro: number,
): Draft | null {
  const queued = series.outbox.find((each) => each.report === old && !each.offered);
  const paidMicro = queued ? chargeMore(series, draft.paidMicro, task, leftMicro) : null;
  if (!queued || paidMicro === null) return null;
  Object.assign(queued, { report, task: task.id });
  return { prepared: draft.prepared, task: task.id, paidMicro };
}

/** Charge what `task` costs more than was paid. Gives the new total, or null if it is too much. */
export function chargeMore(series: Series, paidMicro: number, task: Task, leftMicro: number) {
  const extra = Math.max(0, costMicro(task) - paidMicro);
  if (extra && !(extra <= leftMicro + 0.5)) return null;
  series.spentMicro += extra;
  return paidMicro + extra;
}
