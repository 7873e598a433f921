import { after, type Ending, holdsExit, isEnding, type Watch, watch } from "./background.js";
import { Deadline } from "./clock.js";
import { ParameterError, refuseOptions, StorageError, TaskError } from "./errors.js";
import type { Connection } from "./options.js";
import { decode, Fields } from "./protocol/fields.js";
import { isParsed, refuseWeak } from "./protocol/header.js";
import { byName, MAX_METRICS, type Metric, parseMetric, type Value } from "./protocol/metrics.js";
import { releaseOf } from "./protocol/releases.js";
import { parseSurvey, readPromises, type SurveyTask } from "./protocol/survey.js";
import { type Change, toChange, toEvent } from "./record/changes.js";
import { type Timed, timed } from "./record/timer.js";
import { latest } from "./record/values.js";
import type { Consent, Flushed, Sent, Spent } from "./results.js";
import { grace, type Occasion, Scheduler } from "./scheduler.js";
import { objection } from "./signals.js";
import { refuseNotes } from "./state/notes.js";
import { Recorder, unknownMetric } from "./state/recorder.js";
import { spentOn } from "./state/schedules.js";
import { uploads } from "./state/sent.js";
import { isBusy, Quiet } from "./state/store.js";
import { nothingSent, problemOf } from "./upload/flushed.js";
import { allowed, Wiring } from "./wiring.js";

const SAVE_SECONDS = 1;
/** For the rounds that a short-lived process must wait for: the first and the last. */
const BRIEF_SECONDS = 3;
/** How long a process that may be ending waits for a lock, if it can leave a note instead. */
const HURRIED_SECONDS = 0.3;
const CUT_SHORT: unknown[] = ["deadline", "busy", "storage", "missing-code"];

