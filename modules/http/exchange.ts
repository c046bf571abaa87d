/** One request and its answer. */
import { encodeUtf8 } from "../bytes/text.js";
import type { Caller, Grant } from "../system/auth/credentials.js";
import { Refusal } from "../system/errors.js";
import { requireHeapRoom, requireRoomForRequest } from "../system/heap-room.js";
import { JsonReader } from "../system/json-text.js";
import type { Channel } from "./channel.js";
import { encodeEventStreamHead, EventStream } from "./event-stream.js";
import { jsonBodyBytesMax, STALL_MS } from "./limits.js";
import { PieceSender, type PiecesOwner } from "./piece-sender.js";
import { RequestBody } from "./request-body.js";
import type { RequestHead } from "./request-head.js";
import { allowsBody, type Delivery, encodeJsonResponse, encodeRefusal, formatHead, headerOf } from "./response.js";
import type { ApiResponse, Route } from "./route.js";
import { refusalFor } from "./router.js";
import type { ServerState } from "./server-state.js";

/** What is held in reserve has room for such a body. */
const SHORT_BODY_BYTES = 512;
/** Anyone can send these without end, so all that one may come to take must be free first. */
const STRANGERS_BODY_COPIES = 6;

type PiecesResponse = Extract<ApiResponse, { pieces: unknown }>;
type EventsResponse = Extract<ApiResponse, { subscribe: unknown }>;

export interface Asker extends Caller {
  /** Whether the heap can take its request now. */
  hasRoom(): boolean;
  /** Rejects with a Refusal if that does not come soon. */
  waitForRoom(): Promise<void>;
  onAnswered(exchange: Exchange): void;
}

export class Exchange implements Delivery, PiecesOwner {
  readonly body: RequestBody;
  readonly omitsBody: boolean;
  readonly startedMs: number;
  isInHandler = false;
  /** The channel then belongs to the stream. */
  becameEventStream = false;
  readonly #server: ServerState;
  readonly #channel: Channel;
  readonly #head: RequestHead;
  readonly #caller: Asker;
  #routePath: string | undefined;
  #mustClose = false;
  #hasAnswered = false;

  constructor(server: ServerState, channel: Channel, head: RequestHead, caller: Asker) {
    this.body = new RequestBody(channel, head);
    this.omitsBody = head.method === "HEAD";
    this.startedMs = server.platform.nowMs();
    this.#server = server;
    this.#channel = channel;
    this.#head = head;
    this.#caller = caller;
  }

  get keepsAlive(): boolean {
    return this.#head.keepsAlive && this.body.isComplete && !this.#mustClose && !this.#server.isClosed;
  }

  /** The answer may outlast the promise: `Asker.onAnswered` tells of its end. */
  async run(): Promise<void> {
    const { router } = this.#server;
    const head = this.#head;
    const caller = this.#caller;
    try {
      await this.#channel.pause();
      if (!caller.hasRoom()) await caller.waitForRoom();
      requireRoomForRequest(this.#server.platform.system);
      router.gate.checkSite(head.host, head.origin);
      const match = router.find(this.omitsBody ? "GET" : head.method, head.target);
      const { route } = match;
      this.#routePath = route.path;
      const grant = await router.gate.admit(route.access, head.secret, caller);
      const body = route.streamsBody || this.body.isComplete ? undefined : await this.readJson(route, grant);
      await this.#channel.pause();
      if (body !== undefined && !caller.hasRoom()) await caller.waitForRoom();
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
      });
      this.isInHandler = false;
      if ("subscribe" in response) await this.streamEvents(response, route, grant);
      else if ("pieces" in response) {
        const wholeAnswer = this.startPieces(response);
        if (wholeAnswer === undefined) return;
        await this.send(wholeAnswer);
      } else {
        await this.#channel.pause();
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
  private async readJson(route: Route, grant: Grant | undefined): Promise<unknown> {
    const server = this.#server;
    const usualBytesMax = jsonBodyBytesMax(server.platform.system.isBoard);
    const bytesMax = route.bodyBytesMax ?? usualBytesMax;
    const isLong = Math.min(this.body.lengthBytes ?? bytesMax, bytesMax) > usualBytesMax;
    if (isLong && server.isReadingLongBody) throw new Refusal("another long request is being read; try again", 503);
    // As early as can be: by the time the body is read, the request itself takes kilobytes more.
    const { lengthBytes = 0 } = this.body;
    if (lengthBytes > SHORT_BODY_BYTES && lengthBytes <= bytesMax) {
      requireHeapRoom(server.platform.system, 2 * lengthBytes, "this body");
    }
    const mostBytes = this.body.lengthBytes ?? bytesMax;
    if (!grant && mostBytes > SHORT_BODY_BYTES && mostBytes <= bytesMax) {
      requireHeapRoom(server.platform.system, STRANGERS_BODY_COPIES * mostBytes, "this body");
    }
    if (isLong) server.isReadingLongBody = true;
    try {
      const reader = await this.receiveJson(bytesMax, grant);
      if (!reader) return undefined;
      do {
        await this.#channel.pause();
        if (this.#channel.isClosed) throw new Refusal("the connection ended before the body was read");
      } while (!reader.step());
      return reader.value;
    } finally {
      if (isLong) server.isReadingLongBody = false;
    }
  }

  /** Apart, so that only the reader holds the bytes, and can let them go. */
  private async receiveJson(bytesMax: number, grant: Grant | undefined): Promise<JsonReader | undefined> {
    const { system } = this.#server.platform;
    const requireRoom = (neededBytes: number): void => requireHeapRoom(system, neededBytes, "this body");
    const bytes = await this.body.readAll(bytesMax, requireRoom);
    if (bytes.length === 0) return undefined;
    return new JsonReader(bytes, grant ? undefined : this.#server.router.gate.strangersNames, requireRoom);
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
      sender.resumeIn(0);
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
