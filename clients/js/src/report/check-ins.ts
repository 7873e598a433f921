// What an install checks in with, so that it counts once as new, and once in a week and a month.

import { type CheckIn, monthAt, OLDER, weekAt } from "../protocol/check-in.js";

const REMEMBERED = 3;
/** In the year 2514. */
const LAST_DATE = 2 ** 34;

/**
 * When an install's uploads were acknowledged. It keeps the last few weeks and months that the clock
 * read, and a first upload is one that is later than them all. So a clock that is set back gains
 * nothing, and one that was once far ahead is forgotten.
 */
export interface Counted {
  isNew: boolean;
  /** Null for an install that is older than its record. */
  firstWeek: number | null;
  weeks: number[];
  months: number[];
}

export const uncounted = (isNew: boolean): Counted => ({
  isNew,
  firstWeek: null,
  weeks: [],
  months: [],
});

function dated(now: number): [week: number, month: number] {
  const when = Math.min(Math.max(now, 0), LAST_DATE);
  return [weekAt(when), monthAt(when)];
}

export function checkIn(counted: Counted, release: string | null, now: number): CheckIn {
  const { isNew, firstWeek, weeks, months } = counted;
  if (isNew) return { release, isNew, firstInMonth: true, age: 0 };
  const [week, month] = dated(now);
  const since = week - (firstWeek ?? week);
  const age = 0 < since && since < OLDER ? since : OLDER;
  const firstInMonth = month > Math.max(...months);
  return { release, isNew, firstInMonth, age: week > Math.max(...weeks) ? age : null };
}

const ending = (periods: number[], last: number): number[] =>
  [...periods.filter((each) => each !== last), last].slice(-REMEMBERED);

/** An upload was acknowledged. */
export function after({ isNew, firstWeek, weeks, months }: Counted, now: number): Counted {
  const [week, month] = dated(now);
  return {
    isNew: false,
    firstWeek: isNew ? week : firstWeek,
    weeks: ending(weeks, week),
    months: ending(months, month),
  };
}

/** An upload may have been counted, and nothing will ever tell. It joins no cohort. */
export const perhapsAfter = (counted: Counted, now: number): Counted =>
  after({ ...counted, isNew: false }, now);
