import { concat } from "./bytes.js";
import { MAX_TASK_BYTES } from "./fields.js";

export const CAP_REACHED = "cap-reached";

const TIMEOUT_MS = 10_000;
const PROBLEM = /^urn:hushcount:problem:([a-z-]{1,40})$/;
const NOT_ABOUT_THE_BODY = ["not-found", "method-not-allowed", "headers-too-large"];

/** A server's reply. A `status` of 0 means that none came. */
export class Answer {
  /** A short name for what went wrong, which is safe to log. */
  readonly problem: string;
  /** Whether hushcount itself, and no proxy, said that this body will never be taken. */
  readonly isFinal: boolean;

  constructor(
    readonly status: number,
    readonly text = "",
    readonly headers = new Headers(),
  ) {
    let body: { type?: unknown; retry?: unknown } = {};
    try {
      body = Object(JSON.parse(text));
    } catch {}
    const named = typeof body.type === "string" ? PROBLEM.exec(body.type)?.[1] : undefined;
    this.problem = named ?? (status ? `http-${status}` : "unreachable");
    this.isFinal =
      !!named && body.retry === false && status !== 401 && !NOT_ABOUT_THE_BODY.includes(named);
  }

  /** Whether the shuffler's cap has ended collection, or null if this answer does not say. */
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
    const date = Date.parse(this.headers.get("Retry-After") ?? "");
    return this.seconds("Retry-After") ?? (Math.max(0, date / 1000 - now) || 0);
  }
}

/** Make one request. Failing to is an answer too, and an endless reply is cut off. */
export async function call(send: typeof fetch, url: string, init: RequestInit): Promise<Answer> {
  try {
    // A cookie, a referrer or a cached ETag would let a server link requests.
    const response = await send(url, {
      credentials: "omit",
      referrerPolicy: "no-referrer",
      cache: "no-store",
      redirect: "error",
      signal: AbortSignal.timeout(TIMEOUT_MS),
      ...init,
    });
    const chunks: Uint8Array[] = [];
    const reader = response.body?.getReader();
    for (let size = 0, part = await reader?.read(); part?.value; part = await reader?.read()) {
      chunks.push(part.value);
      size += part.value.length;
      if (size > MAX_TASK_BYTES) {
        await reader?.cancel();
        return new Answer(0);
      }
    }
    return new Answer(
      response.status,
      new TextDecoder().decode(concat(...chunks)),
      response.headers,
    );
  } catch {
    return new Answer(0);
  }
}

/** The app's own fetch of a token can fail too, or never end. */
export async function fetchToken(source: string | (() => string | Promise<string>)) {
  let timer: ReturnType<typeof setTimeout> | undefined;
  try {
    const late = new Promise<string>((resolve) => {
      timer = setTimeout(resolve, TIMEOUT_MS, "");
    });
    const token = await Promise.race([typeof source === "function" ? source() : source, late]);
    return /^[!-~]+$/.exec(token.trim())?.[0];
  } catch {
    return undefined;
  } finally {
    clearTimeout(timer);
  }
}

/** Seconds to wait. They are jittered, so that clients who failed together return apart. */
export function backOff(failures: number, atLeast: number): number {
  const usual = Math.min(3600, 2 ** (failures - 1)) * (0.5 + Math.random() / 2);
  return Math.max(usual, atLeast + Math.random() * Math.min(atLeast / 10, 60));
}
