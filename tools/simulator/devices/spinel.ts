import { decodeLatin1, encodeLatin1 } from "../../../modules/bytes/text.js";
import type { DeviceLink, DeviceModel } from "../station.js";
import { joinBytes } from "../wire.js";

export const ACK_DONE = 0x00;
export const ACK_UNKNOWN_INSTRUCTION = 0x02;
export const ACK_BAD_DATA = 0x03;
export const ACK_REFUSED = 0x04;

const PREFIX = 0x2a;
const FORMAT_97 = 0x61;
const FORMAT_66 = 0x42;
const CR = 0x0d;
const UNIVERSAL = 0xfe;
const BROADCAST = 0xff;
const FIRST_INSTRUCTION = 0x10;
const USER_DATA_BYTES = 16;
/** By speed code. */
const BAUDS = [110, 300, 600, 1200, 2400, 4800, 9600, 19200, 38400, 57600, 115200, 230400];

/** Returns the reply's data, or an ACK code alone, or undefined for no reply. */
export type Instruction = (data: Uint8Array) => ArrayLike<number> | number | undefined;
/** The same for format 66, in text. */
export type TextInstruction = (argument: string) => string | number | undefined;

export interface SpinelOptions {
  readonly address?: number;
  /** The answer to F3. */
  readonly identity?: string;
  readonly product?: number;
  readonly serial?: number;
  readonly name?: string;
}

function sumOf(bytes: Uint8Array, length: number): number {
  let sum = 0xff;
  for (let at = 0; at < length; at++) sum -= bytes[at];
  return sum & 0xff;
}

/** `code` is an instruction or an ACK. */
export function spinelFrame(
  address: number,
  signature: number,
  code: number,
  data: ArrayLike<number> = [],
): Uint8Array {
  const count = data.length + 5;
  const frame = joinBytes([PREFIX, FORMAT_97, count >> 8, count, address, signature, code], data, [0, CR]);
  frame[count + 2] = sumOf(frame, count + 2);
  return frame;
}

/** Formats 97 and 66, with the system instructions. A model of a real device adds its own with `on` and `onText`. */
export class SpinelDevice implements DeviceModel {
  readonly name: string;
  address: number;
  identity: string;
  readonly product: number;
  readonly serial: number;
  status = 0;
  errorCount = 0;
  checksSum = true;
  readonly userData = new Uint8Array(USER_DATA_BYTES).fill(0x20);
  /** Good requests to this device. */
  requestCount = 0;
  /** Whether the instruction being carried out came straight after E4. */
  protected enabled = false;
  protected link: DeviceLink | undefined;
  readonly #instructions = new Map<number, Instruction>();
  readonly #textInstructions = new Map<string, TextInstruction>();
  #enablesNext = false;
  #byOwnAddress = false;
  #replyAddress = 0;
  #byteTimeout = 100;
  #startedMs = 0;

  constructor(options: SpinelOptions = {}) {
    this.address = options.address ?? 0x31;
    this.name = options.name ?? `spinel ${this.address}`;
    this.identity = options.identity ?? "Simulated device; v0001.01.01; f66 97";
    this.product = options.product ?? 1;
    this.serial = options.serial ?? this.address;
    this.#addSystemInstructions();
    this.#addSystemTextInstructions();
  }

  on(code: number, instruction: Instruction): void {
    this.#instructions.set(code, instruction);
  }

  onText(name: string, instruction: TextInstruction): void {
    this.#textInstructions.set(name, instruction);
  }

  onAttached(link: DeviceLink): void {
    this.link = link;
    this.#startedMs = link.clock.nowMs();
  }

  /** Sends an unsolicited frame, whose `ack` is 0A to 0F: at once, as real devices do, or when the wire is quiet. */
  notify(ack: number, data: ArrayLike<number>, { signature = 1, whenQuiet = false } = {}): void {
    this.link?.send(spinelFrame(this.address, signature, ack, data), 0, whenQuiet);
  }

