const DIGITS = "ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz0123456789+/";

export function encodeBase64(bytes: Uint8Array): string {
  let text = "";
  for (let at = 0; at < bytes.length; at += 3) {
    const group = (bytes[at] << 16) | ((bytes[at + 1] ?? 0) << 8) | (bytes[at + 2] ?? 0);
    text += DIGITS[group >> 18] + DIGITS[(group >> 12) & 63] + DIGITS[(group >> 6) & 63] + DIGITS[group & 63];
  }
  return text.slice(0, Math.ceil((bytes.length * 4) / 3)).padEnd(text.length, "=");
}

/** Takes either alphabet of RFC 4648, padded or not. Undefined for anything else. */
export function decodeBase64(text: string): Uint8Array | undefined {
  const digits = text
    .replace(/={1,2}$/, "")
    .replaceAll("-", "+")
    .replaceAll("_", "/");
  if (digits.length % 4 === 1 || /[^A-Za-z0-9+/]/.test(digits)) return undefined;
  const bytes = new Uint8Array((digits.length * 3) >> 2);
  for (let digit = 0, at = 0, bits = 0; digit < digits.length; digit++) {
    bits = (bits << 6) | DIGITS.indexOf(digits[digit]);
    if (digit & 3) bytes[at++] = bits >> (6 - 2 * (digit & 3));
  }
  return bytes;
}
