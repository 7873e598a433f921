import { toHex } from "./bytes.js";
import type { Series } from "./format.js";
import { kindOf } from "./kinds.js";
import { costMicro } from "./state.js";
import type { Task } from "./task.js";

/**
 * The value behind a report, kept in memory only, until the report is offered. Randomizing a value
 * twice costs nothing more if the first result is never seen.
 */
export interface Draft {
  /** Null for a blank. */
  item: string | null;
  task: string;
  paidMicro: number;
}

/** Each draft under its report, in hex. */
export type Drafts = Map<string, Draft>;

/** A report in hex. A blank that stayed with an old task would show the shuffler that it is one. */
export async function sealHex(task: Task, item: string | null): Promise<string> {
  const { blank, seal } = kindOf(task);
  return toHex(await (item === null && blank ? blank(task) : seal(task, item as string)));
}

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
  const extra = Math.max(0, costMicro(task) - draft.paidMicro);
  if (!queued || (extra && !(extra <= leftMicro + 0.5))) return null;
  series.spentMicro += extra;
  Object.assign(queued, { report, task: task.id });
  return { item: draft.item, task: task.id, paidMicro: draft.paidMicro + extra };
}
