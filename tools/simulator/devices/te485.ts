import { ACK_BAD_DATA, ACK_DONE, ACK_REFUSED, SpinelDevice } from "./spinel.js";
import type { SpinelOptions } from "./spinel.js";
import { encodeLatin1 } from "../../../modules/bytes/text.js";
import { ILLEGAL_ADDRESS, ILLEGAL_FUNCTION, ILLEGAL_VALUE, ModbusDevice } from "./modbus.js";
import type { ModbusResult } from "./modbus.js";

export interface Te485Options extends SpinelOptions {
  /** The gauge's signal in mV/V, at a time in milliseconds. */
  readonly signal?: (nowMs: number) => number;
  readonly protocol?: "spinel" | "modbus";
}

const IDENTITY = "TE485; v0672.01.11; f66 97";
/** In mV/V, by code. */
const SENSITIVITIES = [2, 5, 10, 3];
/** From code 3. */
const BAUDS = [1200, 2400, 4800, 9600, 19200, 38400, 57600, 115200];
const ZERO_DEFAULT = 0x8000;
const UNSET = 0xffff;
const VALID = 0x80;
const OVERFLOW = 0x08;
const UNDERFLOW = 0x04;

const signed = (word: number): number => (word << 16) >> 16;
const bytesOf = (...words: number[]): number[] => words.flatMap((word) => [(word >> 8) & 0xff, word & 0xff]);
const wordAt = (bytes: Uint8Array, at: number): number => (bytes[at] << 8) | bytes[at + 1];

/** A Papouch TE485, which speaks Spinel or Modbus RTU and can be switched between them. */
export class Te485 extends SpinelDevice {
  signal: (nowMs: number) => number;
  protocol: "spinel" | "modbus";
  sensitivityCode = 0;
  rateCode = 0;
  zero = ZERO_DEFAULT;
  rawAtLoad = UNSET;
  load = UNSET;
  readonly modbus: Te485Modbus;

  constructor(options: Te485Options = {}) {
    super({ identity: IDENTITY, product: 672, name: "te485", ...options });
    this.signal = options.signal ?? (() => 0);
    this.protocol = options.protocol ?? "spinel";
    this.modbus = new Te485Modbus(this, this.protocol === "modbus" ? this.address : 0x31);
    this.#addInstructions();
  }

  override answer(heard: Uint8Array): Uint8Array | undefined {
    return this.protocol === "modbus" ? this.modbus.answer(heard) : super.answer(heard);
  }

  measure(): { status: number; value: number; raw: number } {
    const fraction = this.signal(this.link?.clock.nowMs() ?? 0) / SENSITIVITIES[this.sensitivityCode];
    const raw = Math.round(fraction * 0x7fff);
    // Out of range, the raw number wraps, as the real one does.
    if (Math.abs(fraction) > 1) {
      return { status: raw > 0 ? OVERFLOW : UNDERFLOW, value: raw > 0 ? 0x7fff : -0x8000, raw: signed(raw) };
    }
    if (this.zero === ZERO_DEFAULT || this.rawAtLoad === UNSET || this.load === UNSET) {
      return { status: VALID, value: raw, raw };
    }
    const value = Math.round(((raw - signed(this.zero)) * this.load) / (signed(this.rawAtLoad) - signed(this.zero)));
    if (Math.abs(value) <= 0x7fff) return { status: VALID, value, raw };
    return { status: value < 0 ? UNDERFLOW : OVERFLOW, value: value < 0 ? -0x8000 : 0x7fff, raw };
  }

  setSensitivity(code: number): boolean {
    if (!(code < SENSITIVITIES.length)) return false;
    this.sensitivityCode = code;
    this.zero = ZERO_DEFAULT;
    this.rawAtLoad = this.load = UNSET;
    return true;
  }

  get speedCode(): number {
    return 3 + BAUDS.indexOf(this.link?.line.baud ?? 9600);
  }

  setLine(speedCode: number, formatCode: number): void {
    if (!this.link) return;
    const parity = (["none", "even", "odd"] as const)[formatCode % 3];
    this.link.line = { baud: BAUDS[speedCode - 3], dataBits: 8, parity, stopBits: formatCode < 3 ? 1 : 2 };
  }

