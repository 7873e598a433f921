// A shuffler may replace a single task by a successor. What has not left the device moves to it.

import type { Deadline } from "./clock.js";
import type { Entry } from "./protocol/discovery.js";
import { parseTask, type Task } from "./protocol/task.js";
import { kindOf } from "./report/kinds.js";
import { objection } from "./signals.js";
import { isUnsealed, type Queued, type Sealed, type Series } from "./state/schema.js";
import {
  affords,
  asSealed,
  asStorable,
  costMicro,
  isStopped,
  paidTask,
  seriesOf,
  stillHeld,
} from "./state/series.js";
import type { Store } from "./state/store.js";
import type { Succession } from "./upload/delivery.js";
import type { Wiring } from "./wiring.js";

/** A minimum that no batch can reach would have clients pay for reports that are never counted. */
const MAX_BATCH_GROWTH = 10;

/**
 * The value behind a report, kept in memory only, until the report is offered. Randomizing a value
 * twice costs nothing more if the first result is never seen.
 */
interface Draft {
  /** It may be a blank, which would stand out to the shuffler if it stayed with an old task. */
  prepared: unknown;
  task: string;
  paidMicro: number;
}

/** Follows the current task, for a `Reporter` and its delivery. */
export class Successors implements Succession {
  readonly store: Store;
  /** Each draft under its report, in hex. */
  readonly #drafts = new Map<string, Draft>();
  #task: Task;

  constructor(trusted: Task, wiring: Wiring) {
    this.store = wiring.store(trusted, { objection: () => objection(false) }, (series) =>
      this.#prune(series),
    );
    this.#task = trusted;
  }

  async task(deadline?: Deadline): Promise<Task> {
    const { trusted } = this.store;
    const successor = await this.store.look(
      (state) => seriesOf(state, trusted).successor,
      deadline,
    );
    if (successor?.of === trusted.id && successor.json !== this.#task.json) {
      this.#task = (await vetted(trusted, successor.json)) ?? this.#task;
    }
    return this.#task;
  }

  /** Keep the value behind a report that has just been queued. An unsealed item needs no draft. */
  remember(task: Task, sealed: Sealed, prepared: unknown): void {
    if (isUnsealed(sealed)) return;
    this.#drafts.set(sealed.report, { prepared, task: task.id, paidMicro: costMicro(task) });
  }

  forget(): void {
    this.#drafts.clear();
  }

  async consider(document: string, deadline: Deadline): Promise<void> {
    const { trusted } = this.store;
    const task = await vetted(trusted, document);
    if (!task) return;
    await this.store.edit((series) => {
      series.successor = { of: trusted.id, json: task.json };
    }, deadline);
  }

  async reseal(deadline: Deadline): Promise<void> {
    const task = await this.task(deadline);
    for (const [old, draft] of [...this.#drafts].filter(([, each]) => each.task !== task.id)) {
      const { report } = await storable(task, draft.prepared);
      await this.store.edit((series, now, state) => {
        // The old bytes stay if any tab has offered them, or if the new ones cost too much.
        const queued = series.outbox.find((each) => each.report === old && !each.offered);
        if (!queued || isStopped(series, now)) return;
        const paidMicro = chargeMore(series, draft.paidMicro, task, this.store.left(state));
        if (paidMicro === null) return;
        Object.assign(queued, { report, task: task.id });
        this.#drafts.set(report, { prepared: draft.prepared, task: task.id, paidMicro });
      }, deadline);
    }
  }

  async moveItem(queued: Queued, deadline: Deadline): Promise<boolean> {
    const task = await this.task(deadline);
    const paid = task.id !== queued.task && (await paidTask(queued));
    // An item from before an update of the app keeps the terms that it was reported under.
    if (!paid || !maySucceed(this.store.trusted, paid)) return false;
    return this.store.edit((series, _, state) => {
      const held = stillHeld(series, queued);
      if (held) move(series, held, task, this.store.left(state));
      return held?.task !== queued.task;
    }, deadline);
  }

  /** Forget the values of reports that are gone, or that any tab has offered. */
  #prune(series: Series): void {
    const unoffered = new Set(series.outbox.flatMap((each) => (each.offered ? [] : each.report)));
    for (const report of this.#drafts.keys())
      if (!unoffered.has(report)) this.#drafts.delete(report);
  }
}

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
async function vetted(trusted: Task, document: string): Promise<Task | null> {
  const task = await parseTask(document).catch(() => null);
  return task && maySucceed(trusted, task) ? task : null;
}

/** Point a stored item at a successor, if the budget allows what that costs more. */
function move(series: Series, held: Queued, task: Task, leftMicro: number): void {
  const { item } = held;
  const paidMicro = item ? chargeMore(series, item.paidMicro, task, leftMicro) : null;
  if (!item || paidMicro === null) return;
  Object.assign(held, { task: task.id, item: { ...item, json: task.json, paidMicro } });
}

/** Charge what `task` costs more than was paid. Gives the new total, or null if it is too much. */
function chargeMore(series: Series, paidMicro: number, task: Task, leftMicro: number) {
  const extra = Math.max(0, costMicro(task) - paidMicro);
  if (extra && !affords(leftMicro, extra)) return null;
  series.spentMicro += extra;
  return paidMicro + extra;
}

/** What the outbox keeps for a value that its kind has prepared. */
export async function storable(task: Task, prepared: unknown): Promise<Sealed> {
  if (task.kind === "discovery" && task.oprf) return asStorable(task, prepared as Entry);
  return asSealed(await kindOf(task).seal(task, prepared));
}
