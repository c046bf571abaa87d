/**
 * One pair of wires. Masters hear bytes as each one's time has passed; devices hear a master's bytes when it pauses.
 * Bytes that overlap another talker's, or that are heard with other line settings, turn into garbage.
 */
import type { LineSettings, Timer } from "../../modules/platform.js";
import { characterMsOf, lineOf } from "../../modules/bus/line.js";
import { Random } from "./random.js";
import { Station, type DeviceModel, type Fault, type FaultRates, type StationOptions } from "./station.js";
import type { Clock } from "./virtual-clock.js";

export interface WireOptions {
  readonly baud?: number;
  readonly format?: string;
  readonly seed?: number;
  /** Masters hear what they send. */
  readonly echo?: boolean;
  /** Keep `frames`. Default: true; switch it off for long runs. */
  readonly record?: boolean;
  /** Masters get bytes in pieces of up to this many, as from a UART's FIFO. Default: 1. Larger runs faster. */
  readonly chunkBytes?: number;
  readonly faults?: FaultRates;
}

/** A transceiver that is not a device model: a serial port, or a socket that stands for one. */
export interface Master {
  readonly line: LineSettings;
  /** The span is lent until the call returns. */
  onBytes(bytes: Uint8Array, start: number, end: number, garbled: boolean): void;
  /** Its last byte has left. */
  onSent(): void;
}

/** What one talker sent without a pause. */
export interface WireFrame {
  /** "bridge", "noise" or a model's name. */
  readonly from: string;
  /** As sent, whatever became of them. */
  readonly bytes: Uint8Array;
  readonly line: LineSettings;
  readonly startMs: number;
  readonly endMs: number;
  readonly collided: boolean;
}

/** The share of a character by which times may differ and still count as equal. */
const SLACK = 0.05;
/** Longer than any turnaround, so that a polite device does not speak between a request and its reply. */
const QUIET_MS = 30;

class Burst implements WireFrame {
  talker!: object;
  from!: string;
  bytes!: Uint8Array;
  line!: LineSettings;
  startMs = 0;
  endMs = 0;
  collided = false;
  characterMs = 0;
  /** `bytes`, or a spoilt copy of them. */
  heard!: Uint8Array;
  delivered = 0;
  /** The count that will have been delivered when the timer fires. */
  due = 0;
  timer!: Timer;
}

/** A receiver checks only the first stop bit, so their count does not matter. */
function understands(receiver: LineSettings, sender: LineSettings): boolean {
  return receiver.baud === sender.baud && receiver.dataBits === sender.dataBits && receiver.parity === sender.parity;
}

export class Wire {
  readonly clock: Clock;
  readonly random: Random;
  /** The settings of the devices that name none. */
  readonly line: LineSettings;
  echo: boolean;
  record: boolean;
  chunkBytes: number;
  /** For the devices that have none of their own. */
  faults: FaultRates;
  readonly frames: WireFrame[] = [];
  /** Called as each frame ends, recorded or not. */
  onFrame: ((frame: WireFrame) => void) | undefined;
  collisions = 0;
  /** How often each fault has struck. */
  readonly injected: Record<Fault, number> = {
    noise: 0,
    split: 0,
    silence: 0,
    late: 0,
    double: 0,
    damage: 0,
    babble: 0,
  };
  readonly stations: Station[] = [];
  #masters: readonly Master[] = [];
  readonly #bursts: Burst[] = [];
  #lastEndMs = -Infinity;

  constructor(clock: Clock, options: WireOptions = {}) {
    this.clock = clock;
    this.random = new Random(options.seed);
    this.line = lineOf(options.baud ?? 9600, options.format ?? "8N1");
    this.echo = options.echo ?? false;
    this.record = options.record ?? true;
    this.chunkBytes = options.chunkBytes ?? 1;
    this.faults = options.faults ?? {};
  }

  attach(model: DeviceModel, options: StationOptions = {}): Station {
    const station = new Station(this, model, options);
    this.stations.push(station);
    model.onAttached?.(station);
    return station;
  }

  connect(master: Master): void {
    this.#masters = [...this.#masters, master];
  }

  disconnect(master: Master): void {
    this.#masters = this.#masters.filter((other) => other !== master);
  }

  framesFrom(name: string): WireFrame[] {
    return this.frames.filter((frame) => frame.from === name);
  }

  /** Puts bytes on the wire now, from nobody. Devices ignore them. */
  inject(bytes: Uint8Array, line = this.line): void {
    this.transmit(this, "noise", bytes, line);
  }

  /** Jams the wire with garbage. */
  babble(durationMs: number): void {
    this.inject(this.random.bytes(Math.ceil(durationMs / characterMsOf(this.line))));
  }

  /** Rolls for one fault, and counts it if it strikes. */
  injects(fault: Fault, rate: number | undefined): boolean {
    if (!this.random.chance(rate)) return false;
    this.injected[fault]++;
    return true;
  }

