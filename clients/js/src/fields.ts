import { utf8 } from "./bytes.js";
import { TaskError } from "./errors.js";
import { isUsable } from "./sealing.js";

export const MAX_TASK_BYTES = 8 * 2 ** 20;

/** A task's JSON object, whose fields are checked as they are read. */
export class Fields {
  readonly #values: Record<string, unknown>;
  readonly #unread: Set<string>;

  constructor(text: string) {
    if (utf8(text).length > MAX_TASK_BYTES) {
      throw new TaskError("too_large", `a task is at most ${MAX_TASK_BYTES} bytes`);
    }
    try {
      this.#values = Object(JSON.parse(text.replace(/^\ufeff/, "")));
    } catch {
      this.#values = {};
    }
    const { version } = this.#values;
    if (!Number.isInteger(version)) {
      throw new TaskError(
        "not_a_task",
        "this is damaged or not a task; give the content of a file that `hushcount task` made",
      );
    }
    if (version !== 1) {
      throw new TaskError("unknown_version", `this task has version ${version}; upgrade hushcount`);
    }
    this.#unread = new Set(Object.keys(this.#values));
    this.take("version");
  }

  take(name: string): unknown {
    if (!this.#unread.delete(name)) throw new TaskError("missing_field", `the task lacks ${name}`);
    return this.#values[name];
  }

  integer(name: string, low: number, high: number): number {
    const value = this.take(name);
    if (typeof value === "number" && Number.isInteger(value) && low <= value && value <= high) {
      return value;
    }
    throw new TaskError("bad_field", `${name} must be a whole number from ${low} to ${high}`);
  }

  text(name: string, pattern: RegExp, expected: string): string {
    const value = this.take(name);
    if (typeof value === "string" && pattern.test(value)) return value;
    throw new TaskError("bad_field", `${name} must be ${expected}`);
  }

  decimal(name: string, allowed: (value: number) => boolean, range: string): number {
    const pattern = /^\d{1,2}(\.\d{1,24})?(e-\d{1,2})?$/;
    const value = Number(this.text(name, pattern, 'text like "1e-08"'));
    if (allowed(value)) return value;
    throw new TaskError("bad_field", `${name} must be ${range}`);
  }

  hex(name: string): string {
    return this.text(name, /^[0-9a-f]{64}$/, "64 lower-case hex digits");
  }

  async key(name: string): Promise<string> {
    const key = this.hex(name);
    if (await isUsable(key)) return key;
    throw new TaskError("unusable_key", `${name} is not a usable X25519 public key`);
  }

  /** The canonical form (RFC 8785), once every field has been read. */
  canonical(): string {
    // A field that a client ignored could change what the task means without its noticing.
    if (this.#unread.size) throw new TaskError("unknown_field", "the task has an unknown field");
    if (utf8(JSON.stringify(this.#values, null, 2)).length >= MAX_TASK_BYTES) {
      throw new TaskError("too_large", "the domain makes the task's file pass the limit");
    }
    return JSON.stringify(this.#values, Object.keys(this.#values).sort());
  }
}
