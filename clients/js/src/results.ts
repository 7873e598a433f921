/** What one `report` did. */
export type Outcome =
  | "queued"
  | "repeat"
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

/** The local ε that a survey has spent on this device, with its discovery's. */
export interface Spent {
  /** In the last stretch as long as the budget's period, or a year if there is no budget. */
  period: number;
  total: number;
}
