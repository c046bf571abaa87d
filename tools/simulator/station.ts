import type { LineSettings } from "../../modules/platform.js";
import { characterMsOf } from "../../modules/bus/line.js";
import { after, type Clock } from "./virtual-clock.js";
import type { Wire } from "./wire.js";

/** What a simulated device does, with no thought for timing or faults. */
export interface DeviceModel {
  /** Names it in the wire's record. */
  readonly name: string;
  /** Gets all that a master sent without a pause, whoever it was for. Returns the reply, if there is one. */
  answer(heard: Uint8Array): Uint8Array | undefined;
  /** For a model that needs the time, sends unasked or changes its line settings. */
  onAttached?(link: DeviceLink): void;
}

export interface DeviceLink {
  readonly clock: Clock;
  /** A change made inside `answer` takes effect after that reply. */
  line: LineSettings;
  /** Sends a further frame. Like a real device it does not listen first, unless `whenQuiet`. */
  send(frame: Uint8Array, afterMs?: number, whenQuiet?: boolean): void;
}

/**
 * What can go wrong with a reply. noise: stray bytes lead it. split: it pauses midway. silence: it is lost. late: it
 * comes after `lateMs`. double: it is sent twice. damage: one bit flips. babble: a long run of garbage replaces it.
 */
export const FAULTS = ["noise", "split", "silence", "late", "double", "damage", "babble"] as const;
export type Fault = (typeof FAULTS)[number];

/** The chance of each fault, per reply, from 0 to 1. */
export interface FaultRates extends Partial<Record<Fault, number>> {
  lateMs?: number;
  splitMs?: number;
  babbleBytes?: number;
}

export interface StationOptions {
  /** Default: the wire's. */
  readonly line?: LineSettings;
  /** From a request's end to its reply's start. Default: four characters, and at least 2 ms. */
  readonly turnaroundMs?: number;
  /** Default: the wire's. */
  readonly faults?: FaultRates;
}

const LATE_MS = 600;
const SPLIT_MS = 16;
const BABBLE_BYTES = 300;
const NOISE_BYTES_MAX = 6;

/** A model's place on the wire: it adds the timing and the faults. */
export class Station implements DeviceLink {
  readonly clock: Clock;
  readonly model: DeviceModel;
  line: LineSettings;
  turnaroundMs: number | undefined;
  faults: FaultRates | undefined;
  /** While false, it neither hears nor sends. */
  powered = true;
  readonly #wire: Wire;
  readonly #cues: FaultRates[] = [];

  constructor(wire: Wire, model: DeviceModel, options: StationOptions) {
    this.#wire = wire;
    this.clock = wire.clock;
    this.model = model;
    this.line = options.line ?? wire.line;
    this.turnaroundMs = options.turnaroundMs;
    this.faults = options.faults;
  }

  /** Sets the faults of the next replies, one argument each: `cue("silence", { late: 1, lateMs: 120 }, {})`. */
  cue(...faults: (Fault | FaultRates)[]): void {
    for (const fault of faults) this.#cues.push(typeof fault === "string" ? { [fault]: 1 } : fault);
  }

  send(frame: Uint8Array, afterMs = 0, whenQuiet = false): void {
    this.#transmit(frame, afterMs, this.line, whenQuiet);
  }

  hear(bytes: Uint8Array): void {
    const line = this.line;
    const reply = this.model.answer(bytes);
    if (reply !== undefined) this.#reply(reply, line, this.#cues.shift() ?? this.faults ?? this.#wire.faults);
  }

  #reply(reply: Uint8Array, line: LineSettings, rates: FaultRates): void {
    const wire = this.#wire;
    const { random } = wire;
    const characterMs = characterMsOf(line);
    const gapMs = Math.max(2, 4 * characterMs);
    let atMs = this.turnaroundMs ?? gapMs;
    if (wire.injects("silence", rates.silence)) return;
    if (wire.injects("babble", rates.babble)) reply = random.bytes(rates.babbleBytes ?? BABBLE_BYTES);
    if (wire.injects("late", rates.late)) atMs = rates.lateMs ?? LATE_MS;
    if (wire.injects("damage", rates.damage)) {
      reply = Uint8Array.from(reply);
      reply[random.integer(0, reply.length - 1)] ^= 1 << random.integer(0, line.dataBits - 1);
    }
    if (wire.injects("noise", rates.noise)) {
      const noise = random.bytes(random.integer(1, NOISE_BYTES_MAX));
      this.#transmit(noise, atMs, line);
      atMs += noise.length * characterMs;
    }
    const cut = reply.length > 1 && wire.injects("split", rates.split) ? random.integer(1, reply.length - 1) : 0;
    if (cut > 0) {
      this.#transmit(reply.subarray(0, cut), atMs, line);
      atMs += cut * characterMs + (rates.splitMs ?? SPLIT_MS);
    }
    this.#transmit(cut > 0 ? reply.subarray(cut) : reply, atMs, line);
    atMs += (reply.length - cut) * characterMs;
    if (wire.injects("double", rates.double)) this.#transmit(reply, atMs + gapMs, line);
  }

  #transmit(bytes: Uint8Array, afterMs: number, line: LineSettings, whenQuiet = false): void {
    after(this.clock, afterMs, () => {
      if (!this.powered) return;
      const waitMs = whenQuiet ? this.#wire.msUntilQuiet() : 0;
      if (waitMs > 0) this.#transmit(bytes, waitMs, line, true);
      else this.#wire.transmit(this, this.model.name, bytes, line);
    });
  }
}
