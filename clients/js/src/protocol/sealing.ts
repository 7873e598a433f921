import { loaded, noWebCrypto } from "../errors.js";
import { type Bytes, fromHex, toHex, utf8 } from "./bytes.js";

export const OVERHEAD = 48;

const FIELD = 2n ** 255n - 19n;
/** The u of each point whose order divides 8, on Curve25519 or on its twist. */
const SMALL_ORDER = [
  0n,
  1n,
  FIELD - 1n,
  0xb8495f16056286fdb1329ceb8d09da6ac49ff1fae35616aeb8413b7c7aebe0n,
  0x57119fd0dd4e22d8868e1c58c45c44045bef839c55b1d0b1248c50a3bc959c5fn,
];

let ready: typeof import("./hpke.js") | undefined;

/** Load the code that seals, and see that it works here. */
export async function ciphers(): Promise<Pick<typeof import("./hpke.js"), "seal">> {
  if (ready) return ready;
  const found = await loaded(import("./hpke.js"));
  await found.suite.GenerateKeyPair().catch((cause) => {
    throw noWebCrypto(cause);
  });
  ready = found;
  return found;
}

/** HPKE's `info`. A ciphertext opens only for this version, task and recipient. */
export const context = (taskId: string, role: "analyzer" | "selector"): Bytes =>
  utf8(`hushcount/1/${taskId}/${role}`);

export const seal = async (keyHex: string, info: Bytes, plaintext: Bytes): Promise<Bytes> =>
  (await ciphers()).seal(keyHex, info, plaintext);

/**
 * As `seal`, with the ephemeral key pair DeriveKeyPair(secret). The secret must follow from all of
 * `info` and `plaintext`: two messages under one secret would share a key and a nonce.
 */
export async function sealWith(secret: Bytes, keyHex: string, info: Bytes, plaintext: Bytes) {
  return (await ciphers()).seal(keyHex, info, plaintext, secret);
}

/**
 * False for a point of small order, which gives every sender the same shared secret. A seal would
 * refuse one too, but this needs no cryptography.
 */
export function isUsable(keyHex: string): boolean {
  const u = BigInt.asUintN(255, BigInt(`0x${toHex(fromHex(keyHex).reverse())}`));
  return !SMALL_ORDER.includes(u % FIELD);
}
