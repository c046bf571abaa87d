import { ByteQueue } from "../../bytes/byte-queue.js";
import type { Stream, StreamEvents } from "../../platform.js";
import { Client, type StreamSession } from "./client.js";

const NOT_READING = "closed: it does not read what it is sent";
const NO_MEMORY = "closed: the bridge has no memory for so long a request just now";
const GAVE_UP = "closed: it hung up while it waited for memory, so its requests are dropped";

export class TcpClient extends Client<StreamSession> implements StreamEvents {
  /** Set by whoever makes the client, before its first event. */
  stream!: Stream;
  /** The client has finished sending, or its session will take no more. It is closed once it has had its replies. */
  ended = false;
  /** Made when the socket first takes less than it is given. */
  #backlog: ByteQueue | undefined = undefined;
  #readOwed = false;
  #suspended = false;

  /** The bridge is at work for it, and it has neither sent more than can be queued nor stopped reading. */
  get isOwedReply(): boolean {
    return !this.blocked && !this.#readOwed && this.session.isBusy();
  }

  onReadable(): void {
    const session = this.session;
    const input = session.input;
    if (this.ended || (this.#readOwed = input.end - input.start === input.capacity)) return;
    const count = input.fillFrom(this.stream);
    if (count > 0) {
      this.activeAtMs = this.table.platform.nowMs();
      session.advance();
    } else if (count < 0) {
      this.ended = true;
      session.advance();
      this.resume();
    } else if (input.end === input.bytes.length) {
      this.awaitRoom();
    }
  }

  /** Reads ahead, and begins on the requests only if the stream does not end behind them. */
  catchUpUnlessGone(): void {
    let count;
    while ((count = this.session.input.fillFrom(this.stream)) > 0);
    this.activeAtMs = this.table.platform.nowMs();
    if (count === 0) return this.session.advance();
    this.note(GAVE_UP);
    this.close();
  }

  onWritable(): void {
    const backlog = this.#backlog;
    if (!this.blocked || this.#suspended) return;
    this.activeAtMs = this.table.platform.nowMs();
    if (backlog !== undefined && !backlog.drainTo(this.stream)) return;
    this.blocked = false;
    this.session.advance();
    this.resume();
  }

  onClosed(_reason: string): void {
    this.close();
  }

  send(bytes: Uint8Array, start: number, end: number): void {
    this.isAnswered = true;
    if (!this.blocked) {
      this.activeAtMs = this.table.platform.nowMs();
      start += this.stream.write(bytes, start, end - start);
      if (start === end) return;
    }
    if (this.closed) return;
    this.blocked = true;
    const { backlogBytesMax } = this.session;
    if (!this.#backlog && this.mayGrow(backlogBytesMax)) {
      this.#backlog = new ByteQueue(backlogBytesMax, this.table.platform.copyBytes);
    }
    if (this.#backlog?.append(bytes, start, end)) return;
    this.table.report.dropped++;
    this.note(NOT_READING);
    this.close();
  }

  resume(): void {
    if (this.closed) return;
    if (!this.ended) {
      if (this.#readOwed) this.onReadable();
    } else if (!this.session.isBusy() && this.mayGoOn()) {
      this.close();
    }
  }

  /** Holds all output back at the client's own wish. Unlike a full socket, only the client's input can end this. */
  suspendOutput(suspended: boolean): void {
    this.#suspended = suspended;
    this.blocked = suspended || (this.#backlog !== undefined && !this.#backlog.drainTo(this.stream));
  }

  /** Input must keep moving while output is suspended, as the word to resume is somewhere in it. */
  mayGoOn(): boolean {
    return !this.blocked || (this.#suspended && !this.closed);
  }

  /** Whether so much could wait, and still leave half of the backlog for replies. */
  hasBacklogRoom(count: number): boolean {
    return (this.#backlog?.length ?? 0) + count <= this.session.backlogBytesMax / 2;
  }

  protected release(): void {
    this.stream.close();
  }

  /** The input is full and may not grow. Only the requests that are in it can make room. */
  private awaitRoom(): void {
    this.#readOwed = true;
    if (this.session.isBusy()) return;
    this.note(NO_MEMORY);
    this.close();
  }
}
