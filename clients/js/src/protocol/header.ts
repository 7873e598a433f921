// What every kind of task has, and the steps that read any of them.

import { noWebCrypto, TaskError, WeakTaskError } from "../errors.js";
import { type Bytes, fromHex, sha256, toHex, utf8 } from "./bytes.js";
import { Fields } from "./fields.js";
import { context, seal } from "./sealing.js";

/** The fields that all kinds of task have. */
export interface Header {
  readonly protocol: 1 | 2;
  readonly name: string;
  readonly analyzerKey: string;
  readonly hashSeed: Uint8Array;
  readonly minBatch: number;
  readonly windowSeconds: number;
  /** Every window starts this many seconds after a multiple of its length. */
  readonly windowOffset: number;
  readonly reportsPerWindow: number;
}

export interface Common extends Header {
  readonly id: string;
  /** The canonical form, of which `id` is the SHA-256. */
  readonly json: string;
  /** Of one report. For counting, it is worked out from the parameters and rounded up. */
  readonly epsilon: number;
  readonly delta: number;
  readonly reportBytes: number;
}

/** The members that one kind of task adds to the common ones, or works out. */
export type Own<Of> = Of extends Common ? Omit<Of, keyof Header | "id" | "json"> : never;

/** For each version of the protocol and each kind, what reads that kind's own fields. */
export type Readers<Of> = Record<
  number,
  Record<string, (fields: Fields, header: Header) => Own<Of> | Promise<Own<Of>>>
>;

const parsed = new WeakSet<object>();

/** An object that only looks like a task could state any ε. */
export const isParsed = (task: unknown): task is Common => parsed.has(task as object);

/** The caller names the kinds that it takes, so that an app's bundle holds no others. */
export async function readTask<Of extends Common>(
  document: unknown,
  readers: Readers<Of>,
): Promise<Of> {
  const { version, kind } = Object(document);
  if (!Number.isInteger(version)) {
    throw new TaskError(
      "not_a_task",
      "this is damaged or not a task; give the content of a file that `hushcount task` made",
    );
  }
  const read = Object.entries(readers[version] ?? {}).find(([name]) => name === kind)?.[1];
  if (!read && version !== 1) {
    throw new TaskError("unknown_version", `this task has version ${version}; upgrade hushcount`);
  }
  const fields = new Fields(document);
  for (const name of ["version", "kind"]) fields.take(name);
  if (!read) throw new TaskError("unknown_kind", 'kind must be "frequency" or "discovery"');
  const header = headerOf(fields, version);
  const own = await read(fields, header);
  const json = fields.canonical();
  if (!globalThis.crypto?.subtle) throw noWebCrypto();
  const task = Object.freeze({ ...header, ...own, json, id: toHex(await sha256(utf8(json))) });
  parsed.add(task);
  return task as unknown as Of;
}

function headerOf(fields: Fields, protocol: 1 | 2): Header {
  const windowSeconds = fields.integer("window_seconds", 1, 366 * 86_400);
  return {
    protocol,
    name: fields.name(),
    analyzerKey: fields.key("analyzer_key"),
    hashSeed: fromHex(fields.hex("hash_seed")),
    minBatch: fields.integer("min_batch", 1, 1e12),
    windowSeconds,
    windowOffset: protocol > 1 ? fields.integer("window_offset", 0, windowSeconds - 1) : 0,
    reportsPerWindow: fields.integer("reports_per_window", 1, 1000),
  };
}

/** Refuse a task that gives less privacy than the app allows. */
export function refuseWeak(task: Common, maxEpsilon: number, maxDelta: number): void {
  for (const [name, limit] of [
    ["epsilon", maxEpsilon],
    ["delta", maxDelta],
  ] as const) {
    if (!(task[name] <= limit)) {
      const message = `the task's ${name} is ${task[name]}, and this app allows ${limit}`;
      throw new WeakTaskError(`weak_${name}`, message);
    }
  }
}

export const sealToAnalyzer = (task: Common, plaintext: Bytes): Promise<Bytes> =>
  seal(task.analyzerKey, context(task.id, "analyzer"), plaintext);
