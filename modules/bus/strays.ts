import { ByteQueue } from "../bytes/byte-queue.js";
import type { CopyBytes } from "../platform.js";
import { FrameFinder, type PausedSearch, type SkippedBytesSink } from "../protocols/frame-finder.js";
import { NO_ADDRESS, type BusProtocol } from "../protocols/protocol.js";
import type { Audience } from "./audience.js";
import type { BusCounters } from "./counters.js";
import type { DeviceHealth } from "./health.js";
import { TAP_BAD_CHECKSUM, TAP_LATE, TAP_NOISE, TAP_UNSOLICITED } from "./observers.js";

/** Sorts the bytes that answer no request into unsolicited frames, late replies and noise, in any protocol in use. */
export class Strays implements SkippedBytesSink {
  readonly queue: ByteQueue;
  /** Bytes that turned out to be whole frames, in all. */
  frameBytes = 0;
  paused: PausedSearch | null = null;
  declare isExhausted: boolean | undefined;
  readonly #protocols: BusProtocol[] = [];
  readonly #counters: BusCounters;
  readonly #health: DeviceHealth;
  readonly #audience: Audience;
  #finder: FrameFinder;

  constructor(capacity: number, copy: CopyBytes, counters: BusCounters, health: DeviceHealth, audience: Audience) {
    this.queue = new ByteQueue(capacity, copy);
    this.#counters = counters;
    this.#health = health;
    this.#audience = audience;
    this.#finder = new FrameFinder(this.queue, [], "reply", this);
  }

  expect(protocol: BusProtocol): void {
    if (this.#protocols.includes(protocol)) return;
    this.finishSearch();
    if (this.isExhausted) this.isExhausted = false;
    this.#protocols.push(protocol);
    this.#finder = new FrameFinder(this.queue, this.#protocols.slice(), "reply", this);
  }

  add(bytes: Uint8Array, start: number, end: number): void {
    while (start < end) {
      if (this.queue.room === 0 || this.paused?.silent) this.finishSearch();
      // Sorting always leaves room: a candidate that fills the queue is given up.
      const count = Math.min(end - start, this.queue.room);
      this.queue.append(bytes, start, start + count);
      start += count;
      this.sort(false);
    }
  }

  sort(silent: boolean): void {
    const { queue } = this;
    for (let length = this.#finder.next(silent); length > 0; length = this.#finder.next(silent)) {
      const { start } = queue;
      queue.drop(length);
      this.deliver(this.#finder.protocol, queue.bytes, start, start + length);
    }
  }

  /** Gives up on an unfinished frame, unless the search pauses first. */
  flush(): void {
    this.sort(true);
    if (this.paused) return;
    const { queue } = this;
    if (queue.length > 0) this.onSkipped(queue.bytes, queue.start, queue.end, false);
    this.discard();
  }

  discard(): void {
    this.queue.clear();
    this.paused = null;
    this.#finder.reset();
  }

  /** Takes a whole, checked frame. */
  deliver(protocol: BusProtocol, bytes: Uint8Array, start: number, end: number): void {
    this.frameBytes += end - start;
    const address = protocol.replyAddress(bytes, start, end);
    const key = address === NO_ADDRESS ? -1 : this.#health.keyOf(protocol, address);
    if (protocol.isUnsolicited(bytes, start, end)) {
      this.#counters.unsolicited++;
      this.#health.noteAlive(key);
      this.#audience.tap?.onWire(TAP_UNSOLICITED, protocol, undefined, bytes, start, end);
      this.#audience.tellUnsolicited(protocol, bytes, start, end);
    } else {
      this.#counters.late++;
      this.#health.noteLateReply(key);
      this.#audience.tap?.onWire(TAP_LATE, protocol, undefined, bytes, start, end);
    }
  }

  onSkipped(bytes: Uint8Array, start: number, end: number, badChecksum: boolean): void {
    this.#counters.noiseBytes += end - start;
    if (badChecksum) this.#counters.badChecksums++;
    this.#audience.tap?.onWire(badChecksum ? TAP_BAD_CHECKSUM : TAP_NOISE, undefined, undefined, bytes, start, end);
  }

  private finishSearch(): void {
    while (this.paused) this.sort(this.paused.silent);
  }
}
