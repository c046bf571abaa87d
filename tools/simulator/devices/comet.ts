import { hexOf } from "../../../modules/bytes/hex.js";
import { decodeLatin1, encodeLatin1 } from "../../../modules/bytes/text.js";
import type { DeviceLink } from "../station.js";
import { ILLEGAL_ADDRESS, ILLEGAL_FUNCTION, ILLEGAL_VALUE, ModbusDevice } from "./modbus.js";
import type { ModbusResult, ModbusTable } from "./modbus.js";

/** "low" and "high" are the two error values. */
export type CometSignal = number | "low" | "high" | ((nowMs: number) => number);

export interface CometOptions {
  readonly address?: number;
  readonly protocol?: "modbus" | "adam";
  readonly checksum?: boolean;
  readonly temperature?: CometSignal;
  /** A model lacks what is left out of these three. */
  readonly humidity?: CometSignal;
  readonly pressure?: CometSignal;
  readonly co2?: CometSignal;
}

const REMOTE = 0x41;
const EDITING = 0x43;
const ALARMS = 0x44;
const STORE = 0x4e;
const BLOCK = 0x2000;
const BLOCK_WORDS = 64;
const FIRST_REMOTE_SOURCE = 8;
const ADAM_SPEEDS = [1200, 2400, 4800, 9600, 19200, 38400, 57600, 115200];
const MODBUS_SPEEDS = [110, 300, 600, 14400, 56000, ...ADAM_SPEEDS];

function speedCodeOf(baud: number): number {
  return Math.round(2 ** 22 / baud);
}

function sumOf(numbers: Uint8Array | Uint16Array): number {
  return Array.from(numbers).reduce((sum, number) => sum + number, 0);
}

function signed(value: number, width: number, decimals: number): string {
  return (value < 0 ? "-" : "+") + Math.abs(value).toFixed(decimals).padStart(width, "0");
}

/** A Comet Hx4xx regulator, on Modbus RTU or ADAM. Its alarms have their hysteresis, but no delay. */
export class Comet extends ModbusDevice {
  protocol: "modbus" | "adam";
  checksum: boolean;
  temperature: CometSignal;
  humidity: CometSignal | undefined;
  pressure: CometSignal | undefined;
  co2: CometSignal | undefined;
  /** Those of the pressure's unit. */
  pressureDecimals = 1;
  /** Closed, it allows the configuration to be written, and on ADAM it forces address 00 without checksums. */
  jumper = false;
  readonly inputs = [true, true, true];
  readonly relays = [false, false];
  /** Source, direction, limit, delay and hysteresis of each relay, as stored. */
  readonly alarms = new Uint16Array([8, 1, 0, 0, 0, 8, 1, 0, 0, 0]);
  readonly block = this.holdingRegisters.subarray(BLOCK, BLOCK + BLOCK_WORDS);
  #link: DeviceLink | undefined;

  constructor(options: CometOptions = {}) {
    const { address = 1 } = options;
    super({ unit: address, size: 0x3002, name: `comet ${address}` });
    this.protocol = options.protocol ?? "modbus";
    this.checksum = options.checksum ?? false;
    this.temperature = options.temperature ?? 21.5;
    this.humidity = options.humidity;
    this.pressure = options.pressure;
    this.co2 = options.co2;
    this.holdingRegisters.set(this.alarms, ALARMS);
    this.holdingRegisters.set([0x2596, 0x0042], 0x1034);
    this.holdingRegisters.set([0x0004, 0x0600], 0x3000);
    for (let at = 2; at < BLOCK_WORDS; at++) this.block[at] = at * 0x9e37;
    this.#storeCommunication(9600);
  }

  onAttached(link: DeviceLink): void {
    this.#link = link;
    this.#storeCommunication(link.line.baud);
  }

  override answer(heard: Uint8Array): Uint8Array | undefined {
    return this.protocol === "modbus" ? super.answer(heard) : this.#answerAdam(decodeLatin1(heard));
  }

  protected override exists(_table: ModbusTable, start: number, count: number): boolean {
    const runs = [
      [0x06, 2],
      [0x3a, 5],
      [REMOTE, 14],
      [0x53, this.co2 === undefined ? 0 : 2],
      [0x1034, 2],
      [BLOCK, BLOCK_WORDS],
      [0x3000, 2],
    ];
    const signals = this.#signals();
    const has = (address: number): boolean =>
      signals[address - 0x30] !== undefined || runs.some(([first, size]) => address >= first && address < first + size);
    return Array.from({ length: count }, (_, at) => start + at).every(has);
  }

  protected override beforeRead(): void {
    const words = this.holdingRegisters;
    words.set(this.#rawValues(), 0x30);
    words[0x06] = this.#statusWord();
    words[0x07] = words[0x06] >> 6;
    words.set([...this.relays, ...this.inputs].map(Number), 0x3a);
    words.fill(words[0x33], 0x53, 0x55);
  }

  protected override execute(code: number, data: Uint8Array): ModbusResult {
    if (code === 0x03 || code === 0x04) return super.execute(0x03, data);
    if (code !== 0x06 && code !== 0x10) return ILLEGAL_FUNCTION;
    const start = (data[0] << 8) | data[1];
    const count = code === 0x06 ? 1 : data[3];
    if (code === 0x10 && start === BLOCK) return this.#writeBlock(data);
    if (start < REMOTE || start + count > STORE + 1) return ILLEGAL_ADDRESS;
    if (start > EDITING && this.holdingRegisters[EDITING] !== 1) return ILLEGAL_ADDRESS;
    return super.execute(code, data);
  }

  protected override afterWrite(): void {
    const words = this.holdingRegisters;
    if (words[STORE] === 1 && words[EDITING] === 1) {
      this.alarms.set(words.subarray(ALARMS, STORE));
      words[EDITING] = 0;
    }
    words[STORE] = 0;
    if (words[EDITING] === 0) words.set(this.alarms, ALARMS);
  }

  #storeCommunication(baud: number): void {
    this.block.set([this.unit, speedCodeOf(baud)]);
    this.block[BLOCK_WORDS - 1] = sumOf(this.block.subarray(0, -1));
  }

