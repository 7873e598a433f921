import { Deadline } from "./clock.js";
import { TaskError } from "./errors.js";
import type { Connection } from "./options.js";
import { fromHex, randomBytes, sha256, toHex, utf8 } from "./protocol/bytes.js";
import type { Item } from "./protocol/items.js";
import type { Task } from "./protocol/task.js";
import { Client, type ClientOptions } from "./report/client.js";
import { kindOf } from "./report/kinds.js";
import type { Flushed, Outcome } from "./results.js";
import { type Sealed, spentMicro } from "./state/schema.js";
import { enterWindow, MICRO, queue, refusal } from "./state/series.js";
import { isBusy, Quiet, type Store } from "./state/store.js";
import { Successors, storable } from "./successors.js";
import { Delivery, Shuffler } from "./upload/delivery.js";
import { allowed, Wiring } from "./wiring.js";

export interface ReporterOptions extends ClientOptions, Connection {
  /** The most that all reporters on this storage ever spend. A discovery report costs 2ε. */
  totalEpsilon: number;
}

/** Reports one task's values to a shuffler, within a budget and through a durable outbox. */
export class Reporter {
  readonly #store: Store;
  readonly #successors: Successors;
  readonly #delivery: Delivery;
  readonly #truncate: boolean;

  /** `task` is the trusted one that ships with the app. */
  constructor(task: Task, options: ReporterOptions) {
    const { url, allowPlainHttp, token, storage, fetch, clock, ...own } = { ...options };
    const { totalEpsilon, ...limits } = own;
    new Client(task, limits);
    const unreportable = kindOf(task).unreportable?.(task);
    if (unreportable) throw new TaskError("wrong_kind", unreportable);
    const wiring = new Wiring({ ...options }, totalEpsilon);
    this.#successors = new Successors(task, wiring);
    this.#store = this.#successors.store;
    this.#delivery = new Delivery(this.#store, new Shuffler(wiring.target), {
      succession: this.#successors,
    });
    this.#truncate = limits.truncate ?? false;
  }

  /** The task that reports are made for now: the trusted one, or a successor. */
  task(): Promise<Task> {
    return this.#successors.task();
  }

  /** All that the storage's reporters have spent. */
  spentEpsilon(): Promise<number> {
    return this.#store.look((state) => spentMicro(state) / MICRO);
  }

  /**
   * Seal one value into the outbox, without touching the network. Gives "queued", or why nothing
   * was. "repeat" is for a discovery item that could meet itself in a batch; a blank is queued and
   * paid for instead. So it is for an "invalid" value, since no value may decide whether a report is
   * sent. With the OPRF, the item is stored unsealed, and `flush` seals it.
   */
  async report(item: Item): Promise<Outcome> {
    try {
      return await this.#report(item);
    } catch (error) {
      if (error instanceof Quiet) return "opted_out";
      if (!isBusy(error)) throw error;
      return this.#store.isLeaving ? "opted_out" : "busy";
    }
  }

  /** Ask for the current task, then send what is due, within `timeout` seconds. It never rejects. */
  flush(options?: { timeout?: number }): Promise<Flushed> {
    return this.#delivery.flush(new Deadline(allowed(options)));
  }

  /** Stop all of the storage's reporters until `optIn`, and erase what waits. Spending stays. */
  optOut(): Promise<void> {
    this.#successors.forget();
    return this.#store.optOut();
  }

  optIn(): Promise<void> {
    return this.#store.optIn();
  }

  async optedOut(): Promise<boolean> {
    return (await this.#store.consent()) === "off";
  }

  async #report(value: unknown): Promise<Outcome> {
    const [store, task] = [this.#store, await this.task()];
    const kind = kindOf(task);
    let [prepared, valid] = [kind.blank?.(), false];
    try {
      [prepared, valid] = [kind.prepare(task, value, this.#truncate), true];
    } catch {
      // Sending nothing would show the shuffler what kind of value this was.
    }
    const own = await storable(task, prepared);
    let blank: Sealed | null = null;
    // At a limit of one, the shuffler itself keeps a client's reports in separate batches.
    if (kind.repeatKey && store.trusted.reportsPerWindow > 1) {
      const salt = fromHex(await store.edit((series) => series.salt));
      // A blank is marked too, since marks decide what an opt-out costs.
      const mark = toHex(randomBytes(32));
      own.mark = valid ? toHex(await sha256(salt, utf8(kind.repeatKey(prepared)))) : mark;
      blank = { ...(await storable(task, kind.blank?.())), mark };
    }
    return store.edit((series, now, state) => {
      if (state.optedOut) return "opted_out";
      if (store.clock.now() === null) return "no_clock";
      enterWindow(series, task, now, store.clock.uptime());
      const refused = refusal(series, task, store.left(state), now, !!blank);
      if (refused) return refused;
      const { mark } = own;
      const isRepeat =
        mark && [...series.outbox, ...series.marks].some((each) => each.mark === mark);
      // Sending nothing for a repeat would show the shuffler that the value had not changed.
      const [sealed, behind] = isRepeat && blank ? [blank, kind.blank?.()] : [own, prepared];
      queue(series, task, sealed, now);
      this.#successors.remember(task, sealed, behind);
      if (isRepeat) return "repeat";
      return valid ? "queued" : "invalid";
    });
  }
}
