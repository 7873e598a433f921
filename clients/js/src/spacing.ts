import type { Series, State, Turns } from "./format.js";
import { freshWords } from "./randomizer.js";
import type { Spending, Spent } from "./results.js";
import { MICRO } from "./state.js";
import { sum } from "./survey.js";
import type { SurveyTask, Task } from "./task.js";
import { SET, windowAt, windowStart } from "./windows.js";

/** Charges that lie closer than this part of a period are joined, to keep the state small. */
const SLOTS = 500;

const everyOf = (task: Task): number => (task.kind === "survey" ? task.every : 1);

/** A record that was lost counts as a turn at the time when that was noticed. */
export function turnsOf(series: Series, task: Task, lostAt: number | null): Turns {
  const isLost = !series.turns || series.lost;
  series.turns ??= { draw: freshWords(1)(), last: null, notBefore: 0, charges: [], reports: 0 };
  if (isLost && lostAt !== null) noteTurn(series.turns, task, lostAt);
  return series.turns;
}

/** For a turn, and for its report's delivery, since the shuffler counts from that. */
export function noteTurn(turns: Turns, task: Task, now: number): void {
  turns.last = now;
  turns.notBefore = Math.max(
    turns.notBefore,
    windowStart(task, windowAt(task, now) + everyOf(task)),
  );
}

export function isDue(turns: Turns, task: Task, now: number): boolean {
  // A clock that was far ahead must not silence the device.
  if (turns.last !== null && turns.last - now > task.windowSeconds) {
    turns.notBefore -= turns.last - now;
    turns.last = now;
  }
  const [window, every] = [windowAt(task, now), everyOf(task)];
  const hasWaited = turns.last === null || window - windowAt(task, turns.last) >= every;
  return hasWaited && now >= turns.notBefore && (window - turns.draw) % every === 0;
}

export function noteCharge(turns: Turns, now: number, micro: number, period: number): void {
  const slot = (at: number) => Math.floor((at * SLOTS) / period);
  turns.charges = inPeriod(turns, now, period);
  const last = turns.charges.at(-1);
  // Joined charges stay until the later one has left the period, so the sum is never too low.
  const joined = last && slot(last.at) === slot(now) ? turns.charges.pop() : undefined;
  turns.charges.push({
    at: now,
    micro: micro + (joined?.micro ?? 0),
    reports: 1 + (joined?.reports ?? 0),
  });
  turns.reports += 1;
}

function inPeriod(turns: Turns | undefined, now: number, period: number): Turns["charges"] {
  return (turns?.charges ?? [])
    .map((each) => (now >= SET && each.at > now ? { ...each, at: now } : each))
    .filter(({ at }) => at > now - period);
}

/** Spending that damage has parted from its name counts as the survey's. */
export function spentOn(survey: SurveyTask, state: State, now: number): Spent {
  const { name, periodSeconds } = survey;
  const [own, discovery] = [name, survey.discovery?.name ?? `${name}/discovery`].map((wanted) =>
    state.series.find((each) => each.name === wanted),
  );
  const spending = (of: (series?: Series) => Omit<Turns["charges"][0], "at">[]): Spending => ({
    reports: sum(of(own).map((each) => each.reports)),
    epsilon: sum(of(own).map((each) => each.micro)) / MICRO,
    discoveryReports: sum(of(discovery).map((each) => each.reports)),
    discoveryEpsilon: sum(of(discovery).map((each) => each.micro)) / MICRO,
  });
  const total = spending((series) => [
    { reports: series?.turns?.reports ?? 0, micro: series?.spentMicro ?? 0 },
  ]);
  total.epsilon += state.salvagedMicro / MICRO;
  return {
    period: spending((series) => inPeriod(series?.turns, now, periodSeconds)),
    total,
    periodSeconds,
  };
}
