// A survey's last uploads as the servers can read them, which are kept for the user to see.

import type { Sent } from "../results.js";
import type { Queued, Series, State } from "./schema.js";

const KEPT = 30;

/** A report has left the device. One that is sent again is listed once. `names` share the list. */
export function noteUpload(
  state: State,
  series: Series,
  names: string[],
  { report, readable }: Queued,
  time: number,
  headers: Record<string, string>,
): void {
  // An opt-out that came during the request has erased the report, even if it has ended since.
  if (!readable || !series.outbox.some((each) => each.report === report)) return;
  const [release = null, check_in = null] = ["Release", "Check-In"].map(
    (name) => headers[`Hushcount-${name}`],
  );
  const id = report.slice(0, 16);
  const order = 1 + Math.max(0, ...state.series.map(({ sent }) => sent?.at(-1)?.order ?? 0));
  const others = (series.sent ?? []).filter((each) => each.id !== id);
  series.sent = [...others, { id, order, upload: { time, release, check_in, ...readable } }];
  // What the user cannot see is not kept.
  const listed = latest(state, names);
  for (const each of state.series)
    if (names.includes(each.name)) each.sent &&= each.sent.filter((one) => listed.includes(one));
}

const latest = (state: State, names: string[]) =>
  state.series
    .flatMap(({ name, sent = [] }) => (names.includes(name) ? sent : []))
    .sort((a, b) => a.order - b.order)
    .slice(-KEPT);

/** Of the series with these names, oldest first. */
export const uploads = (state: State, names: string[]): Sent[] =>
  latest(state, names).map(({ upload }) => upload);
