import { parse, type State, spentMicro } from "./format.js";

/** The total and the opt-out of a sound state, to be kept apart from it. */
export function summaryOf(text: string): string | undefined {
  const state = read(text);
  if (!state || isDamaged(state)) return undefined;
  return JSON.stringify({ ...state, lostAt: null, salvagedMicro: spentMicro(state), series: [] });
}

/** Give a damaged state what its summary remembers. With no version, it still reads as damaged. */
export function withSummary(text: string, summary: string | undefined): string {
  const [state, kept] = [read(text), summary && read(summary)];
  if (!state || !isDamaged(state) || !kept || isDamaged(kept)) return text;
  return JSON.stringify({
    optedOut: state.optedOut || kept.optedOut,
    salvagedMicro: state.salvagedMicro + Math.max(0, spentMicro(kept) - spentMicro(state)),
    series: state.series,
  });
}

/** No stored time is NaN, so that one marks damage found by this reading. */
const isDamaged = (state: State): boolean => Number.isNaN(state.lostAt);

function read(text: string): State | undefined {
  try {
    return parse(text, Number.NaN);
  } catch {
    return undefined; // A newer release's.
  }
}
