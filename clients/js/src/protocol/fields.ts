// Reads a task's JSON, and refuses what the protocol does not allow.

import { attempt, TaskError } from "../errors.js";
import { utf8 } from "./bytes.js";
import { isUsable } from "./sealing.js";

export const MAX_TASK_BYTES = 8 * 2 ** 20;

const NAME = /^[^\p{Cc}\p{Cs}]{1,100}$/u;

/** A copy of a task's JSON value, not yet checked, or nothing if its text is not JSON. */
export function decode(document: string | object): unknown {
  const text = typeof document === "string" ? document : JSON.stringify(document ?? 0);
  if (utf8(text).length > MAX_TASK_BYTES) {
    throw new TaskError("too_large", `a task is at most ${MAX_TASK_BYTES} bytes`);
  }
  return attempt(() => JSON.parse(text.replace(/^\ufeff/, "")));
}

export function demand(holds: unknown, rule: string): asserts holds {
  if (!holds) throw new TaskError("bad_field", rule);
}

export const isItem = (value: unknown): value is string =>
  typeof value === "string" && !/\p{Cs}/u.test(value) && value === value.normalize("NFC");

export const areItems = (value: unknown): value is string[] =>
  Array.isArray(value) && value.every(isItem);

export const areDistinct = (list: readonly unknown[]): boolean =>
  new Set(list).size === list.length;

const isObject = (value: unknown): value is Record<string, unknown> =>
  typeof value === "object" && value !== null && !Array.isArray(value);

/** A task's JSON object, or one inside it, whose fields are checked as they are read. */
export class Fields {
  readonly #values: Record<string, unknown>;
  readonly #unread: Set<string>;

  constructor(
    values: unknown,
    readonly what = "the task",
  ) {
    demand(isObject(values), `${what} must be an object`);
    this.#values = values;
    this.#unread = new Set(Object.keys(values));
  }

  take(name: string): unknown {
    if (this.#unread.delete(name)) return this.#values[name];
    throw new TaskError("missing_field", `${this.what} lacks ${name}`);
  }

  /** What a field holds, if it is there. It must still be read. */
  peek(name: string): unknown {
    return this.#unread.has(name) ? this.#values[name] : undefined;
  }

  checked<Value>(name: string, allowed: (value: unknown) => unknown, expected: string): Value {
    const value = this.take(name);
    demand(allowed(value), `${name} must be ${expected}`);
    return value as Value;
  }

  /** Null if the field is, and otherwise what `read` makes of it. */
  nullable<Value>(name: string, read: (name: string) => Value): Value | null {
    return this.#values[name] === null ? (this.take(name) as null) : read(name);
  }

  integer(name: string, low: number, high: number): number {
    const allowed = (x: unknown) => Number.isInteger(x) && low <= Number(x) && Number(x) <= high;
    return this.checked(name, allowed, `a whole number from ${low} to ${high}`);
  }

  flag(name: string): boolean {
    return this.checked(name, (value) => typeof value === "boolean", "true or false");
  }

  /** Whether a field is there that has one value, since at its default it is left out. */
  marked(name: string, value: unknown): boolean {
    if (this.peek(name) === undefined) return false;
    this.checked(name, (x) => x === value, `${JSON.stringify(value)}, or left out`);
    return true;
  }

  text(name: string, pattern: RegExp, expected: string): string {
    return this.checked(name, (x) => typeof x === "string" && pattern.test(x), expected);
  }

  item(name: string): string {
    return this.checked(name, isItem, "text in NFC");
  }

  name(): string {
    return this.text("name", NAME, "1 to 100 characters, with no controls");
  }

  list(name: string, most: number): unknown[] {
    const allowed = (x: unknown) => Array.isArray(x) && x.length && x.length <= most;
    return this.checked(name, allowed, `a list of 1 to ${most}`);
  }

  /** `digits` is how many may stand before the point. */
  decimal(name: string, digits: number): number {
    const pattern = new RegExp(`^\\d{1,${digits}}(\\.\\d{1,24})?(e-\\d{1,2})?$`);
    return Number(this.text(name, pattern, 'text like "1e-08"'));
  }

  delta(name: string, digits: number): number {
    const value = this.decimal(name, digits);
    demand(1e-30 <= value && value < 1, `${name} must be 1e-30 to under 1`);
    return value;
  }

  hex(name: string): string {
    return this.text(name, /^[0-9a-f]{64}$/, "64 lower-case hex digits");
  }

  key(name: string): string {
    const key = this.hex(name);
    if (isUsable(key)) return key;
    throw new TaskError("unusable_key", `${name} is not a usable X25519 public key`);
  }

  /** A field that a client ignored could change what the task means without its noticing. */
  end(): void {
    if (this.#unread.size)
      throw new TaskError("unknown_field", `${this.what} has an unknown field`);
  }

  /** The canonical form (RFC 8785), once every field has been read. */
  canonical(): string {
    this.end();
    if (utf8(JSON.stringify(this.#values, null, 2)).length >= MAX_TASK_BYTES) {
      throw new TaskError("too_large", "the task's lists make its file pass the limit");
    }
    const sorted = (object: object) => Object.entries(object).sort(([a], [b]) => (a < b ? -1 : 1));
    return JSON.stringify(this.#values, (_, x) =>
      isObject(x) ? Object.fromEntries(sorted(x)) : x,
    );
  }
}
