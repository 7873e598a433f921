// The stored side of check-ins: an attempt is in doubt from before it is made until it is answered.

import { headersOf } from "../protocol/check-in.js";
import { after, checkIn, perhapsAfter, uncounted } from "../report/check-ins.js";
import type { Queued, Series, State } from "./schema.js";

/** Note an attempt to upload an answer, and give its headers. */
export function beginAttempt(
  state: State,
  series: Series,
  queued: Queued,
  release: string | null,
  now: number,
): Record<string, string> {
  const { lostAt, isOlder } = state;
  series.counted ??= lostAt === null ? uncounted(!isOlder) : perhapsAfter(uncounted(false), lostAt);
  for (const other of series.outbox) if (other !== queued) closeDoubt(series, other);
  queued.doubt = { attempts: (queued.doubt?.attempts ?? 0) + 1, at: now };
  return headersOf(checkIn(series.counted, release, now), queued.release ?? null);
}

/** An attempt has ended. Only one that was surely not taken is no longer in doubt. */
export function endAttempt(
  series: Series,
  sent: Queued,
  isTaken: boolean | null,
  now: number,
): void {
  if (!sent.doubt || !series.counted) return;
  const at = Math.max(sent.doubt.at, now);
  if (isTaken) series.counted = after(series.counted, at);
  const doubt = series.outbox.find((each) => each.report === sent.report)?.doubt;
  if (!doubt) return;
  if (isTaken === null) doubt.at = at;
  else doubt.attempts = isTaken ? 0 : Math.max(0, doubt.attempts - 1);
}

/** For a report that will not be sent again. If it may have arrived, no other repeats its flags. */
export function closeDoubt(series: Series, queued: Queued): void {
  const { doubt } = queued;
  if (doubt?.attempts && series.counted) series.counted = perhapsAfter(series.counted, doubt.at);
  delete queued.doubt;
}
