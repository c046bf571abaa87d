import type { Platform } from "../platform.js";
import type { Log } from "../system/log.js";
import type { ListenerContext } from "./listener.js";

const LOG_PAUSE_MS = 10_000;

/** A listener's counters, and the last thing that went wrong on it. */
export class Report {
  connections = 0;
  /** Not allowed, or one too many. */
  refusedClients = 0;
  idleClosed = 0;
  requests = 0;
  replies = 0;
  /** Requests that the bus could not take, or that no device answered. */
  failed = 0;
  /** Requests that found their client's queue full. */
  busy = 0;
  refusedWrites = 0;
  malformed = 0;
  /** Frames and packets that a client was too slow to take. */
  dropped = 0;

  readonly #platform: Platform;
  readonly #log: Log;
  #message: string | undefined = undefined;
  #who = "";
  #notedAtMs = 0;
  #loggedAtMs = -Infinity;

  constructor({ platform, log }: ListenerContext) {
    this.#platform = platform;
    this.#log = log;
  }

  /** A client can repeat its fault at any rate, so this allocates only for the occasional line in the log. */
  note(who: string, message: string): void {
    this.#who = who;
    this.#message = message;
    this.#notedAtMs = this.#platform.nowMs();
    if (this.#notedAtMs - this.#loggedAtMs < LOG_PAUSE_MS) return;
    this.#loggedAtMs = this.#notedAtMs;
    this.#log.write(`${who}: ${message}`);
  }

  status(): Record<string, unknown> {
    const agoMs = Math.round(this.#platform.nowMs() - this.#notedAtMs);
    return {
      counters: { ...this },
      lastDiagnostic: this.#message === undefined ? null : { client: this.#who, message: this.#message, agoMs },
    };
  }
}
