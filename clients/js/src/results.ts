// What the client's methods give to an app.

/** What one `report` did. */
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
  /** The name of the last failure. */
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
