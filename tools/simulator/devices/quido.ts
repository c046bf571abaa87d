import { encodeLatin1 } from "../../../modules/bytes/text.js";
import type { Timer } from "../../../modules/platform.js";
import type { DeviceLink } from "../station.js";
import { bytesOf, entriesOf, floatBytes, numberAt, paddedText, signedAt } from "./papouch.js";
import { QuidoIo } from "./quido-io.js";
import type { QuidoIoOptions } from "./quido-io.js";
import { QuidoModbus } from "./quido-modbus.js";
import { ACK_BAD_DATA, ACK_DONE, ACK_REFUSED, SpinelDevice } from "./spinel.js";
import type { Instruction, SpinelOptions } from "./spinel.js";

export interface QuidoOptions extends SpinelOptions, QuidoIoOptions {
  readonly protocol?: "spinel" | "modbus";
  /** 2018 lacks the run time, the I/O counts and instructions 15 and 16. Default: 2023. */
  readonly edition?: 2018 | 2023;
}

const ACK_DEVICE_FAULT = 0x05;
const NAME_BYTES = 21;
const BY_FORMAT_66 = 0x42;
const BY_FORMAT_97 = 0x61;
/** Format 97 has the bits of rising and falling the other way round. */
const swapEdges = (mode: number): number => [0, 2, 1, 3][mode];
const levelOf = (on: boolean): string => (on ? "H" : "L");

function bitmapOf(states: boolean[]): number[] {
  const bytes = Array((states.length + 7) >> 3).fill(0);
  states.forEach((on, at) => (bytes[bytes.length - 1 - (at >> 3)] |= Number(on) << (at & 7)));
  return bytes;
}

/**
 * A Papouch Quido, by default a fresh RS 4/4 with a thermometer. It speaks Spinel or Modbus RTU. Drive it with
 * `setInput` and `reboot`; `io` has the rest, such as `io.outputs[0]` for output 1.
 */
export class Quido extends SpinelDevice {
  readonly io: QuidoIo;
  readonly modbus: QuidoModbus;
  protocol: "spinel" | "modbus";
  debounceMs = 20;
  readonly #isNewer: boolean;
  readonly #names = new Map<string, number[]>();
  /** Per thermometer: enabled, high (2), low (2), period (2). */
  readonly #watches = new Map<number, number[]>();
  #watchTimer: Timer | undefined;
  #notifiesBy = 0;
  #mask: number[] = [];
  #notifiesSingly = false;

  constructor(options: QuidoOptions = {}) {
    const { inputs = 4, outputs = 4, thermometers = 1, edition = 2023 } = options;
    const identity = `Quido RS ${inputs}/${outputs}; v0209.${edition === 2023 ? "04.52" : "03.34"}; f66 97; t${thermometers}`;
    super({ identity, product: 209, name: "quido", ...options });
    this.#isNewer = edition === 2023;
    this.io = new QuidoIo(() => this.link?.clock.nowMs() ?? 0, options);
    this.protocol = options.protocol ?? "spinel";
    this.modbus = new QuidoModbus(this, this.io, this.protocol === "modbus" ? this.address : 0x31);
    if (inputs > 0) this.#addInputs();
    if (inputs > 0) this.#addCounters();
    if (outputs > 0) this.#addOutputs();
    if (thermometers > 0) this.#addThermometers();
    this.#addSystem();
  }

  get connection(): DeviceLink | undefined {
    return this.link;
  }

  override answer(heard: Uint8Array): Uint8Array | undefined {
    this.io.update();
    return this.protocol === "modbus" ? this.modbus.answer(heard) : super.answer(heard);
  }

