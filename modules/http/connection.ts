/**
 * One client's requests, in order, and how readily its place may go to a newcomer. Between requests it waits by
 * callback: on XS, the suspended async functions of a wait would take three times the RAM of all the rest.
 */
import { END_OF_STREAM } from "../bytes/byte-queue.js";
import type { Grant } from "../system/auth/credentials.js";
import { Refusal } from "../system/errors.js";
import { NO_MEMORY, REQUEST_BYTES } from "../system/guests.js";
import type { Channel } from "./channel.js";
import { Exchange, type Asker } from "./exchange.js";
import { HEAD_MS, IDLE_MS, LINGER_MS, LINGER_QUIET_MS, SLOW_CLIENT_MS, SLOW_HANDLER_MS, STALL_MS } from "./limits.js";
import { RequestHead } from "./request-head.js";
import { encodeRefusal } from "./response.js";
import { refusalFor } from "./router.js";
import type { ServerState } from "./server-state.js";

const DOUBTFUL_MS = 500;
const ROOM_TRIES = 8;
const ROOM_PAUSE_MS = 200;

export class Connection implements Asker {
  readonly address: string;
  proven: Grant | undefined;
  isLetIn = false;
  readonly channel: Channel;
  readonly #server: ServerState;
  #exchange: Exchange | undefined;
  /** It has had its answers and is owed nothing. */
  #isServed = false;

  constructor(server: ServerState, channel: Channel) {
    this.address = channel.address;
    this.channel = channel;
    this.#server = server;
  }

  get party(): string {
    return this.address;
  }

  get isAnswering(): boolean {
    return this.#exchange !== undefined;
  }

  /** The higher, the sooner it gives way to a newcomer; 0 if it does not. Idle ones go first, then the slowest. */
  get dispensability(): number {
    if (this.#exchange?.isInHandler) {
      return this.#server.platform.nowMs() - this.#exchange.startedMs >= SLOW_HANDLER_MS ? 1 : 0;
    }
    const { waitedMs, pending } = this.channel;
    if (this.#isServed && !pending) return STALL_MS + waitedMs;
    return waitedMs >= SLOW_CLIENT_MS ? waitedMs : 0;
  }

  isDoubtful(): boolean {
    return this.isAnswering ? this.channel.waitedMs >= DOUBTFUL_MS : !this.#isServed;
  }

  mayBeSentAway(): boolean {
    return !this.#exchange?.isInHandler;
  }

  hasRoom(): boolean {
    const { guests, connections } = this.#server;
    let others = 0;
    for (const other of connections) if (other !== this && other.isLetIn) others++;
    // Requests that were let in a moment ago have yet to take their share.
    const fits = guests.makeRoom(this.address, REQUEST_BYTES * (1 + others / 3), -1);
    // Short of memory, requests are served one at a time.
    this.isLetIn = fits || (others === 0 && guests.hasRoomForOne(this));
    return this.isLetIn;
  }

  async waitForRoom(): Promise<void> {
    for (let tries = 0; tries < ROOM_TRIES && !this.channel.isClosed; tries++) {
      await new Promise<void>((resolve) => this.channel.callBack(ROOM_PAUSE_MS, resolve));
      if (!this.channel.isClosed && this.hasRoom()) return;
    }
    // A config that leaves too little must still be open to change.
    if (this.channel.isClosed || this.#server.connections.size > 1) throw new Refusal(NO_MEMORY, 503);
  }

  /** Takes a place among the server's connections, and gives it up when the client has gone. */
  start(): void {
    this.#server.connections.add(this);
    this.#server.guests.add(this);
    this.awaitRequest(HEAD_MS);
  }

  abort(): void {
    this.close();
  }

  close(): void {
    this.channel.close();
    this.leave();
  }

  /** Answers without regard to what was asked, and closes. */
  async refuse(refusal: Refusal): Promise<void> {
    this.#server.refusals++;
    this.isLetIn = false;
    await this.channel.send(encodeRefusal(refusal, { keepsAlive: false, omitsBody: false }), STALL_MS);
    return new Promise((resolve) => this.lingerAndClose(Infinity, resolve));
  }

  onAnswered(exchange: Exchange): void {
    this.#exchange = undefined;
    this.isLetIn = false;
    this.#isServed = true;
    if (exchange.becameEventStream) this.leave();
    else if (exchange.keepsAlive) this.awaitRequest(IDLE_MS);
    else this.lingerAndClose(exchange.body.unreadBytes);
  }

  private leave(): void {
    this.#server.connections.delete(this);
    this.#server.guests.remove(this);
  }

  private awaitRequest(limitMs: number): void {
    this.channel.allow(limitMs);
    this.channel.callBack(0, () => this.checkForRequest());
  }

  private checkForRequest(): void {
    const { channel } = this;
    const count = channel.pending?.length ?? channel.readNow();
    if (count > 0) void this.serve();
    else if (count === END_OF_STREAM || channel.leftMs <= 0) this.close();
    else channel.callBack(channel.leftMs, () => this.checkForRequest());
  }

  private async serve(): Promise<void> {
    const { channel } = this;
    if (this.#isServed) channel.allow(HEAD_MS);
    this.#isServed = false;
    const head = new RequestHead();
    try {
      while (!head.isComplete) {
        if (!channel.pending) return this.close();
        channel.take(head.feed(channel.pending));
        if (head.isComplete) break;
        if (!this.hasRoom()) await this.waitForRoom();
        await channel.receive();
      }
    } catch (error) {
      return this.refuse(refusalFor(error, this.#server.log, "http: a request"));
    }
    this.#server.requests++;
    this.#exchange = new Exchange(this.#server, channel, head, this);
    void this.#exchange.run();
  }

  /** Closing with input unread resets the connection, and the client may then lose the answer that says why. */
  private lingerAndClose(unreadBytes: number, onClosed?: () => void): void {
    const { channel } = this;
    const { platform } = this.#server;
    const endMs = platform.nowMs() + LINGER_MS;
    let left = unreadBytes;
    const dropInput = (): void => {
      const count = left > 0 ? (channel.pending?.length ?? channel.readNow()) : END_OF_STREAM;
      channel.pending = undefined;
      if (count > 0) channel.allow(LINGER_QUIET_MS);
      left -= count;
      if (count !== END_OF_STREAM && left > 0 && channel.leftMs > 0 && platform.nowMs() < endMs) {
        return channel.callBack(count > 0 ? 0 : channel.leftMs, dropInput);
      }
      this.close();
      onClosed?.();
    };
    this.#isServed = true;
    channel.allow(LINGER_QUIET_MS);
    dropInput();
  }
}
