// Makes one HTTP request, with none of the headers by which an app's tracing names a user.

import type { Bytes } from "../protocol/bytes.js";

export interface Outgoing {
  method: "GET" | "POST";
  headers?: Record<string, string>;
  body?: Bytes;
}

export interface Incoming {
  status: number;
  headers: Headers;
  /** Gives the next part of the body, and nothing at its end. */
  read(): Promise<Uint8Array | undefined>;
}

/** Makes one request and follows no redirect. It lets go of all it holds when `signal` aborts. */
export type Send = (url: string, request: Outgoing, signal: AbortSignal) => Promise<Incoming>;

/** A request that came back as a redirect whose status a browser hides. */
export class Redirected extends Error {}

export function viaFetch(send: typeof fetch): Send {
  return async (url, request, signal) => {
    // A cookie, a referrer or a cached ETag would let a server link requests.
    const response = await send(url, {
      credentials: "omit",
      referrerPolicy: "no-referrer",
      cache: "no-store",
      redirect: "manual",
      signal,
      ...request,
    });
    const reader = response.body?.getReader();
    const release = () => void reader?.cancel().catch(() => {});
    if (signal.aborted) release();
    else signal.addEventListener("abort", release);
    if (response.type === "opaqueredirect" || response.redirected) throw new Redirected();
    const read = async () => (await reader?.read())?.value;
    return { status: response.status, headers: new Headers(response.headers), read };
  };
}

/** Sends around the app's tracing, whose headers would tell the shuffler who is who. */
export const direct: Send = (url, request, signal) => {
  const node = globalThis.process;
  if (!node?.getBuiltinModule || node.versions.bun || node.versions.deno) {
    return viaFetch(unwrappedFetch(signal))(url, request, signal);
  }
  const own = { ...request, headers: { "User-Agent": USER_AGENT, ...request.headers } };
  // Plain HTTP is for loopback or a private network, and a proxy would read its tokens.
  const settings = agentSettings() ?? (url.startsWith("http:") && {});
  if (settings) return viaNode(url, own, signal, settings);
  // A dispatcher that the app has set, such as a proxy, may be the only way out.
  return viaDispatcher(url, own, signal);
};

/** Tracers hook undici, which is under Node's fetch, and wrap `http.request`, but not this class. */
const viaNode = (
  url: string,
  { method, headers, body }: Outgoing,
  signal: AbortSignal,
  settings: object,
): Promise<Incoming> =>
  new Promise((resolve, reject) => {
    const { ClientRequest } = globalThis.process.getBuiltinModule("node:http");
    const secure = url.startsWith("https:");
    const { Agent } = globalThis.process.getBuiltinModule(secure ? "node:https" : "node:http");
    const make = ClientRequest as unknown as new (
      url: string,
      options: object,
    ) => InstanceType<typeof ClientRequest>;
    const agent = new Agent({ ...settings, rejectUnauthorized: true });
    const request = new make(url, { method, agent, defaultPort: secure ? 443 : 80 });
    request.on("error", reject).on("close", () => reject(new Error("closed")));
    // Whether Node waits for the reply is up to the caller's deadline.
    request.on("socket", (socket) => socket.unref());
    signal.addEventListener("abort", () => request.destroy());
    request.on("response", (response) => {
      const parts = response.on("error", () => {})[Symbol.asyncIterator]();
      const read = async () => (await parts.next()).value;
      try {
        const headers = new Headers(response.headers as Record<string, string>);
        resolve({ status: response.statusCode ?? 0, headers, read });
      } catch (error) {
        reject(error);
      }
    });
    // A diagnostics channel has shown the new request to the app's hooks.
    for (const name of request.getHeaderNames()) if (name !== "host") request.removeHeader(name);
    for (const [name, value] of Object.entries({ ...headers })) request.setHeader(name, value);
    request.end(body);
  });

