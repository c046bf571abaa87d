import { encodeLatin1 } from "../../../modules/bytes/text.js";
import type { DeviceLink, DeviceModel } from "../station.js";
import { joinBytes } from "../wire.js";
import { umbCrc } from "./crc.js";

const OK = 0x00;
const UNKNOWN_COMMAND = 0x10;
const BAD_PARAMETER = 0x11;
const BAD_COMMAND_VERSION = 0x13;
const TOO_LONG = 0x22;
const BAD_ADDRESS = 0x23;
const BAD_CHANNEL = 0x24;
const VERSION = 0x10;
const CONTROLLER_CLASS = 0xf;
const PAYLOAD_BYTES_MAX = 210;
const CHANNELS_PER_BLOCK = 100;
const VERSIONS = [0x10, 0x17];

/** In the order of their type codes, from 10. */
const TYPES = ["Uint8", "Int8", "Uint16", "Int16", "Uint32", "Int32", "Float32", "Float64"] as const;
export type UmbType = (typeof TYPES)[number];

export interface UmbChannel {
  readonly quantity: string;
  readonly unit: string;
  /** Default: Float32. */
  readonly type?: UmbType;
  /** Default: 10, the current value. */
  readonly kind?: number;
  readonly min: number;
  readonly max: number;
  value: number | ((nowMs: number) => number);
  /** Anything but 0 is sent in place of the value. */
  status?: number;
}

export interface UmbOptions {
  /** Class and ID. Default: 7001, the first weather station. */
  readonly address?: number;
  readonly channels?: Readonly<Record<number, UmbChannel>>;
  readonly deviceName?: string;
  readonly name?: string;
}

export function umbFrame(
  to: number,
  from: number,
  command: number,
  payload: ArrayLike<number> = [],
  version = VERSION,
): Uint8Array {
  const header = [0x01, 0x10, to, to >> 8, from, from >> 8, payload.length + 2, 0x02, command, version];
  const frame = joinBytes(header, payload, [0x03, 0, 0, 0x04]);
  const crc = umbCrc(frame, frame.length - 3);
  frame[frame.length - 3] = crc;
  frame[frame.length - 2] = crc >> 8;
  return frame;
}

function isFrame(bytes: Uint8Array): boolean {
  const { length } = bytes;
  const isShaped = bytes[0] === 0x01 && bytes[1] === 0x10 && length === bytes[6] + 12 && bytes[length - 1] === 0x04;
  return isShaped && umbCrc(bytes, length - 1) === 0;
}

function wordAt(bytes: Uint8Array, at: number): number {
  return bytes[at] | (bytes[at + 1] << 8);
}

function valueBytes(value: number, type: UmbType = "Float32"): Uint8Array {
  const bytes = new Uint8Array(Number(type.replace(/\D+/, "")) / 8);
  new DataView(bytes.buffer)[`set${type}`](0, value, true);
  return bytes;
}

export function typeCodeOf(channel: UmbChannel): number {
  return 0x10 + TYPES.indexOf(channel.type ?? "Float32");
}

function padded(text: string, length: number): Uint8Array {
  return encodeLatin1(text.padEnd(length).slice(0, length));
}

function weatherChannels(): Record<number, UmbChannel> {
  return {
    100: { quantity: "temperature", unit: "°C", min: -50, max: 60, value: 21.5 },
    200: { quantity: "relative humidity", unit: "%", min: 0, max: 100, value: 48 },
    300: { quantity: "abs. air pressure", unit: "hPa", min: 300, max: 1200, value: 1013.25 },
  };
}

/** A Lufft sensor on the binary protocol: it describes and reads its channels, keeps a clock and can change its ID. */
export class UmbDevice implements DeviceModel {
  readonly name: string;
  address: number;
  deviceName: string;
  readonly channels: Record<number, UmbChannel>;
  description = "Ferry485 simulator";
  readonly eeprom = new Uint8Array(512);
  /** Commands that this model lacks, as older sensors do. */
  readonly lacking: number[] = [];
  /** Its health, as command 26 reports it. */
  deviceStatus = OK;
  /** Good requests to this device, broadcasts included. */
  requestCount = 0;
  #link: DeviceLink | undefined;
  #clockOffsetSeconds = 0;
  #lastError = OK;
  #storedChannels: Uint8Array = new Uint8Array(0);

  constructor(options: UmbOptions = {}) {
    this.address = options.address ?? 0x7001;
    this.name = options.name ?? `umb ${this.address.toString(16).toUpperCase()}`;
    this.deviceName = options.deviceName ?? "Simulated weather station";
    this.channels = options.channels ?? weatherChannels();
  }

  onAttached(link: DeviceLink): void {
    this.#link = link;
  }

  answer(heard: Uint8Array): Uint8Array | undefined {
    if (!isFrame(heard)) return undefined;
    const { address } = this;
    const to = wordAt(heard, 2);
    const from = wordAt(heard, 4);
    const isBroadcast = to === 0 || to === (address & 0xf000);
    if ((to !== address && !isBroadcast) || from >> 12 !== CONTROLLER_CLASS) return undefined;
    this.requestCount++;
    let payload = heard.subarray(10, -4);
    const usesStoredList = heard[8] === 0x2f && heard[9] === VERSION + 1;
    if (usesStoredList) payload = this.#storedChannels = payload[0] ? payload.slice() : this.#storedChannels;
    let reply = heard[9] === VERSION || usesStoredList ? this.execute(heard[8], payload) : [BAD_COMMAND_VERSION];
    if (reply.length > PAYLOAD_BYTES_MAX) reply = [TOO_LONG, PAYLOAD_BYTES_MAX];
    if (reply[0] !== OK) this.#lastError = reply[0];
    return isBroadcast ? undefined : umbFrame(from, address, heard[8], reply, heard[9]);
  }

