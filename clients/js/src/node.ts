import * as fs from "node:fs";
import { dirname } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import type { Storage } from "./storage.js";

const STALE_MS = 30_000;

/** A file that processes may share. A lock that a crash left behind is broken after 30 seconds. */
export function fileStorage(path: string): Storage {
  const lock = `${path}.lock`;
  return {
    async update(change) {
      fs.mkdirSync(dirname(path), { recursive: true, mode: 0o700 });
      const owner = crypto.randomUUID();
      const partial = `${path}.${owner}.partial`;
      await acquire(lock, owner);
      try {
        const before = read(path);
        const after = change(before);
        if (after === before) return;
        fs.writeFileSync(partial, after, { mode: 0o600 });
        sync(partial, "r+");
        if (read(lock) !== owner) throw new Error("this process stalled, and lost its lock");
        fs.renameSync(partial, path);
        if (process.platform !== "win32") sync(dirname(path), "r");
      } finally {
        fs.rmSync(partial, { force: true });
        if (read(lock) === owner) fs.rmSync(lock, { force: true });
      }
    },
  };
}

function read(path: string): string | undefined {
  return fs.statSync(path, { throwIfNoEntry: false }) && fs.readFileSync(path, "utf8");
}

async function acquire(lock: string, owner: string): Promise<void> {
  for (;;) {
    try {
      return fs.writeFileSync(lock, owner, { flag: "wx" });
    } catch (error) {
      if ((error as NodeJS.ErrnoException).code !== "EEXIST") throw error;
    }
    const held = fs.statSync(lock, { throwIfNoEntry: false });
    if (held && Math.abs(Date.now() - held.mtimeMs) > STALE_MS) fs.rmSync(lock, { force: true });
    await sleep(5);
  }
}

function sync(path: string, flags: string): void {
  const descriptor = fs.openSync(path, flags);
  try {
    fs.fsyncSync(descriptor);
  } finally {
    fs.closeSync(descriptor);
  }
}
