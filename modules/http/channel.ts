/**
 * A client's stream as something to await, one operation at a time, each within a deadline. It has no buffer of its
 * own: it reads into the server's, and keeps only the bytes that came.
 */
import { END_OF_STREAM } from "../bytes/byte-queue.js";
import type { IncomingConnection, Platform, Stream, StreamEvents, Timer } from "../platform.js";
import { Refusal } from "../system/errors.js";

export class Channel implements StreamEvents {
  readonly address: string;
  /** What has been received and not yet taken. */
  pending: Uint8Array | undefined;
  isClosed = false;
  readonly #platform: Platform;
  readonly #scratch: Uint8Array;
  readonly #stream: Stream;
  readonly #timer: Timer;
  #resume: (() => void) | undefined;
  #isPausing = false;
  #allowedAtMs = 0;
  #deadlineMs = 0;

  constructor(incoming: IncomingConnection, platform: Platform, scratch: Uint8Array) {
    this.address = incoming.address;
    this.#platform = platform;
    this.#scratch = scratch;
    this.#stream = incoming.accept(this);
    this.#timer = platform.createTimer(this.wake.bind(this));
  }

  /** The time since `allow`, if it is the client that is being waited for. */
  get waitedMs(): number {
    return this.#resume && !this.#isPausing ? this.#platform.nowMs() - this.#allowedAtMs : 0;
  }

  get leftMs(): number {
    return this.#deadlineMs - this.#platform.nowMs();
  }

  /** Sets the time within which the client must do its part of what follows. */
  allow(limitMs: number): void {
    this.#allowedAtMs = this.#platform.nowMs();
    this.#deadlineMs = this.#allowedAtMs + limitMs;
  }

  /** Fills `pending`, and always ends the turn. False if the client has finished sending; a 408 past the deadline. */
  async receive(): Promise<boolean> {
    await this.pause();
    while (!this.isClosed && !this.pending) {
      if (this.readNow() === END_OF_STREAM) return false;
      if (this.pending) break;
      if (this.leftMs <= 0) throw new Refusal("the request took too long to arrive", 408);
      await this.sleep(this.leftMs);
    }
    return !this.isClosed;
  }

  /** Replaces `pending` with what can be read at once. Returns as `Stream.read` does. */
  readNow(): number {
    const count = this.isClosed ? END_OF_STREAM : this.#stream.read(this.#scratch, 0, this.#scratch.length);
    this.pending = count > 0 ? this.#scratch.slice(0, count) : undefined;
    return count;
  }

  /** Removes up to `count` bytes from `pending`. */
  take(count: number): Uint8Array {
    const pending = this.pending ?? new Uint8Array(0);
    this.pending = count < pending.length ? pending.subarray(count) : undefined;
    return count < pending.length ? pending.subarray(0, count) : pending;
  }

  /** Writes all of `bytes`, unless the client goes or stops reading, which closes the channel. */
  async send(bytes: Uint8Array, stallMs: number): Promise<void> {
    this.allow(stallMs);
    for (let at = 0; at < bytes.length && !this.isClosed;) {
      const count = this.writeNow(bytes, at);
      at += count;
      if (count > 0) this.allow(stallMs);
      if (this.leftMs <= 0) this.close();
      else if (at < bytes.length) await this.sleep(this.leftMs);
    }
  }

  writeNow(bytes: Uint8Array, offset: number): number {
    return this.isClosed ? 0 : this.#stream.write(bytes, offset, bytes.length - offset);
  }

  /** Gives the thread to the bus and the other clients. */
  pause(): Promise<void> {
    return this.sleep(0);
  }

  /** Calls `resume` once, and never from inside a call: after the delay, at any event of the stream, or at `wake`. */
  callBack(delayMs: number, resume: () => void): void {
    this.#resume = resume;
    this.#isPausing = delayMs === 0;
    if (this.isClosed) this.wake();
    else this.#timer.start(Math.max(delayMs, 0));
  }

  wake(): void {
    if (this.#resume) void Promise.resolve().then(this.#resume);
    this.#resume = undefined;
    if (!this.isClosed) this.#timer.stop();
  }

  close(): void {
    if (this.isClosed) return;
    this.isClosed = true;
    this.pending = undefined;
    this.#stream.close();
    this.#timer.close();
    this.wake();
  }

  onReadable(): void {
    this.wake();
  }

  onWritable(): void {
    this.wake();
  }

  onClosed(): void {
    this.close();
  }

  private sleep(delayMs: number): Promise<void> {
    return new Promise((resolve) => this.callBack(delayMs, resolve));
  }
}
