// The time of day, which may be wrong, and limits on waiting, which ignore it.

import { attempt } from "./errors.js";

/** Time that nobody can set, and that processes agree on until the next boot. */
export interface Uptime {
  boot: string;
  seconds: number;
}

/** The app's clock function, which may fail, or else the system's. */
export class Clock {
  readonly #read: (() => number) | undefined;

  constructor(read?: () => number) {
    this.#read = read;
  }

  /** In seconds, or null if the clock gives no time that a `Date` could hold. */
  now(): number | null {
    const time = attempt(() => Number((this.#read ?? Date.now)() ?? Number.NaN)) ?? Number.NaN;
    return Math.abs(time) <= 8.64e15 ? time / 1000 : null;
  }

  /**
   * Only the system's clock can be checked so: the app's own may run at any speed. Browsers have
   * nothing like it, since `performance.now` may stand still while the device sleeps.
   */
  uptime(): Uptime | null {
    if (this.#read || !String(Date.now).includes("[native code]")) return null;
    try {
      const { readFileSync } = globalThis.process.getBuiltinModule("node:fs");
      const boot = readFileSync("/proc/sys/kernel/random/boot_id", "utf8").trim();
      const seconds = Number.parseFloat(readFileSync("/proc/uptime", "utf8"));
      return seconds >= 0 ? { boot, seconds } : null;
    } catch {
      return null;
    }
  }
}

/** Thrown by `Deadline.race`. It never reaches the app. */
export class Late extends Error {}

export interface Manner {
  /** Waiting does not keep Node alive. */
  isWeak?: boolean;
  /** How long a storage may take over one update, if that is less than usual. */
  patience?: number | undefined;
}

/** A limit on waiting. It holds a timer only while something waits, and ignores the wall clock. */
export class Deadline {
  readonly #end: number;

  constructor(
    seconds: number,
    readonly manner: Manner = {},
  ) {
    this.#end = performance.now() + 1000 * seconds;
  }

  /** In seconds. */
  get left(): number {
    return Math.max(0, this.#end - performance.now()) / 1000;
  }

  /** The sooner of this deadline and one `seconds` from now. */
  within(seconds: number): Deadline {
    return new Deadline(Math.min(seconds, this.left), this.manner);
  }

  /** Do `work`, or throw `Late`. Its signal is aborted once nobody waits for it. */
  async race<Result>(work: (signal: AbortSignal) => Result | Promise<Result>): Promise<Result> {
    if (!this.left) throw new Late();
    const waiting = new AbortController();
    let timer: ReturnType<typeof setTimeout> | undefined;
    const late = new Promise<never>((_, reject) => {
      // A timer can fire a little early, and one of over 2³¹ ms fires at once.
      const check = () => {
        if (this.left) timer = setTimeout(check, Math.min(1000 * this.left + 1, 2 ** 30));
        else reject(new Late());
        if (this.manner.isWeak) timer?.unref?.();
      };
      check();
    });
    try {
      return await Promise.race([(async () => work(waiting.signal))(), late]);
    } finally {
      clearTimeout(timer);
      waiting.abort();
    }
  }
}
