// Node's storage: a file with a lock, a summary that outlasts damage, and a folder of notes.

import * as fs from "node:fs";
import { homedir } from "node:os";
import { dirname, isAbsolute, join, resolve } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { crc32 } from "node:zlib";
import { attempt, ParameterError } from "../errors.js";
import { parse, type State, spentMicro } from "./schema.js";
import { missingStorage, type Shelf, type Storage } from "./storage.js";

const STALE_MS = 30_000;

/** A file that processes may share. A lock that a crash left behind is broken after 30 seconds. */
export function fileStorage(file: string): Storage {
  if (typeof file !== "string" || !file || file.includes("\0") || /^~[^/\\]+[/\\]/.test(file)) {
    throw new ParameterError("bad_path", "give a file's path, such as ~/.myapp/hushcount.json");
  }
  const given = attempt(() => absolute(file));
  if (!given)
    return missingStorage("the state's path needs a home or a working folder that is gone");
  // Renaming over a link would part it from its target, and so make two budgets of one.
  const real = () => (fs.existsSync(given) ? fs.realpathSync(given) : given);
  return {
    shelf: folderShelf(() => `${real()}.notes`),
    place: given,
    async read() {
      const text = read(real());
      return text === undefined
        ? text
        : withSummary(
            text,
            attempt(() => read(`${real()}.kept`)),
          );
    },
    async update(change, wanted = () => true) {
      const path = real();
      const lock = `${path}.lock`;
      fs.mkdirSync(dirname(path), { recursive: true, mode: 0o700 });
      const owner = crypto.randomUUID();
      const partial = `${path}.${owner}.partial`;
      // Nothing is awaited while the lock is held, so `process.exit` cannot leave it behind.
      while (!acquire(lock, owner)) {
        await sleep(5);
        if (!wanted()) throw new Error("another process holds the lock");
      }
      try {
        const before = read(path);
        const kept = attempt(() => read(`${path}.kept`));
        const after = change(before === undefined ? before : withSummary(before, kept));
        // The change is stored by then, so a failure here must not be taken for its failure.
        const keep = () => attempt(() => keepSummary(`${path}.kept`, after, kept));
        if (after === before) return keep();
        fs.writeFileSync(partial, after, { mode: 0o600 });
        sync(partial, "r+");
        if (read(lock) !== owner) throw new Error("this process stalled, and lost its lock");
        fs.renameSync(partial, path);
        if (process.platform !== "win32") sync(dirname(path), "r");
        keep();
      } finally {
        fs.rmSync(partial, { force: true });
        if (read(lock) === owner) fs.rmSync(lock, { force: true });
      }
    },
  };
}

/** The file for a survey of this name, in the platform's folder for an app's state. */
export function usualStorage(name: string): Storage {
  const { env, platform } = process;
  const [given, usual] =
    platform === "win32"
      ? [env.LOCALAPPDATA, "~/AppData/Local"]
      : platform === "darwin"
        ? [undefined, "~/Library/Application Support"]
        : [env.XDG_STATE_HOME, "~/.local/state"];
  const words =
    [...name]
      .slice(0, 40)
      .join("")
      .toLowerCase()
      .match(/[a-z0-9]+/g) ?? [];
  const digest = crc32(name).toString(16).padStart(8, "0");
  const folder = given && isAbsolute(given) ? given : usual;
  return fileStorage(`${folder}/hushcount/${[...words, digest].join("-")}/telemetry.json`);
}

function keepSummary(path: string, text: string, kept: string | undefined): void {
  const summary = summaryOf(text);
  if (!summary || summary === kept) return;
  fs.rmSync(path, { force: true });
  fs.writeFileSync(path, summary, { mode: 0o600 });
}

function folderShelf(folder: () => string): Shelf {
  return {
    keys: () => (fs.existsSync(folder()) ? fs.readdirSync(folder()) : []),
    get: (key) => read(join(folder(), key)),
    set(key, text) {
      fs.mkdirSync(folder(), { recursive: true, mode: 0o700 });
      fs.writeFileSync(join(folder(), key), text, { mode: 0o600 });
    },
    remove: (key) => fs.rmSync(join(folder(), key), { force: true }),
  };
}

/** Expands `~`. It is fixed at once, since a later change of directory would start a new budget. */
function absolute(file: string): string | undefined {
  if (!/^~([/\\]|$)/.test(file)) return resolve(file);
  const home = homedir();
  return isAbsolute(home) ? resolve(join(home, file.slice(1))) : undefined;
}

function read(path: string): string | undefined {
  const found = fs.statSync(path, { throwIfNoEntry: false });
  // Reading a pipe would block the whole process.
  if (found && !found.isFile()) throw new Error("the state's path is not a regular file");
  return found && fs.readFileSync(path, "utf8");
}

function acquire(lock: string, owner: string): boolean {
  try {
    fs.writeFileSync(lock, owner, { flag: "wx" });
    return true;
  } catch (error) {
    const { code, syscall } = error as NodeJS.ErrnoException;
    // A full disk takes the lock's name but not its text, and every later run would wait for it.
    if (syscall === "write") fs.rmSync(lock, { force: true });
    if (code !== "EEXIST") throw error;
  }
  const held = fs.statSync(lock, { throwIfNoEntry: false });
  if (held && Math.abs(Date.now() - held.mtimeMs) > STALE_MS) fs.rmSync(lock, { force: true });
  return false;
}

function sync(path: string, flags: string): void {
  const descriptor = fs.openSync(path, flags);
  try {
    fs.fsyncSync(descriptor);
  } finally {
    fs.closeSync(descriptor);
  }
}

/** The total and the opt-out of a sound state, to be kept apart from it. */
function summaryOf(text: string): string | undefined {
  const state = parsed(text);
  if (!state || isDamaged(state)) return undefined;
  return JSON.stringify({ ...state, lostAt: null, salvagedMicro: spentMicro(state), series: [] });
}

/** Give a damaged state what its summary remembers. With no version, it still reads as damaged. */
function withSummary(text: string, summary: string | undefined): string {
  const [state, kept] = [parsed(text), summary && parsed(summary)];
  if (!state || !isDamaged(state) || !kept || isDamaged(kept)) return text;
  return JSON.stringify({
    optedOut: state.optedOut || kept.optedOut,
    salvagedMicro: state.salvagedMicro + Math.max(0, spentMicro(kept) - spentMicro(state)),
    series: state.series,
  });
}

/** No stored time is NaN, so that one marks damage found by this reading. */
const isDamaged = (state: State): boolean => Number.isNaN(state.lostAt);

/** Nothing for a newer release's. */
const parsed = (text: string): State | undefined => attempt(() => parse(text, Number.NaN));
