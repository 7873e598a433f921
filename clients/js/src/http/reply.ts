import { attempt } from "../errors.js";
import type { Bytes } from "../protocol/bytes.js";

export const CAP_REACHED = "cap-reached";

const PROBLEM = /^urn:hushcount:problem:([a-z-]{1,40})$/;
const NOT_ABOUT_THE_BODY = ["not-found", "method-not-allowed", "headers-too-large"];

/** A server's reply. A `status` of 0 means that none came. */
export class Reply {
  /** A short name for what went wrong, which is safe to log. */
  readonly problem: string;
  /** Whether hushcount itself, and no proxy, said that this body will never be taken. */
  readonly isFinal: boolean;
  /** Whether the shuffler took an upload, or null if there is no telling. */
  readonly isTaken: boolean | null;
  readonly text: string;
  /** Empty unless the body is a JSON object. */
  readonly json: Record<string, unknown>;

  constructor(
    readonly status: number,
    readonly body: Bytes = new Uint8Array(),
    readonly headers = new Headers(),
    ownProblem = "",
    /** What is known of a request that got no status. */
    readonly fate: "unsent" | "turned away" | null = null,
  ) {
    this.isTaken = status === 202 || (fate || (300 <= status && status < 500) ? false : null);
    this.text = new TextDecoder().decode(body);
    this.json = Object(attempt(() => JSON.parse(this.text)));
    const { type, retry } = this.json;
    const named = typeof type === "string" ? PROBLEM.exec(type)?.[1] : undefined;
    this.problem = named ?? (status ? `http-${status}` : ownProblem);
    this.isFinal =
      !!named &&
      status >= 400 &&
      retry === false &&
      ![401, 429].includes(status) &&
      !NOT_ABOUT_THE_BODY.includes(named);
  }

  /** Whether the shuffler's cap has ended collection, or null if this reply does not say. */
  get stopped(): boolean | null {
    const said = this.headers.get("Hushcount-Collection");
    if (said === "stopped" || this.problem === CAP_REACHED) return true;
    return said === "open" ? false : null;
  }

  seconds(header: string): number | undefined {
    const text = this.headers.get(header) ?? "";
    return /^\d{1,9}$/.test(text) ? Number(text) : undefined;
  }

  /** The seconds that Retry-After asks for. */
  wait(now: number): number {
    const date = httpDate(this.headers.get("Retry-After") ?? "", now);
    return this.seconds("Retry-After") ?? (Math.max(0, date / 1000 - now) || 0);
  }
}

/** A failure that the client names itself. `wait` is in seconds. */
export const failure = (problem: string, wait = 0, isUnsent = false): Reply =>
  new Reply(
    0,
    undefined,
    new Headers({ "Retry-After": `${wait}` }),
    problem,
    isUnsent ? "unsent" : null,
  );

/** HTTP's three forms of date are all in UTC, but `Date.parse` reads asctime's as local time. */
function httpDate(text: string, now: number): number {
  const named = /^\w+, (\d\d?)[ -](\w{3})[ -](\d\d|\d{4}) ([\d:]{8}) (GMT|UTC|[+-]\d{4})$/.exec(
    text,
  );
  const asctime = /^\w+ (\w{3}) +(\d\d?) ([\d:]{8}) (\d{4})$/.exec(text);
  if (asctime) return Date.parse(`${asctime[2]} ${asctime[1]} ${asctime[4]} ${asctime[3]} GMT`);
  if (!named) return Number.NaN;
  const [, day, month, digits, time, zone] = named;
  let year = Number(digits);
  // RFC 850 gives two digits, which mean the nearest such year.
  if (year < 100) year += 100 * Math.round((new Date(1000 * now).getUTCFullYear() - year) / 100);
  return Date.parse(`${day} ${month} ${year} ${time} ${zone}`);
}
