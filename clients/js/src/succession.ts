import { type FrequencyTask, odds, type Task } from "./task.js";

/** A minimum that no batch can reach would have clients pay for reports that are never counted. */
const MAX_BATCH_GROWTH = 10;

/**
 * Whether `other` measures the same thing, for the same keys, with privacy no weaker.
 * Always judge against the task that the app shipped with, never against an earlier successor.
 */
export function maySucceed(trusted: Task, other: Task): boolean {
  const alike =
    other.name === trusted.name &&
    other.analyzerKey === trusted.analyzerKey &&
    other.windowSeconds === trusted.windowSeconds &&
    other.minBatch >= trusted.minBatch &&
    other.minBatch <= MAX_BATCH_GROWTH * trusted.minBatch &&
    other.reportsPerWindow <= trusted.reportsPerWindow;
  if (alike && trusted.kind === "frequency" && other.kind === "frequency") {
    const [[a, b], [c, d]] = [odds(other), odds(trusted)];
    // Another domain asks another question, such as whether the value is one chosen item.
    return listed(other) === listed(trusted) && BigInt(a) * BigInt(d) <= BigInt(c) * BigInt(b);
  }
  return (
    alike &&
    trusted.kind === "discovery" &&
    other.kind === "discovery" &&
    other.selectorKey === trusted.selectorKey &&
    other.maxItemBytes === trusted.maxItemBytes &&
    other.epsilon <= trusted.epsilon &&
    other.delta <= trusted.delta
  );
}

const listed = ({ domain }: FrequencyTask) => JSON.stringify(domain && [...domain.keys()]);
