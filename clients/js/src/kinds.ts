import type { Bytes } from "./bytes.js";
import { sealBlank, sealItem } from "./envelope.js";
import { fit, normalize } from "./items.js";
import { randomize } from "./randomizer.js";
import { context, seal } from "./sealing.js";
import { type FrequencyTask, odds, type Task } from "./task.js";

/** All that the client does differently for one kind of task. */
export interface Kind<Of extends Task> {
  /** Check a value, and give the text that is sealed. */
  prepare(task: Of, value: unknown, truncate: boolean): string;
  seal(task: Of, prepared: string): Promise<Bytes>;
  /** What goes in the place of an item that must not meet itself in a batch. Null if it may. */
  blank: ((task: Of) => Promise<Bytes>) | null;
  /** The ε that one report takes from the budget. */
  cost(task: Of): number;
  /** What a successor must satisfy, beyond what `maySucceed` asks of every kind. */
  succeeds(trusted: Of, other: Of): boolean;
}

const KINDS: { [Name in Task["kind"]]: Kind<Extract<Task, { kind: Name }>> } = {
  frequency: {
    prepare: (_, value) => normalize(value),
    seal: async (task, item) =>
      seal(task.analyzerKey, context(task.id, "analyzer"), await randomize(task, item)),
    blank: null,
    cost: (task) => task.epsilon,
    succeeds(trusted, other) {
      const [[a, b], [c, d]] = [odds(other), odds(trusted)];
      // Another domain asks another question, such as whether the value is one chosen item.
      return listed(other) === listed(trusted) && BigInt(a) * BigInt(d) <= BigInt(c) * BigInt(b);
    },
  },
  discovery: {
    prepare: (task, value, truncate) => fit(value, task.maxItemBytes, truncate),
    seal: sealItem,
    blank: sealBlank,
    cost: (task) => 2 * task.epsilon,
    succeeds: (trusted, other) =>
      other.selectorKey === trusted.selectorKey &&
      other.maxItemBytes === trusted.maxItemBytes &&
      other.epsilon <= trusted.epsilon &&
      other.delta <= trusted.delta,
  },
};

export const kindOf = (task: Task) => KINDS[task.kind] as Kind<Task>;

const listed = ({ domain }: FrequencyTask) => JSON.stringify(domain && [...domain.keys()]);
