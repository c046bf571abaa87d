import test from "ava";
import { crc16Mcrf4xx, crc16Modbus, sum8 } from "#modules/bytes/checksums.js";
import { bytesOfText } from "#test/support/vectors.js";

const DIGITS = bytesOfText("123456789");

for (const [name, checksum, check] of [
  ["CRC-16/MODBUS", crc16Modbus, 0x4b37],
  ["CRC-16/MCRF4XX", crc16Mcrf4xx, 0x6f91],
  ["the 8-bit sum", sum8, 0xdd],
]) {
  test(`${name} gives its check value, wherever the input is cut`, (t) => {
    for (let cut = 0; cut <= 9; cut++) t.is(checksum(DIGITS, cut, 9, checksum(DIGITS, 0, cut)), check);
  });
}
