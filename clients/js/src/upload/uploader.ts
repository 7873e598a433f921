// The requests to the shuffler, and the exchange in which it evaluates the OPRF.

import { type Deadline, Late } from "../clock.js";
import { failure, Reply } from "../http/reply.js";
import {
  direct,
  type Incoming,
  type Outgoing,
  Redirected,
  type Send,
  viaFetch,
} from "../http/wire.js";
import { type Bytes, fromHex, join } from "../protocol/bytes.js";
import { MAX_TASK_BYTES } from "../protocol/fields.js";
import type { Target, Token } from "./target.js";

const TIMEOUT_SECONDS = 10;
const TLS_CODE = /CERT|SSL|TLS|CRL|^EPROTO$|^UNABLE_TO_|^INVALID_(CA|PURPOSE)$|^PATH_LENGTH/;
/** No connection was made, so nothing arrived. A browser never says as much. */
const UNSENT_CODE = /^(ECONNREFUSED|ENOTFOUND|EAI_AGAIN)$|CERT/;
/** A batch closes at most once a window, so more tries would be a fault of the shuffler's. */
const TRIES = 3;

/** The OPRF gave no output, or with no `reply` the item is no longer wanted. The app never sees it. */
export class Unevaluated extends Error {
  constructor(readonly reply?: Reply) {
    super();
  }
}

/** The shuffler as a client sees it. Failing to reach it is a reply too, so nothing rejects. */
export class Shuffler {
  readonly url: string;
  /** Whether the app has no token to give. */
  readonly enrols: boolean;
  readonly #token: Token;
  readonly #send: Send;
  /** Whether a flush is waiting for the app's token function. */
  awaitsToken = false;

  constructor({ url, token, fetch }: Target) {
    this.url = url;
    this.enrols = !token;
    this.#token = token;
    this.#send = fetch ? viaFetch(fetch) : direct;
  }

  /** The app's own fetch of a token can fail too, or never end. */
  async token(deadline: Deadline): Promise<string | undefined> {
    const source = this.#token;
    this.awaitsToken = typeof source === "function";
    try {
      const token = await deadline
        .within(TIMEOUT_SECONDS)
        .race(() => (typeof source === "function" ? source() : source));
      return /^[!-~]+$/.exec(token.trim())?.[0];
    } catch {
      return undefined;
    } finally {
      this.awaitsToken = false;
    }
  }

  /** Renew a token, or with none ask for a first one. */
  enrol(token: string, deadline: Deadline): Promise<Reply> {
    const headers = token ? { Authorization: `Bearer ${token}` } : {};
    return this.#call("enrol", { method: "POST", headers }, deadline);
  }

  current(taskId: string, deadline: Deadline): Promise<Reply> {
    return this.#call(`tasks/${taskId}/current`, { method: "GET" }, deadline);
  }

  upload(
    taskId: string,
    body: Bytes,
    token: string,
    deadline: Deadline,
    beside: object,
  ): Promise<Reply> {
    return this.#post(`tasks/${taskId}/reports`, body, token, deadline, beside);
  }

  /**
   * The OPRF's output for `input` under the open batch's key, with its proof checked. `wanted` is
   * asked just before an evaluation is spent.
   */
  async evaluate(
    taskId: string,
    input: Bytes,
    token: string,
    deadline: Deadline,
    wanted: () => Promise<boolean>,
  ): Promise<Bytes> {
    const { request } = await deadline
      .race(() => import("../protocol/oprf.js"))
      .catch((error) => {
        throw error instanceof Late ? error : new Unevaluated(failure("oprf-code"));
      });
    const path = `tasks/${taskId}/oprf`;
    for (let tries = 1; ; tries++) {
      // With no token, so that the shuffler cannot give each client a key of its own by name.
      const key = publicKey(await this.#call(path, { method: "GET" }, deadline));
      if (!(await wanted())) throw new Unevaluated();
      const { blinded, finish } = request(input);
      const reply = await this.#post(`${path}/${key}`, blinded, token, deadline);
      if (reply.problem === "batch-closed" && tries < TRIES) continue;
      if (reply.status !== 200) throw new Unevaluated(reply);
      const output = finish(fromHex(key), reply.body);
      if (output) return output;
      throw new Unevaluated(failure("oprf-proof"));
    }
  }

  #post(path: string, body: Bytes, token: string, deadline: Deadline, beside = {}): Promise<Reply> {
    const headers = {
      ...(token && { Authorization: `Bearer ${token}` }),
      "Content-Type": "application/octet-stream",
      ...beside,
    };
    return this.#call(path, { method: "POST", headers, body }, deadline);
  }

  async #call(path: string, request: Outgoing, deadline: Deadline): Promise<Reply> {
    const url = `${this.url}/v1/${path}`;
    const limit = deadline.within(TIMEOUT_SECONDS);
    try {
      return await limit.race(async (signal) => {
        const incoming = await this.#send(url, request, signal);
        // The report is taken, whatever becomes of the body.
        const body = incoming.status === 202 ? undefined : await readAll(incoming, limit);
        return new Reply(incoming.status, body, incoming.headers);
      });
    } catch (error) {
      return failureFrom(error);
    }
  }
}

/** A body whose parts are always ready would keep the deadline's timer from firing. */
async function readAll({ read }: Incoming, limit: Deadline): Promise<Bytes> {
  const parts: Uint8Array[] = [];
  let size = 0;
  for (let part = await read(); part; part = await read()) {
    size += part.length;
    if (size > MAX_TASK_BYTES || !limit.left) throw new Error("the reply does not end");
    parts.push(part);
  }
  return join(parts);
}

function publicKey(reply: Reply): string {
  const key = reply.json.public_key;
  if (reply.status === 200 && typeof key === "string" && /^[0-9a-f]{64}$/.test(key)) return key;
  throw new Unevaluated(reply);
}

function failureFrom(error: unknown): Reply {
  if (error instanceof Redirected)
    return new Reply(0, undefined, undefined, "redirect", "turned away");
  const { code, cause } = Object(error);
  const name = code ?? cause?.code ?? "";
  return failure(TLS_CODE.test(name) ? "tls" : "unreachable", 0, UNSENT_CODE.test(name));
}