  /** Returns the reply's payload, which starts with its status. */
  protected execute(command: number, payload: Uint8Array): ArrayLike<number> {
    const uptimeSeconds = Math.floor(this.#nowMs() / 1000);
    if (this.lacking.includes(command)) return [UNKNOWN_COMMAND];
    switch (command) {
      case 0x20:
        return [OK, ...VERSIONS];
      case 0x21:
      case 0x22: {
        const start = wordAt(payload, 0);
        if (payload.length !== (command === 0x21 ? 3 : 3 + payload[2])) return [BAD_PARAMETER];
        if (start + payload[2] > this.eeprom.length) return [BAD_ADDRESS];
        if (command === 0x21) return joinBytes([OK], payload, this.eeprom.subarray(start, start + payload[2]));
        this.eeprom.set(payload.subarray(3), start);
        return [OK];
      }
      case 0x23:
        return payload.length === 2 ? this.#reading(wordAt(payload, 0)) : [BAD_PARAMETER];
      case 0x25:
        if (payload[0] === 0x12) this.address = (this.address & 0xf000) | 1;
        return [payload[0] >= 0x10 && payload[0] <= 0x14 ? OK : BAD_PARAMETER];
      case 0x26:
        return [OK, this.deviceStatus];
      case 0x27:
        if (payload.length !== 4) return [BAD_PARAMETER];
        this.#clockOffsetSeconds = wordAt(payload, 0) + 0x10000 * wordAt(payload, 2) - uptimeSeconds;
        return [OK];
      case 0x28:
        return joinBytes([OK], valueBytes(this.#clockOffsetSeconds + uptimeSeconds, "Uint32"));
      case 0x2c:
        return [OK, this.#lastError];
      case 0x2d:
        return this.#information(payload);
      case 0x2e:
        return [payload.length === 1 ? OK : BAD_PARAMETER];
      case 0x2f:
        return this.#readings(payload);
      case 0x30:
        if (payload.length !== 2 || payload[0] === 0 || payload[1] !== 0) return [BAD_PARAMETER];
        this.address = (this.address & 0xf000) | payload[0];
        return [OK];
      default:
        return [UNKNOWN_COMMAND];
    }
  }

  #nowMs(): number {
    return this.#link?.clock.nowMs() ?? 0;
  }

  #reading(number: number): ArrayLike<number> {
    const channel: UmbChannel | undefined = this.channels[number];
    const head = [channel ? (channel.status ?? OK) : BAD_CHANNEL, number & 0xff, number >> 8];
    if (head[0] !== OK) return head;
    const value = typeof channel.value === "function" ? channel.value(this.#nowMs()) : channel.value;
    return joinBytes(head, [typeCodeOf(channel)], valueBytes(value, channel.type));
  }

  #readings(payload: Uint8Array): ArrayLike<number> {
    const count = payload[0];
    if (!(count >= 1 && count <= 20) || payload.length !== 1 + 2 * count) return [BAD_PARAMETER];
    const readings = Array.from({ length: count }, (_, index) => this.#reading(wordAt(payload, 1 + 2 * index)));
    return joinBytes([OK, count], ...readings.flatMap((reading) => [[reading.length], reading]));
  }

  #information(payload: Uint8Array): ArrayLike<number> {
    const info = payload[0];
    if (info < 0x20 || info > 0x30) {
      const answer = this.#deviceInformation(info, payload[1] ?? 0);
      return answer ? joinBytes([OK, info], answer) : [BAD_PARAMETER];
    }
    const channel: UmbChannel | undefined = this.channels[wordAt(payload, 1)];
    if (channel === undefined) return [BAD_CHANNEL];
    const quantity = padded(channel.quantity, 20);
    const range = joinBytes(valueBytes(channel.min, channel.type), valueBytes(channel.max, channel.type));
    const unit = padded(channel.unit, 15);
    const type = [typeCodeOf(channel)];
    const kind = [channel.kind ?? 0x10];
    const answer =
      info === 0x30 ? joinBytes(quantity, unit, kind, type, range) : [quantity, range, unit, type, kind][info - 0x20];
    return answer ? joinBytes([OK], payload.subarray(0, 3), answer) : [BAD_PARAMETER];
  }

  #deviceInformation(info: number, block: number): ArrayLike<number> | undefined {
    const numbers = Object.keys(this.channels).map(Number);
    const listed = numbers.slice(block * CHANNELS_PER_BLOCK, (block + 1) * CHANNELS_PER_BLOCK);
    switch (info) {
      case 0x10:
        return padded(this.deviceName, 40);
      case 0x11:
        return padded(this.description, 40);
      case 0x12:
        return VERSIONS;
      case 0x14:
        return valueBytes(this.eeprom.length, "Uint16");
      case 0x15:
        return [numbers.length & 0xff, numbers.length >> 8, Math.ceil(numbers.length / CHANNELS_PER_BLOCK)];
      case 0x16:
        return listed.length > 0 ? [block, listed.length, ...listed.flatMap((n) => [n & 0xff, n >> 8])] : undefined;
      default:
        return undefined;
    }
  }
}
