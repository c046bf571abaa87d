/** What the codecs' cold sides share: checks with uniform messages, and pieces of summaries. */
import { encodeHex, hexOf } from "../bytes/hex.js";
import { Refusal } from "../system/errors.js";

const SUMMARY_BYTES_MAX = 16;
const SUMMARY_CHARACTERS_MAX = 60;

/** `what` starts the sentence: "A Modbus RTU frame". */
export function requireLength(what: string, length: number, min: number, max: number): void {
  if (length < min) throw new Refusal(`${what} has at least ${counted(min, "byte")}, not ${length}`);
  if (length > max) throw new Refusal(`${what} has at most ${counted(max, "byte")}, not ${length}`);
}

export function requireInteger(what: string, value: number, min: number, max: number): void {
  if (Number.isInteger(value) && value >= min && value <= max) return;
  throw new Refusal(`${what} must be a whole number from ${min} to ${max}, not ${value}`);
}

export function requireChecksum(expected: number, found: number): void {
  if (expected !== found) throw new Refusal(`Bad checksum: expected ${hexOf(expected)}, found ${hexOf(found)}`);
}

/** Shows both CRCs as they stand in the frame, low byte first. */
export function requireCrc(expected: number, found: number): void {
  if (expected === found) return;
  const asSent = (crc: number): string => `${hexOf(crc & 0xff)} ${hexOf(crc >> 8)}`;
  const hint = found === ((expected & 0xff) << 8) + (expected >> 8) ? " (the low byte goes first)" : "";
  throw new Refusal(`Bad CRC checksum: expected ${asSent(expected)}, found ${asSent(found)}${hint}`);
}

/** Parses the request that a reply is decoded against, so that a refusal says which of the two frames is at fault. */
export function parseRequestWith<Parsed>(parse: (frame: Uint8Array) => Parsed, request: Uint8Array): Parsed {
  try {
    return parse(request);
  } catch (error) {
    throw error instanceof Refusal ? new Refusal(`In the request: ${error.message}`) : error;
  }
}

export function counted(count: number, noun: string): string {
  return `${count} ${noun}${count === 1 ? "" : "s"}`;
}

/** The end of a summary: ", data 01F4", or nothing. */
export function dataSummary(data: Uint8Array): string {
  if (data.length === 0) return "";
  if (data.length <= SUMMARY_BYTES_MAX) return `, data ${encodeHex(data)}`;
  return `, data ${encodeHex(data, 0, SUMMARY_BYTES_MAX)}... (${data.length} bytes)`;
}

/** Quoted and escaped, so that a summary stays one short line whatever a device sends. */
export function quoted(text: string): string {
  const shown = text.length > SUMMARY_CHARACTERS_MAX ? `${text.slice(0, SUMMARY_CHARACTERS_MAX)}...` : text;
  return JSON.stringify(shown);
}

/** Marks the summary of a reply that was decoded against a request which it does not answer. */
export function mismatchSummary(answersRequest: boolean | undefined): string {
  return answersRequest === false ? " (not an answer to this request)" : "";
}

/** A table that hot paths can index by any byte. In flash an entry takes one byte, where an array's takes 16. */
export function byteTable(entryOf: (byte: number) => number | boolean): ArrayLike<number> {
  return new Uint8Array(256).map((_, byte) => Number(entryOf(byte)));
}
