import { fromHex, sha256, toHex, utf8 } from "./bytes.js";
import { Client, type ClientOptions } from "./client.js";
import { sealBlank } from "./envelope.js";
import { ParameterError } from "./errors.js";
import { fit, type Item } from "./items.js";
import { edit, MICRO, type Outcome, type Queued, queue, remove, type Series } from "./state.js";
import { indexedDbStorage, type Storage } from "./storage.js";
import { maySucceed } from "./succession.js";
import { parseTask, type Task } from "./task.js";
import { Answer, backOff, call, fetchToken } from "./transport.js";

export interface ReporterOptions extends ClientOptions {
  /** The shuffler's address. */
  url: string;
  /** The client's JWT, or a function that fetches one. */
  token: string | (() => string | Promise<string>);
  /** The most that all reporters on this storage ever spend. A discovery report costs 2ε. */
  totalEpsilon: number;
  /** IndexedDB unless given. In Node, use `fileStorage` from "hushcount/node". */
  storage?: Storage;
  fetch?: typeof fetch;
  /** The time in milliseconds, as `Date.now` gives it. */
  clock?: () => number;
}

/** What one `flush` did. */
export interface Flushed {
  sent: number;
  /** Refused for good, or too old. */
  dropped: number;
  waiting: number;
  /** The name of the last failure. */
  problem: string | null;
  /** Seconds until another try is due. */
  retryIn: number;
}

/** Reports one task's values to a shuffler, within a budget and through a durable outbox. */
export class Reporter {
  readonly #trusted: Task;
  readonly #options: ReporterOptions;
  readonly #storage: Storage;
  #task: Task;
  #checkedWindow = Number.NaN;
  #flushing: Promise<unknown> = Promise.resolve();

  /** `task` is the trusted one that ships with the app. */
  constructor(task: Task, options: ReporterOptions) {
    const { url, token, totalEpsilon, storage, fetch: _, clock: __, ...limits } = { ...options };
    new Client(task, limits);
    if (!(totalEpsilon > 0)) {
      throw new ParameterError(
        "bad_budget",
        "totalEpsilon must be above 0; Infinity sets no limit",
      );
    }
    if (!/^https?:\/\/[^/]/.test(url) || !token) {
      throw new ParameterError("bad_server", "give a url like https://host, and a token");
    }
    if (storage ? typeof storage.update !== "function" : !globalThis.indexedDB) {
      throw new ParameterError("no_storage", 'give a storage: fileStorage from "hushcount/node"');
    }
    this.#trusted = this.#task = task;
    this.#options = { ...options };
    this.#storage = storage ?? indexedDbStorage();
  }

  /** The task that reports are made for now: the trusted one, or a successor. */
  async task(): Promise<Task> {
    const successor = await this.#edit((series) => series.successor);
    if (successor?.of === this.#trusted.id && successor.json !== this.#task.json) {
      this.#task = (await this.#vetted(successor.json)) ?? this.#task;
    }
    return this.#task;
  }

  /** All that the storage's reporters have spent. */
  spentEpsilon(): Promise<number> {
    return this.#edit((_, spent) => spent / MICRO);
  }

