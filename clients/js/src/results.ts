// What the client's methods give to an app.

/** What one `report` did. It is "busy" if the storage is locked or silent for 2 seconds. */
export type Outcome =
  | "queued"
  | "repeat"
  | "invalid"
  | "window_spent"
  | "budget_spent"
  | "collection_stopped"
  | "opted_out"
  | "state_lost"
  | "no_clock"
  | "busy";

/** What one `flush` did. */
export interface Flushed {
  sent: number;
  /** Refused for good, too old, or waiting when collection stopped. */
  dropped: number;
  waiting: number;
  /**
   * The name of the last failure: the shuffler's own for a refusal, or one of these.
   *
   * - `backing-off`: an earlier flush failed, so this one tried nothing. Ask again after `retryIn`.
   * - `deadline`: the time, 10 seconds unless given, ran out.
   * - `busy`: the storage is locked, or another flush is waiting for the token function.
   * - `no-token`: the token function failed, or gave nothing usable in time.
   * - `no-enrolment`, `enrolment-limit`, `bad-enrolment`: there is no `token`, and the shuffler
   *   gives none, has given too many, or sent a malformed answer. The reports are kept.
   * - `unreachable`, `tls`: no answer came, or TLS failed. A browser gives `unreachable` for both,
   *   and for a CORS refusal.
   * - `http-307` and the like, `redirect`: the answer was not hushcount's. No redirect is followed.
   * - `storage`, `state-lost`: the storage failed or is full, or lost its record in this window.
   * - `clock`: the clock gives no time.
   * - `oprf-proof`: the shuffler's evaluation does not match its proof.
   * - `oprf-code`, `missing-code`: a bundler's file with the curve code, or with the code that
   *   seals and uploads, could not be loaded.
   * - `no-web-crypto`: Web Crypto lacks X25519.
   * - `opted-out`: the client is off for any reason, or its user is undecided.
   * - `budget-spent`, `bad-survey`, `closed`: a `Telemetry`'s cap refused a turn, its `ready`
   *   rejects, or it is closed.
   */
  problem: string | null;
  /** Seconds until another try is due. */
  retryIn: number;
}

/** Reports made, and their local ε. Discovery's are apart, and each costs twice its task's ε. */
export interface Spending {
  reports: number;
  epsilon: number;
  discoveryReports: number;
  discoveryEpsilon: number;
}

/** What a survey has cost this device, in the last `periodSeconds` and in all. */
export interface Spent {
  period: Spending;
  total: Spending;
  periodSeconds: number;
}

/** Whether an install reports. Only an opt-in survey's can be "undecided". */
export type Consent = "undecided" | "on" | "off";

/** What the servers can read of a report, once they have opened it. */
export type Readable =
  | { kind: "answer"; question: string[]; answer: string[] }
  /** A blank has neither a metric nor a text. */
  | { kind: "discovery"; metric: string | null; text: string | null };

/** One upload. Its `time` is in seconds, and the other two are the headers that went beside it. */
export type Sent = Readable & { time: number; release: string | null; check_in: string | null };
