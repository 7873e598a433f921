/** A clock that reads less than this, the start of 2020, has not been set. */
export const CLOCK_SET = 1_577_836_800;
const REMEMBERED = 16;

/** The allowance of one task name, under a clock that may be wrong. Times are in seconds. */
export interface Allowance {
  windowEnd: number;
  used: number;
  /** Reports that were over the shuffler's limit, and so use up the next windows' allowance. */
  held: number;
  /** The stored state was damaged in this window, so all of it counts as used. */
  lost: boolean;
  /** The clock's last reading, and the ends of the last windows that it has shown. */
  seenAt: number;
  seenEnds: number[];
  /** How far the clock last fell back, and whether a window has been opened since. */
  rewound: { by: number; opened: boolean } | null;
}

export const endOfWindow = (now: number, seconds: number): number =>
  (Math.floor(now / seconds) + 1) * seconds;

/** Move to the window of `now`. The allowance is renewed only if time seems to have passed. */
export function advance(own: Allowance, seconds: number, limit: number, now: number): void {
  const end = endOfWindow(now, seconds);
  if (!own.windowEnd) {
    // Setting an unset clock is a leap forward in which no time passes.
    if (now < CLOCK_SET) own.rewound = { by: CLOCK_SET - now, opened: true };
    own.windowEnd = end;
  } else if (own.windowEnd > end + seconds) {
    // Turning the clock back opens no window, and one that was far ahead costs two at most.
    own.rewound = { by: Math.max(own.seenAt, own.windowEnd - 2 * seconds) - now, opened: false };
    own.windowEnd = end + seconds;
  } else if (now >= own.windowEnd) {
    const returned = own.rewound !== null && now - own.seenAt >= own.rewound.by;
    if (!own.seenEnds.includes(end) && !(returned && own.rewound?.opened)) {
      own.used = Math.min(own.held, limit);
      own.held -= own.used;
      own.lost = false;
      if (own.rewound) own.rewound.opened = true;
    }
    if (returned) own.rewound = null;
    own.windowEnd = end;
  }
  own.seenAt = now;
  own.seenEnds = [...own.seenEnds.filter((each) => each !== end), end].slice(-REMEMBERED);
}

/**
 * An expiry that a wrong clock wrote, as it would be if it were written now. Otherwise setting the
 * clock would end it at once, or turning the clock back would put it off for years.
 */
export function corrected(expires: number, lifetime: number, now: number): number {
  if (now < CLOCK_SET) return expires;
  return expires < CLOCK_SET || expires > now + 2 * lifetime ? now + lifetime : expires;
}