  /** Counts the edge, drives a linked output, and sends the notifications that are switched on. */
  setInput(input: number, active: boolean): void {
    if (!this.io.setInput(input, active) || this.protocol === "modbus") return;
    if (this.#notifiesSingly) this.notify(0x0c, [input, Number(active)], { whenQuiet: true });
    if (!((this.#mask.at(-1 - ((input - 1) >> 3)) ?? 0) & (1 << ((input - 1) & 7)))) return;
    if (this.#notifiesBy === BY_FORMAT_97) return this.notify(0x0d, bitmapOf(this.io.inputs), { whenQuiet: true });
    const levels = this.io.inputs
      .map(levelOf)
      .join("")
      .replace(/.{1,5}/g, " $&");
    this.link?.send(encodeLatin1(`*B${String.fromCharCode(this.address)}D${levels}\r`), 0, true);
  }

  /** As after a power cut. */
  reboot(): void {
    this.restart();
  }

  protected override restart(): void {
    super.restart();
    this.io.restart();
  }

  protected override restoreDefaults(): void {
    super.restoreDefaults();
    this.address = 0x31;
    if (this.link) this.link.line = { ...this.link.line, baud: 9600 };
    this.io.restoreDefaults();
    this.#names.clear();
    this.#watches.clear();
    this.#setNotifications(0, []);
    this.#notifiesSingly = false;
    this.debounceMs = 20;
  }

  /** An instruction whose entries each begin with the number of one of `count` items. `act` may refuse one. */
  #onEntries(
    code: number,
    size: number,
    count: number,
    act: (item: number, rest: number[]) => unknown,
    mask = 0xff,
  ): void {
    this.on(code, (data) => {
      const entries = entriesOf(data, size);
      if (!entries || entries.some(([first]) => (first & mask) < 1 || (first & mask) > count)) return ACK_BAD_DATA;
      return entries.every((entry) => act(entry[0] & mask, entry) !== false) ? ACK_DONE : ACK_BAD_DATA;
    });
  }

  /** An instruction that names items, or 0 for all, and gets some bytes for each. */
  #reading(count: number, read: (item: number, byte: number) => number[], mask = 0xff): Instruction {
    return (data) => {
      const isAll = data.length === 1 && (data[0] & mask) === 0;
      const asked = isAll ? Array.from({ length: count }, (_, at) => data[0] + at + 1) : [...data];
      if (asked.length === 0 || asked.some((byte) => (byte & mask) < 1 || (byte & mask) > count)) return ACK_BAD_DATA;
      return asked.flatMap((byte) => read(byte & mask, byte));
    };
  }

  /** A format 66 instruction whose argument has the named group `item`. */
  #onItem(
    name: string,
    form: RegExp,
    count: number,
    act: (item: number, more: Record<string, string>) => unknown,
  ): void {
    this.onText(name, (argument) => {
      const groups = form.exec(argument)?.groups;
      const item = Number(groups?.item);
      if (!groups || item < 1 || item > count) return ACK_BAD_DATA;
      return (act(item, groups) as string | number | undefined) ?? ACK_DONE;
    });
  }

  #addNames(write: number, read: number, count: number): void {
    this.#onEntries(write, 1 + NAME_BYTES, count, (item, entry) => this.#names.set(`${read} ${item}`, entry.slice(1)));
    this.on(
      read,
      this.#reading(count, (item) => this.#names.get(`${read} ${item}`) ?? Array(NAME_BYTES).fill(0)),
    );
  }

  #setNotifications(by: number, mask: number[]): number {
    const all = bitmapOf(this.io.inputs.map(() => by !== 0));
    if (mask.length > 0 && mask.length !== all.length) return ACK_BAD_DATA;
    if (this.#isNewer && by !== 0 && this.#notifiesBy !== 0) return ACK_REFUSED;
    this.#notifiesBy = by;
    this.#mask = by !== 0 && mask.length > 0 ? mask : all;
    return ACK_DONE;
  }

  #addInputs(): void {
    const { inputs, links, outputs } = this.io;
    this.#setNotifications(0, []);
    this.on(0x31, () => bitmapOf(inputs));
    this.on(0x10, (data) =>
      data[0] <= 1 ? this.#setNotifications(data[0] * BY_FORMAT_97, [...data.subarray(1)]) : ACK_BAD_DATA,
    );
    this.on(0x11, () => [this.#notifiesBy, ...this.#mask]);
    if (this.#isNewer) {
      this.on(0x15, (data) => {
        if (data.length !== 1 || data[0] > 1) return ACK_BAD_DATA;
        this.#notifiesSingly = data[0] === 1;
        return ACK_DONE;
      });
      this.on(0x16, () => [Number(this.#notifiesSingly)]);
    }
    this.#onEntries(0x62, 1, 0xff, (debounceMs) => (this.debounceMs = debounceMs));
    this.on(0x63, () => [this.debounceMs]);
    this.#onEntries(
      0x40,
      5,
      inputs.length,
      (input, entry) => entry[1] <= outputs.length && (links[input - 1] = entry.slice(1)),
    );
    this.on(
      0x41,
      this.#reading(inputs.length, (input) => [input, ...links[input - 1]]),
    );
    this.#addNames(0x2b, 0x3b, inputs.length);
    this.#onItem("IR", /^(?<item>\d+)$/, inputs.length, (input) => levelOf(inputs[input - 1]));
    this.onText("IS", (text) =>
      /^[01]$/.test(text) ? this.#setNotifications(Number(text) * BY_FORMAT_66, []) : ACK_BAD_DATA,
    );
    this.onText("IX", () => String.fromCharCode(this.#notifiesBy || 0x30));
  }

  #addCounters(): void {
    const { counters, counterModes, counterBits } = this.io;
    const { length } = counters;
    const size = Math.max(2, counterBits / 8);
    const take = (counter: number, clears: boolean): number => {
      const count = counters[counter - 1];
      if (clears) counters[counter - 1] = 0;
      return count;
    };
    const subtract = (counter: number, count: number): boolean => {
      if (counter === 0 && count === 0) counters.fill(0);
      else if (count <= counters[counter - 1]) counters[counter - 1] -= count;
      else return false;
      return true;
    };
    const setMode = (counter: number, mode: number): boolean => {
      counterModes.fill(mode, Math.max(0, counter - 1), counter || length);
      return counter <= length;
    };
    const ack = (isDone: boolean | undefined): number => (isDone ? ACK_DONE : ACK_BAD_DATA);
    const read = this.#reading(length, (counter, byte) => bytesOf(take(counter, byte >= 0x80), counterBits / 8), 0x3f);
    this.on(0x60, (data) => {
      const counts = read(data);
      return Array.isArray(counts) ? [counterBits, ...counts] : counts;
    });
    this.on(0x61, (data) =>
      ack(entriesOf(data, 1 + size)?.every((entry) => subtract(entry[0], numberAt(entry, 1, size)))),
    );
    this.on(0x6a, (data) => ack(entriesOf(data, 1)?.every(([byte]) => setMode(byte & 0x3f, swapEdges(byte >> 6)))));
    this.on(
      0x6b,
      this.#reading(length, (counter) => [(swapEdges(counterModes[counter - 1]) << 6) | counter]),
    );
    this.#onItem("CR", /^(?<clears>[01])(?<item>\d+)$/, length, (counter, { clears }) =>
      String(take(counter, clears === "1")),
    );
    this.#onItem("CD", /^(?<item>\d\d)(?<count>\d+)$/, length, (counter, { count }) =>
      ack(subtract(counter, Number(count))),
    );
    this.onText("CO", (text) => ack(/^[0-3]\d+$/.test(text) && setMode(Number(text.slice(1)), Number(text[0]))));
    this.#onItem("CX", /^(?<item>\d+)$/, length, (counter) => String(counterModes[counter - 1]));
  }

  #addOutputs(): void {
    const { io } = this;
    const { outputs, storedPulses, thermostats } = io;
    const { length } = outputs;
    this.on(0x30, () => bitmapOf(outputs));
    this.#onEntries(0x20, 1, length, (output, [byte]) => io.setOutput(output, byte >= 0x80), 0x7f);
    this.on(0x23, ([halfSeconds, ...sets]) => {
      if (!halfSeconds || !sets.length || sets.some((byte) => outputs[(byte & 0x7f) - 1] === undefined))
        return ACK_BAD_DATA;
      for (const byte of sets) io.setOutput(byte & 0x7f, byte >= 0x80, halfSeconds / 2);
      return ACK_DONE;
    });
    this.on(
      0x33,
      this.#reading(length, (output) => [output | (outputs[output - 1] ? 0x80 : 0), io.halfSecondsLeft(output)]),
    );
    this.#onEntries(0x26, 3, length, (output, entry) => (storedPulses[output - 1] = entry.slice(1)));
    this.on(
      0x36,
      this.#reading(length, (output) => storedPulses[output - 1]),
    );
    this.#onEntries(0x25, 1, length, (output) => io.startStoredPulse(output));
    this.on(
      0x38,
      this.#reading(length, (output) => {
        const [flags] = thermostats[output - 1];
        return [flags & 0x80 ? 0xa0 | ((flags >> 4) & 7) : storedPulses[output - 1][0]];
      }),
    );
    this.#addNames(0x2a, 0x3a, length);
    this.#onItem("OR", /^(?<item>\d+)$/, length, (output) => levelOf(outputs[output - 1]));
    this.#onItem("OS", /^(?<item>\d+)(?<level>[HL])$/, length, (output, { level }) =>
      io.setOutput(output, level === "H"),
    );
    this.#onItem(
      "ORT",
      /^(?<item>\d+)$/,
      length,
      (output) => levelOf(outputs[output - 1]) + io.halfSecondsLeft(output),
    );
    for (const name of ["OT", "OST"]) {
      this.#onItem(name, /^(?<item>\d+)(?<level>[HL])(?<time>\d+)$/, length, (output, { level, time }) =>
        io.setOutput(output, level === "H", Number(time) / 2),
      );
    }
  }

  /** Status, then the temperature as integer, float and text. */
  #formatted(thermometer: number): number[] {
    const tenths = this.io.tenths(thermometer);
    const watch = this.#watches.get(thermometer);
    const shown = tenths ?? -9999;
    const limits = watch?.[0] ? 2 * Number(shown > signedAt(watch, 1)) + Number(shown < signedAt(watch, 3)) : 0;
    const text = paddedText((shown / 10).toFixed(1));
    return [tenths === null ? 0 : 0x80 | limits, ...bytesOf(shown), ...floatBytes(shown / 10), ...text];
  }

  #watch(): void {
    let periodSeconds = Infinity;
    for (const [thermometer, watch] of this.#watches) {
      const [status, ...value] = this.#formatted(thermometer);
      if (watch[0]) periodSeconds = Math.min(periodSeconds, numberAt(watch, 5) || 1);
      if (status & 3) this.notify(0x0f, [1, 0x58, 2, thermometer, 3, status, 4, ...value], { whenQuiet: true });
    }
    if (periodSeconds < Infinity) this.#watchTimer?.start(1000 * periodSeconds);
  }

  #addThermometers(): void {
    const { io } = this;
    const { thermometers, thermostats } = io;
    const watchOf = (thermometer: number): number[] =>
      this.#watches.get(thermometer) ?? [0, 0x27, 0x0f, 0xd8, 0xf1, 0, 0];
    const plain = this.#reading(thermometers, (thermometer) => {
      const tenths = io.tenths(thermometer);
      return tenths === null ? [NaN] : [thermometer, ...bytesOf(tenths)];
    });
    this.on(0x51, (data) => {
      const reply = plain(data);
      return Array.isArray(reply) && reply.includes(NaN) ? ACK_DEVICE_FAULT : reply;
    });
    this.on(
      0x58,
      this.#reading(thermometers, (thermometer) => [thermometer, ...this.#formatted(thermometer)]),
    );
    this.on(0x1c, (data) => {
      if (data.length !== 2 || data[1] > 2) return ACK_BAD_DATA;
      io.unitCode = data[1];
      return ACK_DONE;
    });
    this.on(0x1d, () => [1, io.unitCode]);
    this.on(0x13, (data) => {
      const watch = watchOf(data[0]).slice();
      if (!(data[0] >= 1 && data[0] <= thermometers)) return ACK_BAD_DATA;
      for (let at = 1; at < data.length;) {
        const tag = data[at++];
        const size = [0, 1, 2, 2, 2, 10, 10][tag];
        if (!size || at + size > data.length) return ACK_BAD_DATA;
        const given = [...data.subarray(at, (at += size))];
        const value = tag < 5 ? given : bytesOf(Math.round(10 * Number(String.fromCharCode(...given))));
        watch.splice([0, 0, 1, 3, 5, 1, 3][tag], value.length, ...value);
      }
      this.#watches.set(data[0], watch);
      (this.#watchTimer ??= this.link?.clock.createTimer(() => this.#watch()))?.start(100);
      return ACK_DONE;
    });
    this.on(
      0x14,
      this.#reading(thermometers, (thermometer) => {
        const watch = watchOf(thermometer);
        const [high, low] = [1, 3].map((at) => paddedText((signedAt(watch, at) / 10).toFixed(1)));
        return [
          thermometer,
          1,
          watch[0],
          2,
          ...watch.slice(1, 3),
          3,
          ...watch.slice(3, 5),
          4,
          ...watch.slice(5),
          5,
          ...high,
          6,
          ...low,
        ];
      }),
    );
    this.#onEntries(0x1a, 8, thermostats.length, (output, entry) => (thermostats[output - 1] = entry.slice(1)));
    const readThermostats = this.#reading(thermostats.length, (output) => [output, ...thermostats[output - 1]]);
    this.on(0x1b, (data) => (data.includes(0) ? ACK_BAD_DATA : readThermostats(data.length ? data : Uint8Array.of(0))));
    this.#onItem("TR", /^(?<item>\d+)$/, thermometers, (thermometer) => {
      const tenths = io.tenths(thermometer);
      if (tenths === null) return ACK_DEVICE_FAULT;
      return (tenths < 0 ? "-" : "+") + (Math.abs(tenths) / 10).toFixed(1).padStart(5, "0") + "CFK"[io.unitCode];
    });
  }

  #addSystem(): void {
    const { inputs, outputs, thermometers } = this.io;
    const label = [...bytesOf(this.product), ...bytesOf(this.serial)];
    this.on(0xf3, (data) => {
      if (this.#isNewer && data.length === 1 && data[0] === 1) return [inputs.length, outputs.length, thermometers];
      if (data.length !== 0 && data.length !== 4) return ACK_BAD_DATA;
      return data.every((byte, at) => byte === label[at]) ? encodeLatin1(this.identity) : undefined;
    });
    if (!this.#isNewer) this.on(0xf1, (data) => (data.length === 0 ? [this.status] : ACK_BAD_DATA));
    this.on(0xed, ([protocol]) => {
      if (!this.enabled) return ACK_REFUSED;
      if (protocol !== 0x01 && protocol !== 0x02 && protocol !== 0x0a) return ACK_BAD_DATA;
      this.protocol = protocol === 0x02 ? "modbus" : "spinel";
      return ACK_DONE;
    });
  }
}
