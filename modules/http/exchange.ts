/** One request and its answer. */
import { END_OF_STREAM } from "../bytes/byte-queue.js";
import { encodeUtf8 } from "../bytes/text.js";
import type { Caller, Grant } from "../system/auth/credentials.js";
import { Refusal } from "../system/errors.js";
import { NO_MEMORY, RECOUNT_MS } from "../system/guests.js";
import { PATIENCE_MS, type Ticket } from "../system/ticket.js";
import { JsonReader } from "../system/json-text.js";
import type { Channel } from "./channel.js";
import { encodeEventStreamHead, EventStream } from "./event-stream.js";
import { CLEAR_WAY_MS, jsonBodyBytesMax, STALL_MS, TURN_WAIT_MS } from "./limits.js";
import { PieceSender, type PiecesOwner } from "./piece-sender.js";
import { RequestBody, requireFit } from "./request-body.js";
import type { RequestHead } from "./request-head.js";
import { allowsBody, type Delivery, encodeJsonResponse, encodeRefusal, formatHead, headerOf } from "./response.js";
import type { ApiResponse, Route } from "./route.js";
import { refusalFor } from "./router.js";
import type { ServerState } from "./server-state.js";

/** What reading a body and acting on it may come to take, for each of its bytes. */
const BODY_BYTES_PER_BYTE = 8;
/** A body up to this length is parsed before it is weighed. */
const SHORT_BODY_BYTES = 512;

const GAVE_UP = "the connection ended while the request waited for memory, so it was not carried out";

type PiecesResponse = Extract<ApiResponse, { pieces: unknown }>;
type EventsResponse = Extract<ApiResponse, { subscribe: unknown }>;

export interface Asker extends Caller {
  onAnswered(exchange: Exchange): void;
}

export class Exchange implements Delivery, PiecesOwner {
  readonly body: RequestBody;
  readonly omitsBody: boolean;
  readonly startedMs: number;
  isInHandler = false;
  grant: Grant | undefined;
  /** The channel then belongs to the stream. */
  becameEventStream = false;
  readonly #server: ServerState;
  readonly #channel: Channel;
  readonly #head: RequestHead;
  readonly #caller: Asker;
  readonly #ticket: Ticket;
  #routePath: string | undefined;
  #mustClose = false;
  #hasAnswered = false;

  constructor(server: ServerState, channel: Channel, head: RequestHead, caller: Asker, ticket: Ticket) {
    this.body = new RequestBody(channel, head);
    this.omitsBody = head.method === "HEAD";
    this.startedMs = server.platform.nowMs();
    this.#server = server;
    this.#channel = channel;
    this.#head = head;
    this.#caller = caller;
    this.#ticket = ticket;
  }

  get keepsAlive(): boolean {
    return this.#head.keepsAlive && this.body.isComplete && !this.#mustClose && !this.#server.isClosed;
  }

  /** The answer may outlast the promise: `Asker.onAnswered` tells of its end. */
  async run(): Promise<void> {
    const { router } = this.#server;
    const head = this.#head;
    const caller = this.#caller;
    const ticket = this.#ticket;
    try {
      await this.#channel.sleep();
      router.gate.checkSite(head.host, head.origin);
      const match = router.find(this.omitsBody ? "GET" : head.method, head.target);
      const { route } = match;
      this.#routePath = route.path;
      this.#server.watcher?.noteRequest();
      const grant = (this.grant = await router.gate.admit(route.access, head.secret, caller));
      ticket.isOwners = grant?.scope === "admin";
      if (ticket.isLastResort && !ticket.isOwners) throw new Refusal(NO_MEMORY, 503);
      const body = route.streamsBody || this.body.isComplete ? undefined : await this.readJson(route);
      await this.#channel.sleep();
      // It has lost its place, and with it its memory.
      if (!ticket.isRunning) throw new Refusal(NO_MEMORY, 503);
      if (route.method !== "GET" && this.hasGivenUp()) throw new Refusal(GAVE_UP, 408);
      // The body may have taken long enough for the token to be revoked.
      router.gate.require(route.access, grant);
      this.isInHandler = true;
      const response = await route.handle({
        params: match.params,
        query: match.query,
        body,
        upload: route.streamsBody ? this.body : undefined,
        access: router.gate.accessOf(grant),
        clientAddress: caller.address,
        memory: ticket,
        hasToken: grant !== undefined,
      });
      this.isInHandler = false;
      if ("subscribe" in response) await this.streamEvents(response, route, grant);
      else if ("pieces" in response) {
        const wholeAnswer = this.startPieces(response);
        if (wholeAnswer === undefined) return;
        await this.send(wholeAnswer);
      } else {
        await this.#channel.sleep();
        await this.send(encodeJsonResponse(response.status ?? 200, response.json, this));
        response.afterSent?.();
      }
    } catch (error) {
      return this.fail(error);
    }
    caller.onAnswered(this);
  }

  onPiecesEnded(hasBegun: boolean, failure?: { readonly error: unknown }): void {
    this.#hasAnswered = hasBegun;
    if (failure) void this.fail(failure.error);
    else this.#caller.onAnswered(this);
  }

