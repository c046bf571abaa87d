import { decodeLatin1 } from "../../../modules/bytes/text.js";
import { bytesOf, floatAt, floatBytes, paddedText } from "./papouch.js";

const FULL_SCALE = 10_000;
const FACTORY_CONSTANT = 0x8000;
/** Tag ids and sizes. A size of 4 is a float, whose text has the next id. */
export const CONVERSION_TAGS = new Map([
  [0x11, 21],
  [0x12, 15],
  [0x13, 5],
  [0x14, 5],
  [0x15, 1],
  [0x16, 4],
  [0x17, 10],
  [0x18, 4],
  [0x19, 10],
  [0x1a, 1],
  [0x20, 1],
]);
export const LIMIT_TAGS = new Map([
  [0x12, 1],
  [0x13, 4],
  [0x14, 10],
  [0x15, 4],
  [0x16, 10],
  [0x17, 4],
  [0x18, 10],
  [0x1a, 1],
]);

/** Settings by tag id, as the device stores them. */
export class TagStore {
  readonly #sizes: Map<number, number>;
  readonly #values = new Map<number, number[]>();

  constructor(sizes: Map<number, number>) {
    this.#sizes = sizes;
  }

  sizeOf(id: number): number | undefined {
    return this.#sizes.get(id);
  }

  get(id: number): number[] {
    if (this.sizeOf(id) === 10) return paddedText(this.float(id - 1).toFixed(3));
    const size = this.sizeOf(id) ?? 0;
    return this.#values.get(id) ?? Array(size).fill(size > 4 ? 0x20 : 0);
  }

  set(id: number, bytes: number[]): void {
    if (this.sizeOf(id) === 10) this.#values.set(id - 1, floatBytes(Number(decodeLatin1(Uint8Array.from(bytes)))));
    else this.#values.set(id, bytes);
  }

  float(id: number): number {
    return floatAt(this.get(id), 0);
  }

  /** Every tag but `except`. */
  list(except?: number): number[] {
    return [...this.#sizes.keys()].filter((id) => id !== except).flatMap((id) => [id, ...this.get(id)]);
  }
}

export interface Measurement {
  readonly status: number;
  readonly unscaled: number;
  readonly value: number;
  readonly text: string;
}

/** One analogue input. It leaves the factory reading 0 to 10 V. */
export class Ad4Channel {
  /** A part of the range, from 0 to 1, at a time in milliseconds. Null is an invalid measurement. */
  signal: (nowMs: number) => number | null;
  conversion = new TagStore(CONVERSION_TAGS);
  limits = new TagStore(LIMIT_TAGS);
  constant = FACTORY_CONSTANT;
  #limitBits = 0;

  constructor(signal: (nowMs: number) => number | null) {
    this.signal = signal;
    this.restoreDefaults();
  }

  restoreDefaults(): void {
    this.conversion = new TagStore(CONVERSION_TAGS);
    this.limits = new TagStore(LIMIT_TAGS);
    this.convert("V", 0.001, 0);
  }

  convert(unit: string, multiplier: number, offset: number, name = ""): void {
    this.conversion.set(0x11, paddedText(name.padEnd(21), 21));
    this.conversion.set(0x13, paddedText(unit, 5));
    this.conversion.set(0x15, [3]);
    this.conversion.set(0x16, floatBytes(multiplier));
    this.conversion.set(0x18, floatBytes(offset));
  }

  adc(nowMs: number): number[] {
    return bytesOf(Math.min(0xffff, Math.max(0, Math.round((this.signal(nowMs) ?? 0) * 2 * FULL_SCALE))));
  }

  /** Out of range, the valid bit stays set, as on the real one. */
  measure(nowMs: number): Measurement {
    const { conversion, limits } = this;
    const signal = this.signal(nowMs);
    const exact = Math.round(((signal ?? 0) * FULL_SCALE * this.constant) / FACTORY_CONSTANT);
    const unscaled = Math.min(0xffff, Math.max(0, exact));
    const value = Number((unscaled * conversion.float(0x16) + conversion.float(0x18)).toPrecision(6));
    const slack = (bit: number): number => (this.#limitBits & bit ? limits.float(0x17) : 0);
    const crossed = 2 * Number(value > limits.float(0x13) - slack(2)) + Number(value < limits.float(0x15) + slack(1));
    this.#limitBits = limits.get(0x12)[0] & 0x80 ? crossed : 0;
    const range = exact > FULL_SCALE ? 0x08 : exact < 0 ? 0x04 : 0;
    const status = signal === null ? 0 : 0x80 | range | this.#limitBits;
    return { status, unscaled, value, text: value.toFixed(conversion.get(0x15)[0]) };
  }
}
