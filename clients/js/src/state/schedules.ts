// The stored side of a survey's two schedules: it applies the pure rules to the state.

import type { Deadline } from "../clock.js";
import { loaded } from "../errors.js";
import { sealToAnalyzer } from "../protocol/header.js";
import { byName } from "../protocol/metrics.js";
import { freshWords } from "../protocol/randomizer.js";
import { ciphers } from "../protocol/sealing.js";
import { type SurveyTask, sum } from "../protocol/survey.js";
import type { Task } from "../protocol/task.js";
import {
  cleared,
  discovered,
  emptyPool,
  frozen,
  gathered,
  joined,
  nothingRecorded,
  type Recorded,
} from "../record/values.js";
import { windowAt } from "../report/allowance.js";
import {
  afterCharge,
  afterTurn,
  afterUpload,
  inPeriod,
  isDue,
  isEmbargoed,
  noTurns,
  noticed,
  rewound,
  type Turns,
} from "../report/schedule.js";
import type { Outcome, Spending, Spent } from "../results.js";
import { newId } from "./notes.js";
import type { Series, State } from "./schema.js";
import {
  asSealed,
  asStorable,
  costMicro,
  dropNamed,
  enterWindow,
  giveUp,
  MICRO,
  queue,
  refusal,
  seriesOf,
} from "./series.js";
import type { Store } from "./store.js";

/** "waiting" is for a turn that an earlier report or its embargo holds up, and "window_spent" for none due. */
export type Turn = Outcome | "waiting";

/**
 * Take the turn of a survey or of its discovery, if one is due. No value has a say in that.
 *
 * Sealing cannot happen inside a write, so the values stand still from a first write to a second.
 * What any tab records in between is kept apart, and so outlasts the reset.
 */
export async function takeTurn(
  store: Store,
  survey: SurveyTask,
  release: string | null,
  deadline: Deadline,
): Promise<Turn> {
  const { trusted: task, clock } = store;
  const [metrics, { anonymous }] = [byName(survey.metrics), survey];
  const own = task.kind === "discovery" ? "discovery" : "survey";

  /** The schedule's turns if one can be taken, or else why none can. */
  function admitted(series: Series, now: number, state: State): Turns | Turn {
    if (state.optedOut) return "opted_out";
    if (clock.now() === null) return "no_clock";
    const turns = turnsOf(series, task, state.lostAt, now);
    series.turns = turns;
    enterWindow(series, task, now, clock.uptime());
    const refused = refusal(series, task, store.left(state), now);
    if (!isDue(turns, task, now) && refused !== "state_lost") return "window_spent";
    if (refused) return refused;
    // With no token to count by, the shuffler cannot refuse a second report in its window.
    const isUncounted = anonymous || turns.embargo?.anonymous;
    if (isUncounted && isEmbargoed(turns, now, clock.uptime())) return "waiting";
    if (anonymous) {
      dropNamed(series, now);
      // A clock that is set back would revive one, and two reports would go together.
      giveUp(series, now, now);
    }
    return series.outbox.some((each) => each.expires > now) ? "waiting" : turns;
  }

  const begun = await store.edit((series, now, state) => {
    const turns = admitted(series, now, state);
    if (typeof turns === "string") return turns;
    const holder = seriesOf(state, survey);
    const recorded = joined(holder.recorded ?? nothingRecorded(), release);
    const turn = { id: newId(), window: windowAt(task, now), release };
    recorded[own] = frozen(recorded[own], turn, own === "survey" ? metrics : discovered(metrics));
    holder.recorded = recorded;
    return recorded;
  }, deadline);
  if (typeof begun === "string") return begun;

  const sealed = await reportOf(task, survey, begun, deadline);

  return store.edit((series, now, state) => {
    const [turns, { recorded }] = [admitted(series, now, state), seriesOf(state, survey)];
    if (typeof turns === "string") return turns;
    if (!recorded || recorded[own].later?.id !== begun[own].later?.id) return "busy";
    const named = own === "survey" && { release: recorded.survey.release };
    recorded[own] = cleared(recorded[own]);
    if (!survey.discovery) recorded.discovery = emptyPool();
    const taken = afterTurn(turns, task, now);
    series.turns = afterCharge(taken, now, costMicro(task), survey.periodSeconds);
    queue(series, task, { ...sealed, ...named, anonymous }, now);
    return "queued";
  }, deadline);
}

/** Its code is loaded only now, and is seen to work before anything is charged. */
async function reportOf(task: Task, survey: SurveyTask, recorded: Recorded, deadline: Deadline) {
  const [code] = await deadline.race(() =>
    Promise.all([loaded(import("../report/answers.js")), ciphers()]),
  );
  if (task.kind === "discovery") {
    const entry = code.drawnEntry(task, survey, recorded, freshWords(2));
    return { ...(await asStorable(task, entry)), readable: code.readableEntry(task, entry) };
  }
  const values = gathered(recorded.survey.later?.taken ?? [], survey);
  const plaintext = await code.answer(survey, values, freshWords(64));
  const readable = code.readableAnswer(survey, plaintext);
  return { ...asSealed(await sealToAnalyzer(survey, plaintext)), readable };
}

/** A record that was lost counts as a turn at the time when that was noticed. */
function turnsOf(series: Series, task: Task, lostAt: number | null, now: number): Turns {
  const turns = series.turns ?? noTurns(freshWords(1)());
  const isLost = (!series.turns || series.lost) && lostAt !== null;
  let known = isLost ? afterTurn(turns, task, lostAt) : turns;
  // Version 3 kept no embargo.
  if (known.last !== null && (isLost || !known.embargo))
    known = afterUpload(known, task, known.last, null);
  return noticed(rewound(known, task, now), now);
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
