/** Checksums over spans. Each takes the value so far, so that a framer can keep it up as bytes arrive. */

/** Where both CRCs start. Both are sent low byte first, so a frame followed by its CRC gives 0. */
export const CRC16_START = 0xffff;

function reflectedTable(polynomial: number): readonly number[] {
  const table: number[] = [];
  for (let byte = 0; byte < 256; byte++) {
    let crc = byte;
    for (let bit = 0; bit < 8; bit++) crc = crc & 1 ? (crc >> 1) ^ polynomial : crc >> 1;
    table.push(crc);
  }
  // Frozen, it stays in flash.
  return Object.freeze(table);
}

const MODBUS_TABLE = reflectedTable(0xa001);
const MCRF4XX_TABLE = reflectedTable(0x8408);

/** CRC-16/MODBUS. */
export function crc16Modbus(bytes: Uint8Array, start: number, end: number, crc = CRC16_START): number {
  while (start < end) crc = MODBUS_TABLE[(crc ^ bytes[start++]) & 0xff] ^ (crc >> 8);
  return crc;
}

/** CRC-16/MCRF4XX, which UMB uses. */
export function crc16Mcrf4xx(bytes: Uint8Array, start: number, end: number, crc = CRC16_START): number {
  while (start < end) crc = MCRF4XX_TABLE[(crc ^ bytes[start++]) & 0xff] ^ (crc >> 8);
  return crc;
}

/** The sum of the bytes, modulo 256. */
export function sum8(bytes: Uint8Array, start: number, end: number, sum = 0): number {
  while (start < end) sum += bytes[start++];
  return sum & 0xff;
}