  /**
   * Seal one value into the outbox, without touching the network. Gives "queued", or why nothing
   * was. "repeat" is for a discovery item that could meet itself in a batch; a blank is queued and
   * paid for instead.
   */
  async report(item: Item): Promise<Outcome> {
    const task = await this.task();
    const truncate = this.#options.truncate ?? false;
    const report = toHex(await new Client(task, { truncate }).report(item));
    const sealed = { report, mark: null as string | null, blank: "" };
    // At a limit of one, the shuffler itself keeps a client's reports in separate batches.
    if (task.kind === "discovery" && this.#trusted.reportsPerWindow > 1) {
      const salt = fromHex(await this.#edit((series) => series.salt));
      sealed.mark = toHex(await sha256(salt, utf8(fit(item, task.maxItemBytes, truncate))));
      sealed.blank = toHex(await sealBlank(task));
    }
    const budget = this.#options.totalEpsilon * MICRO;
    return this.#edit((series, spent) => queue(series, task, sealed, budget - spent, this.#now()));
  }

  /** Send what is due, and look for a successor task. It never rejects. */
  flush(): Promise<Flushed> {
    const flushed = this.#flushing
      .then(() => this.#flush())
      .catch(() => ({ sent: 0, dropped: 0, waiting: 0, problem: "storage", retryIn: 0 }));
    this.#flushing = flushed;
    return flushed;
  }

  async #flush(): Promise<Flushed> {
    const flushed: Flushed = { sent: 0, dropped: 0, waiting: 0, problem: null, retryIn: 0 };
    const start = this.#now();
    const { outbox, backOff: paused } = await this.#edit((series) => {
      const old = series.outbox.filter((each) => each.expires <= start);
      for (const each of old) remove(series, each, start + this.#trusted.windowSeconds);
      flushed.dropped = old.length;
      return series;
    });
    if (paused && paused.since <= start && start < paused.until) {
      return { ...flushed, waiting: outbox.length, retryIn: paused.until - start };
    }
    for (const queued of outbox) {
      const answer = await this.#send(queued);
      if (answer.status !== 202) flushed.problem = answer.problem;
      if (answer.status !== 202 && !answer.isFinal) {
        flushed.retryIn = await this.#edit((series) => this.#postpone(series, answer));
        break;
      }
      await this.#edit((series) => this.#settle(series, queued, answer));
      flushed[answer.status === 202 ? "sent" : "dropped"] += 1;
    }
    if (!flushed.retryIn || flushed.problem === "over-limit") await this.#refresh();
    return { ...flushed, waiting: await this.#edit((series) => series.outbox.length) };
  }

  async #send({ task, report }: Queued): Promise<Answer> {
    const token = await fetchToken(this.#options.token);
    if (!token) return new Answer(401, '{"type":"urn:hushcount:problem:no-token"}');
    const headers = {
      Authorization: `Bearer ${token}`,
      "Content-Type": "application/octet-stream",
    };
    return this.#call(`${task}/reports`, { method: "POST", headers, body: fromHex(report) });
  }

  #settle(series: Series, queued: Queued, answer: Answer): void {
    const now = this.#now();
    const left = answer.seconds("Hushcount-Window-Left") || this.#trusted.windowSeconds;
    if (remove(series, queued, now + left) && series.held && now < series.windowEnd) series.held--;
    series.backOff = null;
  }

  #postpone(series: Series, answer: Answer): number {
    const [now, failures] = [this.#now(), (series.backOff?.failures ?? 0) + 1];
    const wait = backOff(failures, Math.min(answer.wait(now), 86_400));
    series.backOff = { failures, since: now, until: now + wait };
    if (answer.problem === "over-limit") series.held = series.outbox.length;
    return wait;
  }

  async #refresh(): Promise<void> {
    // The shuffler changes tasks only between windows.
    const window = Math.floor(this.#now() / this.#trusted.windowSeconds);
    if (window === this.#checkedWindow) return;
    const answer = await this.#call(`${this.#trusted.id}/current`, {});
    if (answer.status !== 200) return;
    this.#checkedWindow = window;
    const task = await this.#vetted(answer.text);
    if (!task) return;
    await this.#edit((series) => {
      series.successor = { of: this.#trusted.id, json: task.json };
    });
    this.#task = task;
  }

  async #vetted(document: string): Promise<Task | null> {
    const task = await parseTask(document).catch(() => null);
    return task && maySucceed(this.#trusted, task) ? task : null;
  }

  #call(path: string, init: RequestInit): Promise<Answer> {
    const url = `${this.#options.url.replace(/\/+$/, "")}/v1/tasks/${path}`;
    return call(this.#options.fetch ?? fetch, url, init);
  }

  #edit<Result>(change: (series: Series, spentMicro: number) => Result): Promise<Result> {
    return edit(this.#storage, this.#trusted.name, change);
  }

  #now(): number {
    return (this.#options.clock ?? Date.now)() / 1000;
  }
}
