// The public facts beside an upload of an answer, by which users are counted with no identifier.

/** The age of an install that is past its twelfth week, or whose first week is not known. */
export const OLDER = 13;

export interface CheckIn {
  /** That of the run which uploads. */
  release: string | null;
  isNew: boolean;
  firstInMonth: boolean;
  /** In calendar weeks, up to `OLDER`. Only the first upload of a week has one. */
  age: number | null;
}

/** `named` is the release that the report's whole span had, if there is one. */
export function headersOf(checkIn: CheckIn, named: string | null): Record<string, string> {
  const { release, isNew, firstInMonth, age } = checkIn;
  const week = age === null ? "0" : `1, age=${age === OLDER ? "older" : age}`;
  const flags = `new=${Number(isNew)}, month=${Number(firstInMonth)}, week=${week}`;
  return {
    "Hushcount-Check-In": release ? `release=${release}, ${flags}` : flags,
    ...(named && { "Hushcount-Release": named }),
  };
}

/** The number of a calendar week, in UTC and from Monday. 1 January 1970 was a Thursday. */
export const weekAt = (when: number): number => Math.floor((Math.floor(when / 86_400) + 3) / 7);

/** The number of a calendar month in UTC: twelve times its year, plus 0 for January. */
export function monthAt(when: number): number {
  const date = new Date(1000 * Math.floor(when));
  return 12 * date.getUTCFullYear() + date.getUTCMonth();
}
