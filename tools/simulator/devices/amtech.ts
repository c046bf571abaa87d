import { encodeLatin1, encodeUtf8 } from "../../../modules/bytes/text.js";
import { bytesOf, floatBytes, paddedText } from "./papouch.js";
import { ACK_BAD_DATA, ACK_DONE, ACK_UNKNOWN_INSTRUCTION, SpinelDevice } from "./spinel.js";
import type { SpinelOptions } from "./spinel.js";

export interface AmtechVariable {
  readonly type: "temperature" | "humidity" | "dewPoint";
  /** Null is an invalid measurement. */
  read(nowMs: number): number | null;
  readonly low?: number;
  readonly high?: number;
}

export interface AmtechOptions extends SpinelOptions {
  /** The variables of sensors 1 and 2. Default: one thermometer. */
  readonly sensors?: AmtechVariable[][];
  /** Whether it has the relay and the counting inputs. Default: true. */
  readonly hasContacts?: boolean;
  /** The byte that switches the relay off. Default: 80, as documented. */
  readonly offCode?: number;
}

const TYPES = ["", "temperature", "humidity", "dewPoint"];
/** System instructions that other Spinel devices have. */
const LACKING = [0xe0, 0xe1, 0xe2, 0xe3, 0xe4, 0xe5, 0xeb, 0xee, 0xf0, 0xf1, 0xf2, 0xf4, 0xf5, 0xfe, 0x8f];

/** An AMTECH communication box. The real one is a TCP server: serve the wire that this is attached to. */
export class AmtechBox extends SpinelDevice {
  readonly sensors: AmtechVariable[][];
  readonly counters = Array.from({ length: 5 }, () => ({
    active: false,
    pulses: 0,
    perPulse: 1,
    decimals: 0,
    unit: "",
  }));
  relay = false;

  constructor(options: AmtechOptions = {}) {
    super({ identity: "Papago 2PT ETH; v1010.01.01; f97", product: 1010, name: "amtech", ...options });
    this.sensors = options.sensors ?? [[{ type: "temperature", read: () => 23.5 }]];
    for (const code of LACKING) this.on(code, () => ACK_UNKNOWN_INSTRUCTION);
    if (this.sensors.length > 0)
      this.on(0x58, ([sensor]) => (this.sensors[sensor - 1] ? this.#records(sensor, false) : ACK_BAD_DATA));
    if (options.hasContacts === false) return;
    this.on(0x20, (data) => {
      if (data[0] === 0x81 || data[0] === (options.offCode ?? 0x80)) this.relay = data[0] === 0x81;
      return data.length === 1 ? ACK_DONE : ACK_BAD_DATA;
    });
    this.on(0x30, () => [Number(this.relay)]);
    this.on(0x31, () => [this.counters.reduce((byte, { active }, at) => byte | (Number(active) << at), 0)]);
    this.on(0x60, ([input]) => (input <= this.counters.length ? this.#counterRecords(input) : ACK_BAD_DATA));
  }

  /** Counts a closing contact, and tells of any change. */
  setInput(input: number, active: boolean): void {
    const counter = this.counters[input - 1];
    if (counter.active === active) return;
    counter.active = active;
    if (active) counter.pulses++;
    this.notify(0x0d, this.#counterRecords(0), { whenQuiet: true });
  }

  /** What the box sends when a variable crosses a limit. */
  sendAlarm(): void {
    const records = this.sensors.flatMap((_variables, at) => this.#records(at + 1, true));
    const clock = new Date(this.link?.clock.nowMs() ?? 0)
      .toISOString()
      .replace(/(....)-(..)-(..)T(.{8}).*/, "$2/$3/$1 $4");
    this.notify(0x0f, [0x58, ...encodeLatin1(clock), ...records], { whenQuiet: true });
  }

  #records(sensor: number, withUnitText: boolean): number[] {
    return this.sensors[sensor - 1].flatMap(({ type, read, low = -Infinity, high = Infinity }, at) => {
      const reading = read(this.link?.clock.nowMs() ?? 0);
      const value = reading ?? 0;
      const status = reading === null ? 0 : 0x80 | (2 * Number(value > high)) | Number(value < low);
      const tenths = Math.trunc(10 * value);
      const unitText = withUnitText ? paddedText(type === "humidity" ? "%" : "°C") : [];
      const head = [sensor, at + 1, TYPES.indexOf(type), status, 0, ...unitText];
      return [...head, ...bytesOf(tenths), ...floatBytes(value), ...paddedText((tenths / 10).toFixed(1))];
    });
  }

  /** 0 is all. */
  #counterRecords(input: number): number[] {
    return this.counters.flatMap(({ active, pulses, perPulse, decimals, unit }, at) => {
      if (input !== 0 && input !== at + 1) return [];
      const text = (pulses * perPulse).toFixed(decimals);
      const fields = [
        [at + 1],
        [Number(active)],
        [0],
        bytesOf(Number(text.replace(".", "")), 4),
        floatBytes(Number(text)),
        paddedText(text),
        [...paddedText(""), ...encodeUtf8(unit)].slice(-10),
        [decimals],
        bytesOf(pulses, 4),
        paddedText(String(pulses)),
      ];
      return fields.flatMap((bytes, id) => [id, ...bytes]);
    });
  }
}