  #addInstructions(): void {
    for (const [code, text, which] of [
      [0x51, "MR0", "value"],
      [0x5f, "RR0", "raw"],
    ] as const) {
      this.on(code, (data) =>
        data.length ? ACK_BAD_DATA : [1, this.measure().status, ...bytesOf(this.measure()[which])],
      );
      this.onText(text, () => ` 1 ${this.measure().status.toString(16).padStart(2, "0")} ${this.measure()[which]}`);
    }
    this.on(0x11, (data) => {
      if (data.length !== 0 && data.length !== 2) return ACK_BAD_DATA;
      this.zero = data.length ? wordAt(data, 0) : this.measure().raw & 0xffff;
      return ACK_DONE;
    });
    this.on(0x12, (data) => {
      if (data.length !== 2 && data.length !== 4) return ACK_BAD_DATA;
      this.rawAtLoad = data.length === 4 ? wordAt(data, 2) : this.measure().raw & 0xffff;
      this.load = wordAt(data, 0);
      return ACK_DONE;
    });
    this.on(0x13, () => bytesOf(this.sensitivityCode, this.zero, this.rawAtLoad, this.load));
    this.on(0x14, (data) => (data.length === 1 && this.setSensitivity(data[0]) ? ACK_DONE : ACK_BAD_DATA));
    this.on(0x15, () => [this.sensitivityCode]);
    this.on(0x16, (data) => {
      if (data.length !== 1 || data[0] > 1) return ACK_BAD_DATA;
      this.rateCode = data[0];
      return ACK_DONE;
    });
    this.on(0x17, () => [this.rateCode]);
    this.on(0xed, (data) => {
      if (!this.enabled) return ACK_REFUSED;
      if (data[0] !== 1 && data[0] !== 2) return ACK_BAD_DATA;
      this.protocol = data[0] === 2 ? "modbus" : "spinel";
      return ACK_DONE;
    });
  }
}

class Te485Modbus extends ModbusDevice {
  readonly #gauge: Te485;
  #formatCode = 0;
  #frameGap = 10;
  #isUnlocked = false;

  constructor(gauge: Te485, unit: number) {
    super({ unit, size: 0 });
    this.#gauge = gauge;
  }

  protected override execute(code: number, data: Uint8Array): ModbusResult {
    const gauge = this.#gauge;
    const wasUnlocked = this.#isUnlocked;
    const start = wordAt(data, 0);
    const second = wordAt(data, 2);
    this.#isUnlocked = code === 0x06 && start === 0 && second === 0x00ff;
    if (this.#isUnlocked) return data;
    if (code === 0x11) return [2 + gauge.identity.length, this.unit, 0xff, ...encodeLatin1(gauge.identity)];
    if (code === 0x03 || code === 0x04) {
      const { status, value, raw } = gauge.measure();
      const table: Record<number, number> = code === 0x04 ? [status, value, raw] : this.#holding();
      const words = Array.from({ length: Math.min(second, 126) }, (_, at) => table[start + at]);
      return words.every(Number.isInteger) ? [2 * second, ...bytesOf(...words)] : ILLEGAL_ADDRESS;
    }
    if (code !== 0x06 && code !== 0x10) return ILLEGAL_FUNCTION;
    if (!wasUnlocked) return ILLEGAL_FUNCTION;
    if (code === 0x10 && start === 7 && second === 3) {
      if (wordAt(data, 7) === gauge.product && wordAt(data, 9) === gauge.serial) this.unit = wordAt(data, 5);
      return data.subarray(0, 4);
    }
    for (let at = 0; at < (code === 0x06 ? 1 : second); at++) {
      if (!this.#store(start + at, code === 0x06 ? second : wordAt(data, 5 + 2 * at))) return ILLEGAL_VALUE;
    }
    return data.subarray(0, 4);
  }

  #holding(): Record<number, number> {
    const { sensitivityCode, zero, rawAtLoad, load, speedCode } = this.#gauge;
    const link = { 1: this.unit, 2: speedCode, 3: this.#formatCode, 4: this.#frameGap, 5: 2 };
    return { ...link, 16: sensitivityCode, 17: sensitivityCode, 18: zero, 19: rawAtLoad, 20: load };
  }

  #store(register: number, value: number): boolean {
    const gauge = this.#gauge;
    if (register === 1 && value >= 1 && value <= 247) this.unit = value;
    else if (register === 2 && value >= 3 && value <= 10) gauge.setLine(value, this.#formatCode);
    else if (register === 3 && value <= 5) gauge.setLine(gauge.speedCode, (this.#formatCode = value));
    else if (register === 4 && value >= 4 && value <= 100) this.#frameGap = value;
    else if (register === 5 && value === 1) {
      gauge.protocol = "spinel";
      gauge.setLine(gauge.speedCode, 0);
    } else if (register === 16) return gauge.setSensitivity(value);
    else if (register === 18) gauge.zero = value;
    else if (register === 19) gauge.rawAtLoad = value;
    else if (register === 20) gauge.load = value;
    else if (register === 21 && value === 0x0000) gauge.zero = gauge.measure().raw & 0xffff;
    else if (register === 21 && value === 0x0100) gauge.rawAtLoad = gauge.measure().raw & 0xffff;
    else if (register === 22 && value <= 1) gauge.rateCode = value;
    else return register === 5 && value === 2;
    return true;
  }
}
