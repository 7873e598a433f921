// A survey: its metrics, the questions that ask them, and its discovery task.

import { ItemError } from "../errors.js";
import { type DiscoveryTask, parseDiscovery } from "./discovery.js";
import { areDistinct, demand, Fields } from "./fields.js";
import { type Common, type Header, type Own, readTask } from "./header.js";
import { epsilonOf, layout, MAX_SKETCH_CELLS, type Mechanism, mechanism } from "./mechanism.js";
import { byName, MAX_METRICS, type Metric, parseMetric, type Value } from "./metrics.js";
import { OVERHEAD } from "./sealing.js";

/** A plaintext starts with its question's number. */
export const NUMBER_BYTES = 2;
/** The most cells of one question, unless it is hashed. */
const MAX_CELLS = 16_384;
const MAX_TOTAL_WEIGHT = 2 ** 31;
const YEAR = 365 * 86_400;

export interface Part {
  readonly metric: Metric;
  readonly number: number;
  readonly cells: number;
}

/** A randomizer for some parts, drawn with a chance in proportion to `weight`. */
export interface Question extends Mechanism {
  readonly weight: number;
  /** The text metric that it hashes, if any. */
  readonly text: Metric | null;
  /** Its parts that are not text. The first varies slowest. */
  readonly parts: readonly Part[];
}

export interface Promises {
  /** Whether uploads carry no token, its discovery's included. */
  readonly anonymous: boolean;
  readonly consent: "opt-in" | "opt-out";
  /** Whether other organisations run the shuffler and the selector. */
  readonly independent: boolean;
}

export const readPromises = (fields: Fields): Promises => ({
  anonymous: fields.marked("anonymous", true),
  consent: fields.marked("consent", "opt-in") ? "opt-in" : "opt-out",
  independent: fields.marked("independent", true),
});

export interface SurveyTask extends Common, Promises {
  readonly kind: "survey";
  /** A client takes a turn in one window of this many. */
  readonly every: number;
  /** The budget's period, or a year if there is no budget. */
  readonly periodSeconds: number;
  readonly metrics: readonly Metric[];
  readonly questions: readonly Question[];
  readonly discovery: DiscoveryTask | null;
}

/** An app's values, under their metrics' names. */
export type Values = Readonly<Record<string, unknown>> | ReadonlyMap<string, unknown>;

export type ReadValues = ReadonlyMap<string, Value>;

export const sum = (numbers: number[]): number => numbers.reduce((a, b) => a + b, 0);
const largest = (numbers: readonly number[]): number => numbers.reduce((a, b) => Math.max(a, b));

export const parseSurvey = (document: unknown): Promise<SurveyTask> =>
  readTask<SurveyTask>(document, { 2: { survey: readSurvey } });

export async function readSurvey(fields: Fields, header: Header): Promise<Own<SurveyTask>> {
  const discovery = await fields.nullable("discovery", (name) => discoveryIn(fields.take(name)));
  demand(header.reportsPerWindow === 1, "a survey's reports_per_window must be 1");
  fields.integer("clients", 1, 1e12);
  const period = fields.nullable("budget", (name) =>
    periodOf(new Fields(fields.take(name), "the budget")),
  );
  const metrics = fields.list("metrics", MAX_METRICS).map(parseMetric);
  checkMetrics(metrics);
  const questions = parseQuestions(fields.list("questions", 10_000), metrics);
  checkDiscovery(discovery, header, metrics);
  return {
    kind: "survey",
    ...readPromises(fields),
    every: fields.integer("every", 1, 1000),
    periodSeconds: period ?? YEAR,
    metrics: Object.freeze(metrics),
    questions: Object.freeze(questions),
    discovery,
    epsilon: largest(questions.map(epsilonOf)),
    delta: 0,
    reportBytes: NUMBER_BYTES + largest(questions.map((each) => layout(each).size)) + OVERHEAD,
  };
}

function discoveryIn(document: unknown): Promise<DiscoveryTask> {
  const { version, kind } = Object(document);
  demand(version === 2 && kind === "discovery", "discovery must be a version 2 discovery task");
  return parseDiscovery(document);
}

function periodOf(fields: Fields): number {
  const seconds = fields.integer("period_seconds", 1, 100 * 366 * 86_400);
  fields.decimal("central_epsilon", 7);
  fields.delta("delta", 7);
  fields.end();
  return seconds;
}

function checkMetrics(metrics: Metric[]): void {
  const named = byName(metrics);
  for (const metric of metrics) {
    const { name, by, sizes, divider } = metric;
    demand(named.get(name) === metric, `metric ${name}: another metric has this name`);
    const group = by === null ? undefined : named.get(by);
    demand(
      by === null || (group !== metric && group?.canGroup),
      `metric ${name}: by must name another boolean or choice`,
    );
    const beside = Math.max(group?.sizes[0] ?? 1, sizes[divider ?? -1] ?? 1);
    const cells = largest(sizes.slice(0, divider ?? undefined)) * beside;
    demand(cells <= MAX_CELLS, `metric ${name}: it has over ${MAX_CELLS} cells`);
  }
}

