import { Clock } from "./clock.js";
import { ParameterError } from "./errors.js";
import { direct, viaFetch } from "./http/wire.js";
import type { Connection } from "./options.js";
import type { Task } from "./protocol/task.js";
import { indexedDbStorage, type Storage } from "./state/storage.js";
import { Store, type Terms } from "./state/store.js";
import { Shuffler } from "./upload/uploader.js";

const TIMEOUT_SECONDS = 10;

/** What a `Reporter` and a `Telemetry` both make of their options. */
export class Wiring {
  readonly shuffler: Shuffler;
  readonly storage: Storage;
  readonly clock: Clock;

  constructor(
    { url, allowPlainHttp = false, token, storage, fetch, clock }: Connection,
    readonly totalEpsilon: number,
  ) {
    if (!(totalEpsilon > 0)) {
      throw new ParameterError(
        "bad_budget",
        "totalEpsilon must be above 0; Infinity sets no limit",
      );
    }
    this.shuffler = new Shuffler(url, token, fetch ? viaFetch(fetch) : direct, allowPlainHttp);
    if (storage ? typeof storage.update !== "function" : !globalThis.indexedDB) {
      throw new ParameterError("no_storage", 'give a storage: fileStorage from "hushcount/node"');
    }
    this.storage = storage ?? indexedDbStorage();
    this.clock = new Clock(clock);
  }

  store(task: Task, terms: Terms, watcher?: Store["watcher"]): Store {
    return new Store(this.storage, task, this.clock, this.totalEpsilon, terms, watcher);
  }
}

/** The seconds that a flush may take. */
export function allowed(options?: { timeout?: number }): number {
  const timeout = options?.timeout ?? TIMEOUT_SECONDS;
  return typeof timeout === "number" && timeout > 0 ? timeout : 0;
}
