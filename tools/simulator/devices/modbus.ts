import { encodeLatin1 } from "../../../modules/bytes/text.js";
import type { DeviceModel } from "../station.js";
import { joinBytes } from "../wire.js";
import { asciiFrame, asciiMessage, rtuFrame, rtuMessage } from "./modbus-frames.js";

export const ILLEGAL_FUNCTION = 1;
export const ILLEGAL_ADDRESS = 2;
export const ILLEGAL_VALUE = 3;

export type ModbusTable = "coils" | "discreteInputs" | "holdingRegisters" | "inputRegisters";

/** The data that follows the function code in the reply, or an exception code. */
export type ModbusResult = ArrayLike<number> | number;

export interface ModbusOptions {
  readonly unit?: number;
  readonly mode?: "rtu" | "ascii";
  /** Entries in each table. Default: 1,000. */
  readonly size?: number;
  readonly name?: string;
}

const IDENTITY = ["Ferry485", "SIM", "1.0"];

function wordAt(bytes: Uint8Array, at: number): number {
  return (bytes[at] << 8) | bytes[at + 1];
}

/**
 * A Modbus server with four separate tables, all zero at first. It has functions 01 to 08, 0F, 10, 11, 16, 17 and
 * 2B 0E. A model of a real device overrides `exists`, `beforeRead`, `afterWrite` or `execute`.
 */
export class ModbusDevice implements DeviceModel {
  readonly name: string;
  unit: number;
  mode: "rtu" | "ascii";
  readonly coils: Uint8Array;
  readonly discreteInputs: Uint8Array;
  readonly holdingRegisters: Uint16Array;
  readonly inputRegisters: Uint16Array;
  /** Good requests to this unit, and writes carried out; both include broadcasts. */
  requestCount = 0;
  writeCount = 0;

  constructor({ unit = 1, mode = "rtu", size = 1000, name = `modbus ${unit}` }: ModbusOptions = {}) {
    this.name = name;
    this.unit = unit;
    this.mode = mode;
    this.coils = new Uint8Array(size);
    this.discreteInputs = new Uint8Array(size);
    this.holdingRegisters = new Uint16Array(size);
    this.inputRegisters = new Uint16Array(size);
  }

  answer(heard: Uint8Array): Uint8Array | undefined {
    const isRtu = this.mode === "rtu";
    if (isRtu && heard[0] !== this.unit && heard[0] !== 0) return undefined;
    const message = isRtu ? rtuMessage(heard) : asciiMessage(heard);
    if (message === undefined) return undefined;
    const unit = message[0];
    const code = message[1];
    if ((unit !== this.unit && unit !== 0) || code >= 0x80) return undefined;
    this.requestCount++;
    const result = this.execute(code, message.subarray(2));
    if (unit === 0) return undefined;
    const reply = typeof result === "number" ? [unit, code | 0x80, result] : joinBytes([unit, code], result);
    return isRtu ? rtuFrame(reply) : asciiFrame(reply);
  }

  protected exists(table: ModbusTable, start: number, count: number): boolean {
    return start + count <= this[table].length;
  }

  /** The moment to bring a table up to date. */
  protected beforeRead?(table: ModbusTable, start: number, count: number): void;
  protected afterWrite?(table: ModbusTable, start: number, count: number): void;

