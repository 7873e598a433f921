// All that `Client` and `Reporter` do differently for each kind of task.

import { ItemError } from "../errors.js";
import { type Bytes, randomBytes, toHex } from "../protocol/bytes.js";
import { type DiscoveryTask, type Entry, pad, sealPadded } from "../protocol/discovery.js";
import { sealBlankV1, sealItemV1 } from "../protocol/discovery-v1.js";
import { type FrequencyTask, randomize } from "../protocol/frequency.js";
import { sealToAnalyzer } from "../protocol/header.js";
import { fit, normalize } from "../protocol/items.js";
import { odds } from "../protocol/mechanism.js";
import { type ReadValues, readValues, type SurveyTask } from "../protocol/survey.js";
import type { Task } from "../protocol/task.js";
import { sealAnswer } from "./answers.js";

/** One kind of task, in one version of the protocol. */
export interface Kind<Of extends Task, Prepared> {
  /** Check a value, and give what is sealed. */
  prepare(task: Of, value: unknown, truncate: boolean): Prepared;
  seal(task: Of, prepared: Prepared): Promise<Bytes>;
  /** If a `Reporter` takes it: what is sent, and counts for no item, in a value's place. */
  blank?(): Prepared;
  /** If an item must not meet itself in a batch: what tells it. A blank goes in a repeat's place. */
  repeatKey?(prepared: Prepared): string;
  /** Why a `Reporter` does not take it. */
  unreportable?(task: Of): string | null;
  /** What a successor must satisfy, beyond what `maySucceed` asks of every kind. */
  succeeds(trusted: Of, other: Of): boolean;
}

const listed = ({ domain }: FrequencyTask) => JSON.stringify(domain && [...domain.places.keys()]);

const frequency: Kind<FrequencyTask, string> = {
  prepare: (_, value) => normalize(value),
  blank: () => toHex(randomBytes(16)),
  seal: async (task, item) => sealToAnalyzer(task, await randomize(task, item)),
  succeeds(trusted, other) {
    const [[a, b], [c, d]] = [odds(other), odds(trusted)];
    // Another domain asks another question, such as whether the value is one chosen item.
    return listed(other) === listed(trusted) && BigInt(a) * BigInt(d) <= BigInt(c) * BigInt(b);
  },
};

const NEEDS_METRIC = "this task is a survey's, so an item needs its metric; use the survey";

const discovery: Kind<DiscoveryTask, Entry> = {
  prepare(task, value, truncate) {
    if (task.metrics.length) throw new ItemError("no_metric", NEEDS_METRIC);
    return { item: fit(value, task.maxItemBytes, truncate), metric: 0 };
  },
  seal: (task, entry) => sealPadded(task, pad(task, entry)),
  blank: () => null,
  repeatKey: (entry) => entry?.item ?? "",
  unreportable: (task) => (task.metrics.length ? NEEDS_METRIC : null),
  // A survey's discovery, like the survey, changes only with the app.
  succeeds: (trusted, other) =>
    trusted.metrics.length || other.metrics.length
      ? other.id === trusted.id
      : other.oprf === trusted.oprf &&
        other.selectorKey === trusted.selectorKey &&
        other.maxItemBytes === trusted.maxItemBytes &&
        other.epsilon <= trusted.epsilon &&
        other.delta <= trusted.delta,
};

/** The paper's protocol differs only in its envelope. */
const discoveryV1: Kind<DiscoveryTask, Entry> = {
  ...discovery,
  seal: (task, entry) => (entry ? sealItemV1(task, entry.item) : sealBlankV1(task)),
};

const survey: Kind<SurveyTask, ReadValues> = {
  prepare: readValues,
  seal: (task, values) => sealAnswer(task, { values }),
  unreportable: () => "a Reporter does not take a survey; use Telemetry, or Client.report(values)",
  // No server may change the questions.
  succeeds: (trusted, other) => other.id === trusted.id,
};

const KINDS: Record<string, Kind<Task, unknown>> = {
  "frequency/1": frequency,
  "discovery/1": discoveryV1,
  "discovery/2": discovery,
  "survey/2": survey,
};

export const kindOf = (task: Task) => KINDS[`${task.kind}/${task.protocol}`] as Kind<Task, unknown>;
