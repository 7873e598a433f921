// Wakes each `Telemetry` from time to time, and tells it that its page or process may be ending.
// All of them share one timer, and one listener for each event.

/** How an app may end. A page can be hidden many times, and nothing asynchronous follows "exit". */
export type Ending = "hidden" | "idle" | "exit";

export interface Watcher {
  leave(ending: Ending): void;
  wake(): void;
}

export interface Watch {
  wakeIn(seconds: number): void;
  stop(): void;
}

/** When each is to be woken, in the seconds that `elapsed` counts. */
const watchers = new Map<WeakRef<Watcher>, number>();
/** An app may drop its client and still want its report. One client for each state sees to that. */
const newest = new Map<string, Watcher>();

let alarm = { due: 0, setAt: 0, seconds: 0, cancel: null as (() => void) | null };
let isTold = false;

/** Whether the app's code may be the last that runs, with our own listener past or never to come. */
export function isEnding(): boolean {
  const { process, event } = Object(globalThis);
  if (isTold || process?._exiting) return true;
  return event?.type === "visibilitychange" ? isHidden() : event?.type === "pagehide";
}

/** Whether work in the background puts off the end of the app. */
export const holdsExit = (): boolean =>
  !!globalThis.process?.versions?.node && !globalThis.document;

function living(): [WeakRef<Watcher>, Watcher][] {
  return [...watchers.keys()].flatMap((ref): [WeakRef<Watcher>, Watcher][] => {
    const watcher = ref.deref();
    if (!watcher) forget(ref);
    return watcher ? [[ref, watcher]] : [];
  });
}

function tell(ending: Ending): void {
  for (const [, watcher] of living()) watcher.leave(ending);
}

const isHidden = () => globalThis.document?.visibilityState === "hidden";
const onVisibility = () => isHidden() && onHidden();

function onHidden(): void {
  tell("hidden");
  isTold = true;
  after(0, () => {
    isTold = false;
  });
}

function onIdle(): void {
  // As the last listener, ours leaves one note for all that the app's own record.
  globalThis.process.off("exit", onEnd).on("exit", onEnd);
  tell("idle");
}

function onEnd(): void {
  tell("exit");
  isTold = true;
}

function listen(on: boolean): void {
  const [web, node] = on
    ? (["addEventListener", "on"] as const)
    : (["removeEventListener", "off"] as const);
  globalThis.document?.[web]?.("visibilitychange", onVisibility);
  globalThis[web]?.("pagehide", onHidden);
  globalThis.process?.[node]?.("beforeExit", onIdle);
  globalThis.process?.[node]?.("exit", onEnd);
}

function forget(ref: WeakRef<Watcher>): void {
  if (!watchers.delete(ref) || watchers.size) return;
  listen(false);
  alarm.cancel?.();
  alarm = { due: 0, setAt: 0, seconds: 0, cancel: null };
}

/** The time that the timer has run. Like the timer, it may stand still while the device sleeps. */
const elapsed = (): number =>
  alarm.due - Math.max(0, alarm.seconds - (performance.now() - alarm.setAt) / 1000);

function setAlarm(due: number, seconds: number): void {
  if (alarm.cancel && alarm.due <= due) return;
  alarm.cancel?.();
  alarm = { due, setAt: performance.now(), seconds, cancel: after(seconds, ring) };
}

function ring(): void {
  const now = alarm.due;
  Object.assign(alarm, { seconds: 0, cancel: null });
  for (const [ref, watcher] of living()) {
    const due = watchers.get(ref) ?? Infinity;
    if (now < due && due < Infinity) setAlarm(due, due - now);
    if (now < due) continue;
    watchers.set(ref, Infinity);
    watcher.wake();
  }
}

/** Once a newer watcher has the same `state`, this one lasts only as long as its owner keeps it. */
export function watch(watcher: Watcher, state: string): Watch {
  const ref = new WeakRef(watcher);
  if (!watchers.size) listen(true);
  watchers.set(ref, Infinity);
  newest.set(state, watcher);
  return {
    wakeIn(seconds) {
      if (!watchers.has(ref)) return;
      const due = elapsed() + seconds;
      watchers.set(ref, due);
      setAlarm(due, seconds);
    },
    stop() {
      if (newest.get(state) === watcher) newest.delete(state);
      forget(ref);
    },
  };
}

/** A timer that does not keep Node alive. Gives the function that cancels it. */
export function after(seconds: number, work: () => void): () => void {
  const timer = setTimeout(work, 1000 * seconds);
  timer.unref?.();
  return () => clearTimeout(timer);
}
