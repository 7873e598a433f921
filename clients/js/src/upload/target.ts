// Checks how the app says to reach the shuffler. It needs none of the code that does so.

import { attempt, ParameterError } from "../errors.js";

/** The app's own token, or its function that fetches one. */
export type Token = string | (() => string | Promise<string>);

export interface Target {
  url: string;
  /** Empty if the app has none to give. */
  token: Token;
  fetch: typeof fetch | undefined;
}

const LOOPBACK = /^(localhost|\[::1\]|127(\.\d+){3})$/;

export function targetOf(
  url: string,
  token: Token | undefined,
  fetch: Target["fetch"],
  allowPlainHttp: boolean,
): Target {
  // The parser's own error would quote a bad one, credentials and all.
  const address = attempt(() => /^https?:\/\/[^/]/i.test(url) && new URL(url));
  if (!address || !(token ?? true)) {
    throw new ParameterError("bad_server", "give a url like https://host, and no empty token");
  }
  if (address.username || address.password || address.search) {
    throw new ParameterError(
      "bad_server",
      "the url takes no user, password or query; take them out",
    );
  }
  if (typeof allowPlainHttp !== "boolean") {
    throw new ParameterError("bad_server", "allowPlainHttp must be true or false");
  }
  if (address.protocol === "http:" && !LOOPBACK.test(address.hostname) && !allowPlainHttp) {
    throw new ParameterError(
      "plain_http",
      "the url is plain HTTP beyond loopback, so tokens would travel in the clear; " +
        "use https, or set allowPlainHttp: true on a private network",
    );
  }
  return { url: address.origin + address.pathname.replace(/\/+$/, ""), token: token ?? "", fetch };
}