  msUntilQuiet(): number {
    return Math.max(0, this.#lastEndMs + QUIET_MS - this.clock.nowMs());
  }

  /** How many of a talker's bytes have yet to leave. */
  unsentBytes(talker: object): number {
    const burst = this.#burstOf(talker);
    if (burst === undefined) return 0;
    return Math.max(0, Math.ceil((burst.endMs - this.clock.nowMs()) / burst.characterMs - SLACK));
  }

  /** Spoils what a talker has yet to send, as a change of line settings in mid-frame does. */
  cutShort(talker: object): void {
    const burst = this.#burstOf(talker);
    if (burst !== undefined) this.#spoil(burst, this.clock.nowMs(), burst.endMs);
  }

  /** Sends `bytes`, which must not change afterwards, behind those that this talker is still sending. */
  transmit(talker: object, from: string, bytes: Uint8Array, line: LineSettings): void {
    if (bytes.length === 0) return;
    let burst = this.#burstOf(talker);
    if (burst === undefined || !understands(burst.line, line)) {
      burst = this.#begin(talker, from, bytes, line);
    } else {
      burst.bytes = joinBytes(burst.bytes, bytes);
      burst.heard = joinBytes(burst.heard, bytes);
    }
    const fromMs = burst.endMs;
    burst.endMs = burst.startMs + burst.bytes.length * burst.characterMs;
    this.#lastEndMs = Math.max(this.#lastEndMs, burst.endMs);
    for (const other of this.#bursts) {
      const toMs = Math.min(other.endMs, burst.endMs);
      if (other === burst || toMs - fromMs <= SLACK * burst.characterMs) continue;
      if (!(burst.collided && other.collided)) this.collisions++;
      burst.collided = other.collided = true;
      this.#spoil(burst, fromMs, toMs);
      this.#spoil(other, fromMs, toMs);
    }
  }

  #burstOf(talker: object): Burst | undefined {
    const bursts = this.#bursts;
    for (let index = bursts.length - 1; index >= 0; index--) if (bursts[index].talker === talker) return bursts[index];
    return undefined;
  }

  #begin(talker: object, from: string, bytes: Uint8Array, line: LineSettings): Burst {
    const burst = new Burst();
    burst.talker = talker;
    burst.from = from;
    burst.bytes = burst.heard = bytes;
    burst.line = line;
    burst.characterMs = characterMsOf(line);
    burst.startMs = burst.endMs = this.clock.nowMs();
    burst.timer = this.clock.createTimer(() => this.#deliver(burst));
    this.#bursts.push(burst);
    if (this.record) this.frames.push(burst);
    this.#schedule(burst);
    return burst;
  }

  #spoil(burst: Burst, fromMs: number, toMs: number): void {
    const first = Math.max(burst.delivered, Math.floor((fromMs - burst.startMs) / burst.characterMs));
    const end = Math.min(burst.bytes.length, Math.ceil((toMs - burst.startMs) / burst.characterMs));
    burst.heard = Uint8Array.from(burst.heard);
    for (let at = first; at < end; at++) burst.heard[at] = burst.bytes[at] ^ this.random.integer(1, 255);
  }

  #schedule(burst: Burst): void {
    const heardByNoMaster = !this.echo && this.#masters.length === 1 && this.#masters[0] === burst.talker;
    burst.due = Math.min(burst.bytes.length, heardByNoMaster ? Infinity : burst.delivered + this.chunkBytes);
    burst.timer.start(burst.startMs + burst.due * burst.characterMs - this.clock.nowMs());
  }

  #deliver(burst: Burst): void {
    const { delivered, heard } = burst;
    // A real timer fires late, by which time more bytes are through.
    const through = Math.floor((this.clock.nowMs() - burst.startMs) / burst.characterMs);
    const end = (burst.delivered = Math.min(heard.length, Math.max(burst.due, through)));
    let sender: Master | undefined;
    for (const master of this.#masters) {
      if (master === burst.talker) sender = master;
      if (master === burst.talker && !this.echo) continue;
      if (master === burst.talker || understands(master.line, burst.line)) {
        master.onBytes(heard, delivered, end, burst.collided);
      } else {
        master.onBytes(this.random.bytes(end - delivered), 0, end - delivered, true);
      }
    }
    if (end < burst.bytes.length) return this.#schedule(burst);
    burst.timer.close();
    this.#bursts.splice(this.#bursts.indexOf(burst), 1);
    this.onFrame?.(burst);
    if (burst.talker !== this && !(burst.talker instanceof Station)) {
      for (const station of this.stations) {
        if (station.powered && understands(station.line, burst.line)) station.hear(heard);
      }
    }
    sender?.onSent();
  }
}

export function joinBytes(...parts: ArrayLike<number>[]): Uint8Array {
  const joined = new Uint8Array(parts.reduce((sum, part) => sum + part.length, 0));
  let at = 0;
  for (const part of parts) {
    joined.set(part, at);
    at += part.length;
  }
  return joined;
}
