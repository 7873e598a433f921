// The rule for runs: what the runs between two turns leave, and what the second turn takes.
//
// Each run has a random priority for each span, and a metric keeps the value of the highest run that
// recorded it. So every run is as likely to be reported as any other, and what is kept does not grow
// with their number. These are pure functions.

import type { Below, Happened, Metrics } from "../protocol/metrics.js";
import { type Change, plus, type Stored } from "./changes.js";

/** What the next turn would take of a metric. */
export interface Draw {
  value: Stored;
  /** That of the run which gave it, by which that run knows it again. */
  priority: number;
  /** The metric's `by`, and the value of it that goes with this one. */
  by: string | null;
  group: Stored | null;
  /** Whether any run has added to it, which makes it the total of them all. */
  summed: boolean;
}

/** A metric's latest value. With no `draw` it is a standing one, from before this span. */
export interface Kept {
  name: string;
  type: string;
  value: Stored;
  draw?: Draw;
}

/** A run's own last value of each metric that a `by` can name. */
export type OwnGroups = [name: string, value: Stored][];

/** A run's groups after these changes. At its first save of a span, those with `reset` go. */
export function groupsAfter(
  groups: OwnGroups,
  isNewSpan: boolean,
  changes: Change[],
  metrics: Metrics,
): OwnGroups {
  const found = new Map(groups.filter(([name]) => !(isNewSpan && metrics.get(name)?.reset)));
  for (const { name, value } of changes) {
    if (value === null) found.delete(name);
    else if (metrics.get(name)?.canGroup) found.set(name, value);
  }
  return [...found];
}

/** Take in a run's calls, each metric's folded into one change. `groups` are those after them. */
export function saved(
  before: Kept[],
  { priority, groups }: { priority: number; groups: OwnGroups },
  changes: Change[],
  metrics: Metrics,
  below: Below,
): Kept[] {
  const [kept, own] = [new Map(before.map((each) => [each.name, each])), new Map(groups)];
  /** Change the group beside the values of one run, or of all. */
  function regroup(by: string, group: Stored | null, of?: number): void {
    for (const [name, { draw, ...rest }] of kept) {
      if (draw?.by === by && draw.priority === (of ?? draw.priority))
        kept.set(name, { ...rest, draw: { ...draw, group } });
    }
  }
  // Groups first, so that the order of a run's calls does not matter.
  for (const { name, type, value, clears } of changes) {
    if (clears || value === null || (kept.get(name)?.type ?? type) !== type) {
      kept.delete(name);
      regroup(name, null);
    }
    if (value !== null && own.has(name)) regroup(name, value, priority);
  }
  for (const { name, type, value, adds, sums = adds } of changes) {
    if (value === null) continue;
    const metric = metrics.get(name);
    const by = metric?.by ?? null;
    // If it is gone, another run has cleared it, and this one must not bring it back.
    const stands = by !== null && (kept.has(by) || changes.some((each) => each.name === by));
    const group = stands ? (own.get(by) ?? kept.get(by)?.value ?? null) : null;
    const { value: earlier, draw } = kept.get(name) ?? {};
    const summed = sums || !!draw?.summed;
    let [total, isOurs] = [value, true];
    if (earlier !== undefined && adds) {
      isOurs = !(draw?.summed && draw.priority > priority);
      total = plus(earlier, value, metric, (bound) => {
        const drawn = below(bound);
        // An event's group goes with its sample.
        isOurs = drawn >= (earlier as Happened).count;
        return drawn;
      });
    } else if (draw && !summed && draw.priority > priority) {
      kept.set(name, { name, type, value, draw });
      continue;
    }
    const giver = draw && !isOurs ? draw : { priority, by, group };
    kept.set(name, { name, type, value: total, draw: { ...giver, value: total, summed } });
  }
  return [...kept.values()];
}

/** Without the values of metrics that an update has removed or retyped. */
export const known = (kept: Kept[], metrics: Metrics): Kept[] =>
  kept.filter(({ name, type }) => metrics.get(name)?.type === type);

/** What outlasts a turn. Every metric with `reset` is unset, asked or not. */
export const ended = (kept: Kept[], metrics: Metrics): Kept[] =>
  known(kept, metrics).flatMap(({ name, type, value }) =>
    metrics.get(name)?.reset ? [] : { name, type, value },
  );
