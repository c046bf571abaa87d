/** Polls a map with as few requests as the device allows. */
import { TIMED_OUT } from "../../../bus/transaction.js";
import { decodeLatin1, decodeUtf8 } from "../../../bytes/text.js";
import { DEVICE_FAILURE, ILLEGAL_DATA_ADDRESS } from "../../../protocols/modbus/pdu.js";
import { READ_HOLDING_REGISTERS } from "../../../protocols/modbus/pdu.js";
import { MODBUS } from "../../dialects/modbus.js";
import { Misfit, type Turns } from "../../format/decode.js";
import type { Reading } from "../../format/fields.js";
import { readBinary, scaled } from "../../format/numbers.js";
import { DeviceError, NoAnswer } from "../../format/profile.js";
import type { DeviceContext, Steps } from "../../format/profile.js";
import { compiledMapOf, type CompiledMap, type Register } from "./compiled-map.js";

export const REGISTERS_PER_READ_MAX = 125;
export const GAP_DEFAULT = 8;
const BITS_PER_REGISTER = 16;
const READINGS_PER_TURN = 7;
/** After this many, a device is taken to ignore reads over holes. */
const SILENCES_MAX = 3;

/** Entries `first` up to `next`, which lie within the addresses `start` up to `end`. */
interface Run {
  readonly first: number;
  readonly next: number;
  readonly start: number;
  readonly end: number;
  /** The entry after the widest hole, or 0 if there is none. */
  readonly afterHole: number;
}

export function isBitTable(code: number): boolean {
  return code < READ_HOLDING_REGISTERS;
}

/** Swaps in place, for text whose registers have their first character in the low byte. */
export function swapBytes(bytes: Uint8Array): void {
  for (let at = 0; at < bytes.length; at += 2) {
    const high = bytes[at];
    bytes[at] = bytes[at + 1];
    bytes[at + 1] = high;
  }
}

function textAt({ layout, wire }: Register, data: Uint8Array, at: number): string {
  const bytes = data.slice(at, at + 2 * layout.size);
  if (wire.order !== "big") swapBytes(bytes);
  const zero = bytes.indexOf(0);
  const end = zero >= 0 && zero < layout.width ? zero : layout.width;
  return (decodeUtf8(bytes, 0, end) ?? decodeLatin1(bytes, 0, end)).trim();
}

function readingOf(name: string, register: Register, data: Uint8Array, start: number): Reading {
  const { layout, wire, markers } = register;
  const place = register.address - start;
  if (isBitTable(register.code)) return { name, value: ((data[place >> 3] >> (place & 7)) & 1) === 1 };
  if (layout.form === "text") return { name, value: textAt(register, data, 2 * place) };
  let raw = readBinary(wire, data, 2 * place);
  if (layout.width > 0) raw = (raw >> layout.shift) & ((1 << layout.width) - 1);
  if (layout.form === "bool") return { name, value: raw !== 0 };
  if (!Number.isFinite(raw)) return { name, value: null, reason: "not a number" };
  const isFloat32 = wire.form === "float" && wire.size === 4;
  for (let at = 0; at < markers.length; at++) {
    if (isFloat32 ? Math.fround(markers[at]) === Math.fround(raw) : markers[at] === raw) {
      return { name, value: null, reason: "the device marks it invalid" };
    }
  }
  return { name, value: scaled(raw, register) + 0 };
}

/** Reports the entries from `first` up to `next`. `data` holds registers or bits from the address `start` on. */
export function* reportEntries(
  device: DeviceContext,
  map: CompiledMap,
  { first, next, start }: Pick<Run, "first" | "next" | "start">,
  data: Uint8Array | DeviceError | Misfit,
): Turns {
  for (let index = first; index < next; index++) {
    if (index > first && (index - first) % READINGS_PER_TURN === 0) yield 0;
    if (map.isWriteOnly(index)) continue;
    const name = device.points.nameAt(map.pointAt(index));
    if (data instanceof Uint8Array) device.report(readingOf(name, map.at(index), data, start));
    else
      device.report({
        name,
        value: null,
        reason: data instanceof Misfit ? "the reply has the wrong length" : data.message,
      });
  }
}

