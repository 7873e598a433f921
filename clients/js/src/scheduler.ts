import type { Deadline } from "./clock.js";
import { CAP_REACHED } from "./http/reply.js";
import type { SurveyTask } from "./protocol/survey.js";
import type { Task } from "./protocol/task.js";
import { windowAt, windowStart } from "./report/allowance.js";
import type { Flushed } from "./results.js";
import { CheckIns } from "./state/check-ins.js";
import type { Recorder } from "./state/recorder.js";
import { type Turn, takeTurn } from "./state/schedules.js";
import type { Store } from "./state/store.js";
import { Delivery, nothingSent, problemOf, RETRY_IN } from "./upload/delivery.js";
import type { Wiring } from "./wiring.js";

const MINUTE = 60;

/** How long a turn waits after start-up, or after its window begins, for the app to record. */
export const grace = (task: Task): number => Math.min(MINUTE, task.windowSeconds / 2);

/** "start" takes only a turn that the last exit left unfinished, and "timer" waits for `grace`. */
export type Occasion = "start" | "timer" | "now";

/** The survey's reports, or its discovery's. */
interface Lane {
  task: Task;
  store: Store;
  delivery: Delivery;
  /** The last window whose turn is settled, one way or the other. */
  settled: number;
}

/** These may pass within the window. */
const UNSETTLED: Turn[] = ["busy", "no_clock", "opted_out", "waiting"];
const PROBLEMS: Partial<Record<Turn, string>> = {
  opted_out: "opted-out",
  state_lost: "state-lost",
  budget_spent: "budget-spent",
  collection_stopped: CAP_REACHED,
  no_clock: "clock",
  busy: "busy",
};

/** Runs a survey's rounds. A round stores the values, takes the turns that are due, and uploads. */
export class Scheduler {
  /** The survey's. */
  readonly store: Store;
  readonly lanes: Lane[];
  #last: Promise<unknown> = Promise.resolve();
  #result = nothingSent();

  constructor(
    readonly survey: SurveyTask,
    readonly wiring: Wiring,
    readonly recorder: Recorder,
  ) {
    const { anonymous, discovery } = survey;
    this.store = wiring.store(survey, { anonymous });
    const stores = [this.store, ...(discovery ? [wiring.store(discovery, { anonymous })] : [])];
    this.lanes = stores.map((store) => ({
      task: store.trusted,
      store,
      delivery: new Delivery(store, wiring.shuffler, {
        checkIns: store === this.store ? new CheckIns(recorder.release) : undefined,
      }),
      settled: Number.NaN,
    }));
  }

  /** Whether a round has anything to do. It reads no storage. */
  get hasWork(): boolean {
    const { waiting, retryIn } = this.#result;
    return waiting + retryIn > 0 || this.lanes.some((lane) => this.#untilDue(lane) === 0);
  }

  /** Seconds until the next look. Timers stand still in sleep, so it is a minute at most. */
  get pause(): number {
    const waits = this.lanes.map((lane) => this.#untilDue(lane) || grace(lane.task));
    return Math.min(MINUTE, this.#result.retryIn || MINUTE, ...waits);
  }

  /** It never rejects, and ends by the deadline, the wait for earlier rounds included. */
  async run(occasion: Occasion, deadline: Deadline): Promise<Flushed> {
    const flushed = nothingSent();
    // The caller may be the token function, for which the running round is waiting.
    const before = this.wiring.shuffler.awaitsToken ? undefined : this.#last;
    const done = (async () => {
      await deadline.race(() => before);
      await this.#round(occasion, deadline, flushed);
    })().catch((error) => {
      Object.assign(flushed, { waiting: this.#result.waiting, problem: problemOf(error) });
    });
    this.#last = Promise.all([this.#last, done]).then(() => {});
    await done;
    flushed.retryIn ||= RETRY_IN.get(flushed.problem) ?? 0;
    this.#result = flushed;
    return { ...flushed };
  }

  async #round(occasion: Occasion, deadline: Deadline, flushed: Flushed): Promise<void> {
    const { recorder, survey } = this;
    const exits = await recorder.collect(this.store, deadline);
    const now = this.wiring.clock.now() ?? Number.NaN;
    for (const lane of this.lanes) {
      const window = windowAt(lane.task, now);
      const wasLeft = exits.some((at) => at !== null && windowAt(lane.task, at) === window);
      const isTime = occasion === "timer" ? this.#untilDue(lane) === 0 : occasion === "now";
      if (!isTime && !wasLeft) continue;
      let outcome = await takeTurn(lane.store, survey, recorder.release, deadline);
      if (outcome === "collection_stopped") {
        // This asks whether the stop has ended.
        flushed.dropped += (await lane.delivery.flush(deadline.left / 4)).dropped;
        outcome = await takeTurn(lane.store, survey, recorder.release, deadline);
      }
      if (!UNSETTLED.includes(outcome)) lane.settled = window;
      flushed.problem = PROBLEMS[outcome] ?? flushed.problem;
    }
    const busy: Lane[] = [];
    for (const lane of this.lanes) {
      // With nothing to send, a request would only tell the shuffler when the app is in use.
      if (await lane.store.edit((series) => series.outbox.length, deadline)) busy.push(lane);
    }
    for (const [at, { delivery }] of busy.entries()) {
      const own = await delivery.flush(deadline.left / (busy.length - at));
      for (const count of ["sent", "dropped", "waiting"] as const) flushed[count] += own[count];
      flushed.problem = own.problem ?? flushed.problem;
      if (own.retryIn) flushed.retryIn = Math.min(flushed.retryIn || Infinity, own.retryIn);
    }
  }

  #untilDue({ task, settled }: Lane): number {
    const now = this.wiring.clock.now();
    if (now === null) return MINUTE;
    const window = windowAt(task, now);
    return Math.max(0, windowStart(task, window + Number(window === settled)) + grace(task) - now);
  }
}
