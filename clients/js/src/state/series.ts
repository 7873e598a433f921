// One task name's spending, and its outbox: the reports and items that are paid for and wait.

import type { Uptime } from "../clock.js";
import { attempt } from "../errors.js";
import { type Bytes, randomBytes, toHex } from "../protocol/bytes.js";
import {
  type DiscoveryTask,
  type Entry,
  HEAD_BYTES,
  pad,
  parseDiscovery,
  sealPadded,
} from "../protocol/discovery.js";
import { decode } from "../protocol/fields.js";
import type { Task } from "../protocol/task.js";
import { joined } from "../record/values.js";
import { advanced, corrected, SET } from "../report/allowance.js";
import { perhapsAfter } from "../report/check-ins.js";
import type { Outcome } from "../results.js";
import { closeDoubt } from "./check-ins.js";
import {
  fresh,
  isUnsealed,
  type Queued,
  type Sealed,
  type Series,
  type State,
  UNSEALED,
} from "./schema.js";

/** How long a report is offered. The shuffler remembers the ones that it took for longer. */
const KEEP_SECONDS = 7 * 86_400;
/** How long word that collection has stopped is believed, if the shuffler says no more. */
const STOP_SECONDS = 7 * 86_400;
const TOKEN_SECONDS = 30 * 86_400;
export const LONGEST_WAIT = 86_400;
export const MICRO = 1e6;

/** A task's series. After damage, a missing one may have been lost, with its window used up. */
export function seriesOf(state: State, task: Task): Series {
  const { name, windowSeconds } = task;
  let series = state.series.find((each) => each.name === name);
  if (!series) {
    series = fresh(name);
    state.series.push(series);
    if (state.lostAt !== null) useUp(series, task, state.lostAt);
  }
  series.windowSeconds = windowSeconds;
  return series;
}

/** An install that has become anonymous keeps no token, unless another task still reports with it. */
export function noteAnonymity(state: State, series: Series, anonymous: boolean, now: number): void {
  if (!anonymous) return void delete series.anonymous;
  series.anonymous = true;
  if (state.series.every((each) => each.anonymous || each.seenAt <= now - TOKEN_SECONDS))
    delete state.identities;
}

/** Drop the reports that were made to go with a token, and say how many. */
export function dropNamed(series: Series, now: number): number {
  const named = series.outbox.filter((each) => !each.anonymous);
  for (const each of named) remove(series, each, now);
  return named.length;
}

/** Put back spending that the state has forgotten, as an old copy of it would have. */
export function noteLoss(state: State, task: Task, missingMicro: number, now: number): void {
  state.salvagedMicro += missingMicro;
  state.lostAt = now;
  useUp(seriesOf(state, task), task, now);
  // It has forgotten uploads and runs too.
  for (const series of state.series) {
    series.counted &&= perhapsAfter(series.counted, now);
    series.recorded &&= joined(series.recorded, null);
  }
}

function useUp(series: Series, task: Task, when: number): void {
  Object.assign(series, advanced(series, task, when, null), { lost: true });
}

/** A discovery report costs twice its task's ε. */
export function costMicro({ kind, epsilon }: Task): number {
  return Math.ceil((kind === "discovery" ? 2 : 1) * epsilon * MICRO - 1e-6);
}

export const affords = (leftMicro: number, micro: number): boolean => micro <= leftMicro + 0.5;

/** Move to the window of `now`, which `refusal` then judges. */
export function enterWindow(series: Series, task: Task, now: number, uptime: Uptime | null): void {
  if (!isStopped(series, now)) Object.assign(series, advanced(series, task, now, uptime));
}

/** Why no report can be made, if none can. `needsMarks` is for a task that bars repeats. */
export function refusal(
  series: Series,
  task: Task,
  leftMicro: number,
  now: number,
  needsMarks = false,
): Outcome | null {
  if (isStopped(series, now)) return "collection_stopped";
  if (series.lost) return "state_lost";
  // Without its marks, a repeat cannot be told from a new item.
  if (series.used >= task.reportsPerWindow || (needsMarks && series.unmarkedUntil))
    return "window_spent";
  return affords(leftMicro, costMicro(task)) ? null : "budget_spent";
}

export function noteStop(series: Series, now: number): void {
  Object.assign(series, { stoppedAt: now, backOff: null, held: 0 });
}

/** A clock that was far ahead must not silence the device, so turning it back ends this. */
export function isStopped({ stoppedAt }: Series, now: number): boolean {
  return stoppedAt !== null && stoppedAt <= now && now < stoppedAt + STOP_SECONDS;
}

export const asSealed = (report: Bytes): Sealed => ({ report: toHex(report), mark: null });

/** What the outbox keeps for discovery: the report or, until the OPRF is asked, the item. */
export async function asStorable(task: DiscoveryTask, entry: Entry): Promise<Sealed> {
  const padded = pad(task, entry);
  if (!task.oprf) return asSealed(await sealPadded(task, padded));
  const item = { padded: toHex(padded), json: task.json, paidMicro: costMicro(task) };
  return { report: UNSEALED + toHex(randomBytes(16)), mark: null, item };
}

