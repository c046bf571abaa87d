import { hexOf } from "../../../modules/bytes/hex.js";
import { decodeLatin1, encodeLatin1 } from "../../../modules/bytes/text.js";
import type { DeviceLink } from "../station.js";
import { typeCodeOf, UmbDevice, type UmbChannel } from "./umb.js";

const UNKNOWN_COMMAND = 0x10;
const BAD_PARAMETER = 0x11;
const BAD_VALUE = 0x15;
const BAD_CHANNEL = 0x24;
const CHANNELS_PER_BLOCK = 75;
const BINARY = 0;
const FACTORY_SETTINGS = { ATI: 60, ATM: 0, BAU: 6, PRY: 0, PRT: 9, PBS: 58, PPS: 59, PDS: 46, PST: 2, PEN: 4, PCR: 0 };

/** What follows "=", nothing, or a status other than OK. */
type Outcome = string | undefined | number;

function digits(value: number, count: number): string {
  return String(value).padStart(count, "0");
}

function valueText(channel: UmbChannel, value: number): string {
  const isFloat = (channel.type ?? "Float32").startsWith("Float");
  return (value < 0 ? "" : "+") + value.toFixed(isFloat ? 2 : 0);
}

/** A Lufft sensor on UMB-ASCII 2.0. A new ID, speed or protocol waits for a restart; the delimiters stay as they are. */
export class UmbAsciiDevice extends UmbDevice {
  readonly settings: Record<string, number> = { ...FACTORY_SETTINGS, ID: this.address & 0xff };
  speaksBinary = false;
  #link: DeviceLink | undefined;
  #isSpeedChanged = false;

  override onAttached(link: DeviceLink): void {
    super.onAttached(link);
    this.#link = link;
  }

  override answer(heard: Uint8Array): Uint8Array | undefined {
    if (this.speaksBinary) return super.answer(heard);
    const found = /^([0-9a-f]{4}):([0-9a-f]{2}):([^=\r]+)(?:=(.*))?\r\n$/is.exec(decodeLatin1(heard));
    if (!found || parseInt(found[1], 16) !== this.address) return undefined;
    this.requestCount++;
    const [, address, number, head, value] = found;
    const [command, ...parameters] = head.toUpperCase().split(";");
    const outcome = this.#execute(command, parameters.map(Number), value);
    const payload = typeof outcome === "string" ? `${head}=${outcome}` : head;
    const front = `\x02${address}:${number}:${payload}:${hexOf(typeof outcome === "number" ? outcome : 0)}:`;
    const sum = encodeLatin1(`${front}\r\n\x04`).reduce((total, byte) => total + byte, 0);
    return encodeLatin1(`${front}${hexOf(-sum & 0xff)}\r\n\x04`);
  }

  #execute(command: string, [first, second]: number[], value: string | undefined): Outcome {
    if (Object.hasOwn(this.settings, command)) {
      if (value !== undefined && !/^\d+$/.test(value)) return BAD_VALUE;
      if (value !== undefined) this.settings[command] = Number(value);
      this.#isSpeedChanged ||= command === "BAU" && value !== undefined;
      return String(this.settings[command]);
    }
    switch (command) {
      case "CHN":
        return this.#reading(first);
      case "SS":
        return first === 1
          ? Object.keys(this.channels)
              .map((key) => this.#reading(Number(key)))
              .join(";")
          : BAD_PARAMETER;
      case "IFO":
        return first >= 20 ? this.#channelInformation(first, this.channels[second]) : this.#information(first, second);
      case "NAM":
        return this.deviceName.padEnd(40);
      case "SRN":
        return "001.0125.0701.001";
      case "DSC":
        return (this.description = value ?? this.description).padEnd(40);
      case "RSD":
        Object.assign(this.settings, FACTORY_SETTINGS);
        return this.#restart(value);
      case "RST":
        return this.#restart(value);
      case "UMB":
        this.speaksBinary = true;
        return undefined;
      default:
        return UNKNOWN_COMMAND;
    }
  }

  #restart(delay: string | undefined): Outcome {
    const link = this.#link;
    this.address = (this.address & 0xf000) | this.settings.ID;
    this.speaksBinary = this.settings.PRT === BINARY;
    if (link && this.#isSpeedChanged) link.line = { ...link.line, baud: 115200 / this.settings.BAU };
    return delay;
  }

  #reading(number: number): Outcome {
    const channel: UmbChannel | undefined = this.channels[number];
    if (!channel || channel.status) return channel?.status ?? BAD_CHANNEL;
    const { value } = channel;
    return valueText(channel, typeof value === "function" ? value(this.#link?.clock.nowMs() ?? 0) : value);
  }

  #information(info: number, block: number): Outcome {
    const numbers = Object.keys(this.channels).map(Number);
    const listed = numbers.slice(block * CHANNELS_PER_BLOCK, (block + 1) * CHANNELS_PER_BLOCK);
    if (info === 10 || info === 11) return (info === 10 ? this.deviceName : this.description).padEnd(40);
    if (info === 12) return "016;023";
    if (info === 14) return digits(this.eeprom.length, 5);
    if (info === 15) return `${digits(numbers.length, 5)};${digits(Math.ceil(numbers.length / CHANNELS_PER_BLOCK), 3)}`;
    if (info !== 16 || listed.length === 0) return BAD_PARAMETER;
    return [listed.length, ...listed].map((number) => digits(number, 5)).join(";");
  }

  #channelInformation(info: number, channel: UmbChannel | undefined): Outcome {
    if (!channel) return BAD_CHANNEL;
    const quantity = channel.quantity.padEnd(20);
    const range = `${valueText(channel, channel.min)};${valueText(channel, channel.max)}`;
    const unit = channel.unit.padEnd(15);
    const type = hexOf(typeCodeOf(channel));
    const kind = hexOf(channel.kind ?? 0x10);
    if (info === 30) return [quantity, unit, kind, type, range].join(";");
    return [quantity, range, unit, type, kind][info - 20] ?? BAD_PARAMETER;
  }
}
