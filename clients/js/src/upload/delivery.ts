import { type Deadline, Late } from "../clock.js";
import { CAP_REACHED, type Reply } from "../http/reply.js";
import { type Bytes, fromHex } from "../protocol/bytes.js";
import { sealPadded } from "../protocol/discovery.js";
import { windowAt } from "../report/allowance.js";
import { afterTurn, afterUpload } from "../report/schedule.js";
import type { Flushed } from "../results.js";
import type { CheckIns } from "../state/check-ins.js";
import { isUnsealed, type Queued } from "../state/schema.js";
import { noteUpload } from "../state/sent.js";
import {
  dropNamed,
  giveUp,
  isStopped,
  noteStop,
  offer,
  paidTask,
  pause,
  postpone,
  remove,
  settle,
  stillHeld,
} from "../state/series.js";
import type { Edit, Store } from "../state/store.js";
import { Enrolment } from "./enrolment.js";
import { nothingSent, problemOf, RETRY_IN } from "./flushed.js";
import { type Shuffler, Unevaluated } from "./uploader.js";

// What else a caller needs that loads this file late.
export { CheckIns } from "../state/check-ins.js";
export { Shuffler } from "./uploader.js";

/** Refusals of an evaluation that say nothing against the item, whatever their `retry`. */
const KEEP = ["invalid-element", "no-oprf", "batch-closed", "oprf-quota", "over-limit"];

/** One flush. The network must be done a little early, so that its result can be stored. */
interface Run {
  flushed: Flushed;
  deadline: Deadline;
  network: Deadline;
  enrolment: Enrolment;
  /** Whether the oldest report was an anonymous one, at the last look. */
  anonymous?: boolean | undefined;
}

/** What a `Reporter` adds to a flush. No server may change a survey, so a survey has none. */
export interface Succession {
  /** Take the shuffler's current task, if it may succeed the trusted one. */
  consider(document: string, deadline: Deadline): Promise<void>;
  /** Move the reports that never left the device to the current task. */
  reseal(deadline: Deadline): Promise<void>;
  /** Move a stored item to the current task if it may go there, and say whether it did. */
  moveItem(queued: Queued, deadline: Deadline): Promise<boolean>;
}

/** Empties a store's outbox into a shuffler, one flush at a time. */
export class Delivery {
  #checkedWindow = Number.NaN;
  #last: Promise<unknown> = Promise.resolve();
  #waiting = 0;

  constructor(
    readonly store: Store,
    readonly shuffler: Shuffler,
    /** A `Reporter` has a succession, and a survey's answers have check-ins. */
    readonly own: { succession?: Succession; checkIns?: CheckIns | undefined },
  ) {}

