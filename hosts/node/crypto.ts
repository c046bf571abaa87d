import { createHash, createPublicKey, pbkdf2, randomBytes, verify, type KeyObject } from "node:crypto";
import { promisify } from "node:util";
import type { Crypto, Sha256 } from "../../modules/platform.js";

const MESSAGE_BYTES_MAX = 8 * 1024 * 1024;

/**
 * Node verifies a signature only against the message, never against its digest. So each digest that is made here keeps
 * its message for as long as the digest itself is kept.
 */
const messages = new WeakMap<Uint8Array, Uint8Array[]>();

function sha256(): Sha256 {
  const hash = createHash("sha256");
  const parts: Uint8Array[] = [];
  let length = 0;
  return {
    update(bytes) {
      hash.update(bytes);
      length += bytes.length;
      if (length <= MESSAGE_BYTES_MAX) parts.push(new Uint8Array(bytes));
    },
    digest() {
      const digest = new Uint8Array(hash.digest());
      if (length <= MESSAGE_BYTES_MAX) messages.set(digest, parts);
      return digest;
    },
  };
}

/** Undefined if the bytes are no point on the curve. */
function keyOf(point: Uint8Array): KeyObject | undefined {
  if (point.length !== 65 || point[0] !== 4) return undefined;
  const coordinate = (at: number): string => Buffer.from(point.subarray(at, at + 32)).toString("base64url");
  try {
    return createPublicKey({ format: "jwk", key: { kty: "EC", crv: "P-256", x: coordinate(1), y: coordinate(33) } });
  } catch {
    return undefined;
  }
}

export const nodeCrypto: Crypto = {
  randomBytes: (count) => new Uint8Array(randomBytes(count)),
  sha256,
  stretch: async (password, salt, iterations) =>
    new Uint8Array(await promisify(pbkdf2)(password, salt, iterations, 32, "sha256")),
  async verify(publicKey, digest, signature) {
    const parts = messages.get(digest);
    if (parts === undefined) throw new Error("on Node, verify takes only a digest that sha256() has returned");
    const key = keyOf(publicKey);
    return key !== undefined && verify("sha256", Buffer.concat(parts), { key, dsaEncoding: "ieee-p1363" }, signature);
  },
};
