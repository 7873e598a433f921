import { memoryStorage, parseTask, Telemetry } from "hushcount";
import { fromHex, toHex } from "../dist/protocol/bytes.js";
import { published, taken } from "./support.js";
import { evaluated, KEY, open } from "./support-v2.js";

export const DAY = 86_400;
/** The start of a day. */
export const MIDNIGHT = 20_000 * DAY;

const [plain, full] = published("v2-surveys").tasks.map((each) => JSON.parse(each.json));

/** Its number, `startup`, and its text, `error`, are reset by a turn. */
export function survey(changes = {}, { discovery = null } = {}) {
  const metrics = plain.metrics.map((each) => ({
    ...each,
    reset: ["startup", "error"].includes(each.name),
    ...(discovery && each.name === "error" && { discover: true, max_bytes: 64, default: "none" }),
  }));
  const found = discovery && { ...full.discovery, ...discovery };
  return { ...plain, window_seconds: DAY, metrics, discovery: found, ...changes };
}

/** A storage with a shelf for notes, as a page's and a file's have. */
export function shelved() {
  const notes = new Map();
  const [get, set, remove] = ["get", "set", "delete"].map((name) => notes[name].bind(notes));
  return { ...memoryStorage(), shelf: { keys: () => [...notes.keys()], get, set, remove } };
}

/** Apps that share a storage, a clock and a scripted shuffler. They are closed with the test. */
export function phone(context) {
  const self = { now: MIDNIGHT + 3600, log: [], bodies: [], reply: taken(), said: {} };
  self.storage = memoryStorage();
  async function fetch(url, { body, headers }) {
    const [, , , id, route, key] = new URL(url).pathname.split("/");
    self.log.push({ at: self.now, id, route, bytes: body?.length, headers });
    if (route === "current") return new Response("", { headers: self.said });
    if (key) return new Response(evaluated(KEY, body));
    if (route === "oprf") return Response.json({ public_key: toHex(KEY.publicKey) });
    self.bodies.push([id, toHex(body)]);
    return self.reply();
  }
  self.fetch = fetch;
  self.open = (document = survey(), options = {}) => {
    const wiring = { url: "http://127.0.0.1:1", token: "t", fetch, clock: () => 1000 * self.now };
    const app = new Telemetry(document, { ...wiring, storage: self.storage, ...options });
    context.after(() => app.close());
    return app;
  };
  /** All that the storage holds, its notes included. */
  self.stored = async () => {
    const { update, shelf } = self.storage;
    const text = await update((text) => {
      throw text ?? "";
    }).catch((text) => text);
    return text + (shelf?.keys().map(shelf.get).join("") ?? "");
  };
  self.days = () =>
    self.log
      .filter((each) => each.route === "reports")
      .map(({ at }) => Math.floor((at - MIDNIGHT) / DAY));
  /** A header of each upload, or null where it was left out. */
  self.sent = (header) =>
    self.log.flatMap(({ route, headers }) =>
      route === "reports" ? [headers[header] ?? null] : [],
    );
  /** What discovery has sent, with null for a blank. */
  self.discovered = async (document) => {
    const task = (await parseTask(document)).discovery;
    const own = self.bodies.filter(([id]) => id === task.id);
    return Promise.all(
      own.map(async ([, report]) => {
        const padded = Buffer.from(
          await open(task, "analyzer", await open(task, "selector", fromHex(report))),
        );
        const length = padded.readUInt16LE(2);
        return length === 0xffff ? null : padded.toString("utf8", 4, 4 + length);
      }),
    );
  };
  return self;
}
