import assert from "node:assert/strict";
import { mkdtempSync, readFileSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { memoryStorage, parseTask, Reporter } from "hushcount";

// These turn a client off, here and in the processes that the tests start.
for (const name of ["CI", "DO_NOT_TRACK"]) delete process.env[name];

export const published = (name) =>
  JSON.parse(readFileSync(new URL(`../../../vectors/${name}.json`, import.meta.url)));

const vectors = published("v1");
export const vary = (label, changes) =>
  parseTask({
    ...JSON.parse(vectors.tasks.find((each) => each.label === label).json),
    window_seconds: 100,
    ...changes,
  });
export const TASK = await vary("list", { reports_per_window: 2 }); // ε is just under 4.
export const RETUNED = await vary("list", { reports_per_window: 2, rows: 7 });
export const WEEK = 7 * 86_400;

export const taken = (headers) => () => new Response(null, { status: 202, headers });
export const problem = (name, status, retry, headers) => () =>
  Response.json({ type: `urn:hushcount:problem:${name}`, retry }, { status, headers });

/** Reporters that share a storage, a clock and a scripted shuffler. */
export function device() {
  const self = { now: 1000, bodies: [], reply: taken(), offer: TASK, storage: memoryStorage() };
  Object.assign(self, { addressed: [], said: {}, asked: 0 });
  async function fetch(url, { method, headers, body, credentials }) {
    assert.equal(credentials, "omit");
    if (method !== "POST") {
      self.asked++;
      return new Response(headers ? "" : self.offer.json, { headers: self.said });
    }
    self.addressed.push(url.split("/").at(-2));
    self.bodies.push(Buffer.from(body).toString("hex"));
    return self.reply();
  }
  self.fetch = fetch;
  const wiring = { url: "http://127.0.0.1:1", token: "t", fetch, clock: () => 1000 * self.now };
  self.open = (task = TASK, options = {}) =>
    new Reporter(task, { ...wiring, storage: self.storage, totalEpsilon: 100, ...options });
  self.stored = async () => {
    let found;
    await self.storage.update((text) => {
      found = text;
      return text;
    });
    return found;
  };
  return self;
}

export function scratch(context) {
  const folder = mkdtempSync(join(tmpdir(), "hushcount-"));
  context.after(() => rmSync(folder, { recursive: true }));
  return join(folder, "state.json");
}

/** A time that a clock which has been set could show, at the start of a window. */
export const TODAY = 1_800_000_000;
export const never = () => new Promise(() => {});
