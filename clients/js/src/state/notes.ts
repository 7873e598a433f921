// Notes hold the values that an app had no time to store as it ended.

import { attempt } from "../errors.js";
import { randomBytes, toHex } from "../protocol/bytes.js";
import { isNote, type Note, type State } from "./schema.js";
import type { Storage } from "./storage.js";

/** It holds an opt-out, for an app that ends before it has read or written the state. */
const OFF = "off";
/** It mirrors the last opt-in, and the names that have consent, for the same reason. */
const ON = "on";
/** An app that always ends before its storage opens must not fill the disk. */
const MOST_NOTES = 1000;

let made = 0;

/** Unique, and in the order of making. */
export const newId = (): string =>
  [Date.now(), made++].map((each) => `${each}-`.padStart(16, "0")).join("") + toHex(randomBytes(8));

const keysOf = ({ shelf }: Storage): string[] => attempt(() => shelf?.keys().sort()) ?? [];

/** Gives the note's key, if it was kept. */
export function leaveNote(storage: Storage, note: Note): string | undefined {
  const [keys, key, { shelf }] = [keysOf(storage), newId(), storage];
  if (!shelf || keys.length >= MOST_NOTES || keys.includes(OFF)) return undefined;
  return attempt(() => {
    shelf.set(key, JSON.stringify(note));
    return key;
  });
}

export const isGone = ({ shelf }: Storage, key: string): boolean =>
  attempt(() => shelf?.keys().includes(key)) === false;

/** A survey's notes under their keys, oldest first. */
export function readNotes(storage: Storage, name: string): [string, Note][] {
  return keysOf(storage).flatMap((key): [string, Note][] => {
    const note: unknown = attempt(() => JSON.parse(storage.shelf?.get(key) ?? ""));
    return isNote(note) && note.name === name ? [[key, note]] : [];
  });
}

export function removeNote(storage: Storage, key: string): void {
  attempt(() => storage.shelf?.remove(key));
}

/** Erase the notes of every survey, and take no more. */
export function refuseNotes(storage: Storage): void {
  const keys = keysOf(storage);
  for (const key of keys) if (key !== OFF) removeNote(storage, key);
  if (!keys.includes(OFF)) attempt(() => storage.shelf?.set(OFF, ""));
}

export const refusesNotes = (storage: Storage): boolean => keysOf(storage).includes(OFF);

/** Take notes again, and mirror the state's consent if the user ever had to give it. */
export function admitNotes(storage: Storage, state: State, needsConsent = false): void {
  removeNote(storage, OFF);
  const { optedInAt = 0, series } = state;
  if (!optedInAt && !needsConsent) return;
  const names = series.flatMap(({ name, unagreed }) => (unagreed ? [] : name));
  const text = JSON.stringify({ optedInAt, names });
  attempt(() => storage.shelf?.get(ON) === text || storage.shelf?.set(ON, text));
}

/** What the shelf mirrors of the consent to a survey. */
export function mirrored({ shelf }: Storage, name: string): { at: number; isAgreed: boolean } {
  const { optedInAt, names } = Object(attempt(() => JSON.parse(shelf?.get(ON) ?? "")));
  return { at: Number(optedInAt) || 0, isAgreed: Array.isArray(names) && names.includes(name) };
}

/** For an install that turns out to be undecided, as one is whose state has been erased. */
export function disownNotes(storage: Storage, name: string): void {
  if (mirrored(storage, name).isAgreed) removeNote(storage, ON);
  for (const [key] of readNotes(storage, name)) removeNote(storage, key);
}
