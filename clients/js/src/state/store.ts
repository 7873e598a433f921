// Every reading and change of the state goes through a `Store`.

import { type Clock, Deadline, Late } from "../clock.js";
import { HushcountError, StorageError } from "../errors.js";
import type { Task } from "../protocol/task.js";
import { admitNotes, refuseNotes } from "./notes.js";
import { parse, type Series, type State, spentMicro } from "./schema.js";
import { MICRO, noteAnonymity, noteLoss, optOut, seriesOf, tidy } from "./series.js";
import type { Storage } from "./storage.js";

/** How long a storage may take over one update, its lock included. */
const PATIENCE_SECONDS = 2;
const FOREVER = new Deadline(Infinity);

/** Updates wait in line, so that a burst is not taken for a stall, and one stall fails them all. */
const lines = new WeakMap<Storage, { last: Promise<unknown>; stalls: number }>();

export type Edit<Result> = (series: Series, now: number, state: State) => Result;

/** What a survey asks of its own store and of its discovery's. */
export interface Terms {
  anonymous?: boolean;
}

/** One task name's view of a storage: each change is a single step, and takes a bounded time. */
export class Store {
  /** What was last stored, which shows up a state that is erased while the app runs. */
  #known = { spentMicro: 0, optedOut: false };
  /** An opt-out holds from the call on, and is tried again with each change until it is stored. */
  isLeaving = false;

  constructor(
    readonly storage: Storage,
    readonly trusted: Task,
    readonly clock: Clock,
    readonly totalEpsilon: number,
    readonly terms: Terms,
    /** It is shown the series after each change. */
    readonly watcher?: (series: Series) => void,
  ) {}

  /** Throws a `StorageError`, or `Late` if the deadline passes first. */
  async edit<Result>(change: Edit<Result>, deadline = FOREVER): Promise<Result> {
    const line = lines.get(this.storage) ?? { last: Promise.resolve(), stalls: 0 };
    lines.set(this.storage, line);
    const { last, stalls } = line;
    const edited = last.then(async () => {
      try {
        if (line.stalls !== stalls) throw new Late();
        const patience = deadline.within(PATIENCE_SECONDS);
        return await patience.race((signal) => this.#update(change, signal));
      } catch (cause) {
        if (!deadline.left) throw new Late();
        if (cause instanceof Late && line.stalls === stalls) line.stalls++;
        throw explained(cause);
      }
    });
    line.last = edited.catch(() => {});
    return deadline.race(() => edited);
  }

  /** What the cap leaves, in millionths. */
  left(state: State): number {
    return this.totalEpsilon * MICRO - spentMicro(state);
  }

  async optOut(): Promise<void> {
    this.isLeaving = true;
    refuseNotes(this.storage);
    await this.edit((_, now, state) => optOut(state, now));
    this.isLeaving = false;
  }

  optIn(at = Date.now()): Promise<void> {
    return this.edit((_, __, state) => {
      if (state.optedOut) state.optedInAt = at;
      state.optedOut = this.isLeaving = false;
      admitNotes(this.storage);
    });
  }

  optedOut(): Promise<boolean> {
    return this.edit((_, __, state) => state.optedOut);
  }

  async #update<Result>(change: Edit<Result>, signal: AbortSignal): Promise<Result> {
    let made: [Result, State] | undefined;
    const changeText = (text: string | undefined) => {
      // The caller has been told that nothing was charged.
      if (signal.aborted) throw new Late();
      // Opting out must work under a broken clock too, which then counts as unset.
      const now = this.clock.now() ?? 0;
      const state = this.#audited(text, now);
      const series = seriesOf(state, this.trusted);
      tidy(state, now);
      noteAnonymity(state, series, !!this.terms.anonymous, now);
      if (this.isLeaving) optOut(state, now);
      made = [change(series, now, state), state];
      this.watcher?.(series);
      return JSON.stringify(state);
    };
    await this.storage.update(changeText, () => !signal.aborted);
    if (!made) throw new StorageError("storage", "the storage's update must call its argument");
    this.#known = { spentMicro: spentMicro(made[1]), optedOut: made[1].optedOut };
    return made[0];
  }

  #audited(text: string | undefined, now: number): State {
    const known = this.#known;
    const state = parse(text === undefined && known.spentMicro ? "" : text, now);
    const missing = known.spentMicro - spentMicro(state);
    if (missing > 0) noteLoss(state, this.trusted, missing, now);
    if (!text || missing > 0) state.optedOut ||= known.optedOut;
    return state;
  }
}

export const isBusy = (error: unknown): boolean =>
  error instanceof StorageError && error.code === "storage_busy";

function explained(cause: unknown): HushcountError {
  if (cause instanceof HushcountError) return cause;
  if (cause instanceof Late) {
    const message = `the storage is locked, or gave no answer in ${PATIENCE_SECONDS} s; try later`;
    return new StorageError("storage_busy", message);
  }
  const { name, code } = Object(cause);
  const full = name === "QuotaExceededError" || code === "ENOSPC" || code === "EDQUOT";
  const message = full
    ? "the storage is full; free some space"
    : "cannot read or write the budget and outbox";
  return new StorageError("storage", message, { cause });
}