function unwrappedFetch(signal: AbortSignal): typeof fetch {
  let found = globalThis.fetch;
  // Sentry and OpenTelemetry keep what they wrap under these names.
  for (let depth = 0; depth < 8; depth++) {
    found = Object(found).__sentry_original__ ?? Object(found).__original ?? found;
  }
  if (/^function fetch\(\) \{\s*\[native code\]/.test(String(found))) return found;
  try {
    // An empty frame has a fetch of its own, which works while the frame is attached.
    const [host, frame] = [document.createElement("div"), document.createElement("iframe")];
    host.style.display = "none";
    host.attachShadow({ mode: "closed" }).append(frame);
    document.documentElement.append(host);
    signal.addEventListener("abort", () => host.remove());
    return frame.contentWindow?.fetch.bind(frame.contentWindow) ?? found;
  } catch {
    return found;
  }
}

// What follows is all that the client must know of undici, which is under Node's fetch.

const USER_AGENT = "hushcount";
/** No other setting is taken: a client certificate, for one, would name the user. */
const SETTINGS = /^(ca|crl|lookup|family|minVersion|maxVersion)$/;

/**
 * How the app's global Agent connects, such as with a private CA. Null for any other dispatcher,
 * and for an Agent that makes connections in a way of its own.
 */
function agentSettings(): object | null {
  const [first, second] = [1, 2].map(
    (version) => Object(globalThis)[Symbol.for(`undici.globalDispatcher.${version}`)],
  );
  // undici 8 keeps the dispatcher in the second place, and a wrapper for older callers in the first.
  const dispatcher = !first || first.constructor?.name === "Dispatcher1Wrapper" ? second : first;
  if (!dispatcher) return {};
  if (dispatcher.constructor?.name !== "Agent") return null;
  const hidden = (name: string) => {
    const key = Object.getOwnPropertySymbols(dispatcher).find((each) => each.description === name);
    return key && dispatcher[key];
  };
  const options = hidden("options");
  const usual = options && hidden("factory")?.name === "defaultFactory";
  if (!usual || typeof options.connect === "function") return null;
  const all = Object.entries({ ...options.tls, ...options.connect });
  return Object.fromEntries(all.filter(([name]) => SETTINGS.test(name)));
}

interface Created {
  origin: string;
  path: string;
  /** Names and values in turn or, in undici 5, lines. */
  headers: unknown[] | string;
  reset: boolean | null;
}

const CREATED = "undici:request:create";
/** The header by which `restoreHeaders` knows a request, and which it takes off. */
const TICKET = "hushcount-ticket";
const underWay = new Map<unknown, { url: string; own: Record<string, string> }>();

function viaDispatcher(url: string, request: Outgoing, signal: AbortSignal): Promise<Incoming> {
  const channels = globalThis.process.getBuiltinModule("node:diagnostics_channel");
  const [ticket, own] = [crypto.randomUUID(), { ...request.headers }];
  underWay.set(ticket, { url, own });
  // The last to subscribe is called last, so after the app's hooks, wrappers and interceptors.
  channels.unsubscribe(CREATED, restoreHeaders);
  channels.subscribe(CREATED, restoreHeaders);
  const headers = { ...own, [TICKET]: ticket };
  return viaFetch(unwrappedFetch(signal))(url, { ...request, headers }, signal).finally(() => {
    underWay.delete(ticket);
    if (!underWay.size) channels.unsubscribe(CREATED, restoreHeaders);
  });
}

/** Leave a request of ours with only the headers, and the values, that we gave it. */
function restoreHeaders(message: unknown): void {
  const { request } = message as { request: Created };
  const { headers } = request;
  const pairs: unknown[][] =
    typeof headers === "string"
      ? [...headers.matchAll(/(.+?): (.*)/g)].map((line) => line.slice(1))
      : headers.flatMap((name, at) => (at % 2 ? [] : [[name, headers[at + 1]]]));
  const found = new Map(pairs.map(([name, value]) => [String(name).toLowerCase(), value]));
  // A dispatcher may drop the headers that it does not know.
  const ours =
    underWay.get(found.get(TICKET)) ??
    [...underWay.values()].find(
      ({ url, own }) =>
        url === request.origin + request.path && own.Authorization === found.get("authorization"),
    );
  if (!ours) return;
  // What was taken off stays off, as the token must after a redirect.
  const left = Object.entries({
    ...ours.own,
    "Proxy-Authorization": found.get("proxy-authorization"),
  }).filter(([name]) => found.has(name.toLowerCase()));
  request.headers =
    typeof headers === "string" ? left.map((x) => `${x.join(": ")}\r\n`).join("") : left.flat();
  request.reset = true; // A connection that is used again would link two requests.
}
