/** What the models of Papouch's devices share: number formats, and the Modbus side's registers 0 to 5. */
import { encodeLatin1 } from "../../../modules/bytes/text.js";
import type { DeviceLink } from "../station.js";
import { ILLEGAL_ADDRESS, ILLEGAL_FUNCTION, ILLEGAL_VALUE, ModbusDevice } from "./modbus.js";
import type { ModbusResult } from "./modbus.js";

/** From code 3. */
const BAUDS = [1200, 2400, 4800, 9600, 19200, 38400, 57600, 115200];
const LAST_SYSTEM_REGISTER = 5;

export const bytesOf = (value: number, size = 2): number[] =>
  Array.from({ length: size }, (_, at) => Math.floor(value / 256 ** (size - 1 - at)) & 0xff);
export const numberAt = (bytes: ArrayLike<number>, at: number, size = 2): number =>
  Array.from({ length: size }, (_, next) => bytes[at + next]).reduce((sum, byte) => sum * 256 + byte, 0);
export const signedAt = (bytes: ArrayLike<number>, at: number): number => (numberAt(bytes, at) << 16) >> 16;
export const floatBytes = (value: number): number[] => [...new Uint8Array(Float32Array.of(value).buffer)].reverse();
export const floatAt = (bytes: ArrayLike<number>, at: number): number =>
  new DataView(Uint8Array.from(bytesOf(numberAt(bytes, at, 4), 4)).buffer).getFloat32(0);
export const paddedText = (text: string, size = 10): number[] => [...encodeLatin1(text.padStart(size).slice(0, size))];

/** Cuts bytes into entries of `size`; undefined if there is none, or one is short. */
export function entriesOf(data: Uint8Array, size: number): number[][] | undefined {
  if (data.length === 0 || data.length % size !== 0) return undefined;
  return Array.from({ length: data.length / size }, (_, at) => [...data.subarray(at * size, (at + 1) * size)]);
}

export interface ModbusOwner {
  readonly identity: string;
  protocol: "spinel" | "modbus";
  readonly connection: DeviceLink | undefined;
  /** After a change of its settings. */
  reboot(): void;
}

export abstract class PapouchModbus extends ModbusDevice {
  readonly #owner: ModbusOwner;
  #isUnlocked = false;
  #wasUnlocked = false;
  #formatCode = 0;
  #frameGap = 10;

  constructor(owner: ModbusOwner, unit: number, size = 0) {
    super({ unit, size });
    this.#owner = owner;
  }

  /** Undefined for a register that the device lacks. */
  protected abstract readRegister(address: number, isInput: boolean): number | undefined;
  /** Returns an exception code, if there is one. */
  protected abstract writeRegisters(start: number, words: number[]): number | undefined;

  protected override execute(code: number, data: Uint8Array): ModbusResult {
    const start = numberAt(data, 0);
    const second = numberAt(data, 2);
    const { identity } = this.#owner;
    this.#wasUnlocked = this.#isUnlocked;
    this.#isUnlocked = false;
    if (code === 0x11) return [2 + identity.length, this.unit, 0xff, ...encodeLatin1(identity)];
    if (code === 0x03 || code === 0x04) {
      if (!(second >= 1 && second <= 125)) return ILLEGAL_VALUE;
      const words = Array.from({ length: second }, (_, at) => this.#read(start + at, code === 0x04));
      if (words.includes(undefined)) return ILLEGAL_ADDRESS;
      return [2 * second, ...words.flatMap((word) => bytesOf(word ?? 0))];
    }
    if (code !== 0x06 && code !== 0x10)
      return this.coils.length > 0 && code <= 0x0f ? super.execute(code, data) : ILLEGAL_FUNCTION;
    const words = code === 0x06 ? [second] : entriesOf(data.subarray(5), 2)?.map((entry) => numberAt(entry, 0));
    if (!words || (code === 0x10 && words.length !== second)) return ILLEGAL_VALUE;
    const failure = start > LAST_SYSTEM_REGISTER ? this.writeRegisters(start, words) : this.#configure(start, words);
    return failure ?? data.subarray(0, 4);
  }

  #read(address: number, isInput: boolean): number | undefined {
    if (isInput || address > LAST_SYSTEM_REGISTER) return this.readRegister(address, isInput);
    const speedCode = 3 + BAUDS.indexOf(this.#owner.connection?.line.baud ?? 9600);
    return [this.#wasUnlocked ? 0x00ff : 0, this.unit, speedCode, this.#formatCode, this.#frameGap, 2][address];
  }

  #configure(start: number, [value, ...more]: number[]): number | undefined {
    const owner = this.#owner;
    let baud = owner.connection?.line.baud ?? 9600;
    if (more.length > 0) return ILLEGAL_VALUE;
    this.#isUnlocked = start === 0 && value === 0x00ff;
    if (start === 0) return this.#isUnlocked ? undefined : ILLEGAL_VALUE;
    if (!this.#wasUnlocked) return ILLEGAL_FUNCTION;
    if (start === 1 && value >= 1 && value <= 247) this.unit = value;
    else if (start === 2 && value >= 3 && value <= 10) baud = BAUDS[value - 3];
    else if (start === 3 && value <= 5) this.#formatCode = value;
    else if (start === 4 && value >= 4 && value <= 100) this.#frameGap = value;
    else if (start === 5 && (value === 1 || value === 2)) owner.protocol = value === 1 ? "spinel" : "modbus";
    else return ILLEGAL_VALUE;
    const format = owner.protocol === "modbus" ? this.#formatCode : 0;
    const parity = (["none", "even", "odd"] as const)[format % 3];
    if (owner.connection) owner.connection.line = { baud, dataBits: 8, parity, stopBits: format < 3 ? 1 : 2 };
    owner.reboot();
    return undefined;
  }
}
