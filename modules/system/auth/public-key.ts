/** P-256 public keys as people paste them. */
import { decodeBase64 } from "../../bytes/base64.js";
import { decodeHex, encodeHex } from "../../bytes/hex.js";
import { Refusal } from "../errors.js";

const POINT_BYTES = 65;
const UNCOMPRESSED = 0x04;

/** What precedes the point in every DER SubjectPublicKeyInfo of an uncompressed P-256 key (RFC 5480). */
const SPKI_HEAD = "3059301306072A8648CE3D020106082A8648CE3D030107034200";
const SPKI_BYTES = SPKI_HEAD.length / 2 + POINT_BYTES;

/** The curve is y² = x³ - 3x + B (mod P), from FIPS 186-4, D.1.2.3. */
const CURVE_P = "0xffffffff00000001000000000000000000000000ffffffffffffffffffffffff";
const CURVE_B = "0x5ac635d8aa3a93e7b3ebbd55769886bc651d06b0cc53b0f63bce3c3e27d2604b";

function decodeSpkiBase64(text: string): Uint8Array | undefined {
  const digits = text.replace(/[\s=]{1,64}/g, "");
  return digits.length === Math.ceil((SPKI_BYTES * 4) / 3) ? decodeBase64(digits) : undefined;
}

/** Catches a key that was mistyped, now and not years later when an update fails. */
function isOnCurve(pointHex: string): boolean {
  const p = BigInt(CURVE_P);
  const x = BigInt(`0x${pointHex.slice(2, 66)}`);
  const y = BigInt(`0x${pointHex.slice(66)}`);
  return x < p && y < p && (y * y + BigInt(3) * x) % p === (x * x * x + BigInt(CURVE_B)) % p;
}

/** Takes PEM (SPKI) or the point in hex. Returns the point in hex: 04, X, Y. */
export function readPublicKey(text: string): string {
  if (text.includes("PRIVATE KEY")) {
    throw new Refusal("key: this is a private key, which must stay on your computer; give the public one");
  }
  const pemBody = /-----BEGIN PUBLIC KEY-----([^-]{0,256})-----END PUBLIC KEY-----/.exec(text)?.[1];
  const bytes = decodeSpkiBase64(pemBody ?? text) ?? decodeHex(text) ?? new Uint8Array(0);
  const hex = encodeHex(bytes.subarray(0, SPKI_BYTES + 1));
  const pointHex = hex.startsWith(SPKI_HEAD) ? hex.slice(SPKI_HEAD.length) : hex;
  if (pointHex.length !== 2 * POINT_BYTES || parseInt(pointHex.slice(0, 2), 16) !== UNCOMPRESSED) {
    throw new Refusal("key: must be an ECDSA P-256 public key, as PEM or as 65 bytes of hex that start with 04");
  }
  if (!isOnCurve(pointHex)) throw new Refusal("key: is not a point of the curve P-256; was it copied whole?");
  return pointHex;
}
