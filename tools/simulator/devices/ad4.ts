import { encodeLatin1 } from "../../../modules/bytes/text.js";
import type { Timer } from "../../../modules/platform.js";
import type { DeviceLink } from "../station.js";
import { Ad4Channel } from "./ad4-channel.js";
import type { Measurement, TagStore } from "./ad4-channel.js";
import { ILLEGAL_ADDRESS, ILLEGAL_FUNCTION } from "./modbus.js";
import type { ModbusResult, ModbusTable } from "./modbus.js";
import { bytesOf, entriesOf, floatBytes, numberAt, paddedText, PapouchModbus } from "./papouch.js";
import { ACK_BAD_DATA, ACK_DONE, ACK_REFUSED, ACK_UNKNOWN_INSTRUCTION, SpinelDevice } from "./spinel.js";
import type { SpinelOptions } from "./spinel.js";

export interface Ad4Options extends SpinelOptions {
  readonly model?: "ad4" | "drak4";
  readonly protocol?: "spinel" | "modbus";
  /** 2008 has the limit bits only in alarms, and other layouts for 13 and 1B. Default: 2021. */
  readonly edition?: 2008 | 2021;
  /** A part of the range, from 0 to 1; null is an invalid measurement. Default: a tenth per channel number. */
  readonly signal?: (nowMs: number, channel: number) => number | null;
}

const CHANNELS = [1, 2, 3, 4];
const WATCH_MS = 406;
const CONVERTED = 0x01;
const IN_FORMAT_66 = 0x40;
const AT_POWER_UP = 0x80;

const floatAndText = ({ value, text }: Measurement): number[] => [...floatBytes(value), ...paddedText(text)];

/** A Papouch AD4RS or Drak 4, which speaks Spinel or Modbus RTU. */
export class Ad4 extends SpinelDevice {
  readonly channels: Ad4Channel[];
  readonly modbus: Ad4Modbus;
  readonly isDrak: boolean;
  protocol: "spinel" | "modbus";
  /** Only a Drak 4 has these. */
  readonly inputs = [false, false];
  output = false;
  readonly #isNewer: boolean;
  readonly #alarmBits = [0, 0, 0, 0];
  #stream = { interval: 1, samples: 0, flags: 0 };
  /** Undefined while there is no stream. */
  #sent: number | undefined;
  #signature = 0;
  #streamTimer: Timer | undefined;
  #watchTimer: Timer | undefined;

  constructor(options: Ad4Options = {}) {
    const { model = "ad4", edition = 2021, signal = (_nowMs, channel) => channel / 10 } = options;
    const version = model === "drak4" ? "Drak4; v0034.02.02" : `AD4RS; v0294.01.${edition === 2021 ? "16" : "04"}`;
    super({ identity: `${version}; f66 97`, product: model === "drak4" ? 34 : 294, name: model, ...options });
    this.isDrak = model === "drak4";
    this.#isNewer = edition === 2021;
    this.channels = CHANNELS.map((channel) => new Ad4Channel((nowMs) => signal(nowMs, channel)));
    this.protocol = options.protocol ?? "spinel";
    this.modbus = new Ad4Modbus(this, this.protocol === "modbus" ? this.address : 0x31);
    this.#addMeasuring();
    this.#addSettings();
    if (this.isDrak) this.#addContacts();
  }

  get connection(): DeviceLink | undefined {
    return this.link;
  }

  get nowMs(): number {
    return this.link?.clock.nowMs() ?? 0;
  }

  override answer(heard: Uint8Array): Uint8Array | undefined {
    return this.protocol === "modbus" ? this.modbus.answer(heard) : super.answer(heard);
  }

  measure(channel: number): Measurement {
    const measured = this.channels[channel - 1].measure(this.nowMs);
    return this.#isNewer ? measured : { ...measured, status: measured.status & ~3 };
  }

  reboot(): void {
    this.restart();
  }

  protected override restart(): void {
    super.restart();
    this.output = false;
    this.#sent = undefined;
    if (this.#stream.flags & AT_POWER_UP) this.#startStream();
  }

  protected override restoreDefaults(): void {
    super.restoreDefaults();
    this.#stream = { interval: 1, samples: 0, flags: 0 };
    for (const channel of this.channels) channel.restoreDefaults();
  }

  #each(bytes: (measured: Measurement) => number[], channels = CHANNELS): number[] {
    return channels.flatMap((channel) => {
      const measured = this.measure(channel);
      return [channel, measured.status, ...bytes(measured)];
    });
  }

