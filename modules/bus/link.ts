import type { LineErrors, LineSettings, Platform, SerialPort, Stream, StreamEvents, Timer } from "../platform.js";
import { messageOf } from "../system/errors.js";
import type { Log } from "../system/log.js";
import { parseEndpoint, type BusConfig } from "./config.js";
import type { BusCounters } from "./counters.js";
import { characterMsOf, isSameLine, lineOf } from "./line.js";
import { MbapStream } from "./mbap-stream.js";

const REOPEN_FIRST_MS = 250;
const REOPEN_LONGEST_MS = 4000;
/** A host that drops packets would otherwise keep a connection attempt waiting for minutes. */
const OPEN_TIMEOUT_MS = 10_000;

export interface LinkEvents {
  readonly counters: BusCounters;
  onUp(link: Link): void;
  /** The link was lost, or an attempt to open it failed. */
  onDown(): void;
  onReadable(): void;
  onWritable(): void;
}

/** A bus's serial port or TCP connection, which reopens by itself after a loss. */
export class Link implements StreamEvents {
  isUp = false;
  /** To be used only while `isUp`. */
  stream: Stream | undefined = undefined;
  /** The same stream, if it is a serial port. */
  serial: SerialPort | undefined = undefined;
  /** The first attempt has not ended yet, so requests may wait for it. */
  isStarting = true;
  losses = 0;
  lastError: string | undefined = undefined;
  /** The settings that the port has now. */
  line: LineSettings;
  characterMs: number;

  readonly #name: string;
  readonly #config: BusConfig;
  readonly #platform: Platform;
  readonly #log: Log;
  readonly #events: LinkEvents;
  readonly #timer: Timer;
  #reopenMs = REOPEN_FIRST_MS;
  #failure: string | undefined = undefined;

  constructor(name: string, config: BusConfig, platform: Platform, log: Log, events: LinkEvents) {
    this.#name = name;
    this.#config = config;
    this.#platform = platform;
    this.#log = log;
    this.#events = events;
    this.line = lineOf(config.baud, config.format);
    this.characterMs = characterMsOf(this.line);
    this.#timer = platform.createTimer(() => this.onTimer());
    this.open();
  }

  /** Call when `stream` has reported its end. */
  noteEnd(): void {
    this.failSoon((this.stream instanceof MbapStream && this.stream.fault) || "closed by the other end");
  }

  configure(line: LineSettings): void {
    if (!isSameLine(line, this.line)) this.serial?.configure(line);
    this.line = line;
    this.characterMs = characterMsOf(line);
  }

  lineErrors(): LineErrors | undefined {
    return this.serial?.lineErrors();
  }

  close(): void {
    this.#timer.close();
    this.release();
  }

  onReadable(): void {
    if (!this.isUp) this.onWritable();
    this.#events.onReadable();
  }

  onWritable(): void {
    if (this.stream instanceof MbapStream) this.stream.flush();
    if (this.isUp) return this.#events.onWritable();
    this.#timer.stop();
    this.isUp = true;
    if (!this.isStarting) this.#log.write(`bus ${this.#name}: connected`);
    this.isStarting = false;
    this.lastError = undefined;
    this.#reopenMs = REOPEN_FIRST_MS;
    this.#events.onUp(this);
  }

  onClosed(reason: string): void {
    if (this.isUp) this.losses++;
    if (reason !== this.lastError) {
      this.#log.write(`bus ${this.#name}: ${this.#config.serial ?? this.#config.tcp}: ${reason}; trying again`);
    }
    this.lastError = reason;
    this.release();
    this.#timer.start(this.#reopenMs);
    this.#reopenMs = Math.min(2 * this.#reopenMs, REOPEN_LONGEST_MS);
    this.#events.onDown();
  }

  private release(): void {
    this.stream?.close();
    this.stream = this.serial = undefined;
    this.#failure = undefined;
    this.isUp = this.isStarting = false;
  }

  /** From a turn of its own, as the bus may be in the middle of something. */
  private failSoon(reason: string): void {
    this.#failure = reason;
    this.#timer.start(0);
  }

  private onTimer(): void {
    if (this.#failure || this.stream) this.onClosed(this.#failure ?? "no connection within 10 s");
    else this.open();
  }

  private open(): void {
    const { serial, tcp } = this.#config;
    const endpoint = parseEndpoint(tcp ?? "");
    try {
      if (endpoint) this.stream = this.#platform.network.connectTcp(endpoint.host, endpoint.port, this);
      else this.stream = this.serial = this.#platform.openSerial(serial as string, this.line, this);
      if (this.#config.framing)
        this.stream = new MbapStream(this.stream, this.#platform.copyBytes, this.#events.counters);
      this.#timer.start(OPEN_TIMEOUT_MS);
    } catch (error) {
      this.failSoon(messageOf(error));
    }
  }
}