export interface TelemetryOptions extends Connection {
  /** The app's version, which is public. What is not up to three dotted numbers becomes "dev". */
  release?: string | undefined;
  /** For the app's tests: a bad name, value or storage throws, and `CI` is ignored. */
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

function unlessQuiet(error: unknown): undefined {
  if (!(error instanceof Quiet)) throw error;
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
  readonly #joined: Promise<void>;
  readonly #watch: Watch | undefined;
  #scheduler: Scheduler | undefined;
  #cancelSave: (() => void) | null = null;
  #closed: Promise<Flushed> | null = null;
  #isOff = false;
  /** Why this client does nothing, for as long as it lives. */
  #halt: string | null = null;
  #objected: string | null = null;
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
      readPromises(fields).consent === "opt-in",
    );
    const { fault = null, place = "" } = this.#wiring.storage;
    if (fault && strict) throw new ParameterError("no_storage", fault);
    this.#halt = this.#objection() ?? fault;
    if (background && !this.#halt) {
      const watcher = { leave: (ending: Ending) => this.#leave(ending), wake: () => this.#tick() };
      this.#watch = watch(watcher, `${this.#recorder.name}\n${place}`);
    }
    const checked = isParsed(survey)
      ? Promise.resolve(survey as SurveyTask)
      : parseSurvey(document);
    this.#opened = checked.then((task) => {
      refuseWeak(task, maxEpsilon, maxDelta);
      if (task.discovery) refuseWeak(task.discovery, maxEpsilon, maxDelta);
      return new Scheduler(task, this.#wiring, this.#recorder, () => this.#objection());
    });
    this.#joined = this.#opened.then(
      (scheduler) => this.#start(scheduler),
      (error) => this.#break(error),
    );
    this.#joined.catch(() => {});
  }

  /** The app's version as it leaves the device. */
  get release(): string | null {
    return this.#recorder.release;
  }

  /** Null, or why the client is quiet. What the storage has to say is known once it is `ready`. */
  get problem(): string | null {
    const reason = this.#halt ?? this.#objection() ?? this.#scheduler?.problem;
    return reason ? `Telemetry is off, because ${reason}.` : (this.#scheduler?.unsent ?? null);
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
    if (this.#closed) return Promise.resolve(nothingSent("closed"));
    return this.#run("now", new Deadline(allowed(options)));
  }

  /** Flush, and stop all work in the background. With no `timeout`, it waits as an exit does, or 3 seconds in a page. */
  close(options?: { timeout?: number }): Promise<Flushed> {
    this.#closed ??= this.#lastRound(options?.timeout === undefined ? null : allowed(options));
    this.#stop();
    return this.#closed;
  }

  /** Resolves once the survey is checked and the storage tried. It rejects for a programmer's mistake. */
  ready(): Promise<void> {
    return this.#joined.then();
  }

  /** What waits on the device: one metric's latest value, or all under their names. For the app's tests. */
  recorded(): Promise<Record<string, Value>>;
  recorded(name: string): Promise<Value | undefined>;
  async recorded(name?: string): Promise<Record<string, Value> | Value | undefined> {
    const { store, survey } = await this.#save();
    const kept = await store
      .edit((series, _, { optedOut }) => (optedOut ? [] : this.#recorder.latest(series.recorded)))
      .catch(unlessQuiet);
    const values = latest(kept ?? [], survey);
    if (name === undefined) return Object.fromEntries(values);
    const metric = this.#recorder.metric(name);
    if (!metric && this.#strict) throw unknownMetric();
    return metric && values.get(metric.name);
  }

  async spent(): Promise<Spent> {
    const { store, survey } = await this.#opened;
    return store.look((state, now) => spentOn(survey, state, now));
  }

  /** Whether this install reports. It never rejects: one whose choice cannot be read is "off". */
  consent(): Promise<Consent> {
    return this.#opened.then(({ store }) => store.consent()).catch(() => "off");
  }

  /** The last 30 uploads as the servers can read them, oldest first. It rejects only in strict mode. */
  async sent(): Promise<Sent[]> {
    try {
      const { store, lanes } = await this.#opened;
      const names = lanes.map(({ task }) => task.name);
      return await store.look((state) => uploads(state, names));
    } catch (error) {
      if (this.#strict) throw error;
      return [];
    }
  }

  /** Stop all reporting on the storage until `optIn`, and erase the values, the outbox and `sent`. */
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
    // The save comes first, and so drops what was recorded without consent.
    await Promise.all([
      this.#recorder.save(store, earlier).catch(unlessQuiet),
      ...lanes.map((each) => each.store.optIn(at)),
    ]);
  }

  async optedOut(): Promise<boolean> {
    return (await this.consent()) === "off";
  }

  #take(name: string, read: (metric: Metric) => Change | null): void {
    if (this.#closed) return;
    const slip = this.#recorder.take(name, read);
    if (slip && this.#strict) throw slip();
    if (this.#isOff || this.#halt) this.#recorder.forget();
    else if (this.#background) {
      if (isEnding()) this.#leave("exit");
      this.#saveSoon();
    }
  }

  /** Once there has been one, the client stays off, so that no part of a run is reported alone. */
  #objection(): string | null {
    this.#objected ??= objection(this.#background && !this.#strict);
    return this.#objected;
  }

  /** For work that the app has not asked for, and that a process would have to wait for to end. */
  #hurried(seconds: number, isWeak = false): Deadline {
    const canLeave = holdsExit() && this.#wiring.storage.shelf;
    return new Deadline(seconds, { isWeak, patience: canLeave ? HURRIED_SECONDS : undefined });
  }

  #saveSoon(): void {
    this.#cancelSave ??= after(SAVE_SECONDS, () => {
      this.#cancelSave = null;
      // After any other failure, the next value or the next tick tries again.
      this.#save(this.#hurried(Infinity)).catch((error) => {
        if (isBusy(error) && this.#recorder.hasUnsaved && !this.#closed) this.#saveSoon();
      });
    });
  }

  async #save(deadline?: Deadline): Promise<Scheduler> {
    const scheduler = await this.#opened;
    await this.#recorder.save(scheduler.store, this.#recorder.cut(), deadline).catch(unlessQuiet);
    return scheduler;
  }

  #run(occasion: Occasion, deadline: Deadline, isExit = false): Promise<Flushed> {
    return this.#opened.then(
      (scheduler) => scheduler.run(occasion, deadline, isExit),
      (error) => nothingSent(error instanceof TaskError ? "bad-survey" : problemOf(error)),
    );
  }

  async #start(scheduler: Scheduler): Promise<void> {
    this.#scheduler = scheduler;
    if (this.#halt) return;
    const limit = this.#background ? this.#hurried(Infinity) : new Deadline(Infinity);
    const joining = this.#recorder.join(scheduler.store, limit);
    if (this.#background && !this.#closed) {
      void scheduler.run("start", this.#hurried(BRIEF_SECONDS), holdsExit());
      this.#watch?.wakeIn(grace(scheduler.survey));
    }
    // If this fails, the run's values still never count for another release: they wait for a round.
    await joining.catch((error) => {
      if (!(error instanceof StorageError)) return;
      // What this release would leave in a note, a newer one may never erase.
      if (error.code === "unknown_version") this.#quit(error.message);
      if (this.#strict && !isBusy(error)) throw error;
    });
  }

  async #tick(): Promise<void> {
    const scheduler = await this.#opened;
    if (scheduler.hasWork) await scheduler.run("timer", this.#hurried(allowed(), true));
    if (this.#closed) return;
    if (this.#recorder.hasUnsaved) this.#saveSoon();
    this.#watch?.wakeIn(scheduler.pause);
  }

  #break(error: Error): void {
    this.#quit(error.message);
    const isMistake = error instanceof TaskError;
    if (isMistake) console.warn(`hushcount reports nothing: ${error.message}`);
    if (isMistake || this.#strict) throw error;
  }

  #quit(reason: string): void {
    this.#halt = reason;
    this.#recorder.forget();
    this.#stop();
  }

  #stop(): void {
    this.#cancelSave?.();
    this.#watch?.stop();
  }

  /** The note lets the next start finish what the app's end cuts short. Null is for an exit's time. */
  async #lastRound(seconds: number | null): Promise<Flushed> {
    const time = this.#wiring.clock.now();
    if (!this.#halt && !this.#objection()) this.#recorder.leave(time);
    this.#hasLeft = true;
    const deadline = seconds === null ? this.#hurried(BRIEF_SECONDS) : new Deadline(seconds);
    const flushed = await this.#run("now", deadline, seconds === null && holdsExit());
    if (!CUT_SHORT.includes(flushed.problem)) this.#recorder.withdraw(time);
    return flushed;
  }

  #leave(ending: Ending): void {
    if (this.#objection()) return;
    if (ending === "hidden") void this.#lastRound(allowed());
    // Node is idle again after that round, and another each time would put off its end for ever.
    if (ending === "idle" && !this.#hasLeft) void this.#lastRound(null);
    if (ending !== "exit") return;
    // A note's time brings a turn forward, so one that is left only for values gets no new time.
    const refund = this.#scheduler?.refund;
    if (!this.#hasLeft) this.#recorder.leave(this.#wiring.clock.now(), refund);
    else if (this.#recorder.hasUnsaved || refund) this.#recorder.leave(null, refund);
  }
}
