import type { Stream, StreamEvents, Timer } from "../../modules/platform.js";
import { ByteQueue, END_OF_STREAM } from "../../modules/bytes/byte-queue.js";
import type { Resources } from "./resources.js";

/** A loop makes no view, and for a frame's few bytes it is faster than making one. */
export function copyBytes(target: Uint8Array, offset: number, source: Uint8Array, start: number, end: number): void {
  if (start < 0 || end > source.length || end < start || offset < 0 || offset + end - start > target.length) {
    throw new RangeError("span out of bounds");
  }
  if (target === source) target.copyWithin(offset, start, end);
  else if (end - start > 64 || target.buffer === source.buffer) target.set(source.subarray(start, end), offset);
  else while (start < end) target[offset++] = source[start++];
}

/** The receiving half of a stream in memory, and the rules for when its events are called. */
export abstract class MemoryStream implements Stream {
  protected readonly resources: Resources;
  protected readonly inbox: ByteQueue;
  protected closed = false;
  /** The peer has finished sending. */
  protected ended = false;
  protected owesWritable = false;
  readonly #events: StreamEvents;
  readonly #dispatch: Timer;
  #readableArmed = true;
  #endWasRead = false;
  #failure: string | undefined;

  constructor(resources: Resources, events: StreamEvents, inboxBytes: number) {
    this.resources = resources;
    this.inbox = new ByteQueue(inboxBytes, copyBytes);
    this.#events = events;
    this.#dispatch = resources.createTimer(() => this.#dispatchOne());
  }

  abstract write(bytes: Uint8Array, offset: number, length: number): number;
  protected abstract hasRoom(): boolean;
  protected abstract onRead(): void;
  protected abstract onRelease(): void;

  /** False while nothing gets through. */
  protected isReachable(): boolean {
    return true;
  }

  read(bytes: Uint8Array, offset: number, max: number): number {
    if (this.closed) return 0;
    const inbox = this.inbox;
    this.#readableArmed = true;
    if (!this.isReachable()) return 0;
    if (inbox.length === 0) {
      this.#endWasRead = this.ended;
      return this.ended ? END_OF_STREAM : 0;
    }
    const count = Math.min(max, inbox.length);
    copyBytes(bytes, offset, inbox.bytes, inbox.start, inbox.start + count);
    inbox.drop(count);
    this.wake();
    this.onRead();
    return count;
  }

  close(): void {
    if (this.closed) return;
    this.closed = true;
    this.#dispatch.close();
    this.resources.remove(this);
    this.onRelease();
  }

  abort(): void {
    this.close();
  }

  /** Breaks the stream: its user gets `onClosed`. */
  fail(reason: string): void {
    this.#failure ??= reason;
    this.wake();
  }

  /** Schedules whichever event is due. */
  wake(): void {
    if (this.#failure !== undefined || this.#isWritable() || this.#isReadable()) this.#dispatch.start(0);
  }

  #isWritable(): boolean {
    return this.owesWritable && this.isReachable() && this.hasRoom();
  }

  #isReadable(): boolean {
    return this.#readableArmed && (this.inbox.length > 0 || (this.ended && !this.#endWasRead)) && this.isReachable();
  }

  #dispatchOne(): void {
    if (this.#failure !== undefined) {
      this.abort();
      this.#events.onClosed(this.#failure);
    } else if (this.#isWritable()) {
      this.owesWritable = false;
      this.wake();
      this.#events.onWritable();
    } else if (this.#isReadable()) {
      this.#readableArmed = false;
      this.#events.onReadable();
    }
  }
}
