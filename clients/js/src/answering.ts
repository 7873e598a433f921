import type { Bytes } from "./bytes.js";
import { ItemError } from "./errors.js";
import type { Value } from "./metrics.js";
import { below, freshWords, hashed, sample, type Words } from "./randomizer.js";
import { OVERHEAD } from "./sealing.js";
import { NUMBER_BYTES, type Question, sum } from "./survey.js";
import type { SurveyTask } from "./task.js";

/** An app's values, under their metrics' names. */
export type Values = Readonly<Record<string, unknown>> | ReadonlyMap<string, unknown>;

export type ReadValues = ReadonlyMap<string, Value>;

/** A value that its metric cannot read is left out, since no value may stop a report. */
export function readValues(task: SurveyTask, values: unknown): ReadValues {
  if (typeof values !== "object" || !values || Array.isArray(values) || values instanceof Promise) {
    const message = "a survey's report takes an object or a Map from metrics' names to values";
    throw new ItemError("not_values", message);
  }
  const given = Object(values);
  const found = new Map<string, Value>();
  for (const { name, read } of task.metrics) {
    try {
      found.set(name, read(typeof given.get === "function" ? given.get(name) : given[name]));
    } catch {}
  }
  return found;
}

/** The plaintext of one report. `words` is for the test vectors. */
export async function answer(
  task: SurveyTask,
  values: ReadValues,
  words: Words = freshWords(64),
): Promise<Bytes> {
  const draw = (bound: number) => below(bound, words);
  // The question is drawn before any value is looked at.
  let rest = draw(sum(task.questions.map((each) => each.weight)));
  const number = task.questions.findIndex(({ weight }) => {
    rest -= weight;
    return rest < 0;
  });
  const question = task.questions[number] as Question;
  let code = 0;
  for (const { metric, number: part, cells } of question.parts) {
    code = code * cells + metric.cell(part, values.get(metric.name), draw);
  }
  const { text } = question;
  const value = text && (values.get(text.name) ?? text.fallback);
  const item = value === null ? `${code}` : `${code}:${value}`;
  const own = text ? await hashed(question, task.hashSeed, item) : () => code;
  const plaintext = new Uint8Array(task.reportBytes - OVERHEAD);
  new DataView(plaintext.buffer).setUint16(0, number, true);
  plaintext.set(sample(question, own, words), NUMBER_BYTES);
  return plaintext;
}
