import { Deadline } from "./clock.js";
import { loaded } from "./errors.js";
import type { SurveyTask } from "./protocol/survey.js";
import type { Task } from "./protocol/task.js";
import { windowAt, windowStart } from "./report/allowance.js";
import type { Flushed } from "./results.js";
import type { Recorder } from "./state/recorder.js";
import { type Turn, takeTurn } from "./state/schedules.js";
import type { Refund } from "./state/schema.js";
import { pause } from "./state/series.js";
import type { Store } from "./state/store.js";
import { claimWait, returnWait } from "./state/waits.js";
import type { Delivery } from "./upload/delivery.js";
import { nothingSent, problemOf, RETRY_IN } from "./upload/flushed.js";
import type { Shuffler } from "./upload/uploader.js";
import type { Wiring } from "./wiring.js";

const MINUTE = 60;

/** How long a turn waits after start-up, or after its window begins, for the app to record. */
export const grace = (task: Task): number => Math.min(MINUTE, task.windowSeconds / 2);

/** "start" takes only a turn that the last exit left unfinished, and "timer" waits for `grace`. */
export type Occasion = "start" | "timer" | "now";

interface Round {
  deadline: Deadline;
  /** Whether a process may be waiting for it in order to end. */
  holdsExit: boolean;
  flushed: Flushed;
}

/** The survey's reports, or its discovery's. */
interface Lane {
  task: Task;
  store: Store;
  /** Its code is loaded when there is first something to send. */
  delivery?: Delivery;
  /** The last window whose turn is settled, one way or the other. */
  settled: number;
}

/** These may pass within the window. */
const UNSETTLED: Turn[] = ["busy", "no_clock", "opted_out", "waiting"];
const PROBLEMS: Partial<Record<Turn, string>> = {
  opted_out: "opted-out",
  state_lost: "state-lost",
  budget_spent: "budget-spent",
  collection_stopped: "cap-reached",
  no_clock: "clock",
  busy: "busy",
};
const SENTENCES = new Map<string | null, string>(
  Object.entries({
    "budget-spent": "totalEpsilon is spent",
    "cap-reached": "the shuffler has stopped collecting",
    clock: "the clock gives no time",
    "missing-code": "a part of hushcount's code could not be loaded",
    "oprf-code": "the code for discovery could not be loaded",
    "no-web-crypto": "this browser's Web Crypto lacks X25519",
  }),
);
const CAUSES: [RegExp, string][] = [
  [/^unreachable/, "nothing answers; check the URL, and the shuffler's certificate and origins"],
  [/^http-400/, "the server could not read it; use https:// if the port has TLS"],
  [/^http-50[234]/, "the shuffler is stopped or busy behind its proxy; start it"],
  [/^(not-found|http-40[45])/, "the URL is wrong; give the shuffler's, with no route after it"],
  [/^anonymous-limit/, "the shuffler has had too many; raise its anonymous limits"],
  [/^unknown-task/, "the shuffler does not know this survey; ship its survey.json"],
];

/** Runs a survey's rounds. A round stores the values, takes the turns that are due, and uploads. */
export class Scheduler {
  /** The survey's. */
  readonly store: Store;
  readonly lanes: Lane[];
  #shuffler: Shuffler | undefined;
  #last: Promise<unknown> = Promise.resolve();
  #isTiming = false;
  #claim: { id: string; until: Deadline } | null = null;
  #result = nothingSent();

  constructor(
    readonly survey: SurveyTask,
    readonly wiring: Wiring,
    readonly recorder: Recorder,
    objection: () => string | null,
  ) {
    const { anonymous, consent, discovery, name } = survey;
    const family = discovery ? [name, discovery.name] : [name];
    const terms = {
      anonymous,
      family,
      objection,
      ...(consent === "opt-in" && { needsConsent: name }),
    };
    this.store = wiring.store(survey, terms);
    const stores = [this.store, ...(discovery ? [wiring.store(discovery, terms)] : [])];
    this.lanes = stores.map((store) => ({ task: store.trusted, store, settled: Number.NaN }));
  }

