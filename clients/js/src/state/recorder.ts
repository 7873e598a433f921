import type { Deadline } from "../clock.js";
import { ItemError, ParameterError } from "../errors.js";
import { randomBytes, toHex } from "../protocol/bytes.js";
import type { Metric, Metrics } from "../protocol/metrics.js";
import { below, freshWords } from "../protocol/randomizer.js";
import { type Batch, type Change, combine } from "../record/changes.js";
import type { Kept } from "../record/span.js";
import {
  admits,
  joined,
  nothingRecorded,
  type Recorded,
  type Run,
  runAfter,
  spanNumber,
  withBatches,
} from "../record/values.js";
import {
  admitNotes,
  disownNotes,
  isGone,
  leaveNote,
  mirrored,
  newId,
  readNotes,
  refuseNotes,
  removeNote,
} from "./notes.js";
import type { Note, Refund } from "./schema.js";
import type { Storage } from "./storage.js";
import { Quiet, type Store } from "./store.js";
import { returnWait } from "./waits.js";

/** While none can be stored, further values wait as one batch, which only a round closes. */
const MOST_BATCHES = 8;
/** A note of this many is left to stand, so that an app's last calls do not each rewrite them all. */
const FULL_NOTE = 32;
const LONGEST_NAME = 400;

export const unknownMetric = (): Error =>
  new ParameterError(
    "unknown_metric",
    "the survey has no metric of this name; add it to the metrics file",
  );

const words = freshWords(256);
const draw = (bound: number): number => below(bound, words);

const onlyUnsets = ({ updates }: Batch): boolean => updates.every(({ value }) => value === null);

/** A whole opt-out may have come and gone unseen. A time still to come is a wrong clock's. */
const isAfter = (optedInAt: number, { since = Infinity }: Batch): boolean =>
  !(since < optedInAt && optedInAt <= Date.now());

const abreast = (run: Run, optedInAt: number): Run =>
  run.optedInAt === optedInAt ? run : { ...run, groups: [], optedInAt };

const newRun = (release: string | null): Run => ({
  release,
  seed: toHex(randomBytes(8)),
  groups: [],
  span: 0,
  optedInAt: 0,
});

/**
 * One run. It takes an app's values into memory, and merges them into the storage in batches. A batch may be
 * offered twice, after a write that timed out or through a note, and is merged once.
 */
export class Recorder {
  readonly #pending = new Map<string, Change>();
  /** How many calls were mistakes, by metric. Unknown names count under "". */
  readonly slips = new Map<string, number>();
  #batches: Batch[] = [];
  #since = 0;
  #run: Run;
  #note: { key: string; at: Note["at"]; batches: Batch[] } | null = null;

  constructor(
    readonly name: string,
    readonly metrics: Metrics,
    readonly storage: Storage,
    readonly release: string | null,
    readonly needsConsent: boolean,
  ) {
    this.#run = newRun(release);
  }

  get hasUnsaved(): boolean {
    return this.#pending.size + this.#batches.length > 0;
  }