  /** It never rejects, and ends by the deadline, the wait for earlier flushes included. */
  async flush(deadline: Deadline): Promise<Flushed> {
    // The caller may be the token function, for which the running flush is waiting.
    if (this.shuffler.awaitsToken) return { ...nothingSent("busy"), waiting: this.#waiting };
    const flushed = nothingSent();
    const seconds = deadline.left;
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
    const [{ store }, { succession }] = [this, this.own];
    const { windowSeconds } = store.trusted;
    const start = store.clock.now();
    if (start === null)
      return this.#edit(run, () => void Object.assign(flushed, { problem: "clock" }));
    const { stopped, ...first } = await this.#edit(run, (series, now, { optedOut }) => ({
      stopped: series.stoppedAt !== null,
      dropped:
        giveUp(series, now, now + windowSeconds) + (series.anonymous ? dropNamed(series, now) : 0),
      retryIn: optedOut ? 0 : pause(series, now),
      problem: optedOut ? "opted-out" : series.lost && now < series.windowEnd ? "state-lost" : null,
    }));
    Object.assign(flushed, first);
    if (first.retryIn && this.#waiting) flushed.problem ??= "backing-off";
    if (first.retryIn || first.problem === "opted-out") return;
    // A survey hears of a stop from its upload, and asks only to hear that the stop has ended.
    if (succession || stopped) await this.#askCurrent(run, windowAt(store.trusted, start));
    await succession?.reseal(run.deadline);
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

  async #askCurrent(run: Run, window: number): Promise<void> {
    // The shuffler changes tasks only between windows.
    if (window === this.#checkedWindow) return;
    const { trusted } = this.store;
    // If this request hangs, the reports still get their turn.
    const reply = await this.shuffler.current(trusted.id, run.network.within(run.network.left / 2));
    if (reply.status !== 200) return;
    await this.#edit(run, (series, now) => {
      if (reply.stopped) noteStop(series, now);
      if (reply.stopped === false) series.stoppedAt = null;
    });
    await this.own.succession?.consider(reply.text, run.deadline);
    this.#checkedWindow = window;
  }

  /** Send the oldest report, and say whether to go on. */
  async #sendOne(run: Run): Promise<boolean> {
    const { network, enrolment } = run;
    if (!network.left) throw new Late();
    const { terms, trusted, clock } = this.store;
    // A report keeps the terms that it was made under, whatever an update has brought since.
    const anonymous = !!terms.anonymous || !!run.anonymous;
    const source = this.shuffler.enrols ? enrolment : this.shuffler;
    const token = anonymous ? "" : await source.token(network);
    if (token === null) return false;
    if (token === undefined)
      return this.#fail(run, "no-token", (series, now) => postpone(series, now));
    if (typeof token !== "string") return this.#keep(run, token);
    const { checkIns } = this.own;
    let [headers, sentAt] = [{}, 0];
    const next: Edit<Queued | undefined> = (series, now, state) => {
      const found = offer(series, now);
      if (!found || !!found.anonymous !== anonymous) return undefined;
      sentAt = now;
      if (checkIns) headers = checkIns.begin(state, series, found, now);
      // If no acknowledgement ever comes, this stands.
      series.turns &&= afterUpload(series.turns, trusted, now, clock.uptime(), 0, anonymous);
      return found;
    };
    let queued = await this.#edit(run, next);
    // What is sent is read back from the storage, where another tab may have been first.
    while (queued && isUnsealed(queued)) {
      const step = await this.#seal(run, queued, token);
      if (step === "refused") return this.#sendOne(run);
      if (!step) return false;
      queued = await this.#edit(run, next);
    }
    if (!queued) return false;
    const [sent, body] = [queued, fromHex(queued.report)];
    const reply = await this.shuffler.upload(sent.task, body, token, network, headers);
    const ended: Edit<void> = (series, now, state) => {
      if (reply.fate !== "unsent")
        noteUpload(state, series, terms.family ?? [], sent, sentAt, headers);
      checkIns?.end(series, sent, reply.isTaken, now);
    };
    // The acknowledgement is stored with the report's removal, as one step.
    if (reply.isTaken) return this.#finish(run, sent, reply, ended);
    if (checkIns || sent.readable) await this.#edit(run, ended);
    if (token && enrolment.mends(reply)) return this.#sendOne(run);
    return reply.isFinal ? this.#finish(run, queued, reply) : this.#keep(run, reply);
  }

  /** Take an item one step towards its report. Say whether to go on, or that the token failed. */
  async #seal(run: Run, queued: Queued, token: string): Promise<boolean | "refused"> {
    if (await this.own.succession?.moveItem(queued, run.deadline)) return true;
    const task = await paidTask(queued);
    if (!task || !queued.item) return this.#finish(run, queued);
    const wanted = () => this.#edit(run, (series) => !!stillHeld(series, queued));
    const evaluate = (input: Bytes) =>
      this.shuffler.evaluate(task.id, input, token, run.network, wanted);
    try {
      const report = await sealPadded(task, fromHex(queued.item.padded), evaluate);
      await this.#edit(run, (series) => settle(series, queued, report));
      return true;
    } catch (error) {
      if (!(error instanceof Unevaluated)) throw error;
      const { reply } = error;
      // Another tab has sealed the item, or it is erased.
      if (!reply) return true;
      if (token && run.enrolment.mends(reply)) return "refused";
      const isFinal = reply.isFinal && !KEEP.includes(reply.problem);
      return isFinal ? this.#finish(run, queued, reply) : this.#keep(run, reply);
    }
  }

  #keep(run: Run, reply: Reply): Promise<false> {
    const problem = reply.status || run.network.left ? reply.problem : "deadline";
    return this.#fail(run, problem, (series, now) => {
      // A survey's schedule keeps its own turns apart.
      if (reply.problem === "over-limit" && this.own.succession) series.held = series.outbox.length;
      return postpone(series, now, reply.wait(now));
    });
  }

  /** Take out what was sent or refused for good, or, with no reply, an item that is damaged. */
  async #finish(run: Run, queued: Queued, reply?: Reply, ended?: Edit<void>): Promise<boolean> {
    const isSent = reply?.status === 202;
    if (!isSent) run.flushed.problem = reply?.problem ?? "state-lost";
    await this.#edit(run, (series, now, state) => {
      ended?.(series, now, state);
      const left = reply?.seconds("Hushcount-Window-Left") || series.windowSeconds;
      if (remove(series, queued, now + left) && series.held && now < series.windowEnd)
        series.held--;
      if (isSent && series.turns) {
        const { trusted, clock } = this.store;
        const turns = afterTurn(series.turns, trusted, now);
        series.turns = afterUpload(turns, trusted, now, clock.uptime(), left, queued.anonymous);
      }
      series.backOff = null;
      if (reply?.stopped) noteStop(series, now);
    });
    run.flushed[isSent ? "sent" : "dropped"] += 1;
    return !reply?.stopped;
  }

  async #fail(run: Run, problem: string, wait: Edit<number>): Promise<false> {
    // A long outbox that runs out of time is no failure of the shuffler's.
    if (run.flushed.sent && !run.network.left) throw new Late();
    run.flushed.problem = problem;
    run.flushed.retryIn = await this.#edit(run, wait);
    return false;
  }

  async #edit<Result>(run: Run, change: Edit<Result>): Promise<Result> {
    const [result, outbox] = await this.store.edit(
      (series, now, state) => [change(series, now, state), series.outbox] as const,
      run.deadline,
    );
    this.#waiting = outbox.length;
    run.anonymous = outbox[0]?.anonymous;
    return result;
  }
}
