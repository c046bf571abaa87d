/** One client's requests, in order, and how readily its place may go to a newcomer. */
import type { Caller, Grant } from "../system/auth/credentials.js";
import type { Refusal } from "../system/errors.js";
import type { Channel } from "./channel.js";
import { Exchange, type ServerState } from "./exchange.js";
import { HEAD_MS, IDLE_MS, LINGER_MS, LINGER_QUIET_MS, SLOW_CLIENT_MS, SLOW_HANDLER_MS, STALL_MS } from "./limits.js";
import { RequestHead } from "./request-head.js";
import { encodeRefusal } from "./response.js";
import { refusalFor } from "./router.js";

export class Connection implements Caller {
  readonly address: string;
  proven: Grant | undefined;
  readonly channel: Channel;
  readonly #server: ServerState;
  #exchange: Exchange | undefined;
  #exchangeStartedMs = 0;
  /** It has had its answers and is owed nothing. */
  #isServed = false;

  constructor(server: ServerState, channel: Channel) {
    this.address = channel.address;
    this.channel = channel;
    this.#server = server;
  }

  get isEventStream(): boolean {
    return this.#exchange?.isEventStream ?? false;
  }

  get isAnswering(): boolean {
    return this.#exchange !== undefined && !this.isEventStream;
  }

  /** The higher, the sooner it gives way to a newcomer; 0 if it does not. Idle ones go first, then the slowest. */
  get dispensability(): number {
    if (this.isEventStream) return 0;
    if (this.#exchange?.isInHandler) {
      return this.#server.platform.nowMs() - this.#exchangeStartedMs >= SLOW_HANDLER_MS ? 1 : 0;
    }
    const { waitedMs, pending } = this.channel;
    if (this.#isServed && !pending) return STALL_MS + waitedMs;
    return waitedMs >= SLOW_CLIENT_MS ? waitedMs : 0;
  }

  /** Resolves, and never rejects, once the connection is closed. */
  async serve(): Promise<void> {
    const { channel } = this;
    try {
      channel.allow(HEAD_MS);
      while (await channel.receive().catch(() => false)) {
        if (!(await this.#serveRequest())) break;
        channel.allow(IDLE_MS);
      }
    } catch (error) {
      await this.refuse(refusalFor(error, this.#server.log, "http: a request"));
    }
    channel.close();
  }

  /** Answers without regard to what was asked, and closes. */
  async refuse(refusal: Refusal): Promise<void> {
    this.#server.refusals++;
    await this.channel.send(encodeRefusal(refusal, { keepsAlive: false, omitsBody: false }), STALL_MS);
    await this.#linger(Infinity);
    this.channel.close();
  }

  /** True if another request may follow. */
  async #serveRequest(): Promise<boolean> {
    const { channel } = this;
    if (this.#isServed) channel.allow(HEAD_MS);
    this.#isServed = false;
    const head = new RequestHead();
    while (!head.isComplete) {
      if (!channel.pending) return false;
      channel.take(head.feed(channel.pending));
      if (!head.isComplete) await channel.receive();
    }
    this.#server.requests++;
    const exchange = (this.#exchange = new Exchange(this.#server, channel, head));
    this.#exchangeStartedMs = this.#server.platform.nowMs();
    await exchange.run(this);
    this.#exchange = undefined;
    this.#isServed = true;
    if (!exchange.keepsAlive) await this.#linger(exchange.body.unreadBytes);
    return exchange.keepsAlive;
  }

  /** Closing with input unread resets the connection, and the client may then lose the answer that says why. */
  async #linger(unreadBytes: number): Promise<void> {
    const { channel } = this;
    const { platform } = this.#server;
    const endMs = platform.nowMs() + LINGER_MS;
    this.#isServed = true;
    for (let left = unreadBytes; left > 0 && platform.nowMs() < endMs; left -= channel.take(Infinity).length) {
      channel.allow(LINGER_QUIET_MS);
      if (!(await channel.receive().catch(() => false))) return;
    }
  }
}
