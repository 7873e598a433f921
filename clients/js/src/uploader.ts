import { type Answer, CAP_REACHED } from "./answer.js";
import { fromHex } from "./bytes.js";
import { Deadline, Late } from "./deadline.js";
import { Enrolment } from "./enrolment.js";
import { evaluate, Unevaluated, Unwanted } from "./evaluation.js";
import { isUnsealed, type Queued } from "./format.js";
import { paidTask, settle, stillHeld } from "./holding.js";
import { kindOf } from "./kinds.js";
import type { Ledger } from "./ledger.js";
import type { Flushed } from "./results.js";
import { pause, postpone } from "./schedule.js";
import { noteTurn } from "./spacing.js";
import { giveUp, isStopped, offer, remove, stop } from "./state.js";
import { type Change, isBusy } from "./store.js";
import { vetted } from "./succession.js";
import type { Shuffler } from "./transport.js";
import { windowAt } from "./windows.js";

/** One flush. The network must be done a little early, so that its result can be stored. */
interface Run {
  flushed: Flushed;
  deadline: Deadline;
  network: Deadline;
  enrolment: Enrolment;
}

/** An app that loops on `retryIn` must not spin. */
export const RETRY_IN = new Map<string | null, number>(
  Object.entries({ deadline: 1, busy: 1, storage: 60, clock: 60 }),
);

export const problemOf = (error: unknown): string =>
  error instanceof Late ? "deadline" : isBusy(error) ? "busy" : "storage";

/** Empties a ledger's outbox into a shuffler, one flush at a time. */
export class Uploader {
  #checkedWindow = Number.NaN;
  #last: Promise<unknown> = Promise.resolve();
  #waiting = 0;

  constructor(
    readonly ledger: Ledger,
    readonly shuffler: Shuffler,
  ) {}

  /** It never rejects, and ends within `seconds`, the wait for earlier flushes included. */
  async flush(seconds: number): Promise<Flushed> {
    const flushed: Flushed = { sent: 0, dropped: 0, waiting: 0, problem: null, retryIn: 0 };
    // The caller may be the token function, for which the running flush is waiting.
    if (this.shuffler.awaitsToken) {
      return { ...flushed, waiting: this.#waiting, problem: "busy", retryIn: 1 };
    }
    const deadline = new Deadline(seconds);
    const network = deadline.within(seconds - Math.min(0.5, seconds / 10));
    const enrolment = new Enrolment(this.shuffler, (change) => this.#edit(run, change));
    const run: Run = { flushed, deadline, network, enrolment };
    const done = this.#last.then(() => this.#run(run));
    this.#last = done.catch(() => {});
    try {
      await deadline.race(() => done);
    } catch (error) {
      flushed.problem = problemOf(error);
    }
    flushed.retryIn ||= RETRY_IN.get(flushed.problem) ?? 0;
    return { ...flushed, waiting: this.#waiting };
  }

  async #run(run: Run): Promise<void> {
    const { flushed } = run;
    const { store } = this.ledger;
    const { windowSeconds } = store.trusted;
    const start = store.clock.now();
    if (start === null)
      return this.#edit(run, () => void Object.assign(flushed, { problem: "clock" }));
    const first = await this.#edit(run, (series, now, { optedOut }) => ({
      dropped: giveUp(series, now, now + windowSeconds),
      retryIn: optedOut ? 0 : pause(series, now),
      problem: optedOut ? "opted-out" : series.lost && now < series.windowEnd ? "state-lost" : null,
    }));
    Object.assign(flushed, first);
    if (first.retryIn && this.#waiting) flushed.problem ??= "backing-off";
    if (first.retryIn || first.problem === "opted-out") return;
    await this.#refresh(run, windowAt(store.trusted, start));
    await this.ledger.reseal(run.deadline);
    let due = await this.#edit(run, (series, now) =>
      isStopped(series, now) ? 0 : series.outbox.length,
    );
    while (due > 0 && (await this.#sendOne(run))) due--;
    const abandoned = await this.#edit(run, (series, now) =>
      isStopped(series, now) ? giveUp(series, Infinity, now + windowSeconds) : null,
    );
    if (abandoned === null) return;
    flushed.dropped += abandoned;
    flushed.problem = CAP_REACHED;
  }

