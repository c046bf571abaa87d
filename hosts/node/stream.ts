import type { Stream, StreamEvents } from "../../modules/platform.js";
import { END_OF_STREAM } from "../../modules/bytes/byte-queue.js";
import type { Scope } from "./scope.js";

/** The receiving half of a stream, and the rules for when its events are called. */
export abstract class NodeStream implements Stream {
  protected closed = false;
  /** What has arrived and is not yet read. The source is held back until this is empty. */
  #waiting: Uint8Array = new Uint8Array(0);
  readonly #scope: Scope;
  readonly #events: StreamEvents;
  #readableArmed = true;
  #ended = false;
  #endWasRead = false;

  constructor(scope: Scope, events: StreamEvents) {
    this.#scope = scope;
    this.#events = events;
  }

  abstract write(bytes: Uint8Array, offset: number, length: number): number;
  /** All that had arrived has been read. */
  protected abstract onDrained(): void;
  protected abstract release(): void;

  read(bytes: Uint8Array, offset: number, max: number): number {
    if (this.closed) return 0;
    this.#readableArmed = true;
    if (!this.hasWaitingBytes) {
      this.#endWasRead = this.#ended;
      return this.#ended ? END_OF_STREAM : 0;
    }
    const count = Math.min(max, this.#waiting.length);
    bytes.set(this.#waiting.subarray(0, count), offset);
    this.#waiting = this.#waiting.subarray(count);
    if (!this.hasWaitingBytes) this.onDrained();
    if (this.hasWaitingBytes || this.#ended) setImmediate(() => this.reportReadable());
    return count;
  }

  close(): void {
    if (this.closed) return;
    this.closed = true;
    this.#scope.remove(this);
    this.release();
  }

  protected get hasWaitingBytes(): boolean {
    return this.#waiting.length > 0;
  }

  protected receive(bytes: Uint8Array): void {
    this.#waiting = this.hasWaitingBytes ? Buffer.concat([this.#waiting, bytes]) : bytes;
  }

  protected receiveEnd(): void {
    this.#ended = true;
    this.reportReadable();
  }

  protected reportReadable(): void {
    if (this.closed || !this.#readableArmed || !(this.hasWaitingBytes || (this.#ended && !this.#endWasRead))) return;
    this.#readableArmed = false;
    this.#scope.call(() => this.#events.onReadable());
  }

  protected reportWritable(): void {
    if (!this.closed) this.#scope.call(() => this.#events.onWritable());
  }

  /** Safe to call from inside `read` or `write`. */
  protected fail(reason: string): void {
    setImmediate(() => {
      if (this.closed) return;
      this.close();
      this.#scope.call(() => this.#events.onClosed(reason));
    });
  }
}
