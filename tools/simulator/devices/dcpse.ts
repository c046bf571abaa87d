import { bytesOf } from "./papouch.js";
import { ACK_BAD_DATA, ACK_DONE, ACK_REFUSED, ACK_UNKNOWN_INSTRUCTION, SpinelDevice } from "./spinel.js";
import type { SpinelOptions } from "./spinel.js";

export interface DcpseOptions extends SpinelOptions {
  readonly volts?: (nowMs: number) => number;
  /** Positive from I+ to I−. */
  readonly amperes?: (nowMs: number) => number;
}

const MS_PER_HOUR = 3_600_000;
const BOTH_DIRECTIONS = 2;
/** System instructions that other Spinel devices have. */
const LACKING = [0xe2, 0xe5, 0xeb, 0xee, 0xf2, 0xf5, 0xfa, 0xfe, 0x8f];

const lowFirst = (value: number, size: number): number[] => bytesOf(Math.floor(value), size).reverse();

/** An EGMedical DCPSE energy meter. Its document gives no name for F3, so this one is made up. */
export class Dcpse extends SpinelDevice {
  volts: (nowMs: number) => number;
  amperes: (nowMs: number) => number;
  wattHours = 0;
  direction = 0;
  pulseRateCode = 0;
  calibration = [0, 0, 0, 0, 0, 0, 0, 0];
  #countedToMs: number | undefined;

  constructor(options: DcpseOptions = {}) {
    const { serial = 1017 } = options;
    super({ identity: "DCPSE; f97", address: serial % 100 || 100, serial, name: "dcpse", ...options });
    this.volts = options.volts ?? (() => 24);
    this.amperes = options.amperes ?? (() => 10);
    for (const code of LACKING) this.on(code, () => ACK_UNKNOWN_INSTRUCTION);
    this.on(0x51, (data) => (data.length === 0 ? this.#measure() : ACK_BAD_DATA));
    this.on(0x61, () => {
      this.#measure();
      this.wattHours = 0;
      return ACK_DONE;
    });
    this.#addSetting(0x71, 0x81, "direction", BOTH_DIRECTIONS);
    this.#addSetting(0x91, 0xa1, "pulseRateCode", 4);
    this.on(0xb1, (data) => {
      if (!this.enabled) return ACK_REFUSED;
      if (data.length !== this.calibration.length) return ACK_BAD_DATA;
      this.calibration = [...data];
      return ACK_DONE;
    });
    this.on(0xc1, () => this.calibration);
  }

  #addSetting(write: number, read: number, name: "direction" | "pulseRateCode", max: number): void {
    this.on(write, (data) => {
      if (data.length !== 1 || data[0] > max) return ACK_BAD_DATA;
      this[name] = data[0];
      return ACK_DONE;
    });
    this.on(read, () => [this[name]]);
  }

  #measure(): number[] {
    const nowMs = this.link?.clock.nowMs() ?? 0;
    const volts = this.volts(nowMs);
    const amperes = this.amperes(nowMs);
    const watts = volts * Math.abs(amperes);
    const counts = this.direction === BOTH_DIRECTIONS || this.direction === Number(amperes < 0);
    if (counts) this.wattHours += (watts * (nowMs - (this.#countedToMs ?? nowMs))) / MS_PER_HOUR;
    this.#countedToMs = nowMs;
    const hundredths = [Math.abs(amperes), volts].flatMap((value) => lowFirst(Math.round(100 * value), 2));
    return [...lowFirst(Math.round(watts), 2), ...lowFirst(this.wattHours, 4), ...hundredths];
  }
}