  /** Why no report is being made, as far as the last look showed. */
  get problem(): string | null {
    return this.store.trouble ?? SENTENCES.get(this.#result.problem) ?? null;
  }

  /** Why the last round's report did not arrive. */
  get unsent(): string | null {
    const { problem, waiting, dropped } = this.#result;
    if (!problem || !(waiting || dropped)) return null;
    const cause = CAUSES.find(([names]) => names.test(problem))?.[1];
    return cause ? `A report ${waiting ? "is waiting" : "was dropped"}, because ${cause}.` : null;
  }

  /** What an exit at this moment would leave unused of the time that a round has claimed. */
  get refund(): Refund | undefined {
    return this.#claim ? { id: this.#claim.id, seconds: this.#claim.until.left } : undefined;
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
  async run(occasion: Occasion, deadline: Deadline, holdsExit = false): Promise<Flushed> {
    const flushed = nothingSent();
    // The caller may be the token function, for which the running round is waiting. And an exit
    // waits for the timer's upload only within its claim.
    const isAhead = this.#shuffler?.awaitsToken || (holdsExit && this.#isTiming);
    const before = isAhead ? undefined : this.#last;
    if (occasion === "timer") this.#isTiming = true;
    const done = (async () => {
      await deadline.race(() => before);
      await this.#round(occasion, { deadline, holdsExit, flushed });
    })().catch((error) => {
      Object.assign(flushed, { waiting: this.#result.waiting, problem: problemOf(error) });
    });
    this.#last = Promise.all([this.#last, done]).then(() => {});
    await done;
    if (occasion === "timer") this.#isTiming = false;
    flushed.retryIn ||= RETRY_IN.get(flushed.problem) ?? 0;
    this.#result = flushed;
    return { ...flushed };
  }

  async #round(occasion: Occasion, round: Round): Promise<void> {
    const [{ recorder, survey }, { deadline, flushed }] = [this, round];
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
        flushed.dropped += (await this.#deliver(lane, round, 1 / 4)).dropped;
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
    for (const [at, lane] of busy.entries()) {
      // Half of an exit's time might be too little for either.
      const own = await this.#deliver(lane, round, round.holdsExit ? 1 : 1 / (busy.length - at));
      for (const count of ["sent", "dropped", "waiting"] as const) flushed[count] += own[count];
      flushed.problem = own.problem ?? flushed.problem;
      if (own.retryIn) flushed.retryIn = Math.min(flushed.retryIn || Infinity, own.retryIn);
    }
  }

  /** Send what waits, in a `share` of the time that is left. */
  async #deliver(lane: Lane, { deadline, holdsExit }: Round, share: number): Promise<Flushed> {
    if (!holdsExit) {
      return (await this.#delivery(lane, deadline)).flush(deadline.within(share * deadline.left));
    }
    const [waiting, retryIn] = await lane.store.edit(
      (series, now) => [series.outbox.length, pause(series, now)] as const,
      deadline,
    );
    const claim =
      !retryIn &&
      (await this.store.edit((own, now) => claimWait(own, windowAt(this.survey, now)), deadline));
    if (!claim) return { ...nothingSent("backing-off"), waiting, retryIn: retryIn || MINUTE };
    const held = { id: claim.id, until: new Deadline(claim.seconds) };
    this.#claim = held;
    try {
      const delivery = await this.#delivery(lane, deadline);
      return await delivery.flush(deadline.within(share * held.until.left));
    } finally {
      const refund = { id: held.id, seconds: held.until.left };
      await this.store.edit((series) => returnWait(series, refund), deadline).catch(() => {});
      this.#claim = null;
    }
  }

  async #delivery(lane: Lane, deadline: Deadline): Promise<Delivery> {
    if (lane.delivery) return lane.delivery;
    const code = await deadline.race(() => loaded(import("./upload/delivery.js")));
    this.#shuffler ??= new code.Shuffler(this.wiring.target);
    const checkIns =
      lane.store === this.store ? new code.CheckIns(this.recorder.release) : undefined;
    lane.delivery ??= new code.Delivery(lane.store, this.#shuffler, { checkIns });
    return lane.delivery;
  }

  #untilDue({ task, settled }: Lane): number {
    const now = this.wiring.clock.now();
    if (now === null) return MINUTE;
    const window = windowAt(task, now);
    return Math.max(0, windowStart(task, window + Number(window === settled)) + grace(task) - now);
  }
}
