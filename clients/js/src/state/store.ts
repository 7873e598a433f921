// Every reading and change of the state goes through a `Store`.

import { type Clock, Deadline, Late } from "../clock.js";
import { HushcountError, StorageError } from "../errors.js";
import type { Task } from "../protocol/task.js";
import type { Consent } from "../results.js";
import { admitNotes, refuseNotes, refusesNotes } from "./notes.js";
import { parse, type Series, type State, spentMicro } from "./schema.js";
import { MICRO, noteAnonymity, noteLoss, optOut, seriesOf, tidy } from "./series.js";
import { type Storage, textOf } from "./storage.js";

/** How long a storage may take over one update, its lock included. */
const PATIENCE_SECONDS = 2;
const FOREVER = new Deadline(Infinity);

/** Updates wait in line, so that a burst is not taken for a stall, and one stall fails them all. */
const lines = new WeakMap<Storage, { last: Promise<unknown>; stalls: number }>();

export type Edit<Result> = (series: Series, now: number, state: State) => Result;

/** What a survey asks of its own store and of its discovery's. */
export interface Terms {
  anonymous?: boolean;
  /** The names of the survey and of its discovery. */
  family?: string[];
  /** The name of the survey, if it is opt-in. */
  needsConsent?: string;
  /** Why the host allows no telemetry, if it does not. */
  objection: () => string | null;
}

/** Thrown in place of a change while the client must store nothing. It never reaches the app. */
export class Quiet extends Error {
  constructor(
    readonly isUndecided: boolean,
    message: string,
  ) {
    super(message);
  }
}

/** One task name's view of a storage: each change is a single step, and takes a bounded time. */
export class Store {
  /** What was last stored, which shows up a state that is erased while the app runs. */
  #known = { spentMicro: 0, optedOut: false };
  /** An opt-out holds from the call on, and is tried again with each change until it is stored. */
  isLeaving = false;
  /** Why the last change failed, or found that no report can be made. */
  trouble: string | null = null;
  #isDecided = false;

  constructor(
    readonly storage: Storage,
    readonly trusted: Task,
    readonly clock: Clock,
    readonly totalEpsilon: number,
    readonly terms: Terms,
    /** It is shown the series after each change. */
    readonly watcher?: (series: Series) => void,
  ) {}

