/** Server-sent events to one viewer. A slow viewer loses whole events, and never holds more than its queue. */
import { END_OF_STREAM } from "../bytes/byte-queue.js";
import { encodeUtf8 } from "../bytes/text.js";
import type { Platform } from "../platform.js";
import type { Channel } from "./channel.js";
import { eventQueueBytesMax, HEARTBEAT_MS, STALL_MS } from "./limits.js";
import { formatHead } from "./response.js";
import type { EventSink } from "./route.js";

/** What a queued event takes besides its bytes: its view and buffer objects. */
const ENTRY_OVERHEAD_BYTES = 160;

export function encodeEventStreamHead(): Uint8Array {
  return encodeUtf8(formatHead(200, { "Content-Type": "text/event-stream", "X-Accel-Buffering": "no" }, false));
}

export class EventStream implements EventSink {
  /** Until then, the request can still be refused. */
  hasStarted = false;
  readonly #channel: Channel;
  readonly #platform: Platform;
  readonly #isAdmitted: () => boolean;
  readonly #queue: Uint8Array[] = [];
  #queuedBytes = 0;
  #sentOfFirst = 0;
  #lastProgressMs: number;
  #isEnding = false;

  constructor(channel: Channel, platform: Platform, isAdmitted: () => boolean) {
    this.#channel = channel;
    this.#platform = platform;
    this.#isAdmitted = isAdmitted;
    this.#lastProgressMs = platform.nowMs();
  }

  send(event: string, data: unknown): boolean {
    if (!this.#isAdmitted()) this.#channel.close();
    if (this.#isEnding || this.#channel.isClosed) return false;
    if (this.#queuedBytes >= eventQueueBytesMax(this.#platform.system.isBoard)) return false;
    const text = `event: ${event.replace(/[\r\n]/g, " ")}\ndata: ${JSON.stringify(data) ?? "null"}\n\n`;
    this.#start();
    this.#enqueue(encodeUtf8(text));
    return true;
  }

  /** What is queued is still delivered. */
  close(): void {
    this.#isEnding = true;
    this.#channel.wake();
  }

  /** Resolves once the stream is over. */
  async run(): Promise<void> {
    const channel = this.#channel;
    this.#start();
    while (this.#isAdmitted()) {
      this.#flush();
      const isDrained = this.#queue.length === 0;
      const quietMs = this.#platform.nowMs() - this.#lastProgressMs;
      const received = channel.readNow();
      channel.pending = undefined;
      if (received === END_OF_STREAM || (isDrained ? this.#isEnding : quietMs >= STALL_MS)) return;
      // The heartbeat keeps proxies from giving up, and finds a viewer that has vanished.
      if (isDrained && quietMs >= HEARTBEAT_MS) this.#enqueue(encodeUtf8(":\n\n"));
      else await channel.sleep(received > 0 ? 0 : (isDrained ? HEARTBEAT_MS : STALL_MS) - quietMs);
    }
  }

  #start(): void {
    if (this.hasStarted) return;
    this.hasStarted = true;
    this.#enqueue(encodeEventStreamHead());
  }

  #enqueue(bytes: Uint8Array): void {
    this.#queuedBytes += bytes.length + ENTRY_OVERHEAD_BYTES;
    if (this.#queue.push(bytes) > 1) return;
    this.#lastProgressMs = this.#platform.nowMs();
    this.#flush();
  }

  #flush(): void {
    while (this.#queue.length > 0) {
      const first = this.#queue[0];
      const count = this.#channel.writeNow(first, this.#sentOfFirst);
      if (count > 0) this.#lastProgressMs = this.#platform.nowMs();
      this.#sentOfFirst += count;
      if (this.#sentOfFirst < first.length) return;
      this.#queue.shift();
      this.#queuedBytes -= first.length + ENTRY_OVERHEAD_BYTES;
      this.#sentOfFirst = 0;
    }
  }
}
