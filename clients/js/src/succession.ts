import { odds, type Task } from "./task.js";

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
    other.reportsPerWindow <= trusted.reportsPerWindow;
  if (alike && trusted.kind === "frequency" && other.kind === "frequency") {
    const [[a, b], [c, d]] = [odds(other), odds(trusted)];
    return BigInt(a) * BigInt(d) <= BigInt(c) * BigInt(b);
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
