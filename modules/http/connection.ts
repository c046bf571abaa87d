/**
 * One client's requests, in order, and how readily its place may go to a newcomer. A request stays in the network stack
 * until its turn comes. All waits are by callback: on XS, a suspended async function takes more RAM than a connection.
 */
import { END_OF_STREAM } from "../bytes/byte-queue.js";
import type { Grant } from "../system/auth/credentials.js";
import { Refusal } from "../system/errors.js";
import { NO_MEMORY } from "../system/guests.js";
import { AT_WORK, DOUBTFUL, IDLE, STAYS } from "../system/places.js";
import type { Requester, Ticket } from "../system/ticket.js";
import type { Channel, Waiter } from "./channel.js";
import { Exchange, type Asker } from "./exchange.js";
import {
  ASSURED_CONNECTIONS,
  HEAD_MS,
  IDLE_MS,
  LINGER_MS,
  LINGER_QUIET_MS,
  SLOW_CLIENT_MS,
  SLOW_HANDLER_MS,
  STALL_MS,
  TRUSTED_CLIENT_MS,
  TURN_WAIT_MS,
} from "./limits.js";
import { RequestHead } from "./request-head.js";
import { encodeRefusal } from "./response.js";
import { refusalFor } from "./router.js";
import type { Occupant, ServerState } from "./server-state.js";

/** A character of the head may take two bytes, and is copied into the path, its parts and the query. */
const HEAD_BYTES_PER_CHAR = 4;
/** Every request has room for these. */
const USUAL_HEAD_CHARS = 128;

export class Connection implements Asker, Occupant, Requester, Waiter {
  proven: Grant | undefined;
  readonly channel: Channel;
  readonly #server: ServerState;
  /** From a request's first byte to the end of its answer. */
  #ticket: Ticket | undefined;
  #head: RequestHead | undefined;
  #exchange: Exchange | undefined;
  /** It has had its answers and is owed nothing. */
  #isServed = false;
  /** What is to be dropped before it closes, and until when. */
  #lingerBytes = 0;
  #lingerEndMs = 0;

  constructor(server: ServerState, channel: Channel) {
    this.channel = channel;
    this.#server = server;
  }

  get address(): string {
    return this.channel.address;
  }

  get party(): string {
    return this.channel.address;
  }

  get isAnswering(): boolean {
    return this.#exchange !== undefined;
  }

  get standing(): number {
    if (this.#exchange?.isInHandler) return STAYS;
    if (this.#isServed) return IDLE;
    return this.channel.waitedMs > 0 ? DOUBTFUL : AT_WORK;
  }

  get isAssured(): boolean {
    return !this.#ticket?.isRunning && this.#server.connections.size <= ASSURED_CONNECTIONS;
  }

  get dispensability(): number {
    if (this.#exchange?.isInHandler) {
      return this.#server.platform.nowMs() - this.#exchange.startedMs >= SLOW_HANDLER_MS ? 1 : 0;
    }
    const { waitedMs, pending } = this.channel;
    if (this.#isServed && !pending) return STALL_MS + waitedMs;
    return waitedMs >= SLOW_CLIENT_MS ? waitedMs : 0;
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

  /** Answers without regard to what was asked, and closes. A client that has left answers unread may miss it. */
  refuse(refusal: Refusal): void {
    this.#server.refusals++;
    this.channel.writeNow(encodeRefusal(refusal, { keepsAlive: false, omitsBody: false }), 0);
    this.endRequest();
    this.linger(Infinity);
  }

  onTurn(ticket: Ticket): void {
    if (ticket.isRunning) this.channel.callBack(0, this);
    else this.refuse(new Refusal(NO_MEMORY, 503));
  }

  hurry(): void {
    if (this.channel.waitedMs < (this.#exchange?.grant ? TRUSTED_CLIENT_MS : SLOW_CLIENT_MS)) return;
    this.channel.allow(0);
    this.channel.wake();
  }

  onAnswered(exchange: Exchange): void {
    this.endRequest();
    if (exchange.becameEventStream) this.leave();
    else if (exchange.keepsAlive) this.awaitRequest(IDLE_MS);
    else this.linger(exchange.body.unreadBytes);
  }

  resume(): void {
    const { channel } = this;
    if (this.#exchange) return;
    if (channel.isClosed) return this.close();
    if (this.#lingerEndMs > 0) return this.dropInput();
    if (!this.#ticket) {
      const count = channel.peek();
      if (count === END_OF_STREAM || (count === 0 && channel.leftMs <= 0)) return this.close();
      if (count === 0) return channel.callBack(channel.leftMs, this);
      if (this.#isServed) channel.allow(HEAD_MS);
      this.#isServed = false;
      this.#ticket = this.#server.guests.lineUp(this, TURN_WAIT_MS);
    }
    if (this.#ticket.isRunning) this.readHead(this.#ticket);
    else channel.callBack(TURN_WAIT_MS, this, true);
  }

  private endRequest(): void {
    this.#ticket?.end();
    this.#ticket = this.#head = this.#exchange = undefined;
    this.#isServed = true;
  }

  private leave(): void {
    this.endRequest();
    this.#server.connections.delete(this);
    this.#server.guests.remove(this);
  }

  private awaitRequest(limitMs: number): void {
    this.channel.allow(limitMs);
    this.channel.callBack(0, this);
  }

  private readHead(ticket: Ticket): void {
    const { channel } = this;
    const head = (this.#head ??= new RequestHead());
    try {
      const bytes = channel.receive("headers");
      if (!bytes) return channel.callBack(channel.leftMs, this);
      channel.take(head.feed(bytes));
      ticket.reserve(HEAD_BYTES_PER_CHAR * (head.keptChars - USUAL_HEAD_CHARS), "this request");
      if (!head.isComplete) return channel.callBack(0, this);
    } catch (error) {
      return this.refuse(refusalFor(error, this.#server.log, "http: a request"));
    }
    this.#server.requests++;
    this.#exchange = new Exchange(this.#server, channel, head, this, ticket);
    void this.#exchange.run();
  }

  /** Closing with input unread resets the connection, and the client may then lose the answer that says why. */
  private linger(unreadBytes: number): void {
    this.#lingerBytes = unreadBytes;
    this.#lingerEndMs = this.#server.platform.nowMs() + LINGER_MS;
    this.channel.allow(LINGER_QUIET_MS);
    this.dropInput();
  }

  private dropInput(): void {
    const { channel } = this;
    const count = this.#lingerBytes > 0 ? channel.discard() : END_OF_STREAM;
    if (count > 0) channel.allow(LINGER_QUIET_MS);
    this.#lingerBytes -= count;
    const isInTime = channel.leftMs > 0 && this.#server.platform.nowMs() < this.#lingerEndMs;
    if (count === END_OF_STREAM || this.#lingerBytes <= 0 || !isInTime) this.close();
    else channel.callBack(count > 0 ? 0 : channel.leftMs, this);
  }
}
