// Apart from `wiring`, so that the package's types need neither the DOM's nor Node's.

import type { Storage } from "./state/storage.js";

/** The app's own type for it, if the app has the DOM's types or Node's. */
type Fetch = typeof globalThis extends { fetch: infer Own } ? Own : unknown;

export interface Connection {
  /** The shuffler's address. */
  url: string;
  /** Allow a plain `http:` address beyond loopback, on a private network. */
  allowPlainHttp?: boolean;
  /** The client's JWT, or a function that fetches one. With none, the client enrols. */
  token?: string | (() => string | Promise<string>) | undefined;
  /** IndexedDB unless given. In Node, see "hushcount/node". */
  storage?: Storage;
  /** Used as it is, with any headers that it adds. */
  fetch?: Fetch;
  /** The time in milliseconds, as `Date.now` gives it. */
  clock?: () => number;
}
