/** DPA on a UART: a flag, the message and its CRC-8 with flags and escapes stuffed, and a flag. */
import { Refusal } from "../../system/errors.js";
import { byteTable, requireChecksum } from "../codec-support.js";
import { BAD_CHECKSUM, NEED_MORE, NOT_A_FRAME, type Framer } from "../protocol.js";
import {
  MESSAGE_BYTES_MAX,
  PCMD_OFFSET,
  REQUEST_BYTES_MAX,
  REQUEST_HEADER_BYTES,
  RESPONSE_BIT,
  RESPONSE_HEADER_BYTES,
} from "./message.js";

export const FLAG = 0x7e;
export const ESCAPE = 0x7d;
const ESCAPE_XOR = 0x20;
const CRC_START = 0xff;
/** Two flags and the CRC. */
export const FRAMING_BYTES = 3;
/** With every byte stuffed. */
export const FRAME_BYTES_MAX = 2 + 2 * (MESSAGE_BYTES_MAX + 1);

/** The 1-Wire polynomial, reflected. A message followed by its CRC gives 0. */
const CRC_TABLE = byteTable((crc) => {
  for (let bit = 0; bit < 8; bit++) crc = crc & 1 ? (crc >> 1) ^ 0x8c : crc >> 1;
  return crc;
});

export function crc8(bytes: Uint8Array, start: number, end: number): number {
  let crc = CRC_START;
  while (start < end) crc = CRC_TABLE[crc ^ bytes[start++]];
  return crc;
}

/** Writes the frame of `message[start, end)` to the front of `frame`, and returns its length. */
export function writeFrame(frame: Uint8Array, message: Uint8Array, start: number, end: number): number {
  let length = 0;
  let crc = CRC_START;
  frame[length++] = FLAG;
  for (; start <= end; start++) {
    const byte = start < end ? message[start] : crc;
    crc = CRC_TABLE[crc ^ byte];
    if (byte === FLAG || byte === ESCAPE) {
      frame[length++] = ESCAPE;
      frame[length++] = byte ^ ESCAPE_XOR;
    } else frame[length++] = byte;
  }
  frame[length++] = FLAG;
  return length;
}

/** Writes the message of a whole frame, and then its CRC, to `target` at `offset`. Returns the message's length. */
export function readFrame(target: Uint8Array, offset: number, frame: Uint8Array, start: number, end: number): number {
  let to = offset;
  for (start++, end--; start < end; start++) {
    const byte = frame[start];
    target[to++] = byte === ESCAPE ? frame[++start] ^ ESCAPE_XOR : byte;
  }
  return to - offset - 1;
}

/** Where the message's byte at `index` begins, in the whole frame at `start`. */
export function offsetOf(frame: Uint8Array, start: number, index: number): number {
  for (start++; index > 0; index--) start += frame[start] === ESCAPE ? 2 : 1;
  return start;
}

export function byteAt(frame: Uint8Array, start: number, index: number): number {
  const at = offsetOf(frame, start, index);
  return frame[at] === ESCAPE ? frame[at + 1] ^ ESCAPE_XOR : frame[at];
}

export function messageLengthOf(frame: Uint8Array, start: number, end: number): number {
  let length = end - start - FRAMING_BYTES;
  for (let at = start + 1; at < end; at++) if (frame[at] === ESCAPE) length--;
  return length;
}

export function encodeDpaFrame(message: Uint8Array): Uint8Array {
  const frame = new Uint8Array(2 * message.length + 4);
  return frame.slice(0, writeFrame(frame, message, 0, message.length));
}

export function decodeDpaFrame(frame: Uint8Array): Uint8Array {
  const last = frame.length - 1;
  if (frame[0] !== FLAG || frame.indexOf(FLAG, 1) !== last) {
    throw new Refusal("A DPA frame starts and ends with 7E, and has none between");
  }
  if (last < 2) throw new Refusal("The DPA frame is empty");
  for (let at = frame.indexOf(ESCAPE); at >= 0; at = frame.indexOf(ESCAPE, at + 1)) {
    if (!isStuffed(frame[at + 1] ^ ESCAPE_XOR)) throw new Refusal("In a DPA frame, 5E or 5D must follow each 7D");
  }
  const message = new Uint8Array(frame.length);
  const length = readFrame(message, 0, frame, 0, frame.length);
  requireChecksum(crc8(message, 0, length), message[length]);
  return message.subarray(0, length);
}

/**
 * The message in what a user gives: a frame, or a bare message as the documents print it. A bare one for node 7E also
 * starts like a frame, but goes on with 00 and a PNUM that is not 00, where a frame has its NADR's high byte.
 */
export function messageIn(bytes: Uint8Array): Uint8Array {
  if (bytes[0] !== FLAG) return bytes;
  try {
    return decodeDpaFrame(bytes);
  } catch (error) {
    if (bytes[1] === 0 && bytes[2] > 0) return bytes;
    throw error;
  }
}

function isStuffed(byte: number): boolean {
  return byte === FLAG || byte === ESCAPE;
}

export class DpaFramer implements Framer {
  readonly #limit: number;
  readonly #takesResponses: boolean;
  #scanned = 1;
  #escapes = 0;
  #crc = CRC_START;

  constructor(limit: number, takesResponses: boolean) {
    this.#limit = Math.min(limit, FRAME_BYTES_MAX);
    this.#takesResponses = takesResponses;
  }

  reset(): void {
    this.#scanned = 1;
    this.#escapes = 0;
    this.#crc = CRC_START;
  }

  measure(bytes: Uint8Array, start: number, end: number): number {
    if (bytes[start] !== FLAG) return NOT_A_FRAME;
    const isAtLimit = end - start >= this.#limit;
    if (isAtLimit) end = start + this.#limit;
    let at = start + this.#scanned;
    let crc = this.#crc;
    let verdict = isAtLimit ? NOT_A_FRAME : NEED_MORE;
    for (; at < end; at++) {
      let byte = bytes[at];
      if (byte === FLAG) {
        verdict = this.#judge(bytes, start, at + 1 - start, crc);
        break;
      }
      if (byte === ESCAPE) {
        if (at + 1 === end) break;
        byte = bytes[at + 1] ^ ESCAPE_XOR;
        if (!isStuffed(byte)) {
          verdict = NOT_A_FRAME;
          break;
        }
        at++;
        this.#escapes++;
      }
      crc = CRC_TABLE[crc ^ byte];
    }
    this.#scanned = at - start;
    this.#crc = crc;
    return verdict;
  }

  #judge(bytes: Uint8Array, start: number, frameLength: number, crc: number): number {
    const length = frameLength - FRAMING_BYTES - this.#escapes;
    const lengthMax = this.#takesResponses ? MESSAGE_BYTES_MAX : REQUEST_BYTES_MAX;
    if (length < REQUEST_HEADER_BYTES || length > lengthMax) return NOT_A_FRAME;
    if (crc !== 0) return BAD_CHECKSUM;
    if (!(byteAt(bytes, start, PCMD_OFFSET) & RESPONSE_BIT)) return frameLength;
    return this.#takesResponses && length >= RESPONSE_HEADER_BYTES ? frameLength : NOT_A_FRAME;
  }
}
