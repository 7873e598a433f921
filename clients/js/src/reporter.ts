import { Client, type ClientOptions } from "./client.js";
import { Clock } from "./clock.js";
import { direct, viaFetch } from "./direct.js";
import { ParameterError, TaskError } from "./errors.js";
import { spentMicro } from "./format.js";
import type { Item } from "./items.js";
import { kindOf } from "./kinds.js";
import { Ledger } from "./ledger.js";
import type { Flushed, Outcome } from "./results.js";
import { MICRO } from "./state.js";
import { indexedDbStorage, type Storage } from "./storage.js";
import { Store } from "./store.js";
import type { Task } from "./task.js";
import { Shuffler } from "./transport.js";
import { Uploader } from "./uploader.js";

const TIMEOUT_SECONDS = 10;

/** The app's own type for it, if the app has the DOM's types or Node's. */
type Fetch = typeof globalThis extends { fetch: infer Own } ? Own : unknown;

export interface ReporterOptions extends ClientOptions {
  /** The shuffler's address. */
  url: string;
  /** The client's JWT, or a function that fetches one. */
  token: string | (() => string | Promise<string>);
  /** The most that all reporters on this storage ever spend. A discovery report costs 2ε. */
  totalEpsilon: number;
  /** IndexedDB unless given. In Node, use `fileStorage` from "hushcount/node". */
  storage?: Storage;
  /** Used as it is, with any headers that it adds. */
  fetch?: Fetch;
  /** The time in milliseconds, as `Date.now` gives it. */
  clock?: () => number;
}

/** Reports one task's values to a shuffler, within a budget and through a durable outbox. */
export class Reporter {
  readonly #ledger: Ledger;
  readonly #uploader: Uploader;
  readonly #truncate: boolean;

  /** `task` is the trusted one that ships with the app. */
  constructor(task: Task, options: ReporterOptions) {
    const { url, token, totalEpsilon, storage, fetch, clock, ...limits } = { ...options };
    new Client(task, limits);
    const unreportable = kindOf(task).unreportable?.(task);
    if (unreportable) throw new TaskError("wrong_kind", unreportable);
    if (!(totalEpsilon > 0)) {
      throw new ParameterError(
        "bad_budget",
        "totalEpsilon must be above 0; Infinity sets no limit",
      );
    }
    const shuffler = new Shuffler(url, token, fetch ? viaFetch(fetch) : direct);
    if (storage ? typeof storage.update !== "function" : !globalThis.indexedDB) {
      throw new ParameterError("no_storage", 'give a storage: fileStorage from "hushcount/node"');
    }
    const store = new Store(storage ?? indexedDbStorage(), task, new Clock(clock));
    this.#ledger = new Ledger(store, totalEpsilon);
    this.#uploader = new Uploader(this.#ledger, shuffler);
    this.#truncate = limits.truncate ?? false;
  }

  /** The task that reports are made for now: the trusted one, or a successor. */
  task(): Promise<Task> {
    return this.#ledger.task();
  }

  /** All that the storage's reporters have spent. */
  spentEpsilon(): Promise<number> {
    return this.#ledger.edit((_, __, state) => spentMicro(state) / MICRO);
  }

  /**
   * Seal one value into the outbox, without touching the network. Gives "queued", or why nothing
   * was. "repeat" is for a discovery item that could meet itself in a batch; a blank is queued and
   * paid for instead. With the OPRF, the item is stored unsealed, and `flush` seals it.
   */
  report(item: Item): Promise<Outcome> {
    return this.#ledger.report(item, this.#truncate);
  }

  /** Ask for the current task, then send what is due, within `timeout` seconds. It never rejects. */
  flush(options?: { timeout?: number }): Promise<Flushed> {
    const timeout = options?.timeout ?? TIMEOUT_SECONDS;
    return this.#uploader.flush(typeof timeout === "number" && timeout > 0 ? timeout : 0);
  }

  /** Stop all of the storage's reporters until `optIn`, and erase what waits. Spending stays. */
  optOut(): Promise<void> {
    return this.#ledger.optOut();
  }

  optIn(): Promise<void> {
    return this.#ledger.optIn();
  }

  optedOut(): Promise<boolean> {
    return this.#ledger.edit((_, __, state) => state.optedOut);
  }
}
