import { after, type Ending, watch } from "./background.js";
import { Deadline } from "./clock.js";
import { ParameterError, refuseOptions, TaskError } from "./errors.js";
import type { Connection } from "./options.js";
import { decode, Fields } from "./protocol/fields.js";
import { isParsed, refuseWeak } from "./protocol/header.js";
import { byName, MAX_METRICS, type Metric, parseMetric, type Value } from "./protocol/metrics.js";
import { releaseOf } from "./protocol/releases.js";
import { parseSurvey, type SurveyTask } from "./protocol/survey.js";
import { type Change, toChange, toEvent } from "./record/changes.js";
import { type Timed, timed } from "./record/timer.js";
import { latest } from "./record/values.js";
import type { Flushed, Spent } from "./results.js";
import { grace, type Occasion, Scheduler } from "./scheduler.js";
import { refuseNotes } from "./state/notes.js";
import { Recorder, unknownMetric } from "./state/recorder.js";
import { spentOn } from "./state/schedules.js";
import { nothingSent } from "./upload/delivery.js";
import { allowed, Wiring } from "./wiring.js";

const SAVE_SECONDS = 1;
/** For the rounds that a short-lived process must wait for: the first and the last. */
const BRIEF_SECONDS = 3;

export interface TelemetryOptions extends Connection {
  /** The app's version, which is public. What is not up to three dotted numbers becomes "dev". */
  release?: string | undefined;
  /** For the app's tests: a bad name or value throws. */
  strict?: boolean;
  /** A cap on all that this storage ever spends. Without one, the schedule is the budget. */
  totalEpsilon?: number;
  /** Refuse a survey whose questions, or whose discovery, have a larger ε. */
  maxEpsilon?: number;
  maxDelta?: number;
  /** If false, the release is stored, and nothing else happens but in the methods that the app calls. */
  background?: boolean;
}

/** A fraction is no version, since 1.10 and 1.1 are the same one. */
function publicRelease(version: unknown, strict: boolean): string | null {
  if (version === undefined || version === null) return null;
  if (typeof version === "string" || Number.isInteger(version)) return releaseOf(`${version}`);
  if (!strict) return "dev";
  throw new ParameterError("bad_release", 'release must be text, such as "1.10"');
}

/**
 * Keeps an app's values on the device, and reports on a survey's schedule in the background. Its life
 * is one run of the app.
 */
export class Telemetry {
  readonly #wiring: Wiring;
  readonly #recorder: Recorder;
  readonly #strict: boolean;
  readonly #background: boolean;
  readonly #opened: Promise<Scheduler>;
  readonly #unwatch: () => void;
  #cancelSave: (() => void) | null = null;
  #cancelTick = () => {};
  #closed: Promise<Flushed> | null = null;
  #isOff = false;
  #isBroken = false;
  #hasLeft = false;