  /** Throws a `StorageError`, `Quiet`, or `Late` if the deadline passes first. */
  edit<Result>(change: Edit<Result>, deadline = FOREVER): Promise<Result> {
    return this.#inLine(deadline, async (signal) => {
      if (this.isLeaving) return this.#update(change, signal, true);
      const objection = this.terms.objection();
      if (objection) throw new Quiet(false, objection);
      // An update would make a folder or a database, even if it then stored nothing.
      if (this.terms.needsConsent && !this.#isDecided) this.#admit(await this.#read(signal));
      return this.#update(change, signal, false);
    });
  }

  /** As `edit`, for what can be answered while nothing may be stored. */
  look<Result>(view: (state: State, now: number) => Result, deadline = FOREVER): Promise<Result> {
    return this.edit((_, now, state) => view(state, now), deadline).catch(async (error) => {
      if (!(error instanceof Quiet)) throw error;
      const state = await this.#inLine(deadline, (signal) => this.#read(signal));
      return view(state, this.clock.now() ?? 0);
    });
  }

  async #inLine<Result>(
    deadline: Deadline,
    work: (signal: AbortSignal) => Promise<Result>,
  ): Promise<Result> {
    const line = lines.get(this.storage) ?? { last: Promise.resolve(), stalls: 0 };
    lines.set(this.storage, line);
    const { last, stalls } = line;
    const done = last.then(async () => {
      try {
        if (line.stalls !== stalls) throw new Late();
        return await deadline.within(deadline.manner.patience ?? PATIENCE_SECONDS).race(work);
      } catch (cause) {
        if (!deadline.left) throw new Late();
        if (cause instanceof Late && line.stalls === stalls) line.stalls++;
        const error = cause instanceof Quiet ? cause : explained(cause);
        this.trouble = error.message;
        throw error;
      }
    });
    line.last = done.catch(() => {});
    return deadline.race(() => done);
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
    const agree: Edit<void> = (series, _, state) => {
      if (state.optedOut || series.unagreed) state.optedInAt = at;
      state.optedOut = this.isLeaving = false;
      delete series.unagreed;
      admitNotes(this.storage, state);
    };
    return this.#inLine(FOREVER, (signal) => this.#update(agree, signal, true));
  }

  async consent(): Promise<Consent> {
    if (this.terms.objection()) return "off";
    return this.look((state) => {
      if (state.optedOut) return "off";
      return this.#lacksConsent(state) ? "undecided" : "on";
    });
  }

  /** An undecided install stores nothing, so one that has a series was reporting, and stays on. */
  #lacksConsent({ series }: State): boolean {
    const name = this.terms.needsConsent;
    return !!name && !series.some((each) => each.name === name && !each.unagreed);
  }

  #admit(state: State): void {
    this.#isDecided = state.optedOut || !this.#lacksConsent(state);
    if (!this.#isDecided) throw new Quiet(true, "the user has not opted in");
  }

  async #read(signal: AbortSignal): Promise<State> {
    const state = parse(await textOf(this.storage, () => !signal.aborted), this.clock.now() ?? 0);
    if (refusesNotes(this.storage)) optOut(state, this.clock.now() ?? 0);
    return state;
  }

  /** The user's own choice is stored whatever else may not be. */
  async #update<Result>(
    change: Edit<Result>,
    signal: AbortSignal,
    isChoice: boolean,
  ): Promise<Result> {
    let made: [Result, State, string | null] | undefined;
    const changeText = (text: string | undefined) => {
      // The caller has been told that nothing was charged.
      if (signal.aborted) throw new Late();
      // Opting out must work under a broken clock too, which then counts as unset.
      const now = this.clock.now() ?? 0;
      const known = this.#known;
      const state = parse(text === undefined && known.spentMicro ? "" : text, now);
      const missing = known.spentMicro - spentMicro(state);
      if (!text || missing > 0) state.optedOut ||= known.optedOut;
      // The app may have ended, or the storage failed, before an opt-out got further than the shelf.
      if (!state.optedOut && refusesNotes(this.storage)) optOut(state, now);
      if (!isChoice) this.#admit(state);
      const lacksConsent = this.#lacksConsent(state);
      if (missing > 0) noteLoss(state, this.trusted, missing, now);
      const series = seriesOf(state, this.trusted);
      if (lacksConsent) series.unagreed = true;
      else if (!state.optedOut) delete series.unagreed;
      tidy(state, now);
      noteAnonymity(state, series, !!this.terms.anonymous, now);
      if (this.isLeaving) optOut(state, now);
      made = [change(series, now, state), state, troubleIn(state, series, now)];
      this.watcher?.(series);
      return JSON.stringify(state);
    };
    await this.storage.update(changeText, () => !signal.aborted);
    if (!made) throw new StorageError("storage", "the storage's update must call its argument");
    this.#known = { spentMicro: spentMicro(made[1]), optedOut: made[1].optedOut };
    this.trouble = made[2];
    return made[0];
  }
}

function troubleIn({ optedOut }: State, { lost, windowEnd }: Series, now: number): string | null {
  if (optedOut) return "the user has opted out";
  return lost && now < windowEnd
    ? "the stored state was damaged, so this window has no report"
    : null;
}

export const isBusy = (error: unknown): boolean =>
  error instanceof StorageError && error.code === "storage_busy";

function explained(cause: unknown): HushcountError {
  if (cause instanceof HushcountError) return cause;
  if (cause instanceof Late) {
    const message = "the storage is locked, or gives no answer; try later";
    return new StorageError("storage_busy", message);
  }
  const { name, code } = Object(cause);
  const full = name === "QuotaExceededError" || code === "ENOSPC" || code === "EDQUOT";
  const why = /^E[A-Z]+$/.test(code) ? ` (${code})` : "";
  const message = full
    ? "the storage is full; free some space"
    : `the storage cannot be read or written${why}`;
  return new StorageError("storage", message, { cause });
}
