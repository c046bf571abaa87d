/** A message is a unit and a PDU. */
import { decodeHex, encodeHex } from "../../../modules/bytes/hex.js";
import { decodeLatin1, encodeLatin1 } from "../../../modules/bytes/text.js";
import { modbusCrc } from "./crc.js";

export function rtuFrame(message: ArrayLike<number>): Uint8Array {
  const frame = new Uint8Array(message.length + 2);
  frame.set(message);
  const crc = modbusCrc(frame, message.length);
  frame[message.length] = crc;
  frame[message.length + 1] = crc >> 8;
  return frame;
}

export function rtuMessage(frame: Uint8Array): Uint8Array | undefined {
  return frame.length >= 4 && modbusCrc(frame, frame.length) === 0 ? frame.subarray(0, -2) : undefined;
}

function lrcOf(bytes: Uint8Array): number {
  return -bytes.reduce((sum, byte) => sum + byte, 0) & 0xff;
}

export function asciiFrame(message: ArrayLike<number>): Uint8Array {
  const bytes = Uint8Array.from(message);
  return encodeLatin1(`:${encodeHex(bytes)}${encodeHex(Uint8Array.of(lrcOf(bytes)))}\r\n`);
}

export function asciiMessage(frame: Uint8Array): Uint8Array | undefined {
  const bytes = decodeHex(/:([0-9A-F]+)\r\n$/i.exec(decodeLatin1(frame))?.[1] ?? "");
  return bytes !== undefined && bytes.length >= 3 && lrcOf(bytes) === 0 ? bytes.subarray(0, -1) : undefined;
}
