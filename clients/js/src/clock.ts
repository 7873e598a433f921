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
    try {
      const time = Number((this.#read ?? Date.now)() ?? Number.NaN);
      return Math.abs(time) <= 8.64e15 ? time / 1000 : null;
    } catch {
      return null;
    }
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
