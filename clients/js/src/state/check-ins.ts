// The stored side of check-ins: an attempt is in doubt from before it is made until it is answered.

import { headersOf } from "../protocol/check-in.js";
import { after, checkIn, perhapsAfter, uncounted } from "../report/check-ins.js";
import type { Queued, Series, State } from "./schema.js";

export class CheckIns {
  /** `release` is this run's. The one that a report names was fixed when its turn was taken. */
  constructor(readonly release: string | null) {}

  /** Note an attempt to upload an answer, and give its headers. */
  begin(state: State, series: Series, queued: Queued, now: number): Record<string, string> {
    const { lostAt, isOlder } = state;
    series.counted ??=
      lostAt === null ? uncounted(!isOlder) : perhapsAfter(uncounted(false), lostAt);
    for (const other of series.outbox) if (other !== queued) closeDoubt(series, other);
    queued.doubt = { attempts: (queued.doubt?.attempts ?? 0) + 1, at: now };
    return headersOf(checkIn(series.counted, this.release, now), queued.release ?? null);
  }

  /** An attempt has ended. It stays in doubt if nothing tells whether it was taken. */
  end(series: Series, sent: Queued, isTaken: boolean | null, now: number): void {
    if (!sent.doubt || !series.counted) return;
    const at = Math.max(sent.doubt.at, now);
    if (isTaken) series.counted = after(series.counted, at);
    const doubt = series.outbox.find((each) => each.report === sent.report)?.doubt;
    if (!doubt) return;
    if (isTaken === null) doubt.at = at;
    else doubt.attempts = isTaken ? 0 : Math.max(0, doubt.attempts - 1);
  }
}

/** For a report that will not be sent again. If it may have arrived, no other repeats its flags. */
export function closeDoubt(series: Series, queued: Queued): void {
  const { doubt } = queued;
  if (doubt?.attempts && series.counted) series.counted = perhapsAfter(series.counted, doubt.at);
  delete queued.doubt;
}