  answer(heard: Uint8Array): Uint8Array | undefined {
    let reply: Uint8Array | undefined;
    let hasStrayBytes = false;
    for (let at = 0; at < heard.length;) {
      const length = this.#frameLength(heard, at);
      if (length > 0) {
        const frame = heard.subarray(at, at + length);
        reply = (frame[1] === FORMAT_97 ? this.#answer97(frame) : this.#answer66(decodeLatin1(frame))) ?? reply;
      }
      hasStrayBytes ||= length === 0;
      at += length || 1;
    }
    if (hasStrayBytes) this.errorCount = Math.min(this.errorCount + 1, 0xff);
    return reply;
  }

  /** What E3 does, and a change of address or speed. */
  protected restart(): void {
    this.status = this.errorCount = 0;
    this.#startedMs = this.link?.clock.nowMs() ?? 0;
  }

  /** What 8F does. */
  protected restoreDefaults(): void {
    this.userData.fill(0x20);
    this.checksSum = true;
    this.#byteTimeout = 100;
  }

  #frameLength(bytes: Uint8Array, at: number): number {
    if (bytes[at] !== PREFIX) return 0;
    if (bytes[at + 1] === FORMAT_66) return Math.max(0, bytes.indexOf(CR, at) + 1 - at);
    const length = 4 + ((bytes[at + 2] << 8) | bytes[at + 3]);
    if (bytes[at + 1] !== FORMAT_97 || length < 9 || bytes[at + length - 1] !== CR) return 0;
    return !this.checksSum || sumOf(bytes.subarray(at), length - 2) === bytes[at + length - 2] ? length : 0;
  }

