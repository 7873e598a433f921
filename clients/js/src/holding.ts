import { type Bytes, randomBytes, toHex } from "./bytes.js";
import { HEAD_BYTES } from "./envelope-v2.js";
import { type Queued, type Sealed, type Series, UNSEALED } from "./format.js";
import { kindOf } from "./kinds.js";
import { chargeMore } from "./resealing.js";
import { costMicro } from "./state.js";
import { parseTask, type Task } from "./task.js";

/** What the outbox keeps for a prepared value: its report or, until the OPRF is asked, its item. */
export async function storable(task: Task, prepared: unknown): Promise<Sealed> {
  const kind = kindOf(task);
  const padded = kind.later?.hold(task, prepared);
  if (!padded) return { report: toHex(await kind.seal(task, prepared)), mark: null };
  const item = { padded: toHex(padded), json: task.json, paidMicro: costMicro(task) };
  return { report: UNSEALED + toHex(randomBytes(16)), mark: null, item };
}

/** The task that a stored item was paid for, or null if the item is erased or damaged. */
export async function paidTask({ item, task: id }: Queued): Promise<Task | null> {
  const task = item && (await parseTask(item.json).catch(() => null));
  if (task?.id !== id || !("oprf" in task && task.oprf)) return null;
  return item?.padded.length === 2 * (HEAD_BYTES + task.maxItemBytes) ? task : null;
}

/** The stored entry, unless another tab has sealed it or it is gone. */
export const stillHeld = (series: Series, { report }: Queued): Queued | undefined =>
  series.outbox.find((each) => each.report === report);

/** Point a stored item at a successor, if the budget allows what that costs more. */
export function move(series: Series, held: Queued, task: Task, leftMicro: number): void {
  const { item } = held;
  const paidMicro = item ? chargeMore(series, item.paidMicro, task, leftMicro) : null;
  if (!item || paidMicro === null) return;
  Object.assign(held, { task: task.id, item: { ...item, json: task.json, paidMicro } });
}

/** Put a report in its item's place. Of two tabs the first wins, so both send the same bytes. */
export function settle(series: Series, queued: Queued, report: Bytes): void {
  const held = stillHeld(series, queued);
  if (!held) return;
  Object.assign(held, { report: toHex(report), task: queued.task });
  delete held.item;
}