/** Charge for a report that has met no `refusal`, and queue it. */
export function queue(
  series: Series,
  task: Task,
  sealed: Sealed & Pick<Queued, "release" | "anonymous" | "readable">,
  now: number,
): void {
  series.spentMicro += costMicro(task);
  series.used += 1;
  series.outbox.push({ ...sealed, task: task.id, expires: now + KEEP_SECONDS, offered: false });
}

/** The oldest report that is due, whose bytes are final from now on, or else its item. */
export function offer(series: Series, now: number): Queued | undefined {
  if (isStopped(series, now)) return undefined;
  const queued = series.outbox.find((each) => each.expires > now);
  if (queued && !isUnsealed(queued)) queued.offered = true;
  return queued;
}

/** The task that a stored item was paid for, or null if the item is erased or damaged. */
export async function paidTask({ item, task: id }: Queued): Promise<DiscoveryTask | null> {
  const document = item && attempt(() => decode(item.json));
  const task = await parseDiscovery(document).catch(() => null);
  if (task?.id !== id || !task.oprf) return null;
  return item?.padded.length === 2 * (HEAD_BYTES + task.maxItemBytes) ? task : null;
}

/** The stored entry, unless another tab has sealed it or it is gone. */
export const stillHeld = (series: Series, { report }: Queued): Queued | undefined =>
  series.outbox.find((each) => each.report === report);

/** Put a report in its item's place. Of two tabs the first wins, so both send the same bytes. */
export function settle(series: Series, queued: Queued, report: Bytes): void {
  const held = stillHeld(series, queued);
  if (!held) return;
  Object.assign(held, { report: toHex(report), task: queued.task });
  delete held.item;
}

/** Take a report out of the outbox. False if another tab has done so. */
export function remove(series: Series, queued: Queued, markUntil: number): boolean {
  const at = series.outbox.findIndex((each) => each.report === queued.report);
  if (at < 0) return false;
  closeDoubt(series, series.outbox.splice(at, 1)[0] as Queued);
  if (queued.mark) series.marks.push({ mark: queued.mark, expires: markUntil });
  return true;
}

/** Give up on reports, and say how many. One may have arrived, so its mark stays. */
export function giveUp(series: Series, expiringBy: number, marksUntil: number): number {
  const old = series.outbox.filter((each) => each.expires <= expiringBy);
  for (const each of old) remove(series, each, marksUntil);
  return old.length;
}

/** Seconds until an upload may be tried. Turning the clock back ends the wait. */
export function pause({ backOff }: Series, now: number): number {
  return backOff && backOff.since <= now ? Math.max(0, backOff.until - now) : 0;
}

/** Note a failure, and give the wait. It is jittered, so that clients return apart. */
export function postpone(series: Series, now: number, asked = 0): number {
  const failures = (series.backOff?.failures ?? 0) + 1;
  const usual = Math.min(3600, 2 ** (failures - 1)) * (0.5 + Math.random() / 2);
  const atLeast = Math.min(asked, LONGEST_WAIT);
  const wait = Math.max(usual, atLeast + Math.random() * Math.min(atLeast / 10, 60));
  series.backOff = { failures, since: now, until: now + wait };
  return wait;
}

/** Expired items and marks of every name go: whoever reads the storage could learn from them. */
export function tidy(state: State, now: number): void {
  for (const series of state.series) {
    for (const each of series.outbox) {
      each.expires = expiry(each, now);
      if (each.expires > now) continue;
      delete each.item;
      delete each.readable;
    }
    const life = markSeconds(series);
    for (const each of series.marks) each.expires = corrected(each.expires, life, now);
    series.marks = series.marks.filter((each) => each.expires > now);
    series.unmarkedUntil &&= corrected(series.unmarkedUntil, life, now);
    if (series.unmarkedUntil <= now) series.unmarkedUntil = 0;
  }
}

/**
 * An offered report of unknown age may have arrived, and been forgotten by the shuffler, so it
 * ends. But under a clock that was never set, no certificate was valid.
 */
function expiry({ expires, offered }: Queued, now: number): number {
  if (!offered || expires < SET) return corrected(expires, KEEP_SECONDS, now);
  return now >= SET && expires > now + 2 * KEEP_SECONDS ? now : expires;
}

/** A window, and the time that the shuffler may take to close it. */
const markSeconds = (series: Series): number => (series.windowSeconds || KEEP_SECONDS) + 60;

/** Erase all that came from the user's values, for every name. What was spent or counted stays. */
export function optOut(state: State, now: number): void {
  state.optedOut = true;
  for (const series of state.series) {
    const expiries = series.marks.map((each) => each.expires);
    if (series.outbox.some((each) => each.offered && each.mark))
      expiries.push(now + markSeconds(series));
    series.unmarkedUntil = Math.max(series.unmarkedUntil, ...expiries);
    for (const each of series.outbox) closeDoubt(series, each);
    Object.assign(series, { outbox: [], marks: [], held: 0 });
    delete series.recorded;
    delete series.sent;
  }
}
