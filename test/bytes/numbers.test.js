import test from "ava";
import {
  readHexByte,
  readU16be,
  readU16le,
  sortNumbers,
  writeHexByte,
  writeU16be,
  writeU16le,
} from "#modules/bytes/numbers.js";
import { bytesOfText } from "#test/support/vectors.js";

test("words are written and read in both byte orders", (t) => {
  const bytes = new Uint8Array(5);
  writeU16be(bytes, 1, 0xfe12);
  writeU16le(bytes, 3, 0xfe12);
  t.deepEqual([...bytes], [0, 0xfe, 0x12, 0x12, 0xfe]);
  t.deepEqual([readU16be(bytes, 1), readU16le(bytes, 3)], [0xfe12, 0xfe12]);
});

test("hex digits are written in upper case and read in either", (t) => {
  const bytes = new Uint8Array(2);
  writeHexByte(bytes, 0, 0xd7);
  t.deepEqual(bytes, bytesOfText("D7"));
  t.is(readHexByte(bytesOfText("-aF"), 1), 0xaf);
});

test("a pair with a character that is no hex digit reads as negative", (t) => {
  for (const pair of ["G0", "0g", " 1", "1:", "/0", "@A", "\xff0"]) t.true(readHexByte(bytesOfText(pair), 0) < 0, pair);
});

test("sortNumbers sorts by value, and keeps an empty array from the engine's sort", (t) => {
  t.deepEqual([...sortNumbers(Uint16Array.of(10, 9, 300))], [9, 10, 300]);
  const empty = Object.assign(new Uint8Array(0), { sort: () => t.fail() });
  t.is(sortNumbers(empty), empty);
});