  /** False if the request is for another device. */
  #begin(address: number): boolean {
    if (address !== this.address && address < UNIVERSAL) return false;
    this.requestCount++;
    this.#byOwnAddress = address === this.address;
    this.#replyAddress = this.address;
    this.enabled = this.#enablesNext && this.#byOwnAddress;
    this.#enablesNext = false;
    return true;
  }

  #answer97(frame: Uint8Array): Uint8Array | undefined {
    const address = frame[4];
    const code = frame[6];
    if (code < FIRST_INSTRUCTION || !this.#begin(address)) return undefined;
    const data = frame.subarray(7, -2);
    const instruction = this.#instructions.get(code);
    const result = instruction ? instruction(data) : ACK_UNKNOWN_INSTRUCTION;
    // F3 with a serial number is the only broadcast that is answered.
    if (result === undefined || (address === BROADCAST && !(code === 0xf3 && data.length === 4))) return undefined;
    if (typeof result === "number") return spinelFrame(this.#replyAddress, frame[5], result);
    return spinelFrame(this.#replyAddress, frame[5], ACK_DONE, result);
  }

  #answer66(frame: string): Uint8Array | undefined {
    const address = frame[2] === "$" ? UNIVERSAL : frame[2] === "%" ? BROADCAST : frame.charCodeAt(2);
    if (!this.#begin(address)) return undefined;
    const body = frame.slice(3, -1);
    const name = [3, 2, 1].map((length) => body.slice(0, length)).find((start) => this.#textInstructions.has(start));
    const result = name ? this.#textInstructions.get(name)?.(body.slice(name.length)) : ACK_UNKNOWN_INSTRUCTION;
    if (result === undefined || address === BROADCAST) return undefined;
    const text = typeof result === "number" ? result.toString(16).toUpperCase() : `0${result}`;
    return encodeLatin1(`*B${String.fromCharCode(this.#replyAddress)}${text}\r`);
  }

  #addSystemInstructions(): void {
    const read = (code: number, value: () => ArrayLike<number> | number): void =>
      this.on(code, (data) => (data.length === 0 ? value() : ACK_BAD_DATA));
    const set = (code: number, min: number, max: number, store: (value: number) => void): void =>
      this.on(code, (data) =>
        data.length === 1 && data[0] >= min && data[0] <= max ? done(store(data[0])) : ACK_BAD_DATA,
      );

    read(0xe4, () => this.#enable());
    this.on(0xe0, (data) => this.#setCommunication(data.length === 2 ? data[0] : BROADCAST, data[1]));
    read(0xf0, () => [this.address, this.#speedCode()]);
    this.on(0xeb, (data) => {
      if (data.length !== 5 || data[0] >= UNIVERSAL) return ACK_BAD_DATA;
      return this.#isOurNumber(data.subarray(1)) ? done((this.address = this.#replyAddress = data[0])) : undefined;
    });
    this.on(0xf3, (data) => {
      if (data.length !== 0 && data.length !== 4) return ACK_BAD_DATA;
      return data.length === 0 || this.#isOurNumber(data) ? encodeLatin1(this.identity) : undefined;
    });
    read(0xfa, () => [...this.#number(), 0, 0, 0, 0]);
    this.on(0xe2, (data) => this.#writeUserData(data[0], data.subarray(1)));
    read(0xf2, () => this.userData);
    set(0xe1, 0, 0xff, (value) => (this.status = value));
    this.on(0xf1, (data) => {
      if (data.length === 0) return [this.status];
      const seconds = ((this.link?.clock.nowMs() ?? 0) - this.#startedMs) / 1000;
      return data[0] === 0x31
        ? [this.status, ...[24, 16, 8, 0].map((shift) => (seconds >> shift) & 0xff)]
        : ACK_BAD_DATA;
    });
    read(0xf4, () => {
      const count = this.errorCount;
      this.errorCount = 0;
      return [count];
    });
    set(0xee, 0, 1, (value) => (this.checksSum = value === 1));
    read(0xfe, () => [Number(this.checksSum)]);
    set(0xe5, 1, 0xff, (value) => (this.#byteTimeout = value));
    read(0xf5, () => [this.#byteTimeout]);
    read(0xe3, () => done(this.restart()));
    read(0x8f, () => (this.enabled ? done(this.restoreDefaults()) : ACK_REFUSED));
  }

  #addSystemTextInstructions(): void {
    this.onText("E", () => this.#enable());
    this.onText("AS", (text) => this.#setCommunication(text.charCodeAt(0), this.#speedCode()));
    this.onText("SS", (text) => this.#setCommunication(this.address, parseInt(text, 16)));
    this.onText("CP", () => String.fromCharCode(this.address) + this.#speedCode().toString(16).toUpperCase());
    this.onText("?", () => this.identity);
    this.onText("DW", (text) => this.#writeUserData(parseInt(text[0], 16), encodeLatin1(text.slice(1))));
    this.onText("DR", () => decodeLatin1(this.userData).trimEnd() || " ");
    this.onText("SW", (text) => (text.length === 1 ? done((this.status = text.charCodeAt(0))) : ACK_BAD_DATA));
    this.onText("SR", () => String.fromCharCode(this.status));
    this.onText("RE", () => done(this.restart()));
  }

  #enable(): number {
    this.#enablesNext = this.#byOwnAddress;
    return this.#byOwnAddress ? ACK_DONE : ACK_REFUSED;
  }

  #setCommunication(address: number, speedCode: number): number {
    if (!this.enabled) return ACK_REFUSED;
    if (!(address < UNIVERSAL && speedCode < BAUDS.length)) return ACK_BAD_DATA;
    this.address = address;
    if (this.link) this.link.line = { ...this.link.line, baud: BAUDS[speedCode] };
    return done(this.restart());
  }

  #writeUserData(offset: number, bytes: Uint8Array): number {
    const fits = bytes.length > 0 && offset + bytes.length <= USER_DATA_BYTES;
    return fits ? done(this.userData.set(bytes, offset)) : ACK_BAD_DATA;
  }

  #speedCode(): number {
    return Math.max(0, BAUDS.indexOf(this.link?.line.baud ?? 9600));
  }

  #number(): number[] {
    return [this.product >> 8, this.product & 0xff, this.serial >> 8, this.serial & 0xff];
  }

  #isOurNumber(bytes: Uint8Array): boolean {
    return this.#number().every((byte, at) => bytes[at] === byte);
  }
}

/** Lets an instruction act and acknowledge in one expression. */
function done(_outcome: unknown): number {
  return ACK_DONE;
}
