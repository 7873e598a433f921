import type { Values } from "./answering.js";
import type { Bytes } from "./bytes.js";
import { ParameterError, WeakTaskError } from "./errors.js";
import type { Item } from "./items.js";
import { kindOf } from "./kinds.js";
import { requireParsed, type Task } from "./task.js";

export interface ClientOptions {
  /** Refuse a task whose parameters give a larger ε. */
  maxEpsilon?: number;
  /** Refuse a task with a larger δ. */
  maxDelta?: number;
  /** Cut an item that is too long for a discovery task, instead of refusing it. */
  truncate?: boolean;
}

/** A misspelt limit would be no limit. */
export function refuseOptions(unknown: object): void {
  for (const name of Object.keys(unknown)) {
    throw new ParameterError("unknown_option", `there is no option ${name}; names are camel case`);
  }
}

/** Makes reports for one task. It keeps no budget: every call spends the task's ε again. */
export class Client {
  readonly #truncate: boolean;

  constructor(
    readonly task: Task,
    { maxEpsilon = Infinity, maxDelta = 1, truncate = false, ...unknown }: ClientOptions = {},
  ) {
    requireParsed(task);
    refuseOptions(unknown);
    for (const [name, limit] of [
      ["epsilon", maxEpsilon],
      ["delta", maxDelta],
    ] as const) {
      if (!(task[name] <= limit)) {
        const message = `the task's ${name} is ${task[name]}, and this app allows ${limit}`;
        throw new WeakTaskError(`weak_${name}`, message);
      }
    }
    this.#truncate = truncate;
  }

  /** Make the sealed report of one item or, for a survey, of its metrics' values. */
  async report(item: Item | Values): Promise<Bytes> {
    const kind = kindOf(this.task);
    return kind.seal(this.task, kind.prepare(this.task, item, this.#truncate));
  }
}
