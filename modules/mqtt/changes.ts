import type { Device } from "../devices/device.js";

/** In place of a point's index: the device's availability. */
export const HEALTH = -1;
const FIRST_CODE = 0x22;

/**
 * What has changed since it was last published, never the values themselves: however slow the broker, this holds
 * at most one character for each point, and what is published in the end is the latest state.
 */
export class Changes {
  #devices: Device[] = [];
  /** For each of `#devices`. */
  #marks: string[] = [];

  mark(device: Device, index: number): void {
    const mark = String.fromCharCode(FIRST_CODE + index);
    const at = this.#devices.indexOf(device);
    if (at < 0) this.#marks[this.#devices.push(device) - 1] = mark;
    else if (!this.#marks[at].includes(mark)) this.#marks[at] += mark;
  }

  /** Devices take turns, so that a busy one cannot starve the others. */
  take(): { readonly device: Device; readonly index: number } | undefined {
    const device = this.#devices.shift();
    const marks = this.#marks.shift();
    if (!device || !marks) return undefined;
    if (marks.length > 1) this.#marks[this.#devices.push(device) - 1] = marks.slice(1);
    return { device, index: marks.charCodeAt(0) - FIRST_CODE };
  }

  forget(device: Device): void {
    const at = this.#devices.indexOf(device);
    if (at < 0) return;
    this.#devices.splice(at, 1);
    this.#marks.splice(at, 1);
  }

  clear(): void {
    this.#devices = [];
    this.#marks = [];
  }
}
