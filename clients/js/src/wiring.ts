import { Clock } from "./clock.js";
import { attempt, ParameterError } from "./errors.js";
import type { Connection } from "./options.js";
import type { Task } from "./protocol/task.js";
import { indexedDbStorage, missingStorage, type Storage } from "./state/storage.js";
import { Store, type Terms } from "./state/store.js";
import { type Target, targetOf } from "./upload/target.js";

const TIMEOUT_SECONDS = 10;
const NO_INDEXED_DB =
  'there is no IndexedDB here; in a Node app, use Telemetry or fileStorage from "hushcount/node"';

/** What a `Reporter` and a `Telemetry` both make of their options. */
export class Wiring {
  readonly target: Target;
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
    this.target = targetOf(url, token, fetch, allowPlainHttp);
    if (storage && typeof storage.update !== "function") {
      throw new ParameterError("no_storage", 'give a storage: fileStorage from "hushcount/node"');
    }
    // In a sandboxed frame even the look can throw.
    const canStore = attempt(() => globalThis.indexedDB);
    this.storage = storage || (canStore ? indexedDbStorage() : missingStorage(NO_INDEXED_DB));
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
