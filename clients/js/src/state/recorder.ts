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
  isGone,
  leaveNote,
  newId,
  readNotes,
  refuseNotes,
  removeNote,
} from "./notes.js";
import type { Note } from "./schema.js";
import type { Storage } from "./storage.js";
import type { Store } from "./store.js";

/** While none can be stored, further values wait as one batch, which only a round closes. */
const MOST_BATCHES = 8;
const LONGEST_NAME = 400;

export const unknownMetric = (): Error =>
  new ParameterError(
    "unknown_metric",
    "the survey has no metric of this name; add it to the metrics file",
  );

const words = freshWords(256);
const draw = (bound: number): number => below(bound, words);

const onlyUnsets = ({ updates }: Batch): boolean => updates.every(({ value }) => value === null);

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
  join(store: Store): Promise<void> {
    return store.edit((series) => {
      series.recorded &&= joined(series.recorded, this.release);
    });
  }

  /**
   * Store these batches and those of the notes, and give others' notes under their keys. A round has
   * a deadline, and only it joins the span: a value must not decide which release the span names.
   */
  async save(store: Store, cut: Batch[], round?: Deadline): Promise<[string, Note][]> {
    const { notes, stored, span } = await store.edit((series, _, { optedOut, optedInAt = 0 }) => {
      (optedOut ? refuseNotes : admitNotes)(this.storage);
      if (optedOut) {
        this.#batches = this.#batches.filter((batch) => !cut.includes(batch));
        return { notes: [], stored: [] };
      }
      this.#checkNote();
      const notes = readNotes(this.storage, this.name).filter(([key]) => key !== this.#note?.key);
      // A whole opt-out may have come and gone unseen. A time still to come is a wrong clock's.
      const isWanted = ({ since = Infinity }) => !(since < optedInAt && optedInAt <= Date.now());
      const abreast = (run: Run) =>
        run.optedInAt === optedInAt ? run : { ...run, groups: [], optedInAt };
      this.#run = abreast(this.#run);
      this.#batches = this.#batches.filter(isWanted);
      const own = cut.filter((batch) => this.#batches.includes(batch));
      let recorded = series.recorded ?? nothingRecorded();
      if (round) {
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
        offer(abreast(run), batches),
      );
      const offers = [...others, ours].filter(({ batches }) => batches.length);
      if (offers.length) series.recorded = withBatches(recorded, offers, this.metrics, draw);
      else series.recorded &&= recorded;
      return { notes, stored: ours.batches, span: spanNumber(recorded) };
    }, round);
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
    const notes = await this.save(store, this.cut(MOST_BATCHES + 1), deadline);
    for (const [key] of notes) removeNote(this.storage, key);
    return notes.map(([, note]) => note.at);
  }

  /** Leave what is unsaved for the next start. Gives what withdraws the note, once that is saved. */
  leave(time?: number | null): () => void {
    this.#checkNote();
    const at = time ?? this.#note?.at ?? null;
    const batches = this.cut(Infinity);
    // Only batches need the groups, which a turn or an opt-out may have erased from the storage.
    const run = batches.length ? this.#run : { ...this.#run, groups: [] };
    const key = leaveNote(this.storage, { name: this.name, at, run, batches });
    if (!key) return () => {};
    if (this.#note) removeNote(this.storage, this.#note.key);
    this.#note = { key, at, batches };
    return () => {
      if (!batches.some((batch) => this.#batches.includes(batch))) removeNote(this.storage, key);
    };
  }

  /** A page that was frozen may wake long after another has merged its note. */
  #checkNote(): void {
    if (!this.#note || !isGone(this.storage, this.#note.key)) return;
    this.#drop(this.#note.batches);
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
