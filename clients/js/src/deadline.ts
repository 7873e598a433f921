/** Thrown by `Deadline.race`. It never reaches the app. */
export class Late extends Error {}

/** A limit on waiting. It holds a timer only while something waits, and ignores the wall clock. */
export class Deadline {
  readonly #end: number;

  constructor(seconds: number) {
    this.#end = performance.now() + 1000 * seconds;
  }

  /** In seconds. */
  get left(): number {
    return Math.max(0, this.#end - performance.now()) / 1000;
  }

  /** The sooner of this deadline and one `seconds` from now. */
  within(seconds: number): Deadline {
    return new Deadline(Math.min(seconds, this.left));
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
