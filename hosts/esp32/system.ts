import type { MemoryUse, System } from "../../modules/platform.js";
import { messageOf } from "../../modules/system/errors.js";
import type { Board } from "./board.js";
import type { EventLoop } from "./event-loop.js";
import { KeptLog } from "./kept-log.js";

/** `creation.static` in manifest.json. */
const HEAP_LIMIT_BYTES = 128 * 1024;
const FACTORY_RESET_HOLD_MS = 3000;

/** By `esp_reset_reason_t`. The ESP32 reports its reset button as power-on. */
const RESTART_REASONS = Object.freeze([
  "unknown",
  "power-on",
  "power-on",
  "software",
  "crash",
  "watchdog",
  "watchdog",
  "watchdog",
  "deep-sleep",
  "brownout",
]);

export class BoardSystem implements System {
  readonly board: string;
  readonly version: string;
  readonly isBoard = true;
  readonly defaultSerial: string | undefined;
  readonly restartReason: string;
  readonly factoryResetRequested: boolean;
  readonly #loop: EventLoop;
  readonly #log: KeptLog;

  constructor(loop: EventLoop, board: Board, version: string) {
    const native = loop.native;
    const reason = RESTART_REASONS[native.resetReason()] ?? "unknown";
    const isPowerOn = reason === "power-on";
    this.#loop = loop;
    this.#log = new KeptLog(native, isPowerOn);
    this.board = board.name;
    this.version = version;
    this.defaultSerial = Object.keys(board.serial)[0];
    // When XS runs out of memory or stack, the SDK restarts the chip just as `restart` does.
    this.restartReason = reason === "software" && this.#log.wasRestartAsked === false ? "crash" : reason;
    // Only with somebody at the board: a stuck button must not wipe it when an update restarts it.
    this.factoryResetRequested =
      isPowerOn && board.factoryReset !== undefined && native.pinStaysLow(board.factoryReset, FACTORY_RESET_HOLD_MS);
    loop.onUncaught = (error) => this.note(`uncaught: ${messageOf(error)}`);
  }

  previousLog(): string[] {
    return this.#log.previousLines();
  }

  writeLog(line: string): void {
    this.#log.write(line);
  }

  /** A line of the host's own, stamped like the bridge's. */
  note(message: string): void {
    this.writeLog(`[${(this.#loop.native.nowMs() / 1000).toFixed(1)}] ${message}`);
  }

  wallClockMs(): undefined {
    return undefined;
  }

  memory(): MemoryUse {
    const native = this.#loop.native;
    return {
      heapUsedBytes: native.heapUsedBytes(),
      heapLimitBytes: HEAP_LIMIT_BYTES,
      systemFreeBytes: native.freeBytes(),
    };
  }

  restart(): void {
    this.#log.noteRestart();
    this.#loop.native.restart();
  }

  onUncaught(handler: (error: unknown) => void): void {
    this.#loop.onUncaught = handler;
  }

  /** The SDK's abort hook: false carries on, and anything else restarts the chip. */
  onAbort(status: string, error: unknown): boolean {
    if (status === "unhandled exception" || status === "unhandled rejection") {
      this.#loop.report(error);
      return false;
    }
    this.note(`XS gave up: ${status}`);
    return true;
  }
}
