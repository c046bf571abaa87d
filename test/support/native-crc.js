import { crc16Modbus } from "#modules/bytes/checksums.js";

/** Runs on XS too, so it uses nothing from outside. Every byte value starts a span, in a view, from many CRCs. */
export function nativeCrcs(crc16, checksBounds = true) {
  const bytes = Uint8Array.from({ length: 259 }, (_, at) => 167 * at).subarray(3);
  const crcs = [crc16(bytes, 0, 256, 0xffff), crc16(bytes, 256, 256, 0x1234)];
  for (let at = 0; at < 256; at++) crcs.push(crc16(bytes, at, at + 1, 0), crc16(bytes, at >> 1, at, 257 * at));
  const isRefused = ([start, end]) => {
    try {
      crc16(bytes, start, end, 0);
      return false;
    } catch (error) {
      return error instanceof RangeError;
    }
  };
  const outside = [
    [-1, 1],
    [0, 257],
    [3, 2],
  ];
  return { crcs, refusesOutside: !checksBounds || outside.every(isRefused) };
}

export const EXPECTED_CRCS = nativeCrcs(crc16Modbus, false);