/** The bytes after the byte count. */
export function* readSpan(code: number, start: number, count: number, hold = false): Steps<Uint8Array> {
  const data = new Uint8Array([start >> 8, start, count >> 8, count]);
  const reply = yield { dialect: MODBUS, code, data, isRead: true, hold };
  const size = isBitTable(code) ? Math.ceil(count / 8) : 2 * count;
  if (reply?.[0] !== size || reply.length !== 1 + size) throw new Misfit(`the reply does not have ${size} bytes`);
  return reply.subarray(1);
}

function runFrom(device: DeviceContext, map: CompiledMap, first: number): Run {
  const code = map.codeAt(first);
  const perRegister = isBitTable(code) ? BITS_PER_REGISTER : 1;
  const spanMax = perRegister * ((device.config.readMax as number | undefined) ?? REGISTERS_PER_READ_MAX);
  const gapMax = map.avoidsHoles ? 0 : perRegister * ((device.config.gapMax as number | undefined) ?? GAP_DEFAULT);
  const start = map.startAt(first);
  let end = map.endAt(first);
  let afterHole = 0;
  let widest = 0;
  let next = first + 1;
  for (; next < map.length && next - first < REGISTERS_PER_READ_MAX; next++) {
    const gap = map.startAt(next) - end;
    const nextEnd = Math.max(end, map.endAt(next));
    if (map.codeAt(next) !== code || map.startsRead(next) || map.isWriteOnly(next)) break;
    if (gap > gapMax || (nextEnd > end && nextEnd - start > spanMax)) break;
    if (gap > widest) {
      widest = gap;
      afterHole = next;
    }
    end = nextEnd;
  }
  return { first, next, start, end, afterHole };
}

/** At its widest hole, or else near its middle. False if all its entries are of the same registers. */
function split(map: CompiledMap, { first, next, start, end, afterHole }: Run): boolean {
  let at = afterHole;
  for (let index = first + 1; index < next && afterHole === 0; index++) {
    const isNew = map.startAt(index) !== map.startAt(index - 1) || map.endAt(index) !== map.endAt(index - 1);
    if (isNew && (at === 0 || 2 * map.startAt(index) <= start + end)) at = index;
  }
  if (at > 0) map.splitBefore(at);
  return at > 0;
}

/** With nothing to read, any answer shows that the device is there. */
function* checkPresence(): Steps {
  try {
    yield* readSpan(READ_HOLDING_REGISTERS, 0, 1);
  } catch (error) {
    if (!(error instanceof DeviceError)) throw error;
  }
}

export function* poll(device: DeviceContext): Steps {
  const map = yield* compiledMapOf(device);
  let hasRead = false;
  let fault;
  for (let index = 0; index < map.length;) {
    if (map.isWriteOnly(index)) {
      index++;
      continue;
    }
    const run = runFrom(device, map, index);
    let data;
    try {
      data = yield* readSpan(map.codeAt(index), run.start, run.end - run.start);
    } catch (error) {
      if (error instanceof NoAnswer && error.outcome === TIMED_OUT && run.afterHole > 0) {
        map.avoidsHoles = true;
        map.silences++;
      }
      if (!(error instanceof DeviceError || error instanceof Misfit)) throw error;
      // Devices refuse a hole, or too long a read, with any of the exceptions 02 to 04.
      const maySplit =
        error instanceof DeviceError && error.code >= ILLEGAL_DATA_ADDRESS && error.code <= DEVICE_FAILURE;
      if (maySplit && split(map, run)) continue;
      fault ??= error;
      data = error;
    }
    yield* reportEntries(device, map, run, data);
    yield 0;
    hasRead = true;
    index = run.next;
  }
  if (!hasRead) yield* checkPresence();
  // The silence may have been a lost frame, so holes are tried again a few times.
  if (!map.avoidsHoles) map.silences = 0;
  map.avoidsHoles = map.silences >= SILENCES_MAX;
  if (fault) throw fault;
}
