// What a turn reports. `answer` and `drawnEntry` are pure functions of values and `Words`.

import type { Bytes } from "../protocol/bytes.js";
import type { DiscoveryTask, Entry } from "../protocol/discovery.js";
import { sealToAnalyzer } from "../protocol/header.js";
import { byName, type Metric, type Value } from "../protocol/metrics.js";
import { below, freshWords, hashed, sample, type Words } from "../protocol/randomizer.js";
import { OVERHEAD } from "../protocol/sealing.js";
import { NUMBER_BYTES, type Question, type SurveyTask, sum } from "../protocol/survey.js";
import { type Gathered, gathered, latest, type Recorded } from "../record/values.js";

export { readableAnswer, readableEntry } from "./readable.js";

/** The sealed report of a survey. */
export const sealAnswer = async (task: SurveyTask, all: Gathered): Promise<Bytes> =>
  sealToAnalyzer(task, await answer(task, all, freshWords(64)));

/**
 * The values for a question of these metrics, which has just one cell for each group. Of those with
 * the same `by`, the first with `reset` gives it, or else the first.
 */
function askedOf(metrics: Metric[], { values, groups }: Gathered): Map<string, Value | undefined> {
  const givers = [...metrics.filter(({ reset }) => reset), ...metrics];
  return new Map(
    metrics.map(({ name }) => {
      const giver = givers.find(({ by }) => by === name)?.name;
      return [name, giver && groups?.has(giver) ? groups.get(giver) : values.get(name)];
    }),
  );
}

/** The plaintext of one report. */
export async function answer(task: SurveyTask, all: Gathered, words: Words): Promise<Bytes> {
  const draw = (bound: number) => below(bound, words);
  // The question is drawn before any value is looked at.
  let rest = draw(sum(task.questions.map((each) => each.weight)));
  const number = task.questions.findIndex(({ weight }) => {
    rest -= weight;
    return rest < 0;
  });
  const question = task.questions[number] as Question;
  const { text, parts } = question;
  const values = askedOf([text ?? [], parts.map((part) => part.metric)].flat(), all);
  let code = 0;
  for (const { metric, number: part, cells } of parts) {
    code = code * cells + metric.cell(part, values.get(metric.name), draw);
  }
  const value = text && (values.get(text.name) ?? text.fallback);
  const item = value === null ? `${code}` : `${code}:${value}`;
  const own = text ? await hashed(question, task.hashSeed, item) : () => code;
  const plaintext = new Uint8Array(task.reportBytes - OVERHEAD);
  new DataView(plaintext.buffer).setUint16(0, number, true);
  plaintext.set(sample(question, own, words), NUMBER_BYTES);
  return plaintext;
}

/** One of the metrics with `discover`, drawn before any value is looked at, or a blank. */
export function drawnEntry(
  task: DiscoveryTask,
  survey: SurveyTask,
  recorded: Recorded,
  words: Words,
): Entry {
  const metric = below(task.metrics.length, words);
  const name = task.metrics[metric] as string;
  const { values, later } = recorded.discovery;
  const standing = byName(survey.metrics).get(name)?.reset ? [] : recorded.survey.values;
  const item =
    gathered(later?.taken ?? values, survey).values.get(name) ?? latest(standing, survey).get(name);
  return typeof item === "string" ? { item, metric } : null;
}
