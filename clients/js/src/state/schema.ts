// The stored state: its shape, and how it is read back from any release and after damage.

import { attempt, StorageError } from "../errors.js";
import { randomBytes, toHex } from "../protocol/bytes.js";
import { isRelease } from "../protocol/releases.js";
import { type Batch, type Change, combine } from "../record/changes.js";
import type { Draw, Kept } from "../record/span.js";
import { emptyPool, type Pool, type Recorded, type Run } from "../record/values.js";
import type { Allowance } from "../report/allowance.js";
import type { Counted } from "../report/check-ins.js";
import type { Turns } from "../report/schedule.js";
import type { Readable, Sent } from "../results.js";

/** Version 2 held no values and no unsealed items, and version 3 knew no runs or check-ins. */
const VERSION = 4;

/** With some random digits, it stands for the report of an item that waits for the OPRF. */
export const UNSEALED = "unsealed-";

export const isUnsealed = ({ report }: Sealed): boolean => report.startsWith(UNSEALED);

/** A padded item in hex, and the task that it is for. */
export interface Held {
  padded: string;
  json: string;
  paidMicro: number;
}

/** A report in hex, with the keyed hash of its item if that must not repeat. */
export interface Sealed {
  report: string;
  mark: string | null;
  /** Only while it is unsealed, and has not expired. */
  item?: Held;
}

export interface Queued extends Sealed {
  task: string;
  expires: number;
  /** Set before the bytes are first sent. From then on they are never replaced. */
  offered: boolean;
  /** Whether it was made for an anonymous survey, and so never travels with a token. */
  anonymous?: boolean;
  /** Of a survey's report, until it expires. */
  readable?: Readable;
  /** Of an answer: the release that its span named. */
  release?: string | null;
  /** Of an answer: how many uploads may have arrived unacknowledged, and the time of the last. */
  doubt?: { attempts: number; at: number };
}

/** The seconds that are left of a claim to wait at exit. */
export interface Refund {
  id: string;
  seconds: number;
}

/** What a page or a process had not stored when it ended. */
export interface Note {
  /** The survey's. */
  name: string;
  /** When it took its last look for a turn. Null for a note that was left only for values. */
  at: number | null;
  /** As it was before the batches. Version 3 left none. */
  run?: Run;
  batches: Batch[];
  refund?: Refund | undefined;
}

/** What is remembered for one task name. Times are in seconds. */
export interface Series extends Allowance {
  name: string;
  salt: string;
  spentMicro: number;
  /** Zero until a reporter of this name has used the series. */
  windowSeconds: number;
  /** It is ignored once an update of the app has brought another trusted task. */
  successor: { of: string; json: string } | null;
  backOff: { failures: number; since: number; until: number } | null;
  /** When the shuffler last said that its cap is spent. */
  stoppedAt: number | null;
  /** When the marks that an opt-out erased would have expired. */
  unmarkedUntil: number;
  outbox: Queued[];
  /** Of reports that have left, until the window in which they arrived is over. */
  marks: { mark: string; expires: number }[];
  /** Only a `Telemetry` writes the rest. */
  anonymous?: boolean;
  /** Its survey is opt-in, and the user has not said yes. Any other series was made with consent. */
  unagreed?: boolean;
  /** How long the exits of a window may still wait, and the claim that was made last. */
  wait?: { window: number; left: number; id: string };
  sent?: { id: string; order: number; upload: Sent }[];
  counted?: Counted;
  turns?: Turns;
  recorded?: Recorded;
}

/** The token that a shuffler gave this install. Times are the device's own, in seconds. */
export interface Enrolled {
  url: string;
  /** Empty until the first is given. */
  token: string;
  issuedAt: number;
  renewAt: number;
  /** Between these two, no new token is asked for. */
  heldAt: number;
  heldUntil: number;
}

/** The small fields are written first, so that they outlast a truncation. */
export interface State {
  version: number;
  optedOut: boolean;
  /** When damage was last found, and the spending that could still be read in what was lost. */
  lostAt: number | null;
  salvagedMicro: number;
  series: Series[];
  identities?: Enrolled[];
  /** When an opt-out last ended, by `Date.now`. */
  optedInAt?: number;
  /** Whether a client with no check-ins wrote it first, so that its install is not new. */
  isOlder?: boolean;
}

export function fresh(name: string): Series {
  const counters = { spentMicro: 0, windowEnd: 0, used: 0, held: 0 };
  const unset = { successor: null, backOff: null, outbox: [], marks: [] };
  return { name, salt: toHex(randomBytes(32)), ...counters, ...optional(), ...unset };
}

