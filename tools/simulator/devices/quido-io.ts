/** A Quido's inputs, counters, outputs and thermostats, whichever protocol asks. Arrays count from 0, methods from 1. */
import { signedAt } from "./papouch.js";

export const RISING = 1;
export const FALLING = 2;
const POSITIVE_PULSE = 2;
const COUNTERS_MAX = 60;

export interface QuidoIoOptions {
  /** Default: 4 inputs, 4 outputs and 1 thermometer. */
  readonly inputs?: number;
  readonly outputs?: number;
  readonly thermometers?: number;
  readonly counterBits?: number;
  /** In °C; null is a sensor fault. Default: 21.4. */
  readonly temperature?: (nowMs: number, thermometer: number) => number | null;
}

export class QuidoIo {
  readonly inputs: boolean[];
  readonly outputs: boolean[];
  readonly counters: number[];
  /** RISING, FALLING, both or neither. */
  readonly counterModes: number[];
  readonly counterBits: number;
  readonly thermometers: number;
  temperature: (nowMs: number, thermometer: number) => number | null;
  /** 0 °C, 1 °F, 2 K. */
  unitCode = 0;
  /** Per output: type, half seconds. */
  readonly storedPulses: number[][];
  /** Per output: flags, high (2), low (2), seconds, action on a fault. */
  readonly thermostats: number[][];
  /** Per input: output, function, edge, parameter. */
  readonly links: number[][];
  readonly #nowMs: () => number;
  readonly #pulseEndsMs: number[];
  readonly #isTripped: boolean[];

  constructor(nowMs: () => number, { inputs = 4, outputs = 4, thermometers = 1, ...options }: QuidoIoOptions) {
    const counters = Math.min(inputs, COUNTERS_MAX);
    this.#nowMs = nowMs;
    this.inputs = Array(inputs).fill(false);
    this.outputs = Array(outputs).fill(false);
    this.counters = Array(counters).fill(0);
    this.counterModes = Array(counters).fill(0);
    this.counterBits = options.counterBits ?? 16;
    this.thermometers = thermometers;
    this.temperature = options.temperature ?? (() => 21.4);
    this.storedPulses = Array(outputs);
    this.thermostats = Array(outputs);
    this.links = Array(inputs);
    this.#pulseEndsMs = Array(outputs).fill(Infinity);
    this.#isTripped = Array(outputs).fill(false);
    this.restoreDefaults();
  }

  restoreDefaults(): void {
    this.unitCode = 0;
    this.counterModes.fill(0);
    this.storedPulses.fill([0, 0]);
    this.thermostats.fill([0x00, 0x27, 0x0f, 0xd8, 0xf1, 0, 0]);
    this.links.fill([1, 0, 0, 0]);
  }

  restart(): void {
    this.counters.fill(0);
    this.outputs.fill(false);
    this.#pulseEndsMs.fill(Infinity);
  }

  /** Returns whether it has changed. */
  setInput(input: number, active: boolean): boolean {
    if (this.inputs[input - 1] === active) return false;
    this.inputs[input - 1] = active;
    if (this.counterModes[input - 1] & (active ? RISING : FALLING)) this.count(input, 1);
    const [output, action, edge, parameter] = this.links[input - 1];
    if (action === 1) this.setOutput(output, active !== (parameter === 1));
    if (active !== (edge === 0)) return true;
    if (action === 2 && (parameter === 1 || this.halfSecondsLeft(output) === 0)) this.startStoredPulse(output);
    if (action === 3) this.setOutput(output, !this.outputs[output - 1]);
    if (action === 5) this.setOutput(output, parameter === 1);
    return true;
  }

  count(counter: number, pulses: number): void {
    this.counters[counter - 1] = (this.counters[counter - 1] + pulses) % 2 ** this.counterBits;
  }

  setOutput(output: number, on: boolean, seconds = Infinity): void {
    this.outputs[output - 1] = on;
    this.#pulseEndsMs[output - 1] = this.#nowMs() + 1000 * seconds;
  }

  startStoredPulse(output: number): void {
    const [type, halfSeconds] = this.storedPulses[output - 1];
    if (type !== 0) this.setOutput(output, type === POSITIVE_PULSE, halfSeconds / 2);
  }

  halfSecondsLeft(output: number): number {
    const leftMs = this.#pulseEndsMs[output - 1] - this.#nowMs();
    return leftMs > 0 && leftMs < Infinity ? Math.ceil(leftMs / 500) : 0;
  }

  /** In tenths of the unit that is set. */
  tenths(thermometer: number): number | null {
    const celsius = this.temperature(this.#nowMs(), thermometer);
    return celsius === null ? null : Math.round(10 * [celsius, celsius * 1.8 + 32, celsius + 273.15][this.unitCode]);
  }

  /** Ends the pulses whose time has come, and lets the thermostats act. */
  update(): void {
    this.outputs.forEach((on, at) => {
      if (this.#pulseEndsMs[at] <= this.#nowMs()) this.setOutput(at + 1, !on);
      if (this.thermostats[at][0] & 0x80) this.#regulate(at + 1, this.thermostats[at]);
    });
  }

  #regulate(output: number, settings: number[]): void {
    const [flags, , , , , seconds, onFault] = settings;
    const tenths = this.tenths(flags & 0x07);
    if (tenths === null) return onFault === 0 ? undefined : this.setOutput(output, onFault === 2);
    const on = (flags & 0x20) === 0;
    const isAbove = tenths > signedAt(settings, 1);
    const isBelow = tenths < signedAt(settings, 3);
    if (flags & 0x08) return this.setOutput(output, on === !(isAbove || isBelow));
    if (!isAbove && !isBelow) return;
    if (!(flags & 0x40)) return this.setOutput(output, on === isAbove);
    const trips = flags & 0x10 ? isBelow : isAbove;
    if (trips && !this.#isTripped[output - 1]) this.setOutput(output, on, seconds);
    this.#isTripped[output - 1] = trips;
  }
}