  #writeBlock(data: Uint8Array): ModbusResult {
    if (!this.jumper) return ILLEGAL_ADDRESS;
    const words = Uint16Array.from({ length: BLOCK_WORDS }, (_, at) => (data[5 + 2 * at] << 8) | data[6 + 2 * at]);
    const baud = MODBUS_SPEEDS.find((speed) => speedCodeOf(speed) === words[1]);
    const isSummed = (sumOf(words.subarray(0, -1)) & 0xffff) === words[BLOCK_WORDS - 1];
    if (data.length !== 5 + 2 * BLOCK_WORDS || !isSummed || !baud) return ILLEGAL_VALUE;
    this.block.set(words);
    this.writeCount++;
    this.unit = words[0];
    if (this.#link) this.#link.line = { ...this.#link.line, baud };
    return data.subarray(0, 4);
  }

  /** Temperature, humidity, dew point, and pressure or CO₂. */
  #signals(): (number | "low" | "high" | undefined)[] {
    const nowMs = this.#link?.clock.nowMs() ?? 0;
    const [temperature, humidity, fourth] = [this.temperature, this.humidity, this.pressure ?? this.co2].map(
      (signal) => (typeof signal === "function" ? signal(nowMs) : signal),
    );
    const isKnown = typeof temperature === "number" && typeof humidity === "number";
    const dewPoint = isKnown ? temperature - (100 - humidity) / 5 : "low";
    return [temperature, humidity, humidity === undefined ? undefined : dewPoint, fourth];
  }

  #rawValues(): number[] {
    const scales = [10, 10, 10, this.pressure === undefined ? 1 : 10 ** this.pressureDecimals];
    return this.#signals().map((signal = 0, at) =>
      typeof signal === "number" ? Math.round(signal * scales[at]) : signal === "low" ? -9999 : 9999,
    );
  }

  #statusWord(): number {
    const [temperature, humidity, computed, fourth] = this.#rawValues();
    for (const relay of [0, 1]) {
      const [source, isAbove, limit, , hysteresis] = new Int16Array(this.alarms.slice(5 * relay, 5 * relay + 5));
      const value = [0, temperature, humidity, fourth, computed][source];
      const excess = isAbove ? value - limit : limit - value;
      if (source >= FIRST_REMOTE_SOURCE) this.relays[relay] = this.holdingRegisters[REMOTE + relay] === 1;
      else if (source > 4) this.relays[relay] = this.inputs[source - 5] === Boolean(isAbove);
      else this.relays[relay] = source > 0 && excess > (this.relays[relay] ? -hysteresis : 0);
    }
    const flags = [this.jumper, false, false, ...this.relays, false, ...this.inputs];
    return flags.reduce((word, flag, bit) => word | (Number(flag) << bit), 0);
  }

  #answerAdam(line: string): Uint8Array | undefined {
    const isSummed = this.checksum && !this.jumper;
    const sealed = (text: string): string => `${text}${isSummed ? hexOf(sumOf(encodeLatin1(text)) & 0xff) : ""}\r`;
    const request = line.slice(0, isSummed ? -3 : -1);
    const address = hexOf(this.jumper ? 0 : this.unit);
    if (sealed(request) !== line || request.slice(1, 3) !== address) return undefined;
    const reply = this.#executeAdam(request[0] + request.slice(3), address);
    if (reply === undefined) return undefined;
    this.requestCount++;
    return encodeLatin1(sealed(reply));
  }

  #executeAdam(command: string, address: string): string | undefined {
    const link = this.#link;
    const settings = hexOf(3 + ADAM_SPEEDS.indexOf(link?.line.baud ?? 9600)) + (this.checksum ? "40" : "00");
    if (/^#[0-3]$/.test(command)) return this.#adamValue(Number(command[1])) ?? `?${address}`;
    if (command === "#4") return `>${signed(this.#statusWord(), 6, 0)}`;
    if (/^#[5-9]$/.test(command))
      return `>+00000${(this.#statusWord() >> [3, 4, 6, 7, 8][Number(command[1]) - 5]) & 1}`;
    if (command === "$M") return `!${address}H3430`;
    if (command === "$F") return `!${address}04.06`;
    if (command === "$2") return `!${address}2C${settings}`;
    if (command === "%MODBUS") {
      this.protocol = "modbus";
      this.unit = 1;
      this.#storeCommunication(9600);
      if (link) link.line = { ...link.line, baud: 9600, stopBits: 2 };
      return `!${address}MODBUS`;
    }
    if (!/^%[0-9A-F]{8}$/.test(command)) return undefined;
    if (command.slice(3, 5) !== "2C" || (!this.jumper && command.slice(5) !== settings)) return `?${address}`;
    this.unit = parseInt(command.slice(1, 3), 16);
    this.checksum = command.endsWith("40");
    return `!${this.jumper ? address : hexOf(this.unit)}`;
  }

  #adamValue(channel: number): string | undefined {
    const signal = this.#signals()[channel];
    if (typeof signal !== "number") return signal && (signal === "low" ? ">-0000" : ">+9999");
    if (channel < 3) return `>${signed(signal, 5, 1)}0`;
    return `>${this.pressure === undefined ? signed(signal, 5, 0) : signed(signal, 6, this.pressureDecimals)}`;
  }
}
