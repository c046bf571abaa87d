/** Upper-case hex of a number, padded to `digits`. */
export function hexOf(value: number, digits = 2): string {
  return value.toString(16).toUpperCase().padStart(digits, "0");
}

/** Upper-case hex, two digits a byte. */
export function encodeHex(bytes: Uint8Array, start = 0, end = bytes.length): string {
  let text = "";
  let at = start;
  // Three bytes a step, behind a leading 1 that keeps their zeros: XS pays for each call.
  for (; at + 2 < end; at += 3) {
    text += (0x1000000 | (bytes[at] << 16) | (bytes[at + 1] << 8) | bytes[at + 2]).toString(16).slice(1);
  }
  for (; at < end; at++) text += (0x100 | bytes[at]).toString(16).slice(1);
  return text.toUpperCase();
}

/** Takes either case, with or without spaces, commas, colons, dashes or 0x. Undefined if it is not whole bytes. */
export function decodeHex(text: string): Uint8Array | undefined {
  const groups = text.split(/[\s,:;-]{1,64}/).map((group) => group.replace(/^0x/i, ""));
  const digits = groups.join("");
  if (/[^0-9a-f]/i.test(digits) || groups.some((group) => group.length % 2 !== 0)) return undefined;
  const bytes = new Uint8Array(digits.length / 2);
  for (let at = 0; at < bytes.length; at++) bytes[at] = parseInt(digits.slice(2 * at, 2 * at + 2), 16);
  return bytes;
}
