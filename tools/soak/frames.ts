/** The simulation's own little dialects. Each request carries its id and each reply a stamp, so no two are alike. */
import { rtuFrame } from "../simulator/devices/modbus-frames.js";
import { spinelFrame } from "../simulator/devices/spinel.js";
import { umbFrame } from "../simulator/devices/umb.js";
import type { Random } from "../simulator/random.js";

export type Family = "modbus" | "spinel" | "umb" | "raw";

/** Unit 1's function 16 begins as a UMB frame does. */
export const MODBUS_UNITS = [1, 2, 3, 4];
export const DEAD_UNIT = 5;
export const SPINEL_ADDRESSES = [0x31, 0x32, 0x33];
export const UMB_ADDRESSES = [0x7001, 0x7002];
const RAW_START = 0x7e;
/** Registers from here up are read by many clients alike; below, the address is the request's id. */
export const SHARED_ADDRESS = 0xf000;
export const NO_ID = -1;

export const SPINEL_READ = 0x31;
export const SPINEL_WRITE = 0x20;
export const SPINEL_ENABLE = 0xe4;
const UMB_READ = 0x23;
const UMB_WRITE = 0x22;
export const STAMP_BYTES = 6;
/** Where a reply has its stamp. */
export const STAMP_OFFSETS = { modbus: 3, spinel: 7, umb: 13, raw: 1 };

export interface Meaning {
  readonly family: Family;
  /** The address, which no two families share. 0 is Modbus's broadcast. */
  readonly device: number;
  readonly code: number;
  /** NO_ID for a shared read, a poll, and the bus's own probe for an echo. */
  readonly id: number;
  readonly isWrite: boolean;
}

export function isSame(a: Uint8Array, b: Uint8Array): boolean {
  if (a.length !== b.length) return false;
  for (let at = 0; at < a.length; at++) if (a[at] !== b[at]) return false;
  return true;
}

export function wordAt(bytes: Uint8Array, at: number): number {
  return (bytes[at] << 8) | bytes[at + 1];
}

function sealOf(stamp: number): number {
  return Math.imul(stamp + 1, 0x9e3779b1);
}

/** A number and 32 bits that follow from it, which noise does not forge. */
export function stampBytes(stamp: number): number[] {
  const seal = sealOf(stamp);
  return [stamp >> 8, stamp & 0xff, seal >>> 24, (seal >> 16) & 0xff, (seal >> 8) & 0xff, seal & 0xff];
}

export function stampAt(bytes: Uint8Array, at: number): number {
  const stamp = wordAt(bytes, at);
  return ((wordAt(bytes, at + 2) << 16) | wordAt(bytes, at + 4)) === sealOf(stamp) ? stamp : -1;
}

function filled(bytes: number[], count: number, random: Random): number[] {
  while (count-- > 0) bytes.push(random.integer(0, 255));
  return bytes;
}

export function meaningOf(frame: Uint8Array): Meaning {
  if (frame[0] === RAW_START) return { family: "raw", device: RAW_START, code: 0, id: wordAt(frame, 1), isWrite: true };
  if (frame[0] === 0x2a) {
    const code = frame[6];
    const isWrite = code === SPINEL_WRITE || code === SPINEL_ENABLE;
    const id = isWrite || code === SPINEL_READ ? wordAt(frame, 7) : NO_ID;
    return { family: "spinel", device: frame[4], code, id, isWrite };
  }
  if (frame[1] === 0x10 && frame[5] === 0xf0) {
    const device = frame[2] | (frame[3] << 8);
    return { family: "umb", device, code: frame[8], id: wordAt(frame, 10), isWrite: frame[8] === UMB_WRITE };
  }
  const isWrite = frame[1] > 4;
  const isNameless = wordAt(frame, 2) >= SHARED_ADDRESS || isProbe(frame);
  return { family: "modbus", device: frame[0], code: frame[1], id: isNameless ? NO_ID : wordAt(frame, 2), isWrite };
}

/** No client reads a single register. */
export function isProbe(frame: Uint8Array): boolean {
  return frame.length === 8 && frame[1] === 3 && wordAt(frame, 4) === 1;
}

/** Most reads are of one length, so that nothing in a reply tells whose it is. */
export function modbusRead(unit: number, id: number, random: Random): Uint8Array {
  const count = random.chance(0.8) ? 3 : random.chance(0.97) ? random.integer(4, 12) : 125;
  return rtuFrame([unit, random.chance(0.9) ? 3 : 4, id >> 8, id & 0xff, 0, count]);
}

export function sharedRead(unit: number, random: Random): Uint8Array {
  return rtuFrame([unit, 3, SHARED_ADDRESS >> 8, random.integer(0, 1), 0, 3]);
}

/** Function 06 is answered with a copy of itself, which is what makes an echo dangerous. */
export function modbusWrite(unit: number, id: number, random: Random): Uint8Array {
  if (random.chance(0.6)) return rtuFrame(filled([unit, 6, id >> 8, id & 0xff], 2, random));
  const count = random.chance(0.98) ? random.integer(1, 4) : 123;
  return rtuFrame(filled([unit, 16, id >> 8, id & 0xff, 0, count, 2 * count], 2 * count, random));
}

/** Nearly all clients use the same signature. */
export function spinelRequest(address: number, code: number, id: number, random: Random): Uint8Array {
  return spinelFrame(address, random.chance(0.8) ? 2 : random.integer(0, 255), code, [id >> 8, id & 0xff]);
}

export function umbRequest(address: number, isWrite: boolean, id: number): Uint8Array {
  return umbFrame(address, 0xf001, isWrite ? UMB_WRITE : UMB_READ, [id >> 8, id & 0xff]);
}

export function rawRequest(id: number): Uint8Array {
  return Uint8Array.of(RAW_START, id >> 8, id & 0xff, 0x55, 0xaa, RAW_START);
}

export function replyTo(frame: Uint8Array, meaning: Meaning, stamp: number, random: Random): Uint8Array {
  const { family, device, code, id } = meaning;
  const mark = stampBytes(stamp);
  if (family === "raw") return Uint8Array.from(filled([RAW_START, ...mark], random.integer(0, 20), random));
  if (family === "spinel") return spinelFrame(device, frame[5], 0, filled(mark, random.integer(0, 8), random));
  if (family === "umb") return umbFrame(0xf001, device, code, [0, frame[10], frame[11], ...mark]);
  if (id % 29 === 28) return rtuFrame([device, code | 0x80, 4]);
  if (meaning.isWrite) return rtuFrame([device, code, frame[2], frame[3], frame[4], frame[5]]);
  const length = 2 * frame[5];
  return rtuFrame(filled([device, code, length, ...mark.slice(0, length)], length - STAMP_BYTES, random));
}

/** Whether the protocol lets anyone tell that `reply`, which answered `earlier`, does not answer `frame`. */
export function canBeToldApart(earlier: Uint8Array, reply: Uint8Array, frame: Uint8Array): boolean {
  const before = meaningOf(earlier);
  const { family, device, code, id, isWrite } = meaningOf(frame);
  if (family === "raw") return false;
  if (before.device !== device) return true;
  if (family === "spinel") return earlier[5] !== frame[5];
  if (before.code !== code) return true;
  if (family === "umb") return !isWrite && before.id !== id;
  return reply[1] < 0x80 && (isWrite ? before.id !== id : earlier[5] !== frame[5]);
}
