import { fromHex, sha256, toHex, utf8 } from "./bytes.js";
import { Client, type ClientOptions } from "./client.js";
import { ParameterError } from "./errors.js";
import { fit, type Item, normalize } from "./items.js";
import { type Drafts, prune, replace, sealHex } from "./resealing.js";
import {
  costMicro,
  edit,
  giveUp,
  isStopped,
  MICRO,
  type Outcome,
  offer,
  type Queued,
  queue,
  remove,
  type Series,
  stop,
} from "./state.js";
import { indexedDbStorage, type Storage } from "./storage.js";
import { maySucceed } from "./succession.js";
import { parseTask, type Task } from "./task.js";
import { type Answer, backOff, CAP_REACHED, call, fetchToken } from "./transport.js";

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
  /** Refused for good, too old, or waiting when collection stopped. */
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
  readonly #drafts: Drafts = new Map();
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
    const text =
      task.kind === "discovery" ? fit(item, task.maxItemBytes, truncate) : normalize(item);
    const sealed = { report: await sealHex(task, text), mark: null as string | null, blank: "" };
    // At a limit of one, the shuffler itself keeps a client's reports in separate batches.
    if (task.kind === "discovery" && this.#trusted.reportsPerWindow > 1) {
      const salt = fromHex(await this.#edit((series) => series.salt));
      sealed.mark = toHex(await sha256(salt, utf8(text)));
      sealed.blank = await sealHex(task, null);
    }
    const draft = { task: task.id, paidMicro: costMicro(task) };
    return this.#edit((series, spent) => {
      const outcome = queue(series, task, sealed, this.#left(spent), this.#now());
      if (outcome === "queued") this.#drafts.set(sealed.report, { ...draft, item: text });
      if (outcome === "repeat") this.#drafts.set(sealed.blank, { ...draft, item: null });
      return outcome;
    });
  }

  /** Ask for the current task, then send what is due. It never rejects. */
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
      flushed.dropped = giveUp(series, start, start + this.#trusted.windowSeconds);
      return series;
    });
    if (paused && paused.since <= start && start < paused.until) {
      return { ...flushed, waiting: outbox.length, retryIn: paused.until - start };
    }
    await this.#refresh();
    await this.#reseal(await this.task());
    const due = await this.#edit((series) =>
      isStopped(series, this.#now()) ? 0 : series.outbox.length,
    );
    await this.#sendSome(due, flushed);
    return this.#edit((series) => {
      const now = this.#now();
      if (!isStopped(series, now)) return { ...flushed, waiting: series.outbox.length };
      const abandoned = giveUp(series, Infinity, now + this.#trusted.windowSeconds);
      return { ...flushed, dropped: flushed.dropped + abandoned, problem: CAP_REACHED };
    });
  }

  /** Move the reports that never left the device to the current task. */
  async #reseal(task: Task): Promise<void> {
    for (const old of [...this.#drafts].filter(([, draft]) => draft.task !== task.id)) {
      const report = await sealHex(task, old[1].item);
      await this.#edit((series, spent) => {
        if (isStopped(series, this.#now())) return;
        const draft = replace(series, old, task, report, this.#left(spent));
        if (draft) this.#drafts.set(report, draft);
      });
    }
  }

  async #sendSome(count: number, flushed: Flushed): Promise<void> {
    for (let left = count; left > 0; left--) {
      const token = await fetchToken(this.#options.token);
      if (!token) {
        flushed.problem = "no-token";
        flushed.retryIn = await this.#edit((series) => this.#postpone(series));
        return;
      }
      const queued = await this.#edit((series) => offer(series, this.#now()));
      if (!queued) return;
      const answer = await this.#send(queued, token);
      if (answer.status !== 202) flushed.problem = answer.problem;
      if (answer.status !== 202 && !answer.isFinal) {
        flushed.retryIn = await this.#edit((series) => this.#postpone(series, answer));
        return;
      }
      await this.#edit((series) => this.#settle(series, queued, answer));
      flushed[answer.status === 202 ? "sent" : "dropped"] += 1;
      if (answer.stopped) return;
    }
  }

  #send({ task, report }: Queued, token: string): Promise<Answer> {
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
    if (answer.stopped) stop(series, now);
  }

  #postpone(series: Series, answer?: Answer): number {
    const [now, failures] = [this.#now(), (series.backOff?.failures ?? 0) + 1];
    const wait = backOff(failures, Math.min(answer?.wait(now) ?? 0, 86_400));
    series.backOff = { failures, since: now, until: now + wait };
    if (answer?.problem === "over-limit") series.held = series.outbox.length;
    return wait;
  }

  async #refresh(): Promise<void> {
    // The shuffler changes tasks only between windows.
    const window = Math.floor(this.#now() / this.#trusted.windowSeconds);
    if (window === this.#checkedWindow) return;
    const answer = await this.#call(`${this.#trusted.id}/current`, {});
    if (answer.status !== 200) return;
    const task = await this.#vetted(answer.text);
    await this.#edit((series) => {
      if (answer.stopped) stop(series, this.#now());
      if (answer.stopped === false) series.stoppedAt = null;
      if (task) series.successor = { of: this.#trusted.id, json: task.json };
    });
    this.#task = task ?? this.#task;
    this.#checkedWindow = window;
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
    return edit(this.#storage, this.#trusted.name, this.#now(), (series, spentMicro) => {
      const result = change(series, spentMicro);
      prune(this.#drafts, series);
      return result;
    });
  }

  #left(spentMicro: number): number {
    return this.#options.totalEpsilon * MICRO - spentMicro;
  }

  #now(): number {
    return (this.#options.clock ?? Date.now)() / 1000;
  }
}
