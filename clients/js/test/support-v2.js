import assert from "node:assert/strict";
import { ristretto255_oprf } from "@noble/curves/ed25519.js";
import { parseTask } from "hushcount";
import { concat, fromHex, toHex, utf8 } from "../dist/protocol/bytes.js";
import { suite } from "../dist/protocol/hpke.js";
import { context } from "../dist/protocol/sealing.js";
import { device, published, TODAY } from "./support.js";

export const { voprf } = ristretto255_oprf;
export const DISCOVERY = published("v2-discovery");
export const KEY = voprf.deriveKeyPair(
  fromHex(DISCOVERY.oprf_key.seed),
  utf8(DISCOVERY.oprf_key.info),
);

export const varyV2 = (label, changes) =>
  parseTask({
    ...JSON.parse(DISCOVERY.tasks.find((each) => each.label === label).json),
    ...changes,
  });

/** The shuffler's answer to a blinded element. */
export function evaluated(key, blinded, random) {
  const { evaluated, proof } = voprf.blindEvaluate(key.secretKey, key.publicKey, blinded, random);
  return concat(evaluated, proof);
}

export async function open(task, role, sealed) {
  const key = await suite.DeserializePrivateKey(fromHex(DISCOVERY.private_keys[role]), true);
  return suite.Open(key, sealed.slice(0, 32), sealed.slice(32), { info: context(task.id, role) });
}

/** A report in hex, as its inner ciphertext and its padded item. */
export async function opened(task, report) {
  const inner = await open(task, "selector", fromHex(report));
  return { inner: toHex(inner), padded: toHex(await open(task, "analyzer", inner)) };
}

/** As `device`, with an OPRF. A function in `script` answers one evaluation in its place. */
export function oprfDevice(task) {
  const self = Object.assign(device(), { now: TODAY, offer: task, key: KEY, script: [], log: [] });
  const [plain, open] = [self.fetch, self.open];
  async function fetch(url, request) {
    const [, , , id, route, key] = new URL(url).pathname.split("/");
    self.log.push(key ? "evaluate" : route);
    if (route !== "oprf") return plain(url, request);
    assert.equal(request.headers?.Authorization, key && "Bearer t");
    if (!key) return self.keyReply?.() ?? Response.json({ public_key: toHex(self.key.publicKey) });
    self.evaluatedFor = id;
    return (
      (await self.script.shift()?.(request)) ?? new Response(evaluated(self.key, request.body))
    );
  }
  self.open = (own = task, options = {}) => open(own, { fetch, ...options });
  return self;
}