  /** `survey` ships with the app: the text of its file, that text parsed, or a `SurveyTask`. */
  constructor(survey: string | object, options: TelemetryOptions) {
    const { url, allowPlainHttp, token, storage, fetch, clock, ...own } = { ...options };
    const { strict = false, totalEpsilon = Infinity, background = true, ...limits } = own;
    const { maxEpsilon = Infinity, maxDelta = 1, release, ...unknown } = limits;
    refuseOptions(unknown);
    this.#wiring = new Wiring({ ...options }, totalEpsilon);
    this.#strict = strict;
    this.#background = background;
    // The metrics are read at once, for `record`. Checking the keys is asynchronous.
    const document = Object(decode(isParsed(survey) ? survey.json : survey));
    if (document.kind !== "survey") {
      throw new TaskError(
        "wrong_kind",
        "give the content of survey.json; other tasks take a Reporter",
      );
    }
    const fields = new Fields(document);
    const metrics = byName(fields.list("metrics", MAX_METRICS).map(parseMetric));
    this.#recorder = new Recorder(
      fields.name(),
      metrics,
      this.#wiring.storage,
      publicRelease(release, strict),
    );
    this.#unwatch = background ? watch((ending) => this.#leave(ending)) : () => {};
    const checked = isParsed(survey)
      ? Promise.resolve(survey as SurveyTask)
      : parseSurvey(document);
    this.#opened = checked.then((task) => {
      refuseWeak(task, maxEpsilon, maxDelta);
      if (task.discovery) refuseWeak(task.discovery, maxEpsilon, maxDelta);
      return new Scheduler(task, this.#wiring, this.#recorder);
    });
    this.#opened.then(
      (scheduler) => this.#start(scheduler),
      (error) => this.#break(error),
    );
  }

  /** The app's version as it leaves the device. */
  get release(): string | null {
    return this.#recorder.release;
  }

  /** How many calls were ignored as mistakes, by metric. Unknown names count under "". */
  get slips(): Record<string, number> {
    return Object.fromEntries(this.#recorder.slips);
  }

  /** Set a metric's value, or unset it with null. It touches no storage, and throws only in strict mode. */
  record(name: string, value: unknown): void {
    this.#take(name, (metric) => toChange(metric, value, false));
  }

  /** Add a member to a set, or an amount, 1 unless given, to a number. */
  add(name: string, value?: unknown): void {
    this.#take(name, (metric) => toChange(metric, value, true));
  }

  /** Count one event, perhaps with its kind and amount. Otherwise as `record`. */
  event(name: string, kind?: unknown, amount?: number | bigint | null): void {
    this.#take(name, (metric) => toEvent(metric, kind, amount));
  }

  /**
   * Call `work`, and count one event with the time that it took, even if it throws or rejects. A slip
   * is found before the call, so that nothing can take the place of the app's exception.
   */
  timer<Result>(name: string, work: () => Result): Timed<Result>;
  timer<Result>(name: string, kind: unknown, work: () => Result): Timed<Result>;
  timer(name: string, ...given: unknown[]): unknown {
    const [work, kind] = [given.pop(), given[0]];
    if (typeof work !== "function") {
      throw new ParameterError("no_work", "give timer the function to time, as its last argument");
    }
    let unit: string | null | undefined;
    this.#take(name, (metric) => {
      toEvent(metric, kind, null);
      unit = metric.unit;
      return null;
    });
    if (unit === undefined) return work();
    return timed(work as () => unknown, unit, (took) => this.event(name, kind, took));
  }

  /** Take any turn that is due, and send what waits, within `timeout` seconds. It never rejects. */
  flush(options?: { timeout?: number }): Promise<Flushed> {
    return this.#closed
      ? Promise.resolve(nothingSent("closed"))
      : this.#run("now", allowed(options));
  }

  /** Flush, and stop all work in the background. It never rejects. */
  close(options?: { timeout?: number }): Promise<Flushed> {
    this.#closed ??= this.#lastRound(allowed({ timeout: BRIEF_SECONDS, ...options }));
    this.#stop();
    return this.#closed;
  }

  /** Resolves once the survey has been checked, or rejects with the reason why nothing is reported. */
  async ready(): Promise<void> {
    await this.#opened;
  }

  /** What waits on the device: one metric's latest value, or all under their names. For the app's tests. */
  recorded(): Promise<Record<string, Value>>;
  recorded(name: string): Promise<Value | undefined>;
  async recorded(name?: string): Promise<Record<string, Value> | Value | undefined> {
    const { store, survey } = await this.#save();
    const kept = await store.edit((series, _, { optedOut }) =>
      optedOut ? [] : this.#recorder.latest(series.recorded),
    );
    const values = latest(kept, survey);
    if (name === undefined) return Object.fromEntries(values);
    const metric = this.#recorder.metric(name);
    if (!metric && this.#strict) throw unknownMetric();
    return metric && values.get(metric.name);
  }

  async spent(): Promise<Spent> {
    const { store, survey } = await this.#opened;
    return store.edit((_, now, state) => spentOn(survey, state, now));
  }

  /** Stop all reporting on the storage until `optIn`, and erase the values and the outbox. */
  async optOut(): Promise<void> {
    this.#isOff = true;
    this.#recorder.forget();
    refuseNotes(this.#wiring.storage);
    const { lanes } = await this.#opened;
    await Promise.all(lanes.map(({ store }) => store.optOut()));
    // From here on the stored choice drops the values, and another tab may undo it.
    this.#isOff = false;
  }

  async optIn(): Promise<void> {
    this.#isOff = false;
    const [earlier, at] = [this.#recorder.cut(Infinity), Date.now()];
    const { store, lanes } = await this.#opened;
    // The save comes first, and so drops what was recorded during a stored opt-out.
    await Promise.all([
      this.#recorder.save(store, earlier),
      ...lanes.map((each) => each.store.optIn(at)),
    ]);
  }

  async optedOut(): Promise<boolean> {
    return (await this.#opened).store.optedOut();
  }

  #take(name: string, read: (metric: Metric) => Change | null): void {
    if (this.#closed) return;
    const slip = this.#recorder.take(name, read);
    if (slip && this.#strict) throw slip();
    if (this.#isOff || this.#isBroken) this.#recorder.forget();
    else if (this.#background) this.#saveSoon();
  }

  #saveSoon(): void {
    this.#cancelSave ??= after(SAVE_SECONDS, () => {
      this.#cancelSave = null;
      this.#save().catch(() => {
        if (this.#recorder.hasUnsaved && !this.#closed) this.#saveSoon();
      });
    });
  }

  async #save(): Promise<Scheduler> {
    const scheduler = await this.#opened;
    await this.#recorder.save(scheduler.store, this.#recorder.cut());
    return scheduler;
  }

  async #run(occasion: Occasion, seconds: number): Promise<Flushed> {
    const deadline = new Deadline(seconds);
    return this.#opened.then(
      (scheduler) => scheduler.run(occasion, deadline),
      () => nothingSent("bad-survey"),
    );
  }

  #start(scheduler: Scheduler): void {
    // If this fails, the run's values still never count for another release: they wait for a round.
    this.#recorder.join(scheduler.store).catch(() => {});
    if (this.#closed || !this.#background) return;
    void scheduler.run("start", new Deadline(BRIEF_SECONDS));
    const tick = async () => {
      if (scheduler.hasWork) await this.#run("timer", allowed());
      if (this.#closed) return;
      if (this.#recorder.hasUnsaved) this.#saveSoon();
      this.#cancelTick = after(scheduler.pause, tick);
    };
    this.#cancelTick = after(grace(scheduler.survey), tick);
  }

  #break(error: Error): void {
    this.#isBroken = true;
    this.#recorder.forget();
    this.#stop();
    console.warn(`hushcount reports nothing: ${error.message}`);
  }

  #stop(): void {
    this.#cancelTick();
    this.#cancelSave?.();
    this.#unwatch();
  }

  /** The note lets the next start finish what the app's end cuts short. */
  async #lastRound(seconds: number): Promise<Flushed> {
    const withdraw = this.#isBroken ? null : this.#recorder.leave(this.#wiring.clock.now());
    this.#hasLeft = true;
    const flushed = await this.#run("now", seconds);
    if (!["deadline", "busy", "storage"].includes(flushed.problem ?? "")) withdraw?.();
    return flushed;
  }

  #leave(ending: Ending): void {
    if (ending === "hidden") void this.#lastRound(allowed());
    // Node is idle again after that round, and another each time would put off its end for ever.
    if (ending === "idle" && !this.#hasLeft) void this.#lastRound(BRIEF_SECONDS);
    if (ending !== "exit") return;
    // A note's time brings a turn forward, so one that is left only for values gets no new time.
    if (!this.#hasLeft) this.#recorder.leave(this.#wiring.clock.now());
    else if (this.#recorder.hasUnsaved) this.#recorder.leave();
  }
}