/** Read any version up to this one. Of damaged text, what can be trusted is kept. */
export function parse(text: string | undefined, now: number): State {
  const empty = { version: VERSION, optedOut: false, lostAt: null, salvagedMicro: 0, series: [] };
  if (text === undefined) return empty;
  const stored: Record<string, unknown> = Object(attempt(() => JSON.parse(text)));
  const version = stored.version ?? /^\s*\{\s*"version":\s*(\d+)/.exec(text)?.[1];
  if (Number(version) > VERSION) {
    throw new StorageError("unknown_version", "the stored state needs a newer hushcount");
  }
  const listed = Array.isArray(stored.series) ? stored.series : [];
  const series = listed.map((each) => upgraded(each, version)).filter(isSeries);
  const enrolled = stored.identities !== undefined && {
    identities: [stored.identities].flat().filter(isEnrolled),
  };
  const older = version !== VERSION && { isOlder: true };
  const state = { ...empty, ...stored, version: VERSION, ...older, series, ...enrolled };
  const known = [1, 2, 3, VERSION].includes(version as number) && listed === stored.series;
  if (known && series.length === listed.length && isHeader(state)) return state;
  const amounts = String(text).matchAll(/"(?:spent|salvaged)Micro":\s*(\d{1,15})/g);
  const readable = [...amounts].reduce((sum, [, digits]) => sum + Number(digits), 0);
  return {
    ...empty,
    optedOut: /"optedOut":(?!\s*f)/.test(text),
    lostAt: now,
    salvagedMicro: Math.max(0, readable - spentMicro({ ...empty, series })),
    series,
    ...enrolled,
  };
}

/** The total of all names. */
export const spentMicro = (state: State): number =>
  state.series.reduce((sum, each) => sum + each.spentMicro, state.salvagedMicro);

/** The fields that a stored series may lack. */
function optional() {
  const clock = { windowSeconds: 0, seenAt: 0, seenEnds: [], rewound: null, due: null };
  return { ...clock, lost: false, stoppedAt: null, unmarkedUntil: 0 };
}

function upgraded(stored: unknown, version: unknown): unknown {
  const series = { ...Object(stored) };
  for (const [name, value] of Object.entries(optional())) series[name] ??= value;
  // Version 1 did not note which reports it had tried to send.
  if (version === 1 && Array.isArray(series.outbox)) {
    series.outbox = series.outbox.map((each: object) => ({ ...each, offered: true }));
  }
  // Damage may have taken the version, so this goes by the shape.
  const { survey, discovery, merged } = Object(series.recorded);
  if (survey && survey.number === undefined) {
    series.recorded = { survey: standing(survey), discovery: standing(discovery), merged };
  }
  return series;
}

/** Version 3's values, with those that came while a turn was sealed. No run owns them. */
function standing(pool: unknown): Pool | null {
  const { values, later } = Object(pool);
  const changes = [values, later?.updates ?? []];
  if (!changes.every(isChanges)) return null;
  const found = new Map<string, Change>();
  for (const each of changes.flat() as Change[]) {
    found.set(
      each.name,
      combine(found.get(each.name), each, undefined, () => 0),
    );
  }
  const kept = [...found.values()].flatMap(({ name, type, value }) =>
    value === null ? [] : { name, type, value },
  );
  return { ...emptyPool(), values: kept };
}

type Check = (value: unknown) => boolean;

const isText: Check = (value) => typeof value === "string";
const isHex: Check = (value) => typeof value === "string" && /^[0-9a-f]+$/.test(value);
const isFlag: Check = (value) => typeof value === "boolean";
const isCount: Check = (value) => Number.isInteger(value) && (value as number) >= 0;
const orNull = (check: Check) => (value: unknown) => value === null || check(value);
// An older client stored null for the reading of a NaN clock. It compares as 1970 does.
const isTime = orNull(Number.isFinite);
const listOf = (check: Check) => (value: unknown) => Array.isArray(value) && value.every(check);
const shaped =
  <Shape>(checks: Record<keyof Shape, Check>) =>
  (value: unknown): value is Shape =>
    Object.entries<Check>(checks).every(([name, check]) => check(Object(value)[name]));

const ifAny = (check: Check) => (value: unknown) => value === undefined || check(value);

const isHappened = shaped({
  count: isCount,
  kind: orNull(isText),
  amount: orNull(Number.isFinite),
});
const isStored: Check = (value) =>
  [isFlag, isText, Number.isFinite, listOf(isText), isHappened].some((is) => is(value));
const isChanges = listOf(
  shaped<Change>({
    name: isText,
    type: isText,
    adds: isFlag,
    value: orNull(isStored),
    clears: ifAny(isFlag),
    sums: ifAny(isFlag),
  }),
);
const isRun = shaped<Run>({
  release: orNull(isRelease),
  seed: isHex,
  groups: listOf((pair) => Array.isArray(pair) && isText(pair[0]) && isStored(pair[1])),
  span: isCount,
  optedInAt: Number.isFinite,
});
export const isNote = shaped<Note>({
  name: isText,
  at: isTime,
  run: ifAny(isRun),
  refund: ifAny(shaped({ id: isText, seconds: Number.isFinite })),
  batches: listOf(shaped({ id: isText, updates: isChanges })),
});
const isDraw = shaped<Draw>({
  value: isStored,
  priority: isCount,
  by: orNull(isText),
  group: orNull(isStored),
  summed: isFlag,
});
const areKept = listOf(
  shaped<Kept>({ name: isText, type: isText, value: isStored, draw: ifAny(isDraw) }),
);
const SPAN = { values: areKept, number: isCount, release: orNull(isRelease) };
const isPool = shaped<Pool>({
  ...SPAN,
  later: orNull(shaped({ ...SPAN, id: isText, window: Number.isInteger, taken: areKept })),
});
const isCounted = shaped<Counted>({
  isNew: isFlag,
  firstWeek: orNull(isCount),
  weeks: listOf(isCount),
  months: listOf(isCount),
});
const isRecorded = shaped<Recorded>({ survey: isPool, discovery: isPool, merged: listOf(isText) });
const isUptime = orNull(shaped({ boot: isText, seconds: Number.isFinite }));
const isTurns = shaped<Turns>({
  embargo: ifAny(
    shaped({
      from: listOf(Number.isFinite),
      seconds: isCount,
      due: isUptime,
      anonymous: ifAny(isFlag),
    }),
  ),
  draw: isCount,
  last: isTime,
  notBefore: Number.isFinite,
  charges: listOf(shaped({ at: isTime, micro: isCount, reports: isCount })),
  reports: isCount,
});
export const isToken = (value: unknown): value is string =>
  typeof value === "string" && /^[!-~]{1,4096}$/.test(value);
const isEnrolled = shaped<Enrolled>({
  url: isText,
  token: (value) => value === "" || isToken(value),
  issuedAt: isTime,
  renewAt: isTime,
  heldAt: isTime,
  heldUntil: isTime,
});
const isHeld = shaped({ padded: isHex, json: isText, paidMicro: isCount });
const isReadable = shaped({ kind: isText });
const isQueued = shaped<Queued>({
  report: (value) =>
    typeof value === "string" &&
    isHex(value.slice(value.startsWith(UNSEALED) ? UNSEALED.length : 0)),
  item: ifAny(isHeld),
  readable: ifAny(isReadable),
  mark: orNull(isHex),
  task: isHex,
  expires: isTime,
  offered: isFlag,
  anonymous: ifAny(isFlag),
  release: ifAny(orNull(isRelease)),
  doubt: ifAny(shaped({ attempts: isCount, at: Number.isFinite })),
});
const isHeader: Check = shaped({ optedOut: isFlag, lostAt: isTime, salvagedMicro: isCount });
const isSeries = shaped<Series>({
  name: isText,
  salt: isHex,
  spentMicro: isCount,
  windowSeconds: isCount,
  windowEnd: isTime,
  used: isCount,
  held: isCount,
  lost: isFlag,
  seenAt: isTime,
  seenEnds: listOf(isTime),
  rewound: orNull(shaped({ by: isTime, opened: isFlag })),
  due: isUptime,
  successor: orNull(shaped({ of: isText, json: isText })),
  backOff: orNull(shaped({ failures: isCount, since: isTime, until: isTime })),
  stoppedAt: isTime,
  unmarkedUntil: isTime,
  outbox: listOf(isQueued),
  marks: listOf(shaped({ mark: isHex, expires: isTime })),
  anonymous: ifAny(isFlag),
  unagreed: ifAny(isFlag),
  wait: ifAny(shaped({ window: Number.isInteger, left: Number.isFinite, id: isText })),
  sent: ifAny(listOf(shaped({ id: isText, order: isCount, upload: isReadable }))),
  counted: ifAny(isCounted),
  turns: ifAny(isTurns),
  recorded: ifAny(isRecorded),
});