  #inWords(): string {
    const words = CHANNELS.map((channel) => {
      const { status, text } = this.measure(channel);
      return ` ${channel} ${status.toString(16).padStart(2, "0").toUpperCase()} ${text}`;
    });
    return words.join("");
  }

  #send(ack: number, data: number[]): void {
    if (this.protocol === "spinel") this.notify(ack, data, { signature: this.#signature++ & 0xff, whenQuiet: true });
  }

  #startStream(): number {
    this.#sent = -1;
    (this.#streamTimer ??= this.link?.clock.createTimer(() => this.#sendSample()))?.start(50);
    return ACK_DONE;
  }

  #stopStream(): number {
    if (this.#sent !== undefined) this.#sent = Infinity;
    this.#streamTimer?.start(50);
    return ACK_DONE;
  }

  #sendSample(): void {
    const { interval, samples, flags } = this.#stream;
    const sent = this.#sent;
    if (sent === undefined) return;
    const isOver = sent >= (samples || Infinity);
    this.#sent = isOver ? undefined : sent + 1;
    if (!isOver) this.#streamTimer?.start(interval * (this.isDrak ? 20 : 406));
    if (flags & IN_FORMAT_66) {
      const frame = encodeLatin1(`*B${String.fromCharCode(this.address)}E${this.#inWords()}\r`);
      if (!isOver) this.link?.send(frame, 0, true);
    } else if (sent < 0 || isOver) this.#send(0x0e, [sent < 0 ? 0x01 : sent === Infinity ? 0x00 : 0x04]);
    else this.#send(0x0e, this.#each(flags & CONVERTED ? floatAndText : ({ unscaled }) => bytesOf(unscaled)));
  }

  #setUpStream(data: Uint8Array): number {
    const stream = { ...this.#stream };
    for (let at = 0; at < data.length; at += data[at] === 3 ? 2 : 3) {
      const name = (["interval", "samples", "flags"] as const)[data[at] - 1];
      stream[name] = numberAt(data, at + 1, name === "flags" ? 1 : 2);
      if (!name || Number.isNaN(stream[name]) || stream.interval === 0) return ACK_BAD_DATA;
    }
    this.#stream = stream;
    return ACK_DONE;
  }

  #watch(): void {
    this.channels.forEach((channel, at) => {
      const measured = channel.measure(this.nowMs);
      const alarmBits = measured.status & (channel.limits.get(0x1a)[0] ? 0x0f : 0x03);
      const value = [...bytesOf(measured.unscaled), ...floatAndText(measured)];
      if (alarmBits & ~this.#alarmBits[at]) this.#send(0x0f, [1, 0x30, 2, at + 1, 3, measured.status, 4, ...value]);
      this.#alarmBits[at] = alarmBits;
    });
    this.#watchTimer?.start(WATCH_MS);
  }

  #addMeasuring(): void {
    const isZero = (data: Uint8Array): boolean => data.length === 1 && data[0] === 0;
    this.on(0x51, (data) => (isZero(data) ? this.#each(({ unscaled }) => bytesOf(unscaled)) : ACK_BAD_DATA));
    this.on(0x58, (data) => {
      const channels = isZero(data) ? CHANNELS : [...data];
      if (channels.length === 0 || channels.some((channel) => !CHANNELS.includes(channel))) return ACK_BAD_DATA;
      return this.#each((measured) => [...bytesOf(measured.unscaled), ...floatAndText(measured)], channels);
    });
    this.on(0x5f, (data) => {
      const counts = this.channels.map((channel, at) => [
        at + 1,
        this.measure(at + 1).status,
        ...channel.adc(this.nowMs),
      ]);
      return isZero(data) ? counts.flat() : ACK_BAD_DATA;
    });
    this.on(0x52, (data) => this.#setUpStream(data) || this.#startStream());
    this.on(0x53, () => this.#stopStream());
    this.on(0x54, (data) => (this.#sent === undefined ? this.#setUpStream(data) : ACK_REFUSED));
    this.on(0x55, () => [
      1,
      ...bytesOf(this.#stream.interval),
      2,
      ...bytesOf(this.#stream.samples),
      3,
      this.#stream.flags,
    ]);
    this.onText("MR0", () => this.#inWords());
    this.onText("MC", (text) => {
      if (!/^\d{1,5}$/.test(text)) return ACK_BAD_DATA;
      if (Number(text) === 0) return this.#stopStream();
      this.#stream = { interval: Number(text), samples: 0, flags: IN_FORMAT_66 };
      return this.#startStream();
    });
  }

  #storeTags(data: Uint8Array, storeOf: (channel: Ad4Channel) => TagStore): number {
    let store: TagStore | undefined;
    for (let at = 0; at < data.length;) {
      const id = data[at++];
      const size = id === 1 ? 1 : store?.sizeOf(id);
      if (!size || at + size > data.length || (id === 1 && !CHANNELS.includes(data[at]))) return ACK_BAD_DATA;
      if (id === 1) store = storeOf(this.channels[data[at] - 1]);
      else store?.set(id, [...data.subarray(at, at + size)]);
      at += size;
    }
    return ACK_DONE;
  }

  #addSettings(): void {
    const { channels } = this;
    const read = (code: number, bytes: (channel: Ad4Channel, number: number) => number[]): void =>
      this.on(code, (data) =>
        data.length === 1 && channels[data[0] - 1] ? bytes(channels[data[0] - 1], data[0]) : ACK_BAD_DATA,
      );
    const write = (
      code: number,
      size: number,
      isGuarded: boolean,
      store: (channel: Ad4Channel, bytes: number[]) => void,
    ): void =>
      this.on(code, (data) => {
        const entries = entriesOf(data, 1 + size);
        if (isGuarded && this.#isNewer && !this.enabled) return ACK_REFUSED;
        if (!entries?.every(([number]) => channels[number - 1])) return ACK_BAD_DATA;
        for (const [number, ...bytes] of entries) store(channels[number - 1], bytes);
        return ACK_DONE;
      });
    const calibrationOf = ({ constant }: Ad4Channel): number[] =>
      [constant, 0, 10_000].flatMap((word) => bytesOf(word));

    this.on(0x1e, (data) => this.#storeTags(data, (channel) => channel.conversion));
    read(0x1f, (channel, number) => [1, number, ...channel.conversion.list(this.isDrak ? undefined : 0x1a)]);
    this.on(0x1c, (data) => {
      (this.#watchTimer ??= this.link?.clock.createTimer(() => this.#watch()))?.start(WATCH_MS);
      return this.#storeTags(data, (channel) => channel.limits);
    });
    read(0x1d, (channel, number) => [1, number, ...channel.limits.list()]);
    write(0x1a, 1, true, (channel, type) => channel.conversion.set(0x20, type));
    this.on(0x1b, () =>
      channels.flatMap(({ conversion }, at) => [...(this.#isNewer ? [at + 1] : []), ...conversion.get(0x20)]),
    );
    write(0x12, 2, true, (channel, bytes) => (channel.constant = numberAt(bytes, 0)));
    if (this.#isNewer) this.on(0x13, (data) => (data.length === 0 ? channels.flatMap(calibrationOf) : ACK_BAD_DATA));
    else read(0x13, calibrationOf);
    write(0x2b, 21, false, (channel, name) => channel.conversion.set(0x11, name));
    read(0x3b, (channel) => channel.conversion.get(0x11));
    for (const code of [0xe5, 0xf5]) this.on(code, () => ACK_UNKNOWN_INSTRUCTION);
    this.on(0xed, ([protocol]) => {
      if (!this.enabled) return ACK_REFUSED;
      if (protocol === 2) this.protocol = "modbus";
      return protocol >= 1 && protocol <= 5 ? ACK_DONE : ACK_BAD_DATA;
    });
  }

  #addContacts(): void {
    this.on(0x31, () => [Number(this.inputs[0]) + 2 * Number(this.inputs[1])]);
    this.on(0x30, () => [Number(this.output)]);
    this.on(0x20, (data) => {
      if (data.length !== 1 || (data[0] & 0x7f) !== 1) return ACK_BAD_DATA;
      this.output = data[0] === 0x81;
      return ACK_DONE;
    });
  }
}

class Ad4Modbus extends PapouchModbus {
  readonly #device: Ad4;

  constructor(device: Ad4, unit: number) {
    super(device, unit, device.isDrak ? 2 : 0);
    this.#device = device;
  }

  protected override execute(code: number, data: Uint8Array): ModbusResult {
    return code === 0x06 || code === 0x11 ? ILLEGAL_FUNCTION : super.execute(code, data);
  }

  protected override exists(table: ModbusTable, start: number, count: number): boolean {
    return start + count <= (table === "coils" ? 1 : 2);
  }

  protected override beforeRead(): void {
    this.coils[0] = Number(this.#device.output);
    this.discreteInputs.set(this.#device.inputs.map(Number));
  }

  protected override afterWrite(): void {
    this.#device.output = this.coils[0] === 1;
  }

  /** The grouped blocks are where the document's details put them. */
  protected readRegister(address: number, isInput: boolean): number | undefined {
    const device = this.#device;
    const all = CHANNELS.map((channel) => device.measure(channel));
    const bytes =
      address < 0x1d
        ? all.flatMap(({ status, unscaled, value }) => [0, status, ...bytesOf(unscaled), ...floatBytes(value)])
        : [
            ...all.flatMap(({ status }) => [0, status]),
            ...all.flatMap(({ value }) => bytesOf(Math.round(10 * value))),
            ...all.flatMap(({ value }) => floatBytes(value)),
            ...device.channels.flatMap((channel) => channel.adc(device.nowMs)),
          ];
    const at = 2 * (address < 0x1d ? address : address - 0x1d);
    return isInput && at < bytes.length ? numberAt(bytes, at) : undefined;
  }

  protected writeRegisters(): number {
    return ILLEGAL_ADDRESS;
  }
}
