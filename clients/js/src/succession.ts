import { kindOf } from "./kinds.js";
import { parseTask, type Task } from "./task.js";

/** A minimum that no batch can reach would have clients pay for reports that are never counted. */
const MAX_BATCH_GROWTH = 10;

/**
 * Whether `other` measures the same thing, for the same keys, with privacy no weaker.
 * Always judge against the task that the app shipped with, never against an earlier successor.
 */
export function maySucceed(trusted: Task, other: Task): boolean {
  return (
    other.kind === trusted.kind &&
    other.protocol === trusted.protocol &&
    other.name === trusted.name &&
    other.analyzerKey === trusted.analyzerKey &&
    other.windowSeconds === trusted.windowSeconds &&
    other.windowOffset === trusted.windowOffset &&
    other.minBatch >= trusted.minBatch &&
    other.minBatch <= MAX_BATCH_GROWTH * trusted.minBatch &&
    other.reportsPerWindow <= trusted.reportsPerWindow &&
    kindOf(trusted).succeeds(trusted, other)
  );
}

/** The task in a document, if it may succeed the trusted one. */
export async function vetted(trusted: Task, document: string): Promise<Task | null> {
  const task = await parseTask(document).catch(() => null);
  return task && maySucceed(trusted, task) ? task : null;
}