  protected execute(code: number, data: Uint8Array): ModbusResult {
    const start = wordAt(data, 0);
    const second = wordAt(data, 2);
    if (code >= 0x01 && code <= 0x06 && data.length !== 4) return ILLEGAL_VALUE;
    switch (code) {
      case 0x01:
      case 0x02:
        return this.#readBits(code === 0x01 ? "coils" : "discreteInputs", start, second);
      case 0x03:
      case 0x04:
        return this.#readWords(code === 0x03 ? "holdingRegisters" : "inputRegisters", start, second);
      case 0x05:
        if (second !== 0 && second !== 0xff00) return ILLEGAL_VALUE;
        return this.#write("coils", start, 1, () => second >> 15) ?? data;
      case 0x06:
        return this.#write("holdingRegisters", start, 1, () => second) ?? data;
      case 0x07:
        return [0];
      case 0x08:
        return data.length >= 2 && start === 0 ? data : ILLEGAL_FUNCTION;
      case 0x0f: {
        const byteCount = Math.ceil(second / 8);
        if (second < 1 || second > 1968 || data[4] !== byteCount || data.length !== 5 + byteCount) return ILLEGAL_VALUE;
        const bitAt = (index: number): number => (data[5 + (index >> 3)] >> (index & 7)) & 1;
        return this.#write("coils", start, second, bitAt) ?? data.subarray(0, 4);
      }
      case 0x10:
        return this.#writeWords(data, 123) ?? data.subarray(0, 4);
      case 0x11:
        return joinBytes([2 + IDENTITY[0].length, this.unit, 0xff], encodeLatin1(IDENTITY[0]));
      case 0x16: {
        if (data.length !== 6) return ILLEGAL_VALUE;
        const masked = (this.holdingRegisters[start] & second) | (wordAt(data, 4) & ~second);
        return this.#write("holdingRegisters", start, 1, () => masked) ?? data;
      }
      case 0x17:
        if (second < 1 || second > 125) return ILLEGAL_VALUE;
        if (!this.exists("holdingRegisters", start, second)) return ILLEGAL_ADDRESS;
        return this.#writeWords(data.subarray(4), 121) ?? this.#readWords("holdingRegisters", start, second);
      case 0x2b:
        return this.#identify(data);
      default:
        return ILLEGAL_FUNCTION;
    }
  }

  #readBits(table: ModbusTable, start: number, count: number): ModbusResult {
    if (count < 1 || count > 2000) return ILLEGAL_VALUE;
    if (!this.exists(table, start, count)) return ILLEGAL_ADDRESS;
    this.beforeRead?.(table, start, count);
    const reply = new Uint8Array(1 + Math.ceil(count / 8));
    reply[0] = reply.length - 1;
    for (let index = 0; index < count; index++) {
      if (this[table][start + index]) reply[1 + (index >> 3)] |= 1 << (index & 7);
    }
    return reply;
  }

  #readWords(table: ModbusTable, start: number, count: number): ModbusResult {
    if (count < 1 || count > 125) return ILLEGAL_VALUE;
    if (!this.exists(table, start, count)) return ILLEGAL_ADDRESS;
    this.beforeRead?.(table, start, count);
    const words = this[table];
    const reply = [2 * count];
    for (let at = start; at < start + count; at++) reply.push(words[at] >> 8, words[at] & 0xff);
    return reply;
  }

  #writeWords(data: Uint8Array, countMax: number): number | undefined {
    const count = wordAt(data, 2);
    if (count < 1 || count > countMax || data[4] !== 2 * count || data.length !== 5 + 2 * count) return ILLEGAL_VALUE;
    return this.#write("holdingRegisters", wordAt(data, 0), count, (index) => wordAt(data, 5 + 2 * index));
  }

  /** Returns an exception code, if there is one. */
  #write(table: ModbusTable, start: number, count: number, valueAt: (index: number) => number): number | undefined {
    if (!this.exists(table, start, count)) return ILLEGAL_ADDRESS;
    for (let index = 0; index < count; index++) this[table][start + index] = valueAt(index);
    this.writeCount++;
    this.afterWrite?.(table, start, count);
    return undefined;
  }

  #identify(data: Uint8Array): ModbusResult {
    const [type, mode, asked] = data;
    if (type !== 0x0e) return ILLEGAL_FUNCTION;
    if (data.length !== 3 || mode < 1 || mode > 4) return ILLEGAL_VALUE;
    const isKnown = asked < IDENTITY.length;
    if (mode === 4 && !isKnown) return ILLEGAL_ADDRESS;
    const all = IDENTITY.map((text, id) => joinBytes([id, text.length], encodeLatin1(text)));
    const objects = mode === 4 ? [all[asked]] : all.slice(isKnown ? asked : 0);
    return joinBytes([type, mode, 0x81, 0, 0, objects.length], ...objects);
  }
}
