// Where the state's text is kept: the interface, and the storages that a page can use.

import { StorageError } from "../errors.js";

/** Where the budget and the outbox are kept, as one text. */
export interface Storage {
  /**
   * Replace the text, which is undefined at first, by `change(text)`. No other update, in any tab
   * or process, may come between the reading and the writing, or a budget could be spent twice.
   * It resolves once the new text is durable, and stores nothing if `change` throws. It may give up
   * waiting for a lock once `wanted` gives false.
   */
  update(change: (text: string | undefined) => string, wanted?: () => boolean): Promise<void>;
  /** Without it, values that a `Telemetry` has not stored when the app ends abruptly are lost. */
  shelf?: Shelf;
  /** The text, read without making anything. Otherwise `update` is called, and `change` throws. */
  read?(): Promise<string | undefined>;
  /** The same for all storages that keep the same text. */
  place?: string;
  /** Why nothing can ever be stored, if that is known from the start. */
  fault?: string;
}

/** Small texts, kept at once and with no lock: a page or a process that is ending cannot wait. */
export interface Shelf {
  keys(): string[];
  get(key: string): string | null | undefined;
  set(key: string, text: string): void;
  remove(key: string): void;
}

function localShelf(prefix: string): Shelf {
  return {
    keys: () =>
      Object.keys(localStorage).flatMap((key) =>
        key.startsWith(prefix) ? key.slice(prefix.length) : [],
      ),
    get: (key) => localStorage.getItem(prefix + key),
    set: (key, text) => localStorage.setItem(prefix + key, text),
    remove: (key) => localStorage.removeItem(prefix + key),
  };
}

export const missingStorage = (fault: string): Storage => ({
  fault,
  update: () => Promise.reject(new StorageError("no_storage", fault)),
});

export async function textOf(storage: Storage, wanted: () => boolean): Promise<string | undefined> {
  if (storage.read) return storage.read();
  let found: [string | undefined] | undefined;
  const look = (text: string | undefined): never => {
    found = [text];
    throw new StorageError("read_only", "this update only reads");
  };
  try {
    await storage.update(look, wanted);
  } catch (error) {
    if (!found) throw error;
  }
  return found?.[0];
}

/** For tests. A budget that is forgotten at every start limits nothing. */
export function memoryStorage(): Storage {
  let stored: string | undefined;
  return {
    async update(change) {
      stored = change(stored);
    },
  };
}

/** The default. The browser runs the transactions of all of an origin's tabs one at a time. */
export function indexedDbStorage(name = "hushcount"): Storage {
  const open = (mayCreate = true) =>
    new Promise<IDBDatabase>((resolve, reject) => {
      const request = indexedDB.open(name, 1);
      request.onupgradeneeded = () =>
        mayCreate ? request.result.createObjectStore("state") : request.transaction?.abort();
      request.onsuccess = () => resolve(request.result);
      request.onerror = (event) => {
        // Firefox would otherwise report it to the page's own error handler.
        event.preventDefault();
        reject(request.error);
      };
    });
  return {
    shelf: localShelf(`hushcount/${encodeURIComponent(name)}/`),
    place: name,
    async read() {
      const database = await open(false).catch((error) => {
        if (error?.name !== "AbortError") throw error;
      });
      if (!database) return undefined;
      return new Promise<string | undefined>((resolve, reject) => {
        const read = database.transaction("state").objectStore("state").get("state");
        read.onsuccess = () => resolve(read.result);
        read.onerror = () => reject(read.error);
      }).finally(() => database.close());
    },
    async update(change) {
      const database = await open();
      await new Promise<void>((resolve, reject) => {
        const transaction = database.transaction("state", "readwrite", { durability: "strict" });
        const store = transaction.objectStore("state");
        const read = store.get("state");
        read.onsuccess = () => {
          try {
            const text = change(read.result);
            if (text !== read.result) store.put(text, "state");
          } catch (error) {
            reject(error);
          }
        };
        transaction.oncomplete = () => resolve();
        transaction.onabort = () => reject(transaction.error);
      }).finally(() => database.close());
    },
  };
}
