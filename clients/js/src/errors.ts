/** The one error family. No message holds a user's value or a token. */
export class HushcountError extends Error {
  override name = "HushcountError";

  /** `code` names the failure, as the protocol's test vectors do. */
  constructor(
    readonly code: string,
    message: string,
    options?: { cause?: unknown },
  ) {
    super(message, options);
  }
}

/** An argument is missing or out of range. */
export class ParameterError extends HushcountError {
  override name = "ParameterError";
}

/** A value cannot be reported: it is missing, too long or not valid text. */
export class ItemError extends HushcountError {
  override name = "ItemError";
}

/** A task is malformed. */
export class TaskError extends HushcountError {
  override name = "TaskError";
}

/** A task gives less privacy than the app allows. */
export class WeakTaskError extends TaskError {
  override name = "WeakTaskError";
}

/** A task takes the shuffler's OPRF, which only a `Reporter` can ask. */
export class OprfError extends HushcountError {
  override name = "OprfError";
}

/** The budget and the outbox cannot be read or written, so no report was made. */
export class StorageError extends HushcountError {
  override name = "StorageError";
}

/** Web Crypto or its X25519 is missing, or a part of the code that a bundler has set apart. */
export class UnsupportedError extends HushcountError {
  override name = "UnsupportedError";
}

export function noWebCrypto(cause?: unknown): Error {
  const message = "this needs Web Crypto with X25519: a current browser, on HTTPS or localhost";
  return new UnsupportedError("no_web_crypto", message, { cause });
}

/** For code that is loaded only when it is needed. */
export const loaded = <Code>(loading: Promise<Code>): Promise<Code> =>
  loading.catch((cause) => {
    const message =
      "a part of hushcount's code could not be loaded; serve all of the bundle's files";
    throw new UnsupportedError("missing_code", message, { cause });
  });

/** A misspelt limit would be no limit. */
export function refuseOptions(unknown: object): void {
  for (const name of Object.keys(unknown)) {
    throw new ParameterError("unknown_option", `there is no option ${name}; names are camel case`);
  }
}

/** For work whose failure must not reach the app. */
export function attempt<Result>(work: () => Result): Result | undefined {
  try {
    return work();
  } catch {
    return undefined;
  }
}
