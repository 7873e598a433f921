import { refuseOptions, TaskError } from "../errors.js";
import type { Bytes } from "../protocol/bytes.js";
import { isParsed, refuseWeak } from "../protocol/header.js";
import type { Item } from "../protocol/items.js";
import type { Values } from "../protocol/survey.js";
import type { Task } from "../protocol/task.js";
import { kindOf } from "./kinds.js";

export interface ClientOptions {
  /** Refuse a task whose parameters give a larger ε. */
  maxEpsilon?: number;
  /** Refuse a task with a larger δ. */
  maxDelta?: number;
  /** Cut an item that is too long for a discovery task, instead of refusing it. */
  truncate?: boolean;
}

/** Makes reports for one task. It keeps no budget: every call spends the task's ε again. */
export class Client {
  readonly #truncate: boolean;

  constructor(
    readonly task: Task,
    { maxEpsilon = Infinity, maxDelta = 1, truncate = false, ...unknown }: ClientOptions = {},
  ) {
    if (!isParsed(task)) throw new TaskError("not_a_task", "pass the task through parseTask first");
    refuseOptions(unknown);
    refuseWeak(task, maxEpsilon, maxDelta);
    this.#truncate = truncate;
  }

  /**
   * Make the sealed report of one item or, for a survey, of an object or a `Map` of its metrics'
   * values. A number takes a number or a bigint, and a set any iterable or one member. An event takes
   * `{ count, kind, amount }`, or one event's kind with its amount under `NAME.amount`, or a count if
   * it has neither kinds nor edges. A value of the wrong type counts as none, and a name that is no
   * metric's is ignored.
   */
  async report(item: Item | Values): Promise<Bytes> {
    const kind = kindOf(this.task);
    return kind.seal(this.task, kind.prepare(this.task, item, this.#truncate));
  }
}