  async #refresh(run: Run, window: number): Promise<void> {
    // The shuffler changes tasks only between windows.
    if (window === this.#checkedWindow) return;
    const { trusted } = this.ledger.store;
    // If this request hangs, the reports still get their turn.
    const answer = await this.shuffler.current(
      trusted.id,
      run.network.within(run.network.left / 2),
    );
    if (answer.status !== 200) return;
    const task = await vetted(trusted, answer.text);
    await this.#edit(run, (series, now) => {
      if (answer.stopped) stop(series, now);
      if (answer.stopped === false) series.stoppedAt = null;
      if (task) series.successor = { of: trusted.id, json: task.json };
    });
    this.#checkedWindow = window;
  }

  /** Send the oldest report, and say whether to go on. */
  async #sendOne(run: Run): Promise<boolean> {
    const { network, enrolment } = run;
    if (!network.left) throw new Late();
    const token = await (this.shuffler.enrols ? enrolment : this.shuffler).token(network);
    if (token === null) return false;
    if (!token) return this.#fail(run, "no-token", (series, now) => postpone(series, now));
    if (typeof token !== "string") return this.#keep(run, token);
    let queued = await this.#edit(run, offer);
    // What is sent is read back from the storage, where another tab may have been first.
    while (queued && isUnsealed(queued)) {
      const step = await this.#seal(run, queued, token);
      if (step === "refused") return this.#sendOne(run);
      if (!step) return false;
      queued = await this.#edit(run, offer);
    }
    if (!queued) return false;
    const answer = await this.shuffler.upload(queued.task, fromHex(queued.report), token, network);
    if (enrolment.mends(answer)) return this.#sendOne(run);
    const isOver = answer.status === 202 || answer.isFinal;
    return isOver ? this.#finish(run, queued, answer) : this.#keep(run, answer);
  }

  /** Take an item one step towards its report. Say whether to go on, or that the token failed. */
  async #seal(run: Run, queued: Queued, token: string): Promise<boolean | "refused"> {
    if (await this.ledger.moveItem(queued, run.deadline)) return true;
    const task = await paidTask(queued);
    const later = task && kindOf(task).later;
    if (!task || !later || !queued.item) return this.#finish(run, queued);
    const wanted = () => this.#edit(run, (series) => !!stillHeld(series, queued));
    const asking = {
      shuffler: this.shuffler,
      taskId: task.id,
      deadline: run.network,
      token,
      wanted,
    };
    try {
      const report = await later.seal(task, fromHex(queued.item.padded), (input) =>
        evaluate(asking, input),
      );
      await this.#edit(run, (series) => settle(series, queued, report));
      return true;
    } catch (error) {
      if (error instanceof Unwanted) return true;
      if (!(error instanceof Unevaluated)) throw error;
      if (error.answer && run.enrolment.mends(error.answer)) return "refused";
      if (error.isFinal) return this.#finish(run, queued, error.answer);
      if (error.answer) return this.#keep(run, error.answer);
      return this.#fail(run, error.problem, (series, now) => postpone(series, now));
    }
  }

  #keep(run: Run, answer: Answer): Promise<false> {
    const problem = answer.status || run.network.left ? answer.problem : "deadline";
    return this.#fail(run, problem, (series, now) => {
      if (answer.problem === "over-limit") series.held = series.outbox.length;
      return postpone(series, now, answer.wait(now));
    });
  }

  /** Take out what was sent or refused for good, or, with no answer, an item that is damaged. */
  async #finish(run: Run, queued: Queued, answer?: Answer): Promise<boolean> {
    const isSent = answer?.status === 202;
    if (!isSent) run.flushed.problem = answer?.problem ?? "state-lost";
    await this.#edit(run, (series, now) => {
      const left = answer?.seconds("Hushcount-Window-Left") || series.windowSeconds;
      if (remove(series, queued, now + left) && series.held && now < series.windowEnd)
        series.held--;
      if (isSent && series.turns) noteTurn(series.turns, this.ledger.store.trusted, now);
      series.backOff = null;
      if (answer?.stopped) stop(series, now);
    });
    run.flushed[isSent ? "sent" : "dropped"] += 1;
    return !answer?.stopped;
  }

  async #fail(run: Run, problem: string, wait: Change<number>): Promise<false> {
    // A long outbox that runs out of time is no failure of the shuffler's.
    if (run.flushed.sent && !run.network.left) throw new Late();
    run.flushed.problem = problem;
    run.flushed.retryIn = await this.#edit(run, wait);
    return false;
  }

  async #edit<Result>({ deadline }: Run, change: Change<Result>): Promise<Result> {
    const [result, waiting] = await this.ledger.edit(
      (series, now, state) => [change(series, now, state), series.outbox.length] as const,
      deadline,
    );
    this.#waiting = waiting;
    return result;
  }
}
