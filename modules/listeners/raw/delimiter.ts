import { decodeHex } from "../../bytes/hex.js";

export const NOT_FOUND = -1;

export function delimiterOf(hex: string): Uint8Array | undefined {
  return hex === "" ? undefined : decodeHex(hex);
}

/** The offset just past the first `delimiter` that lies in `bytes[start, end)` and ends at `from` or later. */
export function findDelimiterEnd(
  delimiter: Uint8Array,
  bytes: Uint8Array,
  start: number,
  from: number,
  end: number,
): number {
  const last = delimiter.length - 1;
  let at = bytes.indexOf(delimiter[last], Math.max(from, start + last));
  for (; at >= 0 && at < end; at = bytes.indexOf(delimiter[last], at + 1)) {
    let matched = 0;
    while (matched < last && bytes[at - last + matched] === delimiter[matched]) matched++;
    if (matched === last) return at + 1;
  }
  return NOT_FOUND;
}