  /**
   * Take the change that `read` makes of a call, if it makes one. A bad name or value changes
   * nothing. Gives its error, which holds no part of either.
   */
  take(name: unknown, read: (metric: Metric) => Change | null): (() => Error) | null {
    const metric = this.metric(name);
    if (!metric) return this.#slip("", unknownMetric);
    try {
      const change = read(metric);
      if (!change) return null;
      if (!this.#pending.size) this.#since = Date.now();
      this.#pending.set(metric.name, combine(this.#pending.get(metric.name), change, metric, draw));
      return null;
    } catch (error) {
      return this.#slip(metric.name, () => {
        const own = error instanceof ItemError ? error : null;
        const reason = own?.message ?? "the value could not be read";
        return new ItemError(own?.code ?? "unreadable", `metric ${metric.name}: ${reason}`);
      });
    }
  }

  metric(name: unknown): Metric | undefined {
    if (typeof name !== "string" || name.length > LONGEST_NAME) return undefined;
    return this.metrics.get(name) ?? this.metrics.get(name.normalize("NFC"));
  }

  #slip(name: string, error: () => Error): () => Error {
    this.slips.set(name, (this.slips.get(name) ?? 0) + 1);
    return error;
  }

  /** Close the open batch, and give all that are not known to be stored. */
  cut(most = MOST_BATCHES): Batch[] {
    if (this.#batches.filter(onlyUnsets).length < most) this.#cutUnsettings();
    if (this.#pending.size && this.#batches.length < most) {
      this.#batches.push({ id: newId(), since: this.#since, updates: [...this.#pending.values()] });
      this.#pending.clear();
    }
    return [...this.#batches];
  }

  /** Unsetting gets a batch of its own, which can be stored ahead of values that must wait. */
  #cutUnsettings(): void {
    const updates: Change[] = [];
    for (const [name, change] of this.#pending) {
      if (change.value === null) this.#pending.delete(name);
      else if (change.clears) this.#pending.set(name, { ...change, clears: false });
      else continue;
      for (const batch of this.#batches)
        batch.updates = batch.updates.filter((x) => x.name !== name);
      updates.push({ name, type: change.type, adds: false, value: null });
    }
    if (updates.length) this.#batches.push({ id: newId(), since: this.#since, updates });
  }

  /** Store the run's release. It is for the run's start, which no value decides. */
  join(store: Store, deadline: Deadline): Promise<void> {
    return store.edit((series) => {
      series.recorded &&= joined(series.recorded, this.release);
    }, deadline);
  }

  /**
   * Store these batches and those of the notes, and give others' notes under their keys. Only
   * a round joins the span: a value must not decide which release the span names.
   */
  async save(
    store: Store,
    cut: Batch[],
    deadline?: Deadline,
    isRound = false,
  ): Promise<[string, Note][]> {
    const discard = () => {
      this.#batches = this.#batches.filter((batch) => !cut.includes(batch));
    };
    const saving = store.edit((series, _, state) => {
      const { optedOut, optedInAt = 0 } = state;
      if (optedOut) {
        refuseNotes(this.storage);
        discard();
        return { notes: [], stored: [] };
      }
      admitNotes(this.storage, state, this.needsConsent);
      this.#checkNote();
      const notes = readNotes(this.storage, this.name).filter(([key]) => key !== this.#note?.key);
      const isWanted = (batch: Batch) => isAfter(optedInAt, batch);
      this.#run = abreast(this.#run, optedInAt);
      this.#batches = this.#batches.filter(isWanted);
      const own = cut.filter((batch) => this.#batches.includes(batch));
      let recorded = series.recorded ?? nothingRecorded();
      if (isRound) {
        for (const [, { refund }] of notes) if (refund) returnWait(series, refund);
        const left = notes.flatMap(([, { at, run }]) =>
          at === null ? [] : [run?.release ?? null],
        );
        recorded = [...left, this.release].reduce(joined, recorded);
      }
      const offer = (run: Run, all: Batch[]) => ({
        run,
        batches: all.filter(
          (each) => isWanted(each) && (admits(recorded, run) || onlyUnsets(each)),
        ),
      });
      const ours = offer(this.#run, own);
      const others = notes.map(([, { run = newRun(null), batches }]) =>
        offer(abreast(run, optedInAt), batches),
      );
      const offers = [...others, ours].filter(({ batches }) => batches.length);
      if (offers.length) series.recorded = withBatches(recorded, offers, this.metrics, draw);
      else series.recorded &&= recorded;
      return { notes, stored: ours.batches, span: spanNumber(recorded) };
    }, deadline);
    const { notes, stored, span } = await saving.catch((error) => {
      if (error instanceof Quiet) discard();
      if (error instanceof Quiet && error.isUndecided) disownNotes(this.storage, this.name);
      throw error;
    });
    this.#drop(stored, span);
    return notes;
  }

  /** The survey's values, with those that wait here until the run has joined the span. */
  latest(recorded: Recorded = nothingRecorded()): Kept[] {
    const open = { id: "", updates: [...this.#pending.values()] };
    const offer = { run: this.#run, batches: [...this.#batches, open] };
    return withBatches(recorded, [offer], this.metrics, draw).survey.values;
  }

  /**
   * Save all, remove others' notes, and give their times. Only a round may: a save that a value
   * set off would use up the turn that a note asks for.
   */
  async collect(store: Store, deadline: Deadline): Promise<Note["at"][]> {
    const notes = await this.save(store, this.cut(MOST_BATCHES + 1), deadline, true);
    for (const [key] of notes) removeNote(this.storage, key);
    return notes.map(([, note]) => note.at);
  }

  /** Leave what is unsaved for the next start. With no `time`, the last note's stands. */
  leave(time?: number | null, refund?: Refund): void {
    this.#checkNote();
    this.#write(time ?? this.#note?.at ?? null, refund);
  }

  /** The round that followed the note of this time has ended. Only later values still need one. */
  withdraw(time: number | null): void {
    this.#checkNote();
    const note = this.#note;
    if (!note || note.at !== time) return;
    if (note.batches.some((batch) => this.#batches.includes(batch))) this.#write(null);
    else removeNote(this.storage, note.key);
  }

  #write(at: Note["at"], refund?: Refund): void {
    const { storage, name } = this;
    const consent = mirrored(storage, name);
    if (this.needsConsent && !consent.isAgreed) return;
    if (this.#note && this.#note.batches.length >= FULL_NOTE) this.#letGo();
    // The note must hold nothing that another tab's opt-out has erased from the storage.
    this.#batches = this.cut(Infinity).filter((batch) => isAfter(consent.at, batch));
    if (consent.at) this.#run = abreast(this.#run, consent.at);
    const [batches, old] = [[...this.#batches], this.#note];
    // Another process may be merging the old one, and would not know of its copy.
    const isSame = old?.at === at && batches.every((batch) => old.batches.includes(batch));
    if (isSame && !refund) return;
    // Only batches need the groups, which a turn may have erased.
    const run = batches.length ? this.#run : { ...this.#run, groups: [] };
    const key = leaveNote(storage, { name, at, run, batches, refund });
    if (!key) return;
    if (old) removeNote(storage, old.key);
    this.#note = { key, at, batches };
  }

  /** A page that was frozen may wake long after another has merged its note. */
  #checkNote(): void {
    if (this.#note && isGone(this.storage, this.#note.key)) this.#letGo();
  }

  /** The note's batches are no longer this run's to store. */
  #letGo(): void {
    this.#drop(this.#note?.batches ?? []);
    this.#note = null;
  }

  #drop(stored: Batch[], span = this.#run.span): void {
    for (const batch of stored) {
      if (this.#batches.includes(batch))
        this.#run = runAfter(this.#run, span, batch.updates, this.metrics);
    }
    this.#batches = this.#batches.filter((batch) => !stored.includes(batch));
  }

  forget(): void {
    this.#pending.clear();
    this.#batches = [];
    this.#run = { ...this.#run, groups: [] };
  }
}