function parseQuestions(documents: unknown[], metrics: Metric[]): Question[] {
  const all = metrics.flatMap((metric) =>
    metric.sizes.map((cells, number) => Object.freeze({ metric, number, cells })),
  );
  // Each part, but a divider, is asked beside its by and beside its divider, in one question or two.
  const measured = all.filter(({ metric, number }) => number !== metric.divider);
  const [unasked, undivided] = [new Set<Part>(measured), new Set<Part>(measured)];
  const questions = documents.map((document) => {
    const fields = new Fields(document, "a question");
    const parts = partsIn(fields, all);
    const question = parseQuestion(fields, parts);
    const names = new Set([null, ...parts.map((part) => part.metric.name)]);
    // Hashed together with a text, the cells of its by cannot be told.
    for (const part of question.text ? parts.slice(0, 1) : parts) {
      const { by, divider } = part.metric;
      if (names.has(by)) unasked.delete(part);
      const divides = (other: Part) => other.metric === part.metric && other.number === divider;
      if (divider === null || parts.some(divides)) undivided.delete(part);
    }
    return question;
  });
  demand(
    sum(questions.map((each) => each.weight)) <= MAX_TOTAL_WEIGHT,
    `the questions' weights must add up to at most ${MAX_TOTAL_WEIGHT}`,
  );
  demand(
    sum(questions.map((each) => each.buckets * each.rows)) <= MAX_SKETCH_CELLS,
    `the questions' sketches would pass ${MAX_SKETCH_CELLS} cells`,
  );
  const [missed] = [...unasked, ...undivided];
  const kind = missed?.metric.divider ? " and beside its kind" : "";
  demand(!missed, `no question asks all of ${missed?.metric.name}, beside its by${kind}`);
  return questions;
}

function partsIn(fields: Fields, all: Part[]): Part[] {
  const allowed = (x: unknown) =>
    Array.isArray(x) && x.length && x.every(Number.isInteger) && areDistinct(x);
  return fields.checked<number[]>("parts", allowed, "a list of numbers, each once").map((at) => {
    const part = all[at];
    demand(part, "a question names a part that no metric has");
    return part;
  });
}

function parseQuestion(fields: Fields, listed: Part[]): Question {
  const own = { ...mechanism(fields), weight: fields.integer("weight", 1, MAX_TOTAL_WEIGHT) };
  fields.end();
  const text = listed[0]?.metric.isHashed ? listed[0].metric : null;
  const parts = Object.freeze(listed.slice(text ? 1 : 0));
  if (text) {
    const alone = parts.length < 2 && (parts[0]?.metric.name ?? null) === text.by;
    demand(alone, "a text metric shares its question with its by alone");
  } else {
    const plain = parts.every((part) => !part.metric.isHashed);
    demand(plain, "a text metric comes first in its question");
    const cells = parts.reduce((product, part) => product * part.cells, 1);
    demand(
      own.rows === 1 && own.buckets === cells && cells <= MAX_CELLS,
      `a question takes one row, and a bucket for each of up to ${MAX_CELLS} cells`,
    );
  }
  return Object.freeze({ ...own, text, parts });
}

function checkDiscovery(found: DiscoveryTask | null, header: Header, metrics: Metric[]): void {
  const texts = metrics.filter((metric) => metric.discover);
  if (!found && !texts.length) return;
  demand(
    found &&
      texts.length &&
      JSON.stringify(found.metrics) === JSON.stringify(texts.map((text) => text.name)) &&
      found.name !== header.name &&
      found.analyzerKey === header.analyzerKey &&
      found.reportsPerWindow === 1,
    "discovery must be a task of its own, for just the metrics with discover",
  );
  for (const { name, maxBytes } of texts) {
    demand(
      maxBytes && maxBytes <= found.maxItemBytes,
      `metric ${name}: with discover, max_bytes must be at most ${found.maxItemBytes}`,
    );
  }
}

/** A value that its metric cannot read is left out, since no value may stop a report. */
export function readValues(task: SurveyTask, values: unknown): ReadValues {
  if (typeof values !== "object" || !values || Array.isArray(values) || values instanceof Promise) {
    const message = "a survey's report takes an object or a Map from metrics' names to values";
    throw new ItemError("not_values", message);
  }
  const given = Object(values);
  const found = new Map<string, Value>();
  const get = (name: string) => (typeof given.get === "function" ? given.get(name) : given[name]);
  for (const { name, type, read } of task.metrics) {
    try {
      const amount = type === "event" ? (get(`${name}.amount`) ?? null) : null;
      found.set(name, read(amount === null ? get(name) : [1, get(name), amount]));
    } catch {}
  }
  return found;
}