  private hasGivenUp(): boolean {
    const arrivedMs = this.#ticket.givesUpAtMs - TURN_WAIT_MS;
    return this.startedMs > arrivedMs + PATIENCE_MS && this.#channel.peek() === END_OF_STREAM;
  }

  private async fail(error: unknown): Promise<void> {
    this.isInHandler = false;
    this.#server.refusals++;
    const refusal = refusalFor(error, this.#server.log, `http: ${this.#head.method} ${this.#routePath ?? "request"}`);
    // Once an answer has begun, only a broken connection can tell the client that it is not whole.
    if (this.#hasAnswered) this.#channel.close();
    else await this.send(encodeRefusal(refusal, this));
    this.#caller.onAnswered(this);
  }

  private send(bytes: Uint8Array | string): Promise<void> {
    this.#hasAnswered = true;
    return this.#channel.send(typeof bytes === "string" ? encodeUtf8(bytes) : bytes, STALL_MS);
  }

  /** The body is JSON whatever its Content-Type: `curl -d` calls it a form. */
  private async readJson(route: Route): Promise<unknown> {
    const server = this.#server;
    const { platform } = server;
    const channel = this.#channel;
    const ticket = this.#ticket;
    const usualBytesMax = jsonBodyBytesMax(platform.system.isBoard);
    const bytesMax = route.bodyBytesMax ?? usualBytesMax;
    const { lengthBytes = SHORT_BODY_BYTES } = this.body;
    requireFit(lengthBytes, bytesMax);
    const mostBytes = this.body.lengthBytes ?? bytesMax;
    const isLong = mostBytes > usualBytesMax;
    if (isLong && server.isReadingLongBody) throw new Refusal("another long request is being read; try again", 503);
    if (isLong) server.isReadingLongBody = true;
    try {
      const endMs = platform.nowMs() + CLEAR_WAY_MS;
      const isConfig = bytesMax > usualBytesMax;
      while (
        !ticket.clearWay(BODY_BYTES_PER_BYTE * mostBytes, isConfig) &&
        !channel.isClosed &&
        platform.nowMs() < endMs
      ) {
        await channel.sleep(RECOUNT_MS, true);
      }
      const requireRoom = (bytes: number): void => ticket.reserve(bytes, "this body");
      requireRoom(Math.max(2 * lengthBytes, BODY_BYTES_PER_BYTE * Math.min(lengthBytes, SHORT_BODY_BYTES)));
      const names = this.grant ? undefined : server.router.gate.strangersNames;
      // No variable holds the bytes, so the reader can let them go.
      const reader = await this.body
        .readAll(bytesMax, requireRoom)
        .then((bytes) => (bytes.length > 0 ? new JsonReader(bytes, names, requireRoom) : undefined));
      if (!reader) return undefined;
      do {
        await channel.sleep();
        if (channel.isClosed) throw new Refusal("the connection ended before the body was read");
      } while (!reader.step());
      return reader.value;
    } finally {
      if (isLong) server.isReadingLongBody = false;
    }
  }

  /** Returns the head if that is the whole answer. Otherwise the answer ends with `onPiecesEnded`. */
  private startPieces(response: PiecesResponse): string | undefined {
    const { pieces } = response;
    let sender;
    try {
      const headers: Record<string, string> = { "Content-Type": response.contentType, ...response.headers };
      const tag = headerOf(headers, "etag");
      const status = tag && this.#head.ifNoneMatch?.includes(tag) ? 304 : (response.status ?? 200);
      const needsFraming = allowsBody(status) && headerOf(headers, "content-length") === undefined;
      const isChunked = needsFraming && !this.#head.isHttp10;
      if (isChunked) headers["Transfer-Encoding"] = "chunked";
      else if (needsFraming) this.#mustClose = true;
      const head = formatHead(status, headers, this.keepsAlive);
      if (this.omitsBody || !allowsBody(status)) return head;
      sender = new PieceSender(this, this.#channel, pieces, head, isChunked);
      this.#channel.callBack(0, sender);
      return undefined;
    } finally {
      if (!sender) pieces.return?.();
    }
  }

  private async streamEvents(response: EventsResponse, route: Route, grant: Grant | undefined): Promise<void> {
    const server = this.#server;
    if (server.eventStreams.size >= server.eventStreamsMax) {
      throw new Refusal(`all ${server.eventStreamsMax} event streams are in use (http.eventStreamsMax)`, 503);
    }
    const { address } = this.#channel;
    // What it takes is within its request's share, but it keeps that for good.
    if (!server.guests.admits(address, 0, server.guests.placesOf(address) - 1)) throw new Refusal(NO_MEMORY, 503);
    this.#mustClose = true;
    if (this.omitsBody) return this.send(encodeEventStreamHead());
    const stream = new EventStream(server, this.#channel, route.access, grant);
    try {
      stream.open(response.subscribe);
      this.becameEventStream = true;
    } finally {
      this.#hasAnswered = stream.hasStarted;
    }
  }
}
