// The only use of `hpke`. Import it with `import()`, so that a bundler can set it apart.
import { AEAD_AES_128_GCM, CipherSuite, KDF_HKDF_SHA256, KEM_DHKEM_X25519_HKDF_SHA256 } from "hpke";
import { type Bytes, concat, fromHex } from "./bytes.js";

export const suite = new CipherSuite(
  KEM_DHKEM_X25519_HKDF_SHA256,
  KDF_HKDF_SHA256,
  AEAD_AES_128_GCM,
);

/** A suite for one seal. Any other seal that met this key would repeat, and could be opened. */
function suiteFrom(secret: Bytes): typeof suite {
  const kem = KEM_DHKEM_X25519_HKDF_SHA256();
  const derived = () => ({ ...kem, GenerateKeyPair: () => kem.DeriveKeyPair(secret, false) });
  return new CipherSuite(derived, KDF_HKDF_SHA256, AEAD_AES_128_GCM);
}

export async function seal(keyHex: string, info: Bytes, plaintext: Bytes, secret?: Bytes) {
  const within = secret ? suiteFrom(secret) : suite;
  const key = await within.DeserializePublicKey(fromHex(keyHex));
  const { encapsulatedSecret, ciphertext } = await within.Seal(key, plaintext, { info });
  return concat(encapsulatedSecret, ciphertext);
}
